"""What every fitter is given beside its recordings."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

from myoexo.calibration.profile import Profile
from myoexo.controller.models.torque.knee_geometry import Anatomy
from myoexo.recordings.recording import Recording


@dataclass(frozen=True)
class Options:
    """`fit` explains them."""

    mains_hz: float | None = None
    mvc: Recording | None = None
    previous: Profile | None = None
    paper_filter: bool = False
    progress: Callable[[float], None] = lambda share: None
    anatomy: Mapping[str, Anatomy] | None = None  # from the wearer's own OpenSim model

    def during(self, first: float, last: float) -> "Options":
        """For a part of the fit, whose progress runs between these shares of the whole."""
        return replace(self, progress=lambda done: self.progress(first + done * (last - first)))
