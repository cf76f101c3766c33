"""The small steps that guards and motion share: one debounce, one fade and one smoothing."""

from myoexo.controller.kernels import kernel


@kernel
def clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


@kernel
def debounce(lasted_s: float, present: bool, dt_s: float, forgetting: float) -> float:
    """For how long a condition has lasted. While it is absent the time runs back, `forgetting`
    times as fast as it ran forward; with infinity, one absence starts it afresh."""
    if present or not dt_s:
        return lasted_s + dt_s
    return max(0.0, lasted_s - forgetting * dt_s)


@kernel
def fade(share: float, target: float, in_s: float, out_s: float, dt_s: float) -> float:
    """Moves a share towards its target. From 0 to 1 takes `in_s`, and the way back `out_s`."""
    return clip(target, share - dt_s / out_s, share + dt_s / in_s)


@kernel
def smooth(value: float, new: float, memory_s: float, dt_s: float) -> float:
    """One step of a first-order low-pass filter."""
    return value + (new - value) * min(1.0, dt_s / memory_s)


@kernel
def median(one: float, two: float, three: float) -> float:
    """Of a sensor's last three readings, so that one bad reading moves nothing."""
    return max(min(one, two), min(max(one, two), three))
