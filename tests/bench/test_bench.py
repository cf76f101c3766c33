import json
import time

import numpy as np
import pytest

from myoexo.bench.session import lateness_us, period_figures
from myoexo.bench.verdict import verdict
from myoexo.calibration.fitting import FITTERS
from myoexo.controller.interfaces import MS
from myoexo.runtime import realtime

GOOD = {
    "real_time_priority": True,
    "safe_stops": 0,
    "rate_hz": 999.9,
    "late_most_us": 900.0,
    "cpu_percent": 25.0,
}


@pytest.mark.parametrize(
    ("change", "found"),
    [
        ({}, {}),
        ({"real_time_priority": False}, {"priority": "warning"}),
        ({"safe_stops": 1}, {"safe stops": "failure"}),
        ({"rate_hz": 995.0}, {"missed ticks": "warning"}),
        ({"rate_hz": 980.0}, {"missed ticks": "failure"}),
        ({"late_most_us": 21_000.0}, {"longest stall": "failure"}),
        ({"cpu_percent": 60.0}, {"share of a core": "warning"}),
        ({"cpu_percent": np.nan}, {"share of a core": "failure"}),
    ],
)
def test_the_verdict_names_what_is_wrong_with_a_remedy(change, found):
    wrong = [each for each in verdict(GOOD | change) if each.level != "ok"]
    assert {each.name: each.level for each in wrong} == found
    assert all(each.remedy for each in wrong)


def test_a_session_shows_how_late_each_tick_was(play):
    def stall(clock):
        clock.sleep_until(clock.now_ns() + 4300_000)

    ticks = play((2.0, stall), seconds=2.1).ticks
    late_us = lateness_us(ticks["time_s"], ticks["missed"])
    assert late_us[np.abs(late_us) > 1e-3] == pytest.approx([3300])
    assert ticks["missed"][-1] == 3


def test_period_figures_of_a_known_train():
    time_s = np.arange(1001) / 1000
    time_s[1::10] += 20e-6
    assert period_figures(time_s) == pytest.approx(
        {"rate_hz": 1000, "jitter_p50_us": 0, "jitter_p99_us": 20}, abs=1e-6
    )


class Sleeper:
    """Stands in for `time`: every sleep runs over, and a look at the clock takes a microsecond."""

    def __init__(self, over_ns):
        self.over_ns, self.ns, self.slept_ns = over_ns, 0, 0

    def monotonic_ns(self):
        self.ns += 1000
        return self.ns

    def sleep(self, seconds):
        passed_ns = round(seconds * 1e9) + self.over_ns()
        self.ns, self.slept_ns = self.ns + passed_ns, self.slept_ns + passed_ns


def wake_ups(monkeypatch, over_ns):
    """The lateness of the last 20,000 of 30,000, and the time of each that was spent awake."""
    monkeypatch.setattr(realtime, "time", sleeper := Sleeper(over_ns))
    clock, late_ns, awake_ns = realtime.RealClock(0), [], []
    for tick in range(1, 30_001):
        before_ns = sleeper.ns - sleeper.slept_ns
        clock.sleep_until(tick * MS)
        late_ns.append(sleeper.ns - tick * MS)
        awake_ns.append(sleeper.ns - sleeper.slept_ns - before_ns)
    return np.array(late_ns[10_000:]), np.array(awake_ns[10_000:])


@pytest.mark.parametrize("most_us", [15, 38])
def test_the_clock_learns_to_wake_on_time_and_no_earlier_than_it_must(monkeypatch, most_us):
    rng = np.random.default_rng(most_us)
    late_ns, awake_ns = wake_ups(monkeypatch, lambda: int(rng.uniform(5, most_us) * 1000))
    assert late_ns.min() >= 0
    assert np.percentile(late_ns, 99) <= 2000
    assert awake_ns.mean() < 1000 * (most_us / 2 + 8)


def test_the_clock_watches_for_a_bounded_time_however_late_it_is_woken(monkeypatch):
    rng = np.random.default_rng(0)
    _, awake_ns = wake_ups(monkeypatch, lambda: int(rng.choice([0, 800_000])))
    assert awake_ns.max() <= realtime.MOST_EARLY_NS + 3000


def test_the_real_clock_never_returns_early():
    clock = realtime.RealClock()
    for _ in range(50):
        clock.sleep_until(due_ns := clock.now_ns() + MS // 2)
        assert time.monotonic_ns() - clock.epoch_ns >= due_ns


@pytest.mark.long
def test_bench_runs_a_rig_on_emulators_and_its_exit_code_is_its_verdict(cli):
    code, output, errors = cli("bench", "--seconds", 1, "--json")
    assert output, errors
    result = json.loads(output)
    assert code == int(not result["fit"])
    assert result["fit"] == all(each["level"] != "failure" for each in result["findings"])
    assert result["loop"]["late_p50_us"] >= 0
    assert len(result["models"]) == sum(map(len, FITTERS.values()))
    assert all(step["worst_phase_us"] > 0 for step in result["models"].values())
    assert result["60_over_6_channels"] > 0
    assert result["loop"]["ready_s"] > 0.75, "the signals must settle before it arms"
