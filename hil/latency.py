"""Steps in raw EMG, timed to the torque command on the CAN wire."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from myoexo.calibration.common.grid import Series
from myoexo.calibration.prediction import stream
from myoexo.calibration.profile import Profile
from myoexo.controller.interfaces import SECOND
from myoexo.controller.kernels import kernel
from myoexo.drivers.links.can_link import Frame
from myoexo.hil.devices.bridge import BridgeEmulator
from myoexo.hil.devices.cubemars import CubeMarsEmulator
from myoexo.hil.staging import sensed
from myoexo.hil.virtual_time import ARM_AT_S, rehearse
from myoexo.hil.wearers.leg import LegBuild
from myoexo.hil.wearers.playback import Counts, Playback
from myoexo.hil.wearers.strapped_limb import Fixture
from myoexo.hil.wearers.surface_emg import electrode, interference_mv, muscle_mv
from myoexo.hil.world import World
from myoexo.recordings.recording import Recording
from myoexo.rig.latency_budget import STEP_NM
from myoexo.rig.rig_file import Rig

STEPS = 100
_LEAD_MS, _ON_MS, _OFF_MS = 2000, 300, 301  # odd, so that steps meet both phases of the drive
_SETTLED_MS = 150
_KNEE_DEG = 80.0
_EXTENSORS = ("rectus_femoris", "vastus_medialis", "vastus_lateralis")


class StepResponse(NamedTuple):
    """The first two are medians too: to half of the help that is asked for, and of the command."""

    filter_ms: float
    command_ms: float
    median_ms: float
    p95_ms: float
    level_nm: float
    ripple: float  # the steady command's standard deviation over its mean
    leftover_nm: float  # the median command just before a step, which would give it a head start


def step_response(rig: Rig, profile: Profile, folder: Path) -> StepResponse:
    rig = rig.changed(joint={"worn": False})  # it is bolted to a bench
    starts = _LEAD_MS + (_ON_MS + _OFF_MS) * np.arange(STEPS)
    on = np.zeros(starts[-1] + _ON_MS + _OFF_MS)
    on[(starts[:, None] + np.arange(_ON_MS)).ravel()] = 1
    counts = _counts(rig, on * _drive_for_step(rig, profile))
    world = World(rig, signals := _Stamped(counts[:_LEAD_MS], counts), Fixture(_KNEE_DEG))
    signals.bridge = world.bridge
    wire: list[tuple[int, Frame]] = []
    assert isinstance(world.drive, CubeMarsEmulator)
    world.drive.adapter.log = wire
    ticks = rehearse(world, profile, folder, ARM_AT_S + len(on) / 1000).ticks

    commands = [(time_ns, frame.data) for time_ns, frame in wire if frame.data[0] != 0xFF]
    time_s = np.array([time_ns for time_ns, _ in commands]) / SECOND
    codes = np.array([int.from_bytes(data[-2:], "big") & 0xFFF for _, data in commands])
    extension_nm = -(codes / 4095 * 2 - 1) * world.drive.full_scale_nm * rig.drive.direction
    # The step falls between two samples, on average half a period before the first that shows it.
    steps_s = np.array(signals.times_ns)[starts] / SECOND - 0.0005
    asked_nm = ticks["estimate"] * (rig.therapy.share or 0)
    delays_ms = _delays_ms(time_s, extension_nm, steps_s)
    since_s = time_s - steps_s[np.searchsorted(steps_s, time_s) - 1]
    steady_nm = extension_nm[(since_s > _SETTLED_MS / 1000) & (since_s < _ON_MS / 1000)]
    return StepResponse(
        filter_ms=float(np.median(_delays_ms(ticks["time_s"], asked_nm, steps_s))),
        command_ms=float(np.median(_delays_ms(ticks["time_s"], -ticks["command_nm"], steps_s))),
        median_ms=float(np.median(delays_ms)),
        p95_ms=float(np.percentile(delays_ms, 95)),
        level_nm=float(steady_nm.mean()),
        ripple=float(steady_nm.std() / steady_nm.mean()),
        leftover_nm=float(np.median(np.interp(steps_s, time_s, np.abs(extension_nm)))),
    )


def _delays_ms(time_s: Series, torque_nm: Series, steps_s: Series) -> Series:
    reached_s = np.append(time_s[torque_nm >= STEP_NM / 2], np.inf)
    delays_s = reached_s[np.searchsorted(reached_s, steps_s)] - steps_s
    return np.asarray(np.minimum(1000 * delays_s, _ON_MS))


class _Stamped(Playback):
    """Notes when each row of the performance is sampled."""

    bridge: BridgeEmulator | None

    def __init__(self, waiting: Counts, performance: Counts) -> None:
        super().__init__(waiting, performance)
        self.times_ns: list[int] = []

    def convert(self, period_s: float) -> list[int]:
        if self.begun and self.bridge:
            self.times_ns.append(self.bridge.next_ns)
        return list(super().convert(period_s))


def _drive_for_step(rig: Rig, profile: Profile) -> float:
    """The extensors' drive at which the mean command is STEP_NM, by bisection."""
    low, high = 0.0, 1.0
    for _ in range(10):
        drive = (low + high) / 2
        counts = _counts(rig, np.full(10_000, drive))
        columns = {"knee_deg": _KNEE_DEG, "hip_deg": rig.therapy.hip_deg}
        block = np.empty((len(counts), len(profile.inputs)))
        for column, name in enumerate(profile.inputs):
            if name in rig.names:
                channel = rig.channels[rig.names.index(name)]
                volts = counts[:, channel.input] * rig.source.full_scale_v / 1024
                block[:, column] = (volts - channel.zero_v) * channel.per_volt
            else:
                block[:, column] = columns[name]
        own_nm = stream(profile, 1000).push(block)[500:, profile.outputs.index("knee_nm_active")]
        command_nm = np.minimum(own_nm * (rig.therapy.share or 0), rig.limits.torque_nm).mean()
        low, high = (drive, high) if command_nm < STEP_NM else (low, drive)
    return drive


def _counts(rig: Rig, drive: Series) -> Counts:
    build, rng, columns = LegBuild(), np.random.default_rng(0), {}
    for name in (channel.name for channel in rig.channels):
        site = electrode(
            maximal_mv=0.6,
            centre_hz=build.emg_centre_hz,
            noise_mv=build.noise_mv,
            hum_mv=build.hum_mv,
            mains_hz=build.mains_hz,
            rate_hz=1000,
        )
        columns[f"emg_{name[4:]}"] = _skin_mv(site, drive * (name[4:] in _EXTENSORS), rng)
    return sensed(rig, Recording(columns, 1000), 0)


@kernel
def _skin_mv(site: NDArray[np.void], drive: Series, rng: np.random.Generator) -> Series:
    skin_mv = np.empty(len(drive))
    for n in range(len(drive)):
        skin_mv[n] = muscle_mv(site[0], drive[n], 0.0, rng) + interference_mv(site[0], rng)
    return skin_mv
