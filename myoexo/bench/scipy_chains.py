"""The models as one would write them without numba: the benchmark's peers, and the tests'."""

import math
from collections import deque

import numpy as np
from scipy import signal

from myoexo.controller.estimator import Block
from myoexo.controller.models.elbow_hill import ElbowHill
from myoexo.controller.models.torque import knee_geometry
from myoexo.controller.models.torque.knee_hill import KneeHill
from myoexo.controller.signals import activation, envelope


def scipy_cleaning(mains_hz: float, whitening_hz: float | None, rate_hz: float) -> Block:
    cleaning = [signal.butter(4, activation.HIGH_PASS_HZ, "high", fs=rate_hz, output="sos")]
    for hz in np.multiply(mains_hz, activation.MAINS_HARMONICS):
        notch = signal.iirnotch(hz, hz / activation.NOTCH_WIDTH_HZ, rate_hz)
        cleaning.append(np.concatenate(notch))
    if whitening_hz:
        centre_hz = activation.EMG_CENTRE_HZ
        warped = whitening_hz / centre_hz * math.tan(math.pi * centre_hz / rate_hz)
        cleaning.append(signal.butter(1, 2 / math.pi * math.atan(warped), "high", output="sos"))
    return np.vstack(cleaning)


class ScipyElbow:
    """Two `sosfilt` calls, then plain Python."""

    def __init__(self, model: ElbowHill, mains_hz: float, rate_hz: float) -> None:
        self.model = model
        cleaning = scipy_cleaning(mains_hz, model.whitening_hz, rate_hz)
        pole = math.exp(-1 / (model.recursive_s * rate_hz))
        recursive = signal.zpk2sos([0, 0], [pole, pole], (1 - pole) ** 2)
        low_pass = signal.butter(2, model.low_pass_hz, fs=rate_hz, output="sos")
        self.cleaning, self.smoothing = cleaning, np.vstack([recursive, low_pass])
        self.cleaning_state: Block | None = None
        self.smoothing_state = np.zeros((2, 2))
        self.follow = -math.expm1(-1 / (model.follow_s * rate_hz))
        self.level, self.angle_deg = 0.0, model.rest_deg

    def push(self, block: Block) -> Block:
        m, raw = self.model, block[:, 0]
        if self.cleaning_state is None:
            self.cleaning_state = signal.sosfilt_zi(self.cleaning) * raw[0]
        clean, self.cleaning_state = signal.sosfilt(self.cleaning, raw, zi=self.cleaning_state)
        normalised = np.minimum((np.abs(clean) - m.rest) / (m.mvc - m.rest), activation.LOUDEST)
        smooth, self.smoothing_state = signal.sosfilt(
            self.smoothing, normalised, zi=self.smoothing_state
        )
        angles = []
        for excitation in smooth.tolist():
            active = math.expm1(m.shape * min(max(excitation, 0), 1)) / math.expm1(m.shape)
            self.level = min(max(self.level, active - m.dead_band), active + m.dead_band)
            aim_deg = min(
                max(self.angle_deg, self._map(self.level)), self._map(m.gain * self.level)
            )
            self.angle_deg += self.follow * (aim_deg - self.angle_deg)
            angles.append([self.angle_deg])
        return np.array(angles)

    def _map(self, level: float) -> float:
        m = self.model
        x = min(max((level - m.onset) / (m.full - m.onset), 0), 1)
        share = 3 * (1 - x) ** 2 * x * m.curve[0] + 3 * (1 - x) * x**2 * m.curve[1] + x**3
        return m.rest_deg + (m.full_deg - m.rest_deg) * share


class ScipyKnee:
    """One `sosfilt` call, then numpy across all muscles at once. They must be whitened alike.

    The envelope's constants are those for 1000 Hz.
    """

    def __init__(self, model: KneeHill, mains_hz: float, rate_hz: float) -> None:
        self.model, muscles = model, list(model.muscles.values())
        self.cleaning = scipy_cleaning(mains_hz, muscles[0].whitening_hz, rate_hz)
        self.cleaning_state: Block | None = None
        self.rest, mvc, self.shape, self.force_n, self.passive, scales = np.array(
            [(m.rest, m.mvc, m.shape, m.max_force_n, m.passive, m.tendon_scale) for m in muscles]
        ).T.copy()
        self.span, self.whole = mvc - self.rest, np.expm1(self.shape)
        self.loudest = self.rest + activation.LOUDEST * self.span
        self.rungs = np.arange(envelope.RUNGS)
        self.ladder = envelope.FOOT * self.rest[:, None] * envelope.RUNG_RATIO**self.rungs
        self.belief = np.tile(np.eye(envelope.RUNGS)[0], (len(muscles), 1))
        neighbours = np.eye(envelope.RUNGS, k=1) + np.eye(envelope.RUNGS, k=-1)
        drift = envelope.DRIFT * (neighbours - np.diag(neighbours.sum(axis=0)))
        self.moves = np.eye(envelope.RUNGS) + drift + envelope.JUMP
        self.height, self.decay = (
            self.ladder**-envelope.EVIDENCE,
            -envelope.EVIDENCE / self.ladder,
        )
        self.foot = self.ladder[:, 0].copy()
        paths = knee_geometry.path_records(model.anatomies(), scales.tolist(), model.width)
        self.terms_m = np.column_stack([paths["knee_m"], paths["hip_m"], paths["both_m"]])
        self.tendon_m, self.fibre_m = paths["tendon_m"].copy(), paths["fibre_m"].copy()
        rows, self.between = divmod(model.delay_ms / 1000 * rate_hz, 1)
        self.history = deque([np.zeros(len(muscles))] * (int(rows) + 2), int(rows) + 2)

    def push(self, block: Block) -> Block:
        raw = block[:, :-2]
        if self.cleaning_state is None:
            self.cleaning_state = signal.sosfilt_zi(self.cleaning)[..., None] * raw[0]
        clean, self.cleaning_state = signal.sosfilt(self.cleaning, raw, 0, self.cleaning_state)
        rows = zip(np.minimum(np.abs(clean), self.loudest), block[:, -2:].tolist(), strict=True)
        return np.array([self._torques(self._activation(row), *angles) for row, angles in rows])

    def _activation(self, rectified: Block) -> Block:
        belief = self.belief @ self.moves * self.height * np.exp(self.decay * rectified[:, None])
        self.belief = belief / belief.sum(axis=1, keepdims=True)
        level = np.maximum(self.foot * envelope.RUNG_RATIO ** (self.belief @ self.rungs), self.rest)
        rise = np.minimum(np.sqrt(level**2 - self.rest**2), envelope.STEEPEST * (level - self.rest))
        return np.asarray(np.expm1(self.shape * np.minimum(rise / self.span, 1)) / self.whole)

    def _torques(self, now: Block, knee_deg: float, hip_deg: float) -> list[float]:
        self.history.append(now)
        earlier = self.history[1] + self.between * (self.history[0] - self.history[1])
        k, h = (
            math.radians(min(max(angle, low), high))
            for angle, (low, high) in (
                (knee_deg, knee_geometry.KNEE_RANGE_DEG),
                (hip_deg, knee_geometry.HIP_RANGE_DEG),
            )
        )
        length_m = self.terms_m @ [1, k, k**2, k**3, k**4, k**5, h, h**2, h**3, h * k]
        arm_m = self.terms_m @ [0, 1, 2 * k, 3 * k**2, 4 * k**3, 5 * k**4, 0, 0, 0, h]
        stretch = (length_m - self.tendon_m) / self.fibre_m - 1
        active_n = self.force_n * np.exp(-(stretch**2) / self.model.width)
        strain = np.minimum(np.maximum(stretch, 0), knee_geometry.LONGEST_STRETCH)
        curve = np.expm1(knee_geometry.PASSIVE_SHAPE / knee_geometry.PASSIVE_STRAIN * strain)
        passive_n = self.force_n * self.passive * curve / math.expm1(knee_geometry.PASSIVE_SHAPE)
        forces_n, active_nm = active_n * earlier + passive_n, arm_m @ (active_n * now)
        undelayed_nm = active_nm + arm_m @ passive_n + self.model.offset_nm
        return [
            arm_m @ forces_n + self.model.offset_nm,
            undelayed_nm,
            active_nm,
            *forces_n.tolist(),
        ]
