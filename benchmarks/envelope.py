"""Envelope filters from real raw EMG to the limited torque command: latency against ripple.

    python benchmarks/envelope.py DATA [--plot envelope.png] [--tuning]

DATA holds uci-lower-limb (Sanchez and Sotelo 2014), kirov-elbow (Kirov 2024) and fu-curls (Fu
2021). docs/researcher/emg-to-torque-latency.md explains the method and the columns.
"""

import argparse
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numba
import numpy as np
from envelope_filters import DEFAULT, FAMILIES, PAPER, RATE_HZ, Whitenings
from matplotlib.figure import Figure
from one_joint import OneJoint
from scipy import signal
from scipy.ndimage import uniform_filter1d

import myoexo
from myoexo.calibration.common.signal_path import signature
from myoexo.calibration.torque.knee_trials import RAW_REST_MARGIN, WHITENING_MUST_GAIN
from myoexo.controller.estimator import Level
from myoexo.controller.safety.signal_guard import inspect, signal_guard
from myoexo.controller.safety.signal_levels import EmgChannel
from myoexo.controller.signals.envelope import above_rest
from myoexo.controller.signals.mains import cancellers, without_hum
from myoexo.controller.signals.reading import FOR_TORQUE
from myoexo.controller.therapies.torque_share import DEAD_BAND_NM
from myoexo.rig.latency_budget import STEP_NM, stages_ms
from myoexo.rig.rig_file import template

GOAL_MS = 13
STEPS, OFF_MS, ON_MS, SETTLED_MS = 30, 300, 500, 250
# An abrupt splice clicks, and a whitened filter would answer to the click.
SPLICE_MS = 3
CLICK = 3.0  # over the effort's RMS
TUNING_MEN = (1, 5, 9)
RIG = template("knee")


class Signals(NamedTuple):
    """One recording's muscles, a column each."""

    recorded: np.ndarray
    rest: np.ndarray
    effort: np.ndarray
    steps: np.ndarray
    doublings: np.ndarray
    clicks: np.ndarray


class Figures(NamedTuple):
    filter_ms: float
    onset_ms: float
    p90_ms: float
    ripple_pc: float
    release_ms: float
    doubling_ms: float
    halving_ms: float
    overshoot_pc: float
    tracking_pc: float
    rest_mean_nm: float
    rest_peak_nm: float
    click_nm: float


def recordings(data: Path, tuning: bool) -> Iterator[np.ndarray]:
    for path in sorted(data.glob("uci-lower-limb/*sen.txt")):
        if (int(path.stem[:-4]) in TUNING_MEN) == tuning:
            trial = myoexo.read(path, rate_hz=RATE_HZ)
            yield np.column_stack([trial["emg_rectus_femoris"], trial["emg_vastus_medialis"]])
    for path in sorted(data.glob("fu-curls/*/*_1/*BICEPS*")) if tuning else ():
        yield signal.resample_poly(myoexo.read(path)["emg_biceps"], 1, 2, padtype="mean")[:, None]
    for path in () if tuning else sorted(data.glob("kirov-elbow/*.txt")):
        trial = myoexo.read(path, channels=["emg_biceps", "angle"], rate_hz=RATE_HZ)
        yield trial["emg_biceps"][:, None]


def spliced(raw: np.ndarray) -> Signals | None:
    """None without 2 s of an effort that stands clear of the rest."""
    high_pass = signal.butter(4, 10, "high", fs=RATE_HZ, output="sos")
    clean = signal.sosfilt(high_pass, raw - raw[0], axis=0)
    slow = uniform_filter1d(np.abs(clean), 500, axis=0)
    low, high = np.percentile(slow, [5, 95], axis=0)
    if not (clear := high > 4 * low).any():
        return None
    clean, slow = clean[:, clear], slow[:, clear]
    together = (slow / high[clear]).mean(axis=1)
    if (working := together > 0.5).sum() < 2 * RATE_HZ:
        return None
    on = uniform_filter1d(np.tile(np.repeat([0.0, 1.0], [OFF_MS, ON_MS]), STEPS), SPLICE_MS)[
        :, None
    ]
    effort, rest = (
        np.resize(part, (len(on), clear.sum()))
        for part in (
            clean[working] / slow[working] * slow[working].mean(axis=0),
            clean[together < np.percentile(together, 10)],
        )
    )
    clicks = rest.copy()
    clicks[OFF_MS :: OFF_MS + ON_MS] += CLICK * effort.std(axis=0)
    return Signals(
        clean, rest, effort, on * effort + (1 - on) * rest, effort * (1 + on) / 2, clicks
    )


def whitened(signals: Signals, whitenings: Whitenings) -> Signals:
    """As in a calibration, each muscle takes the whitening that clearly leaves the least ripple."""
    muscles = []
    for columns in zip(*(each.T for each in signals), strict=True):
        plain = Signals(*columns)
        others = (
            Signals(*(signal.lfilter(b, a, each) for each in plain))
            for b, a in whitenings(plain.effort)
        )
        best = min(others, key=_roughness, default=plain)
        best = best if WHITENING_MUST_GAIN * _roughness(best) < _roughness(plain) else plain
        muscles.append([each / np.abs(best.rest).mean() for each in best])
    return Signals(*map(np.column_stack, zip(*muscles, strict=True)))


def _roughness(muscle: Signals) -> float:
    rms = np.sqrt(uniform_filter1d(muscle.effort**2, 80))
    return rms.std() / (rms.mean() - muscle.rest.std())


@numba.vectorize
def excitation(level: float) -> float:
    return above_rest(level, RAW_REST_MARGIN, True)


@numba.njit
def _limited(wanted_nm: np.ndarray, most_nm: float, step_nm: float) -> np.ndarray:
    out, last_nm = np.empty(len(wanted_nm)), 0.0
    for i, nm in enumerate(wanted_nm):
        aim_nm = min(nm, 2 * max(nm - DEAD_BAND_NM, 0.0), most_nm)
        out[i] = last_nm = min(max(aim_nm, last_nm - step_nm), last_nm + step_nm)
    return out


def limited(wanted_nm: np.ndarray) -> np.ndarray:
    """What the assistance and its limits do to a still knee, fast enough for every curve."""
    return _limited(wanted_nm, RIG.limits.torque_nm, RIG.limits.torque_rate_nm_s / RATE_HZ)


def check_limited() -> None:
    # The assistance fades in during the first second.
    wanted_nm = np.repeat([0.0] * 50 + [*np.random.default_rng(0).exponential(3, 200)], 25)
    knee = OneJoint(RIG, 60.0)
    live_nm = [-knee.step(own_nm, 60.0, 1 / RATE_HZ).torque_nm for own_nm in wanted_nm.tolist()]
    np.testing.assert_allclose(limited(wanted_nm), live_nm, atol=1e-9)


def _cycles(values: np.ndarray) -> np.ndarray:
    return values.reshape(STEPS, OFF_MS + ON_MS, *values.shape[1:])[1:]


def _crossings_ms(torque_nm: np.ndarray, middle_nm: float) -> list[np.ndarray]:
    """For each step, the time to rise through `middle_nm`; and the time to fall through it."""
    high = _cycles(torque_nm) >= middle_nm
    parts = high[:, OFF_MS:], ~high[:, :OFF_MS]
    return [np.where(p.any(axis=1), p.argmax(axis=1) + 1, p.shape[1]) for p in parts]


def guarded(signals: Signals) -> tuple[Signals, np.ndarray]:
    """The steps as they leave the mains canceller, and the share that the signal guard allows."""
    names, channels = [f"emg_{n}" for n in range(signals.steps.shape[1])], []
    recording = myoexo.Recording(dict(zip(names, signals.recorded.T, strict=True)), RATE_HZ)
    for n, name in enumerate(names):
        level = Level(rest=abs(signals.rest[:, n]).mean(), peak=abs(signals.effort[:, n]).mean())
        top, own = 3 * abs(signals.steps[:, n]).max(), signature([recording], name, level)
        channels.append(EmgChannel(name, n, -top, top, level.rest, level.peak, own))
    guard, shares = signal_guard(channels, None, RATE_HZ, FOR_TORQUE), []
    for row in np.column_stack([np.zeros(len(signals.steps)), signals.steps]):
        trust, borne_out, _ = inspect(guard, row[None])
        shares.append(trust * borne_out)
    steps = without_hum(cancellers(names, RATE_HZ), np.ascontiguousarray(signals.steps))
    return signals._replace(steps=steps), np.array(shares)


def measure(
    envelope: Callable[[np.ndarray], np.ndarray], signals: Signals, share: np.ndarray | float = 1.0
) -> Figures:
    """The muscles share the step's torque equally."""
    rises = excitation(envelope(signals.steps))
    gains_nm = STEP_NM / rises.shape[1] / _cycles(rises)[:, OFF_MS + SETTLED_MS :].mean(axis=(0, 1))
    steps_nm = limited(share * (rises @ gains_nm))
    doublings_nm, recorded_nm, rest_nm, clicks_nm = (
        limited(excitation(envelope(each)) @ gains_nm)
        for each in (signals.doublings, signals.recorded, signals.rest, signals.clicks)
    )
    onsets_ms, releases_ms = _crossings_ms(steps_nm, STEP_NM / 2)
    held_nm = _cycles(steps_nm)[:, OFF_MS + SETTLED_MS :]
    peak_nm = _cycles(steps_nm)[:, OFF_MS : OFF_MS + 150].mean(axis=0).max()
    # Hindsight's envelope looks as far ahead as back.
    hindsight = uniform_filter1d(uniform_filter1d(abs(signals.recorded), 150, axis=0), 150, axis=0)
    true_nm = limited(excitation(hindsight) @ gains_nm)
    missed_nm = recorded_nm * (recorded_nm @ true_nm) / (recorded_nm @ recorded_nm) - true_nm
    return Figures(
        np.median(_crossings_ms(rises @ gains_nm, STEP_NM / 2)[0]),
        *np.percentile(onsets_ms, [50, 90]),
        100 * held_nm.std() / held_nm.mean(),
        np.median(releases_ms),
        *map(np.median, _crossings_ms(doublings_nm, 0.75 * STEP_NM)),
        100 * (peak_nm / held_nm.mean() - 1),
        100 * np.sqrt(np.mean(missed_nm**2)) / STEP_NM,
        _cycles(rest_nm).mean(),
        _cycles(rest_nm).max(),
        np.median(_cycles(clicks_nm).max(axis=1)),
    )


def plot(curves: dict[str, dict[float, Figures]], path: Path) -> None:
    figure = Figure(figsize=(11, 4.6), layout="constrained")
    panels = {"onset_ms": "Onset, median", "p90_ms": "Onset, p90", "release_ms": "Release, median"}
    paper_pc = curves[PAPER][FAMILIES[PAPER].usual].ripple_pc
    for axes, (field, title) in zip(
        figure.subplots(1, 3, sharey=True), panels.items(), strict=True
    ):
        for name, curve in curves.items():
            points = {setting: (getattr(f, field), f.ripple_pc) for setting, f in curve.items()}
            style = {"color": "black", "lw": 2.2} if name == DEFAULT else {"lw": 1.1}
            (line,) = axes.plot(*zip(*points.values(), strict=True), ".-", label=name, **style)
            axes.plot(*points[FAMILIES[name].usual], "o", color=line.get_color(), markersize=8)
        axes.axhline(paper_pc, color="grey", ls="--", lw=1, label="the paper's ripple")
        if field == "onset_ms":
            axes.axvline(GOAL_MS, color="grey", ls=":", label=f"{GOAL_MS} ms")
        axes.set(title=title, xlabel="time to half command (ms)", xlim=(8, 52), ylim=(10, 32))
        axes.grid(alpha=0.25)
    figure.axes[0].set_ylabel("torque ripple (% of the mean)")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
    figure.savefig(path, dpi=90)


def show(name: str, figures: Figures) -> None:
    cells = figures._asdict().items()
    print(f"{name:26}", *(f"{value:{len(field)}.2f}" for field, value in cells), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--plot", type=Path, default=Path("envelope.png"))
    parser.add_argument("--tuning", action="store_true", help="the people to choose settings on")
    args = parser.parse_args()
    if args.plot.exists():
        parser.error(f"{args.plot} exists. Give another name with --plot.")
    if not (people := list(filter(None, map(spliced, recordings(args.data, args.tuning))))):
        parser.error(f"{args.data} holds no uci-lower-limb, kirov-elbow or fu-curls recordings.")
    check_limited()
    print(f"{f'mean of {len(people)} recordings':26}", *Figures._fields)
    envelope, _, usual, whitenings = FAMILIES[DEFAULT]
    live = [
        measure(partial(envelope, usual), whitened(signals, whitenings), share)
        for signals, share in map(guarded, people)
    ]
    show("the default, with guards", Figures(*np.mean(live, 0)))
    curves: dict[str, dict[float, Figures]] = {}
    for name, (envelope, settings, usual, whitenings) in FAMILIES.items():
        white = [whitened(signals, whitenings) for signals in people]
        curves[name] = {
            setting: Figures(*np.mean([measure(partial(envelope, setting), s) for s in white], 0))
            for setting in settings
        }
        show(name, curves[name][usual])
    print("links, ms:", ", ".join(f"{k} {ms:.2f}" for k, ms in stages_ms(RIG, None).items()))
    plot(curves, args.plot)


if __name__ == "__main__":
    main()
