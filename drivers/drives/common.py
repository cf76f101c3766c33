"""What several drives' drivers have in common."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from myoexo.controller.interfaces import MS, NEVER_NS, SAFE, TICK_NS, Clock, Motor


@contextmanager
def left_safe(motor: Motor, clock: Clock, gap_ms: int) -> Iterator[Motor]:
    """However the block ends. The safe command goes three times, since no reply is waited for."""
    try:
        yield motor
    finally:
        for _ in range(3):
            motor.write(SAFE, now_ns := clock.now_ns())
            clock.sleep_until(now_ns + gap_ms * MS)


def answers(motor: Motor, clock: Clock) -> bool:
    """For opening: runs ticks in the safe state until the drive has reported, or for 0.1 s."""
    for _ in range(100 * MS // TICK_NS):
        if motor.read(now_ns := clock.now_ns()).stamp_ns != NEVER_NS:
            return True
        motor.write(SAFE, now_ns)
        clock.sleep_until(now_ns + TICK_NS)
    return False


def is_due(since_ns: int, period_ms: int) -> bool:
    """To the nearest tick, so that a tick's jitter does not decide."""
    return since_ns >= period_ms * MS - TICK_NS // 2


def describe_bits(errors: Mapping[int, str], error: int) -> str:
    named = [text for bit, text in errors.items() if error & bit]
    return f"{' and '.join(named) or 'an error'} (code 0x{error:X})"


def lost_deg(angle_deg: float, near_deg: float, wrap_deg: float) -> float:
    """After power-on an encoder may know its angle only within one turn. These whole turns bring
    it nearest to where the joint is taken to be."""
    return round((near_deg - angle_deg) / wrap_deg) * wrap_deg
