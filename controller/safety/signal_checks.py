"""What makes one channel suspect by its own signal (rule S6). These checks only look."""

import math

from myoexo.controller.kernels import Floats as Floats
from myoexo.controller.kernels import Struct, kernel
from myoexo.controller.safety.faults import Fault
from myoexo.controller.safety.signal_levels import Levels
from myoexo.controller.shaping import debounce, smooth
from myoexo.controller.signals.mains import MAINS_HZ

# A reason for doubt is an index into these faults. Where several fit, the first is named.
FAULTS = (
    *(Fault.NONE, Fault.RAILED, Fault.FLAT, Fault.STUCK),
    *(Fault.HUM, Fault.NOISE, Fault.ARTEFACT, Fault.TOO_LOUD),
)
SOUND, RAILED, FLAT, STUCK, HUM, NOISE, ARTEFACT, TOO_LOUD = range(len(FAULTS))

MAINS_PERIOD_S = 1 / min(MAINS_HZ)
SPIKE_S = 0.005  # A strong contraction's spikes, and a converter's noise, are over sooner.
RAIL_FORGETTING = 1 / 3  # Spikes that clip for over a quarter of the time add up to a rail.
STILL_S = 0.06  # A live signal never stands still for this long.
STUCK_S = 0.1  # A live envelope leaves its narrow band sooner than this.
STILL_BAND = 0.25  # An envelope that keeps within this share of that band stands still.
LEAP = 0.3  # A step of this share of an envelope's rise is no noise, so it is not smoothed.
SLOWEST_EMG_HZ = 25.0  # A tugged cable swings more slowly than this.

# Hum repeats with the mains, and EMG does not. The longer the window, the more of the power may
# fail to repeat without real EMG passing for hum.
GLANCE_S = 0.052  # With the filters' delay, this window finds hum within the rule's 60 ms.
GLANCE_IMPURITY = 0.05  # Over that window, real EMG hardly ever repeats this closely.
HUM_WINDOW_S = 0.2  # This is the longest window that latches within the rule's 250 ms.
HUM_IMPURITY = 0.25  # Over that window, real EMG never repeats this closely.
DOUBTED_IMPURITY = 0.48  # A channel that is already in doubt needs to be only about half hum.
HUM_STRIDE = 8  # The long window is tested once in so many samples, to save time.


class Channel(Struct):
    """What the guard knows of one channel. Levels are in the channel's own units."""

    levels: Levels
    place: int
    period_s: float
    memory_s: float  # These three are the estimator's, as in its `Reading`.
    response_s: float
    support_s: float
    seen_s: float = 0.0

    # The rectified signal is smoothed at three paces.
    slow_level: float = 0.0
    quick_level: float = 0.0
    response_level: float = 0.0  # This one moves at the estimator's pace.

    # These are for raw EMG.
    count: int = 0  # So many cleaned samples have gone into the history.
    power: float = 0.0
    step_power: float = 0.0  # This is the power of the steps from sample to sample.
    clean: float = 0.0  # This is the last sample without its hum, which the estimator is given.
    cancelled_level: float = 0.0  # This is the level of the hum that the canceller subtracts.
    last_sample: float = math.nan

    # These are an envelope without its converter's noise, and the band that it has kept to.
    envelope: float = 0.0
    band_low: float = 0.0
    band_high: float = 0.0

    # Each of these conditions has lasted for so long.
    railed_s: float = 0.0
    flat_s: float = 0.0
    in_band_s: float = 0.0
    raised_s: float = 0.0
    strong_s: float = 0.0
    active_s: float = 0.0
    doubt_s: float = 0.0

    reason: int = SOUND  # This is the gravest reason for the present doubt.
    taint: float = 0.0  # The estimator may still hold this many spans of a bad signal.
    effort: float = 0.0  # This is the muscle's activity, as a share of its span.
    support: float = 0.0  # This is its recent peak of activity, which bears out other muscles.
    borne_out: float = 1.0  # The other muscles support this share of its effort.

    pulls: int = 0
    raw: bool = False
    is_angle: bool = False
    gives_support: bool = False
    needs_support: bool = False
    scaled_by_support: bool = False  # The estimate is scaled down to what is borne out.
    distrusted_alone: bool = False  # Nothing else would bound the estimate of a lone muscle.
    vouches_for_angle: bool = False  # The estimate counts only while some such muscle stirs.


@kernel
def suspicion(state: Channel, history: Floats, sample: float) -> int:
    """The first reason to doubt this sample, or `SOUND`."""
    levels, dt_s = state.levels, state.period_s
    railed = sample <= levels.low_rail or sample >= levels.high_rail
    # The debounce holds one period of the mains, which bridges the gaps in clipped hum.
    state.railed_s = min(debounce(state.railed_s, railed, dt_s, RAIL_FORGETTING), MAINS_PERIOD_S)
    flat = sample == state.last_sample if state.raw else sample < levels.dead
    state.flat_s = debounce(state.flat_s, flat, dt_s, math.inf)
    state.last_sample = sample
    if state.railed_s >= SPIKE_S:
        return RAILED
    if state.flat_s >= STILL_S:
        return FLAT
    if not state.raw:
        return STUCK if _stuck(state, sample) else SOUND
    if state.quick_level > levels.active and hums(state, history, GLANCE_S, GLANCE_IMPURITY):
        return HUM
    rough = state.step_power > levels.noise_roughness * state.power
    if rough and state.quick_level > levels.clear_of_noise:
        return NOISE
    slow = state.step_power < state.power * (math.tau * SLOWEST_EMG_HZ * dt_s) ** 2
    return ARTEFACT if slow and state.quick_level > levels.strong else SOUND


@kernel
def _stuck(state: Channel, sample: float) -> bool:
    """Whether a raised envelope stays within a band far narrower than its ripple."""
    levels, dt_s = state.levels, state.period_s
    leaps = abs(sample - state.envelope) > LEAP * (sample - levels.rest)
    envelope = state.envelope = sample if leaps else smooth(state.envelope, sample, SPIKE_S, dt_s)
    state.band_low, state.band_high = min(state.band_low, envelope), max(state.band_high, envelope)
    band = levels.stuck_ripple * (envelope - levels.rest)
    in_band = state.band_high - state.band_low <= band and envelope >= levels.clear_of_noise
    state.in_band_s = debounce(state.in_band_s, in_band, dt_s, math.inf)
    if not in_band:
        state.band_low = state.band_high = envelope
    still = state.band_high - state.band_low < STILL_BAND * band
    return state.in_band_s >= (STILL_S if still else STUCK_S)


def history_length(rate_hz: float) -> int:
    """Samples enough for the hum test. It is a power of two, so that a mask wraps an index."""
    return 1 << math.ceil(HUM_WINDOW_S * rate_hz).bit_length()


@kernel
def hums(state: Channel, history: Floats, window_s: float, impurity: float) -> bool:
    """Whether all but `impurity` of the window's power repeats with either mains frequency.

    This is synchronous averaging. The samples at one phase of the mains have the hum as their mean,
    whatever its harmonics, and their variance is everything else.
    """
    window, mask = window_s / state.period_s, len(history) - 1
    for mains_hz in MAINS_HZ:
        period = 1 / (mains_hz * state.period_s)
        variance = power = 0.0
        for phase in range(int(period)):
            total = squares = repeats = 0.0
            age = float(phase)
            while age < window:
                newer = history[(state.count - int(age)) & mask]
                older = history[(state.count - int(age) - 1) & mask]
                value = newer + (age - int(age)) * (older - newer)
                total, squares, repeats = total + value, squares + value * value, repeats + 1
                age += period
            # The mean takes up one degree of freedom, so the power gives up one as well.
            variance += squares - total * total / repeats
            power += squares - squares / repeats
        if variance < impurity * power:
            return True
    return False
