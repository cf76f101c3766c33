"""Envelope filters on real raw EMG: time to half height against ripple.

    python benchmarks/envelope.py DATA [--plot envelope.png]

DATA holds uci-lower-limb (Sanchez and Sotelo 2014), kirov-elbow (Kirov 2024) and fu-curls (Fu
2021). Nobody contracts in a true step, so steps are spliced from each channel's own rest and
effort, with the effort's slow rise and fall divided out.
"""

import argparse
from collections.abc import Callable, Iterator
from pathlib import Path

import numba
import numpy as np
from matplotlib.figure import Figure
from scipy import signal
from scipy.ndimage import uniform_filter1d

from myoexo.calibration.knee_trials import RAW_REST_MARGIN, WHITENING_HZ, WHITENING_MUST_GAIN
from myoexo.controller import knee
from myoexo.controller.activation import whitening_filter
from myoexo.controller.envelope import RECTIFIED_OVER_RMS

RATE_HZ = 1000
STEPS, OFF_MS, ON_MS, SETTLED_MS = 24, 300, 500, 250
# An abrupt splice clicks, and a whitened filter would answer to the click.
SPLICE_MS = 3
Filter = Callable[[np.ndarray], np.ndarray]


def column(path: Path, index: int, separator: str | None) -> np.ndarray:
    values = []
    for line in path.read_text("latin-1").splitlines():
        try:
            values.append([float(cell) for cell in line.split(separator)[: index + 2]][index])
        except (ValueError, IndexError):
            continue
    return np.array(values)


def channels(data: Path) -> Iterator[np.ndarray]:
    for path in sorted(data.glob("uci-lower-limb/*sen.txt")):
        yield from (column(path, muscle, "\t") for muscle in (0, 2))
    for path in sorted(data.glob("kirov-elbow/*.txt")):
        yield column(path, 0, None)
    for path in sorted(data.glob("fu-curls/*/*_1/*BICEPS*")):
        yield signal.resample_poly(column(path, 1, ","), 1, 2, padtype="mean")


def spliced(raw: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """Steps up from rest, and steps up from half the effort, both in units of the noise at rest."""
    clean = signal.sosfilt(signal.butter(4, 10, "high", fs=RATE_HZ, output="sos"), raw - raw[0])
    slow = uniform_filter1d(np.abs(clean), 500)
    working = slow > np.percentile(slow, 95) / 2
    effort, rest = clean[working] / slow[working], clean[slow < np.percentile(slow, 10)]
    effort *= slow[working].mean()
    if len(effort) < 2 * RATE_HZ or effort.std() < 4 * rest.std():
        return None
    on = uniform_filter1d(np.tile(np.repeat([0.0, 1.0], [OFF_MS, ON_MS]), STEPS), SPLICE_MS)
    effort, rest = (np.resize(part, len(on)) / rest.std() for part in (effort, rest))
    return on * effort + (1 - on) * rest, effort * (1 + on) / 2


def figures(envelope: np.ndarray) -> tuple[float, float, float]:
    """Median ms to half height, up and down, and the ripple in % of the step."""
    steps = envelope.reshape(STEPS, -1)[1:]
    low, held = np.median(steps[:, OFF_MS - 50 : OFF_MS]), steps[:, OFF_MS + SETTLED_MS :]
    high = steps > (low + held.mean()) / 2
    up, down = (np.median(p.argmax(axis=1)) + 1 for p in (high[:, OFF_MS:], ~high[:, :OFF_MS]))
    return up, down, 100 * held.std() / (held.mean() - low)


def butterworth(cutoff_hz: float) -> Filter:
    return lambda x: signal.sosfilt(signal.butter(2, cutoff_hz, fs=RATE_HZ, output="sos"), abs(x))


def running_mean(time_ms: float, power: int) -> Filter:
    pole = np.exp(-1 / time_ms)
    return lambda x: signal.lfilter([1 - pole], [1, -pole], abs(x) ** power) ** (1 / power)


def adaptive(x: np.ndarray) -> np.ndarray:
    """The live kernel. Its high-pass is passed over, since `x` has had one."""
    unit = knee.unit_record("emg_", None, RATE_HZ, None, paper=False)
    unit["cleaning"][0, 0], unit["sections"] = (1, 0, 0, 0, 0, 0, 0), 1
    unit["muscle"]["rest"] = RAW_REST_MARGIN * RECTIFIED_OVER_RMS
    return knee.levels(unit, x)


@numba.njit
def _posterior_mean(x: np.ndarray, drift: float, jump: float) -> np.ndarray:
    levels = np.linspace(1, 64, 64) / 64 * 4 * x.std()
    belief, out = np.full(64, 1 / 64), np.empty(len(x))
    for i in range(len(x)):
        flow = drift * np.diff(belief)
        belief[:-1] += flow
        belief[1:] -= flow
        belief = (belief + jump) * np.exp(-abs(x[i]) / levels) / levels
        belief /= belief.sum()
        out[i] = (belief * levels).sum()
    return out


def bayesian(jump: float) -> Filter:
    """Sanger 2007: an amplitude that drifts or jumps, seen through exponential noise."""
    return lambda x: _posterior_mean(x, 0.01, jump)


def whitened(x: np.ndarray, corner_hz: float) -> np.ndarray:
    section = whitening_filter(corner_hz, RATE_HZ)[0]
    return signal.lfilter([section["b0"], section["b1"]], [1, section["a1"]], x)


FILTERS: dict[str, tuple[Filter, tuple[float | None, ...]]] = {
    "Butterworth 6 Hz (paper)": (butterworth(6), (None,)),
    "Butterworth 6 Hz, whitened": (butterworth(6), (None, *WHITENING_HZ)),
    "Butterworth 18 Hz": (butterworth(18), (None,)),
    "mean, 18 ms": (running_mean(18, 1), (None,)),
    "RMS, 30 ms": (running_mean(30, 2), (None,)),
    "Bayesian, rare jumps": (bayesian(1e-8), (None,)),
    "Bayesian, frequent jumps": (bayesian(1e-3), (None,)),
    "adaptive": (adaptive, (None,)),
    "adaptive, always whitened": (adaptive, (150.0,)),
    "adaptive, whitened (default)": (adaptive, (None, *WHITENING_HZ)),
}


def measure(name: str, steps: np.ndarray, doublings: np.ndarray) -> tuple[float, ...]:
    """As in a calibration, each channel takes the whitening that leaves it the least ripple."""
    envelope, corners_hz = FILTERS[name]

    def run(x: np.ndarray, hz: float | None) -> tuple[float, float, float]:
        if hz:
            rest = whitened(steps, hz).reshape(STEPS, -1)[:, 50 : OFF_MS - SPLICE_MS]
            x = whitened(x, hz) / rest.std()
        return figures(envelope(x))

    best_hz = min(corners_hz, key=lambda hz: run(steps, hz)[2] * (WHITENING_MUST_GAIN if hz else 1))
    return *run(steps, best_hz), run(doublings, best_hz)[0]


def plot(results: dict[str, np.ndarray], path: Path) -> None:
    figure = Figure(figsize=(11, 4.5), layout="constrained")
    for axes, index, title in zip(
        figure.subplots(1, 2, sharey=True), (0, 1), ("onset", "release"), strict=True
    ):
        for (name, row), marker in zip(results.items(), "osD^vPX<>*", strict=True):
            axes.plot(row[index], row[2], marker, markersize=9, label=name)
        axes.set(xlabel=f"time to half height on {title} (ms)", ylabel="ripple (% of the step)")
        axes.grid(alpha=0.3)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right center")
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--plot", type=Path, default=Path("envelope.png"))
    args = parser.parse_args()
    if args.plot.exists():
        parser.error(f"{args.plot} exists. Give another name with --plot.")
    signals = [pair for raw in channels(args.data) if len(raw) and (pair := spliced(raw))]
    if not signals:
        parser.error(f"{args.data} holds no uci-lower-limb, kirov-elbow or fu-curls recordings.")
    results = {name: np.mean([measure(name, *pair) for pair in signals], 0) for name in FILTERS}
    print(f"{f'mean of {len(signals)} channels':30}  onset ms  release ms  ripple %  doubling ms")
    for name, (onset, release, ripple, doubling) in results.items():
        print(f"{name:30}{onset:10.1f}{release:12.1f}{ripple:10.1f}{doubling:13.1f}")
    plot(results, args.plot)


if __name__ == "__main__":
    main()
