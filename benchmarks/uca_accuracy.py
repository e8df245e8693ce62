"""The circular array's estimator against known scenes and the Cramer-Rao bound.

Usage: python benchmarks/uca_accuracy.py [SCENES [FIRST_SEED]]
"""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))
from uca_scenes import (
    Scene,
    clustered_paths,
    cramer_rao,
    measure,
    reference_scene,
    ring,
    robust_spread,
    score,
)

from chansounder.processing.estimation import EstimatorSettings, estimate_paths

LOW = {"start_hz": 2e9, "stop_hz": 4e9, "points": 750}
MIDDLE = {"start_hz": 9e9, "stop_hz": 11e9, "points": 750}
# Scenes of each row whose errors are compared with the bound, which is slow to compute.
BOUNDED = 3


@dataclass(frozen=True)
class Case:
    name: str
    scene: Callable[[int], Scene]
    least_share: float = 0.95
    most_ghosts: int = 3
    flawed: bool = False
    method: str = "uca"


CASES = [
    Case("28-30 GHz", reference_scene, 0.98, 2),
    Case("9-11 GHz", lambda seed: reference_scene(seed, **MIDDLE)),
    Case("2-4 GHz", lambda seed: reference_scene(seed, **LOW)),
    Case("28-30 GHz, jitter and drift", reference_scene, 0.95, 5, flawed=True),
    Case("28-30 GHz, tight clusters", lambda s: Scene(clustered_paths(s, tight=True)), 0.98, 2),
    Case("2-4 GHz, tight clusters", lambda s: Scene(clustered_paths(s, tight=True), **LOW)),
    Case("2-4 GHz, within 50 ns", lambda s: Scene(clustered_paths(s, span_ns=50), **LOW)),
    Case(
        "14-16 GHz, 0.4 m, 240 elements",
        lambda seed: Scene(clustered_paths(seed), 14e9, 16e9, 1001, 0.4, ring(240)),
    ),
]


def run_case(case: Case, seeds: range) -> None:
    shares, ghosts, ratios = [], [], []
    for seed in seeds:
        scene = case.scene(seed)
        scan = measure(scene, seed, jitter_deg=0.01 * case.flawed, drift_deg=3 * case.flawed)
        found = score(
            scene.paths, estimate_paths(scan, EstimatorSettings(method=case.method)).paths
        )
        shares.append(found.share)
        ghosts.append(found.ghosts)
        if seed in seeds[:BOUNDED] and case in CASES[:3]:
            errors = np.array([found.delay_error_s, found.azimuth_error_rad])
            ratios.append(errors / cramer_rao(scene, found.true_rows))
    met = np.sum((np.array(shares) >= case.least_share) & (np.array(ghosts) <= case.most_ghosts))
    spreads = ", ".join(f"{robust_spread(row):.2f}" for row in np.hstack(ratios)) if ratios else ""
    print(
        f"| {case.name} | {np.mean(shares):.1%}, {min(shares):.1%} "
        f"| {np.mean(ghosts):.1f}, {max(ghosts)} "
        f"| {met} of {len(seeds)} at {case.least_share:.0%}, {case.most_ghosts} | {spreads} |",
        flush=True,
    )


def main(scenes: int = 20, first_seed: int = 9000) -> None:
    seeds = range(first_seed, first_seed + scenes)
    print("| Scene | Found: mean, worst | Ghosts: mean, most | Scenes on target | Error / bound |")
    print("|---|---|---|---|---|")
    for case in CASES:
        run_case(case, seeds)
    run_case(Case("28-30 GHz, method trajectory", reference_scene, method="trajectory"), seeds[:2])
    silent = (measure(Scene(clustered_paths(0, 1, 2)), seed, gains=0) for seed in seeds)
    print(f"Paths in {scenes} scans of noise:", sum(len(estimate_paths(s).paths) for s in silent))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
