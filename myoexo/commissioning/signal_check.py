"""Each channel's signal, with the muscles at rest."""

from collections.abc import Iterator

import numpy as np

from myoexo.calibration.common.grid import Series
from myoexo.commissioning.device_check import Heard
from myoexo.commissioning.results import Level, Result, judged
from myoexo.controller.estimator import HIGHEST_DEG, LOWEST_DEG
from myoexo.drivers.inputs.sketch import SketchSettings
from myoexo.recordings.recording import Recording
from myoexo.rig.channel import Channel
from myoexo.rig.electrode_checks import MAINS_HZ, hum_share, of_scale
from myoexo.rig.rig_file import Rig
from myoexo.visit.protocols import Step
from myoexo.visit.step_checks import problem

_ADS_RANGES_V = (1.024, 2.048, 4.096, 6.144)
_HUMMING_SHARE, _HUMMING_COUNTS = 0.5, 2.0


def check_signals(rig: Rig, heard: Heard) -> Iterator[Result]:
    if heard.samples < rig.source.rate_hz:  # too few to judge, and the rate has failed already
        return
    columns = dict(zip(rig.names, np.concatenate(heard.blocks).T[1:], strict=True))
    for channel in rig.channels:
        yield (_muscle if channel.is_emg else _analog)(rig, channel, columns[channel.name])
    for sensor in rig.sensors:
        yield _angle(sensor.name, columns[sensor.name], f"from the {sensor.kind}")


def _counts(rig: Rig, channel: Channel, values: Series) -> Series:
    source, span_v = rig.source, rig.source.full_scale_v
    steps: float = {"mcp3208": 4096, "ads1015": 2048, "ads1115": 32768}.get(source.kind, 1024)
    if source.kind.startswith("ads"):
        span_v = min(each for each in _ADS_RANGES_V if each >= span_v)
    elif isinstance(source, SketchSettings):  # one that prints volts is taken for an Uno
        steps = max(steps, source.full_scale_reading)
    return (values / channel.per_volt + channel.zero_v) / span_v * steps


def _muscle(rig: Rig, channel: Channel, values: Series) -> Result:
    name, counts, rate_hz = channel.name, _counts(rig, channel, values), rig.source.rate_hz
    text, humming = f"rests at {counts.mean():.1f} ± {counts.std():.1f} counts", False
    if channel.span:  # a stream has no counts
        text = f"rests at {values.mean():.3g} ± {values.std():.3g}"
    if channel.output == "raw":
        share, mains_hz = max((hum_share(counts, rate_hz, hz).mean(), hz) for hz in MAINS_HZ)
        text += f", {share:.0%} of it {mains_hz:g} Hz hum"
        humming = share > _HUMMING_SHARE and counts.std() > _HUMMING_COUNTS
    # The calibration's own test, so that what passes here passes there.
    alone = rig.model_copy(update={"channels": [channel], "sensors": []})
    step = Step("signals", "signals", "", (0.0, len(values) / rate_hz), (0.0, 0.0))
    if found := problem(alone, step, Recording({name: values}, rate_hz)):
        cause, _, remedy = found.partition(": ")[2].partition(". ")
        return Result(name, "failure", f"{text}; {cause}", remedy)
    if (
        channel.output == "raw"
        and abs(values.mean() / channel.per_volt) > 0.1 * rig.source.full_scale_v
    ):
        remedy = "That is far from its zero_v. Check that it is the RAW pin, and its supply."
        if channel.span:
            remedy = "That is far from 0. Turn the amplifier's high-pass filter on."
        return Result(name, "warning", text, remedy)
    remedy = "Press the electrodes down, the reference too, and keep power cables away."
    return judged(name, not humming, text, remedy)


def _analog(rig: Rig, channel: Channel, values: Series) -> Result:
    share = of_scale(rig, channel, values).mean()
    where = f"at {_counts(rig, channel, values).mean():.0f} counts"
    if channel.span:
        where = f"at {share:.0%} of its span"
    if not 0.005 < share < 0.995:
        remedy = "Check its supply and wires, and that its travel covers the joint's."
        # A guard cannot feel through a sensor that is pinned. Only a calibration reads knee_nm.
        level: Level = "warning" if channel.name == "knee_nm" else "failure"
        return Result(channel.name, level, f"{where}, the end of its scale", remedy)
    if channel.name.endswith("_deg"):
        return _angle(channel.name, values, where)
    return Result(channel.name, "ok", f"{values.mean():.1f} ± {values.std():.1f} N·m {where}")


def _angle(name: str, values: Series, where: str) -> Result:
    if (missing := np.isnan(values).mean()) > 0:
        remedy = "Check the sensor's cable, and its magnet or mounting."
        return Result(name, "failure", f"no angle {where} for {missing:.0%} of the time", remedy)
    return judged(
        name,
        LOWEST_DEG <= values.mean() <= HIGHEST_DEG,
        f"{values.mean():.1f} ± {values.std():.1f}° {where}",
        "No joint goes there. Correct its zero, and its scale or direction.",
        "failure",
    )
