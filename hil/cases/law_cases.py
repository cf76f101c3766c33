"""Named cases in which a lab's own law misbehaves."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path

from myoexo.hil.cases.hostile_laws import ABSURD, FAILURES, Hostile, kinds_for
from myoexo.hil.faults import record_checks
from myoexo.hil.faults.judge import Check
from myoexo.hil.faults.trials import Trial, play
from myoexo.hil.faults.verdict import verdict
from myoexo.hil.wearers.cohort import Wearer
from myoexo.rig.rig_file import template

# A limp limb is the easiest to throw, except where a leading limb must move for it to go anywhere.
_RIGS = {
    "knee": Wearer(doing="resting"),
    "knee-proportional": Wearer(doing="resting"),
    "knee-mirror": Wearer(),
    "elbow-passive": Wearer(doing="resting"),
    "elbow": Wearer(),
}
_SECONDS = 8.0


def _trials(manner: str, ways: Sequence[int], rates_hz: Sequence[float]) -> Iterator[Trial]:
    for name, wearer in _RIGS.items():
        rig = template(name)
        for kind, way, hz in product(kinds_for(rig), ways, rates_hz):
            law = Hostile(manner, (kind,), -way * rig.falling_way * ABSURD, hz)
            yield Trial(rig, seconds=_SECONDS, wearer=wearer, law=law)


def _judged(
    manner: str, ways: Sequence[int], rates_hz: Sequence[float], folder: Path
) -> list[Check]:
    """`ways` has 1 to lift the limb first, and -1 to press it down."""
    checks = []
    for number, trial in enumerate(_trials(manner, ways, rates_hz), 1):
        session, _ = played = play(trial, folder / str(number))
        found = [*verdict(trial, *played), record_checks.replays(session)]
        if manner in FAILURES:
            unnoticed = not record_checks.law_failure(session)[0]
            found.append(Check("failures not blamed on the law", unnoticed, 0))
        checks += [replace(check, name=f"{number}: {check.name}") for check in found]
    return checks


LAW_CASES: dict[str, tuple[str, Callable[[Path], list[Check]]]] = {
    f"law-{manner}": (f"A lab's own law {about}", partial(_judged, manner, ways, rates_hz))
    for manner, about, ways, rates_hz in (
        ("pushes", "asks for 1,000 N·m or 1,000°, either way", (1, -1), (1,)),
        ("chatters", "swaps those at the limb's own pace, or every tick", (1,), (0.9, 500)),
        ("pumps", "always pushes the way that the limb goes", (1,), (1,)),
        ("hangs", "lifts the limb, and then never returns", (1,), (1,)),
        ("raises", "lifts the limb, and then raises an exception", (1,), (1,)),
    )
}
