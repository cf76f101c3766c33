"""What the signal guard holds each channel against: levels from its scale and calibration."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from myoexo.controller.estimator import Signature
from myoexo.controller.kernels import Record, record
from myoexo.controller.signals.activation import is_raw

REACH_DEG = {"elbow_deg": (-15.0, 170.0), "knee_deg": (-15.0, 165.0), "hip_deg": (-45.0, 150.0)}
RELAXED_SHARE = 0.25  # of the calibrated range
QUIETER = 0.25  # than the calibration ever was: the sensor is off, or the scale another
QUIETEST_DIP = 1.4  # a relaxed level over its lowest 0.2 s
RAIL, ENVELOPE_RAIL = 0.02, 0.12  # of the scale; MyoWare's envelope saturates near 90 %

# Against the calibration. A profile without a signature gets a lenient one.
USUAL_RIPPLE, STUCK_SHARE = 0.35, 0.14  # real envelopes never keep within twice this of their own
USUAL_HZ, ROUGHER = 120.0, 2.0  # real EMG's mean frequency never stays at twice its own
NOISE_HZ = (170.0, 215.0)  # bounds that threshold at 1 kHz, where white noise gives 250 Hz
AUDIBLE = 3.0  # times the resting level; below it, a converter's own white noise shows
NOISE_MARGIN = 0.7  # of the resting level, by which a quick reading of it wanders
STIRRING = 0.3  # of the resting level, by which a slow reading of it never wanders
SWAMPING = 3.5  # times the strongest peak: such hum means a loose electrode, cancelled or not
FAR_TOO_LOUD = 25.0  # times the strongest muscle's calibrated peak, and alone


class Reading(NamedTuple):
    """How an estimator reads its signals."""

    memory_s: float  # it remembers a bad signal for about this long
    loudest: float  # times the calibrated peak; beyond it, the estimate means nothing
    witness_s: float  # it answers a change no sooner
    testimony_s: float  # muscles take turns, so one that has just worked still counts
    scales: bool  # its estimate is in proportion to the signals, so a share of it means something
    bounded: bool = False  # by the leading limb or the cuff, better witnesses of a lone muscle
    reads_angle: bool = False  # that limb's own, so that only the muscles can bear it out


FOR_TORQUE = Reading(0.03, 1e6, 0.015, 0.15, scales=True)
FOR_ANGLES = Reading(0.4, 6.0, 0.08, 0.5, scales=False)
FOR_EFFORT = Reading(0.2, 6.0, 0.08, 0.5, scales=False, bounded=True)
UNCALIBRATED = Reading(0.03, 1e6, 0.015, 0.15, scales=False, bounded=True)
# With no calibration, as shares of the scale: a contraction that leaves just room for its peaks.
NOMINAL_RAW_PEAK, NOMINAL_ENVELOPE_PEAK = 0.15, 0.5


class EmgChannel(NamedTuple):
    """Everything is in the channel's own units."""

    name: str
    place: int  # among the rig's channels
    bottom: float  # the ends of the ADC's scale
    top: float
    rest: float  # as calibrated
    peak: float
    signature: Signature = Signature()
    pulls: int = 0  # 1 or -1 for the two groups of a torque estimate

    @property
    def floor(self) -> float:
        """A relaxed muscle's level. `rest` is higher if the wearer never let go for long."""
        quietest, zero = self.signature.quietest, 0.0 if is_raw(self.name) else self.bottom
        return (
            self.rest
            if quietest is None
            else min(self.rest, zero + QUIETEST_DIP * (quietest - zero))
        )

    @property
    def hiss(self) -> float:
        """As much of the resting level as is noise. An envelope may rest on an offset too."""
        if is_raw(self.name):
            return abs(self.rest)
        quietest = self.bottom if self.signature.quietest is None else self.signature.quietest
        wander = (self.rest - quietest) * QUIETEST_DIP / (QUIETEST_DIP - 1)
        return min(self.rest - self.bottom, max(2 * wander, RAIL / 2 * (self.top - self.bottom)))


def nominal_channel(name: str, place: int, bottom: float, top: float) -> EmgChannel:
    """Without a calibration, only faults that are gross for the converter's scale can be told."""
    rest, share = (0.0, NOMINAL_RAW_PEAK) if is_raw(name) else (bottom, NOMINAL_ENVELOPE_PEAK)
    return EmgChannel(name, place, bottom, top, rest, rest + share * (top - bottom))


class AngleChannel(NamedTuple):
    """A measured angle that the estimator rests on, and the readings that cannot be true."""

    place: int
    lowest_deg: float
    highest_deg: float


def _above_rest(channel: EmgChannel, of_range: float, of_rest: float) -> float:
    """A muscle that stayed idle in the calibration has no range to take a share of."""
    return channel.rest + max(of_range * (channel.peak - channel.rest), of_rest * channel.hiss)


def _testifies(channel: EmgChannel) -> bool:
    """A muscle that never rose out of its own noise cannot."""
    return channel.peak - channel.rest > channel.hiss


def channel_state(
    channel: EmgChannel, every: Sequence[EmgChannel], rate_hz: float, reading: Reading
) -> Record:
    raw, scale = is_raw(channel.name), channel.top - channel.bottom
    alive = channel.floor - channel.bottom > 0.005 * scale  # or a dead envelope looks like rest
    others = [each for each in every if each is not channel and _testifies(each)]
    active, span = _above_rest(channel, 0.35, 1.0), channel.peak - channel.rest
    noise_hz = np.clip(ROUGHER * (channel.signature.mean_hz or USUAL_HZ), *NOISE_HZ)
    ripple = USUAL_RIPPLE if channel.signature.ripple is None else channel.signature.ripple
    # Channels in other units are compared by their share of the converter's scale.
    strongest = max((each.peak - each.rest) / (each.top - each.bottom) for each in every) * scale
    counters = "seen_s railed_s flat_s steady_s doubt_s held_s restless_s raised_s"
    signals = (
        "level quick recent claim testimony power change smooth lowest highest taint reason count"
    )
    return record(
        place=channel.place,
        raw=raw,
        pulls=channel.pulls,
        period_s=1 / rate_hz,
        **reading._asdict(),
        # An envelope rests at the bottom of the scale.
        low_rail=channel.bottom + RAIL * scale if raw else -math.inf,
        high_rail=channel.top - (RAIL if raw else ENVELOPE_RAIL) * scale,
        dead=channel.bottom + QUIETER * (channel.floor - channel.bottom)
        if alive and not raw
        else -math.inf,
        rest=channel.rest,
        span=max(span, channel.hiss),
        fair_span=max(span, channel.hiss, strongest / 2),  # for a muscle that hardly worked
        noise=channel.floor
        + NOISE_MARGIN * (abs(channel.floor) if raw else min(channel.hiss, span / 2)),
        stirring=channel.floor + STIRRING * channel.hiss,
        active=active,
        relaxed=_above_rest(channel, RELAXED_SHARE, 0.5),
        too_quiet=QUIETER * channel.floor if raw else -math.inf,
        audible=max(active, AUDIBLE * channel.rest if raw else channel.bottom + RAIL * scale),
        strong=_above_rest(channel, 1.5, 3.0),
        loud=_above_rest(channel, reading.loudest, 4 * reading.loudest),
        deafening=channel.rest + FAR_TOO_LOUD * strongest,
        swamping=SWAMPING * (channel.rest + strongest),
        roughest=(2 * math.sin(math.pi * min(noise_hz / rate_hz, 0.5))) ** 2,
        band=STUCK_SHARE * min(ripple, USUAL_RIPPLE),
        testifies=_testifies(channel),
        witnessed=bool(others),
        shunned=not (reading.scales or reading.bounded),
        borne_out=1.0,
        last=math.nan,
        **dict.fromkeys(f"{counters} {signals}".split(), 0.0),
    )


def angle_state(angle: AngleChannel, like: Record) -> Record:
    """As an envelope for which only the rails count."""
    state = like.copy()
    state["place"], state["low_rail"], state["high_rail"] = angle
    state["raw"] = state["pulls"] = state["testifies"] = state["witnessed"] = 0
    state["dead"], state["reads_angle"] = -math.inf, 0
    state["too_quiet"] = -math.inf
    for name in "seen_s", "relaxed", "active", "audible", "strong", "loud", "deafening":
        state[name] = math.inf
    return state
