"""Whether a computer that gave these figures is fit for a rig."""

from collections.abc import Mapping

from myoexo.commissioning.results import Level, Result, judged

_QUIETER = "Close other programs, and follow what `myoexo check` says of the kernel and governor."
_FASTER = "Use a faster computer, fewer channels, or a profile fitted with --method hill."


def verdict(figures: Mapping[str, float]) -> list[Result]:
    missed_percent = max(0.0, 100 - figures["rate_hz"] / 10)
    stall_ms, cpu_percent = figures["late_most_us"] / 1000, figures["cpu_percent"]
    return [
        judged(
            "priority",
            bool(figures["real_time_priority"]),
            "real-time" if figures["real_time_priority"] else "ordinary",
            "Run deploy/install.sh, and log in again.",
        ),
        _graded("safe stops", figures["safe_stops"], "{:.0f}", 0, 0, _QUIETER),
        _graded("missed ticks", missed_percent, "{:.2f} %", 0.1, 1, _QUIETER),
        # Stale EMG stops a therapy at 25 ms, and a short run does not meet the worst.
        _graded("longest stall", stall_ms, "{:.1f} ms", 10, 20, _QUIETER),
        # A real I2C or SPI transfer takes time that the emulators do not.
        _graded("share of a core", cpu_percent, "{:.0f} %", 50, 80, _FASTER),
    ]


def _graded(name: str, value: float, form: str, good: float, fair: float, remedy: str) -> Result:
    otherwise: Level = "warning" if value <= fair else "failure"
    return judged(name, value <= good, form.format(value), remedy, otherwise)
