"""What commissioning tells and asks the person at the device."""

from collections.abc import Callable

Tell = Callable[[str], None]
Ask = Callable[[str], str]  # gives "" where nobody answers

BUTTON_S = 10.0
POWERING = "Switching motor power on. Keep clear; Ctrl-C stops."
PRESS = f"Press the stop button within {BUTTON_S:g} s."
RELEASE = f"Release it within {BUTTON_S:g} s, and keep clear: the joint will then move."
WATCH = "Watch which way the joint moves first."
WHICH_WAY = "Did the joint first bend or straighten? [bend/straighten] "
WHAT_ANGLE = "What is the joint's angle now, in degrees, with straight as 0? "
SWEEPING = "The joint will now cross its range slowly, to weigh the brace. Keep clear."
WHAT_WEIGHT = (
    "Fasten a known weight to the cuff, of about {kg:.1f} kg at 30 cm from the joint. Type its "
    "kilograms and its centimetres, or nothing to skip this. The joint then moves, so stand clear: "
)
UNLOAD = "Take the weight off."
FINISHED = "Motor power is off."


def numbers(answer: str) -> list[float]:
    """Those that an answer consists of, whatever units follow them; none if it holds more."""
    words = answer.lower().replace(", ", " ").replace(",", ".").split()
    try:
        return [float(bare) for word in words if (bare := word.rstrip("°kgcm"))]
    except ValueError:
        return []
