"""Fit time, step time and profile size of `polynomial` and `lwpr`, on synthetic lifts."""

import resource
import time

import numpy as np

import myoexo
from myoexo.recordings.recording import Recording

RATE_HZ = 1000.0


def lifts(seconds: int, muscles: int) -> Recording:
    rng = np.random.default_rng(0)
    time_s = np.arange(int(seconds * RATE_HZ)) / RATE_HZ
    lift = np.sin(time_s).clip(0) ** 2
    columns = {"time_s": time_s, "knee_deg": 90 - 85 * lift}
    for m in range(muscles):
        columns[f"emg_muscle{m}"] = (0.05 + np.roll(lift, -100 * m)) * rng.normal(size=len(lift))
    return Recording(columns, RATE_HZ, source="synthetic lifts")


def timed_fit(method: str, recording: Recording) -> tuple[float, myoexo.Profile]:
    began = time.perf_counter()
    profile = myoexo.fit("knee-angle", [recording], method)
    return time.perf_counter() - began, profile


def step_us(profile: myoexo.Profile, recording: Recording) -> float:
    stream, times = myoexo.stream(profile, RATE_HZ), []
    for row in np.column_stack([recording[name] for name in profile.inputs])[:, None]:
        began = time.perf_counter()
        stream.push(row)
        times.append(time.perf_counter() - began)
    return 1e6 * float(np.percentile(times, 99))


def main() -> None:
    for method in ("polynomial", "lwpr"):
        print(f"{method}: first fit {timed_fit(method, lifts(15, 1))[0]:.2f} s")
        for muscles in (1, 4, 8):
            short = lifts(15, muscles)
            short_s, profile = timed_fit(method, short)
            long_s, _ = timed_fit(method, lifts(150, muscles))
            print(
                f"  {muscles} muscles: 15 s fits in {short_s:.3f} s, 150 s takes "
                f"{long_s / short_s:.1f} times that; step {step_us(profile, short):.1f} µs (p99); "
                f"profile {len(profile.model_dump_json(indent=2)) / 1000:.0f} kB"
            )
    print(f"peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")


if __name__ == "__main__":
    main()
