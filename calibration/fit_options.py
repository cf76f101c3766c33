"""What every fitter is given beside its recordings."""

from collections.abc import Callable
from dataclasses import dataclass

from myoexo.calibration.profile import Profile
from myoexo.recordings.recording import Recording


@dataclass(frozen=True)
class Options:
    """`fit` explains them."""

    mains_hz: float | None = None
    mvc: Recording | None = None
    previous: Profile | None = None
    paper_filter: bool = False
    progress: Callable[[float], None] = lambda share: None
