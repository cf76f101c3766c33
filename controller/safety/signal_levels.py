"""The levels that the signal guard holds each channel against, from its scale and calibration."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from myoexo.controller.estimator import Signature
from myoexo.controller.kernels import Struct
from myoexo.controller.signals.activation import is_raw
from myoexo.controller.signals.reading import Reading
from myoexo.controller.signals.sensor_scale import (
    CONVERTER_NOISE,
    ENVELOPE_RAIL,
    NOMINAL_ENVELOPE_PEAK,
    NOMINAL_RAW_PEAK,
    USUAL_RIPPLE,
)

# These are shares of a muscle's span, from its calibrated rest to its calibrated peak.
RELAXED = 0.25  # Below this, a muscle moves the joint by a few degrees at most.
ACTIVE = 0.35  # Resting tone stays below this.
STRONG = 1.5  # An exercise exceeds the calibration by this much only briefly.
# These are multiples of the strongest muscle's span.
WEAKEST_SPAN = 0.5  # A muscle that hardly worked in the calibration may yet work this hard.
SWAMPING = 3.0  # Hum this large means a loose electrode, even if it can be cancelled.
FAR_TOO_LOUD = 25.0  # No muscle gives this much while the others rest.

# These are multiples of a channel's resting level, or of the noise in it.
CLEAR_OF_NOISE = 2.0  # A rise of this much is signal, whatever the converter's own noise.
IDLE_LOUDEST = 24.0  # A muscle that was idle in the calibration may rise this far when it works.
SLOW_WANDER = 0.3  # Averaged over a fifth of a second, a resting level wanders by this much.
QUICK_WANDER = 0.7  # Averaged over a few hundredths of a second, it wanders by this much.
TOO_QUIET = 0.25  # Below this, the sensor is off or its scale is not the calibration's.

RAIL = CLEAR_OF_NOISE * CONVERTER_NOISE  # A reading this near an end cannot be told from it.
STUCK_RIPPLE = 0.14  # A live envelope always keeps twice this share of its calibrated ripple.
NOISE_FREQUENCY = 2.0  # Real EMG never stays at this multiple of its calibrated mean frequency.
# That limit stays above any muscle's mean frequency, and below white noise's 250 Hz at 1 kHz.
LOWEST_NOISE_HZ, HIGHEST_NOISE_HZ = 170.0, 215.0


class EmgChannel(NamedTuple):
    """Everything is in the channel's own units."""

    name: str
    place: int  # This is its index among the rig's channels.
    bottom: float  # These two are the ends of the converter's scale.
    top: float
    rest: float  # These two are as calibrated.
    peak: float
    signature: Signature = Signature()
    pulls: int = 0  # This is 1 or -1 for the two opposing groups of a torque estimate.

    @property
    def scale(self) -> float:
        return self.top - self.bottom

    @property
    def span(self) -> float:
        return self.peak - self.rest

    @property
    def baseline(self) -> float:
        """A relaxed muscle's level. `rest` is higher if the wearer never let go for long."""
        if (quietest := self.signature.quietest) is None:
            return self.rest
        zero = 0.0 if is_raw(self.name) else self.bottom
        return min(self.rest, zero + (quietest - zero) / (1 - SLOW_WANDER))

    @property
    def noise(self) -> float:
        """As much of the resting level as is noise. An envelope may rest on an offset too."""
        if is_raw(self.name):
            return abs(self.rest)
        quietest = self.bottom if self.signature.quietest is None else self.signature.quietest
        from_wander = CLEAR_OF_NOISE * (self.rest - quietest) / SLOW_WANDER
        return min(self.rest - self.bottom, max(from_wander, CONVERTER_NOISE * self.scale))

    @property
    def worked(self) -> bool:
        """Whether the muscle rose out of its own noise in the calibration."""
        return self.span > self.noise


def nominal_channel(name: str, place: int, bottom: float, top: float) -> EmgChannel:
    """Without a calibration, only faults that are gross for the converter's scale can be told."""
    rest, share = (0.0, NOMINAL_RAW_PEAK) if is_raw(name) else (bottom, NOMINAL_ENVELOPE_PEAK)
    return EmgChannel(name, place, bottom, top, rest, rest + share * (top - bottom))


class AngleChannel(NamedTuple):
    """A measured angle that the estimator rests on, and the readings that cannot be true."""

    place: int
    lowest_deg: float
    highest_deg: float


class Levels(Struct):
    """One channel's thresholds, in its own units. Each default switches its check off."""

    low_rail: float
    high_rail: float
    dead: float = -math.inf  # An envelope below this has lost its sensor.
    too_quiet: float = -math.inf
    rest: float = 0.0
    stirring: float = math.inf  # Above this, the slow level shows some activity.
    noise_ceiling: float = math.inf  # Above this, the level at the estimator's pace does.
    relaxed: float = math.inf
    active: float = math.inf
    clear_of_noise: float = math.inf  # Above this, the signal's shape can be judged.
    strong: float = math.inf
    loud: float = math.inf
    far_too_loud: float = math.inf
    swamping_hum: float = math.inf
    span: float = math.inf  # An idle muscle's is widened, to stand clear of its noise.
    support_span: float = math.inf  # Its support for other muscles is a share of this.
    effort_span: float = math.inf  # Its own effort is a share of this.
    noise_roughness: float = math.inf  # This is the power of the steps over that of the signal.
    stuck_ripple: float = 0.0  # This is a share of an envelope's rise.


def emg_levels(
    channel: EmgChannel, every: Sequence[EmgChannel], rate_hz: float, reading: Reading
) -> Levels:
    rest, baseline, noise = channel.rest, channel.baseline, channel.noise
    span = max(channel.span, CLEAR_OF_NOISE * noise)
    # Channels in other units are compared by their share of the converter's scale.
    strongest = max(each.span / each.scale for each in every) * channel.scale
    levels = Levels(
        low_rail=-math.inf,  # An envelope rests at the bottom of the scale.
        high_rail=channel.top - ENVELOPE_RAIL * channel.scale,
        rest=rest,
        stirring=baseline + SLOW_WANDER * noise,
        relaxed=rest + RELAXED * span,
        active=rest + max(ACTIVE * span, noise),
        strong=rest + STRONG * span,
        far_too_loud=rest + FAR_TOO_LOUD * strongest,
        span=span,
        support_span=max(channel.span, noise),
        effort_span=max(channel.span, noise, WEAKEST_SPAN * strongest),
    )
    if math.isfinite(reading.loudest):
        levels.loud = rest + max(reading.loudest * span, IDLE_LOUDEST * noise)
    if is_raw(channel.name):
        noise_hz = NOISE_FREQUENCY * (channel.signature.mean_hz or math.inf)
        noise_hz = min(max(noise_hz, LOWEST_NOISE_HZ), HIGHEST_NOISE_HZ, rate_hz / 2)
        levels.noise_roughness = (2 * math.sin(math.pi * noise_hz / rate_hz)) ** 2
        levels.low_rail = channel.bottom + RAIL * channel.scale
        levels.high_rail = channel.top - RAIL * channel.scale
        levels.too_quiet = TOO_QUIET * baseline
        levels.noise_ceiling = baseline + QUICK_WANDER * abs(baseline)
        levels.clear_of_noise = max(levels.active, rest + CLEAR_OF_NOISE * noise)
        levels.swamping_hum = SWAMPING * (rest + strongest)
        return levels
    ripple = USUAL_RIPPLE if channel.signature.ripple is None else channel.signature.ripple
    levels.stuck_ripple = STUCK_RIPPLE * min(ripple, USUAL_RIPPLE)
    levels.noise_ceiling = baseline + QUICK_WANDER * min(noise, channel.span / CLEAR_OF_NOISE)
    levels.clear_of_noise = max(levels.active, channel.bottom + RAIL * channel.scale)
    # An envelope that rests within the converter's noise of zero looks the same when it is dead.
    if baseline - channel.bottom > CONVERTER_NOISE / 2 * channel.scale:
        levels.dead = channel.bottom + TOO_QUIET * (baseline - channel.bottom)
    return levels
