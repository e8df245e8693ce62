"""Accuracy, time and memory of the estimator on a rectangle, a rail and scattered elements.

Times are CPU seconds. Memory is the peak of the estimator's own allocations.
Usage: python benchmarks/array_estimation.py [--scenes 20] [accuracy] [speed]
"""

import argparse
import sys
import time
import tracemalloc
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))
from array_scenes import (
    LAYOUTS,
    errors_over_bound,
    folded,
    grid,
    match_directions,
    measure,
    plain_response,
    scattered_paths,
)

from chansounder.processing.estimation import estimate_paths

FIRST_SEED, SNR_DB = 8000, 35.0


def accuracy(scenes: int) -> None:
    frequency_hz = np.linspace(27e9, 29e9, 501)
    print("| Array | Found: mean, worst | Others: mean, most | On target | RMS error / bound |")
    for name, element_m in {**LAYOUTS, "upright rectangle": grid(z=30, x=30)}.items():
        shares, others, errors = [], [], []
        for seed in range(FIRST_SEED, FIRST_SEED + scenes):
            truth = folded(scattered_paths(seed), element_m)
            paths = estimate_paths(measure(truth, element_m, frequency_hz, SNR_DB, seed)).paths
            found = len(match_directions(truth, paths)[0])
            shares.append(found / len(truth))
            others.append(len(paths) - found)
            if len(errors) < 5:
                errors.append(errors_over_bound(truth, paths, element_m, frequency_hz, SNR_DB))
        on_target = np.sum((np.array(shares) >= 0.95) & (np.array(others) <= 2))
        ratios = ", ".join(f"{r:.2f}" for r in np.sqrt(np.mean(np.hstack(errors) ** 2, axis=1)))
        print(
            f"| {name} | {np.mean(shares):.1%}, {min(shares):.1%} "
            f"| {np.mean(others):.1f}, {max(others)} | {on_target} of {scenes} | {ratios} |",
            flush=True,
        )


def speed() -> None:
    frequency_hz = np.linspace(27e9, 29e9, 2000)
    print("| Elements | Scan (MB) | Found, others | Time (s) | Over one synthesis | Memory (MB) |")
    for side in (30, 95):
        element_m = grid(y=side, x=side)
        truth, start = folded(scattered_paths(FIRST_SEED), element_m), time.process_time()
        s21 = plain_response(truth, element_m, frequency_hz)
        plain_s = time.process_time() - start
        scan, start = measure(truth, element_m, frequency_hz, SNR_DB, s21=s21), time.process_time()
        paths = estimate_paths(scan).paths
        seconds, found = time.process_time() - start, len(match_directions(truth, paths)[0])
        tracemalloc.start()
        estimate_paths(scan)
        peak_mb = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        print(
            f"| {side} x {side} | {s21.nbytes / 1e6:.0f} | {found}, {len(paths) - found} "
            f"| {seconds:.2f} | {seconds / plain_s:.2f} | {peak_mb:.0f} |",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["accuracy", "speed"])
    parser.add_argument("--scenes", type=int, default=20)
    options = parser.parse_args()
    # Loads the kernels.
    estimate_paths(measure(scattered_paths(0), grid(x=20), np.linspace(27e9, 29e9, 501)))
    if "accuracy" in options.parts:
        accuracy(options.scenes)
    if "speed" in options.parts:
        speed()


if __name__ == "__main__":
    main()
