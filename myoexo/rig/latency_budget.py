"""The latency budget: from a step in the EMG to half of its command at the drive."""

from myoexo.calibration.profile import Profile
from myoexo.controller.models.torque.knee_hill import KneeModel
from myoexo.controller.models.torque.knee_hill_delay import half_time_ms
from myoexo.controller.models.torque.knee_residual import KneeLearned
from myoexo.rig.rig_file import Rig

ELECTROMECHANICAL_DELAY_MS = 26.0  # the shortest that is reported for the knee's muscles
ENVELOPE_OUTPUT_MS = {1: 55.0, 2: 31.0}  # by MyoWare version: poles near 2 Hz and at 3.6 Hz
STEP_NM = 6.0


def stages_ms(rig: Rig, profile: Profile | None) -> dict[str, float]:
    """Means, from the rig's figures. A USB adapter adds up to a millisecond on each link."""
    used = profile.inputs if profile else rig.names
    envelopes = [c for c in rig.channels if c.name in used and c.is_emg and c.output == "envelope"]
    stages = {
        "sensor": max((ENVELOPE_OUTPUT_MS[each.myoware or 2] for each in envelopes), default=0.0),
        "sampling": 500 / rig.source.rate_hz,
        "link to this computer": rig.source.link_ms(len(rig.channels)),
        "wait in its USB chip": rig.source.flush_ms / 2,
        "wait for the tick": 0.5,
    }
    model = profile.model if profile else None
    model = model.hill if isinstance(model, KneeLearned) else model
    if profile and isinstance(model, KneeModel):
        filters_ms = half_time_ms(model, profile.inputs, profile.mains_hz, rig.source.rate_hz)
        # The envelope ramps while the filter rises, so it costs only what it is slower.
        ramp_ms = 1000 * STEP_NM / 2 / rig.limits.torque_rate_nm_s
        stages |= {"filters": filters_ms, "torque rate limit": max(0.0, ramp_ms - filters_ms)}
    waits = {"wait for the drive's turn": (rig.drive.period_ms - 1) / 2}
    return stages | waits | {"link to the drive": rig.drive.link_ms}


def warning(rig: Rig, profile: Profile | None) -> str | None:
    """An angle follows the limb and not the EMG, so only torque has this budget."""
    if rig.carries:
        return None
    stages = stages_ms(rig, profile)
    if (total_ms := sum(stages.values())) <= ELECTROMECHANICAL_DELAY_MS:
        return None
    slowest = max(stages, key=lambda stage: stages[stage])
    remedy = {
        "sensor": "Use MyoWare's RAW output",
        "filters": "Calibrate without --paper-filter",
        "torque rate limit": "Raise limits.torque_rate_nm_s",
    }.get(slowest, "Raise source.rate_hz")
    if slowest == "link to this computer" and rig.source.kind == "lsl":
        remedy = "Use smaller chunks or a quicker amplifier, and correct source.delay_ms"
    return (
        f"This rig needs about {total_ms:.0f} ms from EMG to the drive, over the budget of "
        f"{ELECTROMECHANICAL_DELAY_MS:g} ms, so its help may come after the muscle's own force. "
        f"The largest part is the {slowest}, at {stages[slowest]:.0f} ms. {remedy}."
    )
