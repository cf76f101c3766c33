"""What an impaired limb's own muscles and tissues do in the brace."""

import math
from dataclasses import dataclass

_TONE_ONSET_DEG_S = 5.0
_FASTEST_SHORTENING_DEG_S = 600.0  # at which a muscle's force is gone
_CONTRACTURE_NM_DEG = 0.4


@dataclass(frozen=True)
class Tone:
    """The flexors resist being stretched, the more the faster (Lance 1980).

    Shortened tissue keeps the joint from going straighter than `contracture_deg`.
    """

    nm: float = 0.0
    nms_deg: float = 0.0
    contracture_deg: float = -math.inf

    def flexing_nm(self, angle_deg: float, speed_deg_s: float) -> float:
        torque_nm = _CONTRACTURE_NM_DEG * max(0.0, self.contracture_deg - angle_deg)
        if speed_deg_s < 0:
            torque_nm += self.nm * math.tanh(-speed_deg_s / _TONE_ONSET_DEG_S)
            torque_nm -= self.nms_deg * speed_deg_s
        return torque_nm


@dataclass(frozen=True)
class Helping(Tone):
    """The extensors join in, with `nm`."""

    def flexing_nm(self, angle_deg: float, speed_deg_s: float) -> float:
        return -self.nm


@dataclass
class Spasm:
    """A muscle group pulls with `nm`, positive to flex, until it has shortened by `span_deg`.

    With an infinite span it never fades. With `clonus_hz` it pulls in beats.
    """

    nm: float
    span_deg: float = 30.0
    onset_s: float = 0.15
    seconds: float = math.inf
    clonus_hz: float = 0.0
    _from_deg: float = math.nan
    _elapsed_s: float = 0.0

    @property
    def over(self) -> bool:
        """And the limb has had time to stop swinging from it."""
        return self._elapsed_s > self.seconds + 0.2

    def flexing_nm(self, angle_deg: float, speed_deg_s: float, dt_s: float) -> float:
        if not self._elapsed_s:
            self._from_deg = angle_deg
        self._elapsed_s = time_s = self._elapsed_s + dt_s
        drive = max(0.0, min(1.0, time_s / self.onset_s, (self.seconds - time_s) / self.onset_s))
        if self.clonus_hz:
            drive *= math.sin(math.pi * self.clonus_hz * time_s) ** 4
        way = math.copysign(1, self.nm)
        length = 1 - way * (angle_deg - self._from_deg) / self.span_deg
        velocity = 1 - way * speed_deg_s / _FASTEST_SHORTENING_DEG_S
        return self.nm * drive * min(max(length, 0.0), 1.5) * min(max(velocity, 0.0), 1.4)


@dataclass
class Tremor(Spasm):
    """Flexors and extensors take turns, each with up to `nm`."""

    hz: float = 5.0

    def flexing_nm(self, angle_deg: float, speed_deg_s: float, dt_s: float) -> float:
        self._elapsed_s = time_s = self._elapsed_s + dt_s
        drive = max(0.0, min(1.0, time_s / self.onset_s, (self.seconds - time_s) / self.onset_s))
        return self.nm * drive * math.sin(2 * math.pi * self.hz * time_s)
