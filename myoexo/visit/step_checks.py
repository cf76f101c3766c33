"""What can be seen to be wrong with one step of a calibration, in words for the therapist."""

from collections.abc import Iterator

import numpy as np

from myoexo.calibration.common.grid import Series, grid_amplitude, on_grid, sustained
from myoexo.calibration.recording_checks import LARGEST_MISSING_SHARE
from myoexo.controller.models.torque.knee_geometry import MUSCLES
from myoexo.recordings.recording import Recording
from myoexo.rig import electrode_checks
from myoexo.rig.channel import Channel
from myoexo.rig.rig_file import Rig, spoken
from myoexo.visit.protocols import Step, leading

_FARTHEST_DEG, _STILL_DEG, _GIVING_DEG = 20.0, 10.0, 15.0
_LEAST_FRAME_NM = 3.0


def problem(rig: Rig, step: Step, recording: Recording) -> str | None:
    """The first that is found: the later checks rely on the earlier ones."""
    return next(_problems(rig, step, recording), None)


def warm_up(rig: Rig) -> None:
    """Loads the checks' kernels, which would otherwise freeze the page after the first rest."""
    noise = np.random.default_rng(0).normal(1, 0.01, round(2 * rig.source.rate_hz))
    for channel in rig.muscles:
        _level(rig, channel, Recording({channel.name: noise}, rig.source.rate_hz))


def _problems(rig: Rig, step: Step, recording: Recording) -> Iterator[str]:
    expected = step.seconds * recording.rate_hz
    for name in rig.names:
        if (lost := 1 - np.isfinite(recording[name]).sum() / expected) > LARGEST_MISSING_SHARE:
            yield f"{name}: {lost:.0%} of the samples are missing. Check the sensor's cable."
    for channel in rig.muscles:
        for fault in _electrode(rig, channel, recording, step):
            yield f"{spoken(channel.name)}: {fault}"
    if step.kind == "rest":
        yield from _unrest(rig, recording)
    elif step.kind == "push":
        yield from _push(step, recording)
    elif step.kind == "move" and (rig.has_reference or step.holds):
        limb_deg = recording["drive_deg" if step.holds else rig.angle_name]
        off_deg = np.sqrt(np.nanmean((limb_deg - recording["target"]) ** 2))
        if off_deg > _FARTHEST_DEG:
            yield (
                f"The {rig.joint.name} was {off_deg:.0f}° from the target on average. Follow it "
                "more closely, and check the angle sensor's zero and direction."
            )
    if step.kind in ("maximum", "move"):
        yield from _idleness(rig, step, recording)


def _electrode(rig: Rig, channel: Channel, recording: Recording, step: Step) -> Iterator[str]:
    share = electrode_checks.of_scale(rig, channel, recording[channel.name])
    windows, raw = electrode_checks.in_windows(share, recording.rate_hz), channel.output == "raw"
    spans, levels = np.ptp(windows, axis=1), windows.mean(axis=1)
    if raw:
        for mains_hz in electrode_checks.MAINS_HZ:
            if electrode_checks.swamped(share, recording.rate_hz, mains_hz).sum() > 1:
                yield f"swamped by {mains_hz:g} Hz hum. Press the electrodes down, or replace them."
    if (electrode_checks.pinned(windows, raw).mean(axis=1) > 0.25).any():
        remedy = (
            "Lower"
            if step.kind in ("maximum", "attempt")
            else "Press the electrodes down, or lower"
        )
        yield f"pinned at the end of its scale. {remedy} the sensor's gain."
    if np.ptp(np.percentile(windows, [1, 99])) == 0 or (raw and (spans == 0).sum() > 1):
        yield "the signal is flat. Check the sensor's power, cable and electrodes."
    if not raw and electrode_checks.stuck(windows).sum() > 1:
        yield "the envelope is stuck. Check the electrodes and the sensor's isolation."
    loud = windows.std(axis=1) > 0.03 if raw else levels > 0.3
    if step.kind in ("signals", "rest") and loud.mean() > 0.5:
        yield "far too loud for a resting muscle. Relax, check the electrodes, or lower the gain."


def _level(rig: Rig, channel: Channel, recording: Recording) -> tuple[Series, float]:
    """The sustained amplitude, and a thousandth of the scale, under which a change is noise."""
    amplitude = sustained(grid_amplitude(recording, channel.name, None))
    return amplitude, rig.source.full_scale_v * channel.per_volt / 1000


def _unrest(rig: Rig, recording: Recording) -> Iterator[str]:
    for channel in rig.muscles:
        level, noise = _level(rig, channel, recording)
        if level.max() > 3 * abs(level.min()) + noise:
            yield f"{spoken(channel.name)}: the muscle was working. Let the limb go loose."
    if rig.has_reference:
        low_deg, high_deg = np.nanpercentile(recording[rig.angle_name], [1, 99])
        if high_deg - low_deg > _STILL_DEG:
            yield f"The {rig.joint.name} moved by {high_deg - low_deg:.0f}°. Keep it still."


def _agonists(rig: Rig, way: int) -> list[Channel]:
    """The rig's muscles that extend (1) or flex (-1). One that is not known may do either."""
    extends = {"biceps": False, "triceps": True} | {n: m.extends for n, m in MUSCLES.items()}
    return [each for each in rig.muscles if extends.get(each.muscle, way > 0) == (way > 0)]


def _idleness(rig: Rig, step: Step, recording: Recording) -> Iterator[str]:
    away = on_grid(np.abs(recording["target"] - step.targets[0]), recording.rate_hz)
    asked, relaxed = away > 0.6 * away.max(), away == 0

    def rose(channel: Channel, times: float) -> bool:
        level, noise = _level(rig, channel, recording)
        rest = np.median(level[relaxed])
        return bool(np.percentile(level[asked], 75) > rest + max((times - 1) * rest, noise / 10))

    if step.kind == "move":
        if not any(rose(channel, 1.2) for channel in rig.muscles):
            yield "No muscle worked with the target. Follow it, and check the electrodes' places."
        return
    known = {"biceps", "triceps", *MUSCLES}
    for channel in _agonists(rig, step.way):
        # The gastrocnemii do little for a seated knee.
        optional = channel.muscle not in known or "gastroc" in channel.name
        if not optional and not rose(channel, 2.0):
            yield (
                f"{spoken(channel.name)}: no contraction was seen. Push harder while the target is "
                "up, and check that the electrodes are on that muscle."
            )


def _push(step: Step, recording: Recording) -> Iterator[str]:
    torque_nm = step.way * recording["drive_nm" if step.holds else "knee_nm"]
    relaxed_nm = np.nanmedian(torque_nm[leading(recording["time_s"])])
    pushed_nm = np.nanmedian(torque_nm[recording["target"] > 0.8]) - relaxed_nm
    least_nm = step.held_nm / 4 if step.held_nm else _LEAST_FRAME_NM
    if pushed_nm < -least_nm:
        sign = "" if step.holds else " If it was right, negate the load cell's per_volt."
        right = "Straighten" if step.way > 0 else "Bend"
        yield f"The effort went the wrong way. {right} the knee.{sign}"
    if not pushed_nm > least_nm:
        yield f"The effort gave only {pushed_nm:.1f} N·m. Work harder while the target is up."
    if step.holds and (moved_deg := np.ptp(recording["drive_deg"])) > _GIVING_DEG:
        yield f"The orthosis gave way by {moved_deg:.0f}°. Work more gently."
