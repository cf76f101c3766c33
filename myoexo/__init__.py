"""EMG-driven control of rehabilitation exoskeletons.

The names exported here are the public API; every submodule is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from myoexo.errors import InputError, MyoexoError

if TYPE_CHECKING:
    from myoexo.calibration.fitting import fit
    from myoexo.calibration.prediction import predict, stream
    from myoexo.calibration.profile import Profile
    from myoexo.controller.therapies.law_interface import Now, Position, Torque
    from myoexo.recordings.reader import read
    from myoexo.recordings.recording import Recording

__all__ = [
    "InputError",
    "MyoexoError",
    "Now",
    "Position",
    "Profile",
    "Recording",
    "Torque",
    "fit",
    "predict",
    "read",
    "stream",
]

# Imported on first use, so that `myoexo --help` and the loop load only what they need.
_HOMES = {
    "fit": "calibration.fitting",
    "predict": "calibration.prediction",
    "stream": "calibration.prediction",
    "Profile": "calibration.profile",
    **dict.fromkeys(("Now", "Position", "Torque"), "controller.therapies.law_interface"),
    "read": "recordings.reader",
    "Recording": "recordings.recording",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'myoexo' has no attribute {name!r}")
    # Kept, since a law looks its answer's class up on every tick.
    globals()[name] = getattr(import_module(f"myoexo.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
