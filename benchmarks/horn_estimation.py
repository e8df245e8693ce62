"""Accuracy and speed of the horn estimator, on scenes written straight from the equations.

A path is found when it is within 0.5 ns, 2 deg and 2 dB; every other reported path is a ghost.
"Best possible" is the maximum-likelihood fit when started from the true paths.

    python benchmarks/horn_estimation.py [--scenes 50] [--first-seed 3000]
"""

import argparse
import sys
import time
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests" / "support"))
from horn_scenes import DOUBLE_HORN, HORN_SCAN, HORN_SPHERE, Rig, horn_scan, random_paths, score

from chansounder import PathTable
from chansounder.processing.estimation import EstimatorSettings, estimate_paths
from chansounder.processing.estimation._engine._conclude import FittedPath
from chansounder.processing.estimation._engine._fit import Fitter, starts_of
from chansounder.processing.estimation._model._residual import Residual, sum_rays
from chansounder.processing.estimation._problem import Problem
from chansounder.processing.estimation._results._table import path_table
from chansounder.storage import Scan

# Name, rig, paths per cluster, flaws, and the share of the scenes to run.
CASES: list[tuple[str, Rig, int, dict[str, float], float]] = [
    ("scattered", Rig(), 1, {}, 1),
    ("scattered, 70 dB", Rig(), 1, {"snr_db": 70}, 0.2),
    ("phase centre 0.15 m", Rig(radius_m=0.15), 1, {}, 0.2),
    ("measured pattern", Rig(side_lobes=True), 1, {}, 0.2),
    ("random phase", Rig(), 1, {"wander_rad": 10}, 0.2),
    ("clusters of 5", Rig(), 5, {}, 0.3),
    ("clusters of 5, 45 dB", Rig(), 5, {"snr_db": 45}, 0.3),
]


def best_possible(scan: Scan, truth: PathTable) -> PathTable:
    """The maximum-likelihood fit, started from the true paths."""
    problem = Problem.of(scan, EstimatorSettings())
    steering, residual = problem.sweeps.steering, Residual(problem.sweeps.steering)
    residual.load(problem.sweeps.data)
    starts = np.column_stack(
        [truth.delay_s / steering.band.cell_s, truth.azimuth_rad, truth.elevation_rad]
    )
    residual.replace(
        [], Fitter(steering, residual.reader(0.0), 0).at([(s, None) for s in starts]).paths
    )
    for _ in range(4):
        residual.load(problem.sweeps.data - sum_rays(steering, residual.paths))
        fitter = Fitter(steering, residual.without(residual.paths), 1e-9)
        residual.replace(residual.paths, fitter.fit(starts_of(residual.paths), 50).paths)
    fits = [FittedPath(p, np.zeros(4), p.delay, abs(p.amplitude[0]) ** 2) for p in residual.paths]
    return path_table(problem.sweeps, steering, fits)


def accuracy(rig: Rig, cluster_size: int, flaws: dict[str, float], seeds: range) -> str:
    scores, ideal = [], 0
    for seed in seeds:
        rng = np.random.default_rng(seed)
        truth = random_paths(rng, rig, cluster_size=cluster_size)
        scan = horn_scan(rng, rig, truth, **flaws)
        result = estimate_paths(scan)
        scores.append(score(truth, result.paths))
        if cluster_size > 1:
            ideal += score(truth, best_possible(scan, truth))[0]
    hits, ghosts = np.transpose(scores)
    passed = np.sum((hits >= 20) & (ghosts <= 1))
    line = f"{hits.mean() / 21:6.1%} found, {ghosts.mean():.2f} ghosts a scene, "
    line += f"{passed} of {len(seeds)} scenes with 95% and at most 1 ghost"
    return line + (f"; best possible {ideal / 21 / len(seeds):.1%}" if ideal else "")


def speed(rig: Rig, seed: int) -> str:
    rng = np.random.default_rng(seed)
    truth = random_paths(rng, rig, count=60)
    scan = horn_scan(rng, rig, truth)
    estimate_paths(scan.select(slice(40)))  # Loads the kernels.
    start = time.process_time()
    found = estimate_paths(scan).paths
    middle = time.process_time()
    for delay_s in truth.delay_s[:3]:
        np.exp(-2j * np.pi * np.full((len(scan.s21), 1), delay_s) * scan.frequency_hz)
    plain_s = (time.process_time() - middle) * len(truth) / 3
    hits, ghosts = score(truth, found)
    return (
        f"{scan.s21.shape[0]} x {scan.s21.shape[1]}: {hits} of 60 found, {ghosts} ghosts, "
        f"{middle - start:.2f} s of CPU, {(middle - start) / plain_s:.2f} of a plain synthesis"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenes", type=int, default=50)
    parser.add_argument("--first-seed", type=int, default=3000)
    options = parser.parse_args()
    for name, rig, cluster_size, flaws, share in CASES:
        seeds = range(
            options.first_seed, options.first_seed + max(round(share * options.scenes), 1)
        )
        print(f"{name:22}{accuracy(rig, cluster_size, flaws, seeds)}", flush=True)
    rigs = {"horn-scan": HORN_SCAN, "double-horn": DOUBLE_HORN, "horn-sphere": HORN_SPHERE}
    for name, rig in rigs.items():
        print(f"{name:22}{speed(rig, options.first_seed)}", flush=True)


if __name__ == "__main__":
    main()
