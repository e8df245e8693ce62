"""Accuracy and time of the estimator under each flaw of a real rig and room, and under all.

Times are CPU seconds, over those of the same scenes without the flaw.
Usage: python benchmarks/estimation_flaws.py [--scenes 5] [--first-seed 7000] [SETUP ...]
"""

import argparse
import sys
import time
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))
from array_scenes import LAYOUTS
from flawed_scenes import (
    ARRAY,
    HORN,
    LOW_ARRAY,
    LOW_HORN,
    NARROW_HORN,
    Setup,
    flawed_scan,
    flaws_of,
    judge,
)

from chansounder.processing.estimation import estimate_paths

SETUPS = {
    "array": ARRAY,
    "horn": HORN,
    "low-array": LOW_ARRAY,
    "low-horn": LOW_HORN,
    "narrow-horn": NARROW_HORN,
    **{name: Setup.of(element_m, points=501) for name, element_m in LAYOUTS.items()},
}


def run(setup: Setup, flaw: str, seeds: range) -> tuple[str, float]:
    """A row of the table, and the mean time."""
    outcomes, seconds = [], 0.0
    for seed in seeds:
        truth, scan = flawed_scan(setup, flaws_of(setup, flaw), seed)
        start = time.process_time()
        paths = estimate_paths(scan).paths
        seconds += (time.process_time() - start) / len(seeds)
        outcomes.append(judge(setup, truth, paths))
    found, others = [o.found for o in outcomes], [o.others for o in outcomes]
    worst_db = max(abs(o.power_error_db) for o in outcomes)
    covered = ", ".join(f"{c:.0%}" for c in np.hstack([o.covered for o in outcomes]).mean(axis=1))
    cells = f"{np.mean(found):.0%}, {min(found):.0%}", f"{np.mean(others):.1f}, {max(others)}"
    return " | ".join([flaw, *cells, f"{worst_db:.2f}", covered]), seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("setups", nargs="*", default=list(SETUPS))
    parser.add_argument("--scenes", type=int, default=5)
    parser.add_argument("--first-seed", type=int, default=7000)
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.scenes)
    estimate_paths(flawed_scan(NARROW_HORN)[1])  # Loads the kernels.
    for name in options.setups:
        setup = SETUPS[name]
        line, ideal_s = run(setup, "ideal", seeds)
        print(f"{name}: found | others | power error (dB) | in the intervals | time")
        print(f"| {line} | {ideal_s:.2f} s |")
        kinds = {"array": ("rod", "rippled cut"), "horn": ("flare",)}
        kinds |= dict.fromkeys(LAYOUTS, ())
        alone = (*setup.flaws, *kinds[name]) if name in kinds else ("dense",)
        for flaw in (*alone, "cluster tails", "all but dense", "all"):
            line, seconds = run(setup, flaw, seeds)
            print(f"| {line} | {seconds / ideal_s:.1f} |", flush=True)


if __name__ == "__main__":
    main()
