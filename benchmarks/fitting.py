"""What each method costs, on 15 s and on ten times that: `python benchmarks/fitting.py [TASK…]`."""

import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import myoexo
from myoexo.bench.cases import SHORT_S, exercise, timed_fit
from myoexo.calibration.fitting import FITTERS


def slow_step_us(profile: myoexo.Profile, trial: myoexo.Recording) -> float:
    """The 99th percentile, which includes the samples on which a 50 Hz model runs."""
    stream, times_ns = myoexo.stream(profile, trial.rate_hz), []
    for row in np.column_stack([trial[name] for name in profile.inputs])[:, None]:
        began_ns = time.thread_time_ns()
        stream.push(row)
        times_ns.append(time.thread_time_ns() - began_ns)
    return float(np.percentile(times_ns, 99)) / 1000


def costs(task: str, method: str) -> str:
    short = exercise(task, SHORT_S)
    timed_fit(task, method, short)  # compiles the kernels
    small, short_s = timed_fit(task, method, short)
    large, long_s = timed_fit(task, method, exercise(task, 10 * SHORT_S))
    step_us = max(slow_step_us(profile, short) for profile in (small, large))
    size_mb = max(len(profile.model_dump_json(indent=2)) for profile in (small, large)) / 1e6
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return (
        f"{task} {method}: {short_s:.2f} s, ten times the data {long_s / short_s:.1f} times that; "
        f"peak memory {peak_mb:.0f} MB; step {step_us:.0f} µs (p99); profile {size_mb:.3f} MB"
    )


def main(tasks: list[str]) -> None:
    if unknown := set(tasks) - set(FITTERS):
        sys.exit(f"Unknown task {', '.join(unknown)}. Choose from: {', '.join(FITTERS)}.")
    # A process for each method, so that the peak memory is its own.
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        for task in tasks or FITTERS:
            for method in FITTERS[task]:
                print(pool.submit(costs, task, method).result(), flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
