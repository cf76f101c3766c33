"""What a lab's own control law sees, and what it may ask for."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Torque:
    """At the joint, in N·m. Flexion is positive."""

    nm: float


@dataclass(frozen=True, slots=True)
class Position:
    """Of the joint, in degrees. Straight is 0 and flexion is positive."""

    deg: float


class NoEstimate(LookupError):
    pass


@dataclass(slots=True)
class Now:
    """One tick. Changing it changes nothing else.

    `time_s` counts from the session's start and `active_s` from arming, and `dt_s` is the time
    since the last tick. `channels` has the newest sample of each of the rig's channels.
    """

    time_s: float
    active_s: float
    dt_s: float
    joint_deg: float
    joint_deg_s: float
    channels: Mapping[str, float]
    _estimate: float | None
    _columns: dict[str, float]

    @property
    def estimate(self) -> float:
        """What the rig's own therapy would follow. It needs a profile."""
        if self._estimate is None:
            raise NoEstimate("now.estimate needs a profile")
        return self._estimate

    def record(self, **values: float) -> None:
        """Fills in this tick's value of columns that the law's attribute `columns` names."""
        for name, value in values.items():
            if name not in self._columns:
                raise KeyError(f"to record {name}, list it in the law's attribute `columns`")
            self._columns[name] = float(value.item() if hasattr(value, "item") else value)


OwnLaw = Callable[[Now], Torque | Position]
