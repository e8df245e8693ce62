"""Time and memory of the circular array's estimator, against plain NumPy and a textbook SAGE.

Times are CPU seconds. Memory is the peak of the estimator's own allocations.
Usage: python benchmarks/uca_speed.py
"""

import sys
import time
import tracemalloc
from collections.abc import Callable
from itertools import product
from pathlib import Path
from typing import TypeVar

import numpy as np
from scipy.optimize import minimize_scalar

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))
from uca_scenes import (
    LIGHT,
    Scene,
    clustered_paths,
    listed,
    measure,
    plain_response,
    reference_scene,
    ring,
    score,
)

from chansounder import PathTable
from chansounder.processing.estimation import EstimatorSettings, estimate_paths
from chansounder.storage import Scan

Result = TypeVar("Result")
SEED = 5000


def timed(work: Callable[[], Result]) -> tuple[float, Result]:
    start = time.process_time()
    result = work()
    return time.process_time() - start, result


class TextbookSage:
    """SAGE as in Fleury et al., IEEE JSAC 17(3), 1999: every trial touches every sample.

    A path is its delay in ns, azimuth, cos(elevation) and 1 / distance. It is told their number.
    """

    def __init__(self, scan: Scan) -> None:
        self.scan = scan

    def wave(self, path: np.ndarray) -> np.ndarray:
        delay_ns, azimuth, level, bend = path
        radius = self.scan.geometry.radius_m
        excess = radius**2 * bend - 2 * radius * level * np.cos(
            self.scan.pointing.azimuth_rad - azimuth
        )
        ratio = np.sqrt(1 + excess * bend)[:, None]
        delay_s = delay_ns * 1e-9 + excess[:, None] / (1 + ratio) / LIGHT
        return np.exp(-2j * np.pi * delay_s * self.scan.frequency_hz) / ratio

    def likelihood(self, path: np.ndarray, hidden: np.ndarray) -> float:
        wave = self.wave(path)
        return abs(np.vdot(wave, hidden)) ** 2 / np.vdot(wave, wave).real

    def first_guess(self, left: np.ndarray) -> np.ndarray:
        profile = np.sum(np.abs(np.fft.ifft(left, 4 * left.shape[1])) ** 2, axis=0)
        delay_ns = profile.argmax() / len(profile) * self.scan.frequency_band.max_delay_s * 1e9
        grid = product([delay_ns], ring(180), np.linspace(0.78, 1, 5), [0.1, 0.5])
        return np.array(max(grid, key=lambda path: self.likelihood(np.array(path), left)))

    def update(self, path: np.ndarray, hidden: np.ndarray) -> tuple[np.ndarray, complex]:
        for reach in np.diag([0.3, 0.03, 0.04, 0.3]):
            best = minimize_scalar(
                lambda x, at=path, step=reach: -self.likelihood(at + x * step, hidden),
                bounds=(-1, 1),
                options={"xatol": 1e-3},
            )
            path = path + best.x * reach
        wave = self.wave(path)
        return path, np.vdot(wave, hidden) / np.vdot(wave, wave)

    def estimate(self, count: int, cycles: int = 10) -> PathTable:
        left, paths, amplitudes = (
            self.scan.s21.copy(),
            np.zeros((count, 4)),
            np.zeros(count, complex),
        )
        for cycle, row in product(range(cycles), range(count)):
            hidden = left + amplitudes[row] * self.wave(paths[row])
            start = paths[row] if cycle else self.first_guess(hidden)
            paths[row], amplitudes[row] = self.update(start, hidden)
            left = hidden - amplitudes[row] * self.wave(paths[row])
        return PathTable(delay_s=paths[:, 0] * 1e-9, azimuth_rad=paths[:, 1], amplitude=amplitudes)


def against_synthesis() -> None:
    ratios = []
    estimate_paths(measure(reference_scene(SEED), SEED))  # Loads what a small scan does not need.
    for seed in range(SEED, SEED + 3):
        scene = reference_scene(seed)
        scan = measure(scene, seed)
        plain_s = timed(lambda scene=scene: plain_response(scene))[0]
        ours_s = timed(lambda scan=scan: estimate_paths(scan))[0]
        ratios.append(f"{ours_s:.2f} s / {plain_s:.2f} s = {ours_s / plain_s:.2f}")
    print("Estimation / plain synthesis:", "; ".join(ratios))


def against_sage() -> None:
    rows = [(8 + 6 * n, 67 * n, 4 * n, 2 + n, -4 * n) for n in range(6)]
    scene = Scene(listed(*rows), points=101, radius_m=0.05, angle_rad=ring(72))
    scan = measure(scene)
    sage_s, theirs = timed(lambda: TextbookSage(scan).estimate(len(rows)))
    ours_s, ours = timed(lambda: estimate_paths(scan).paths)
    print(
        f"72 x 101, 6 paths: textbook SAGE finds {score(scene.paths, theirs).share:.0%} in "
        f"{sage_s:.2f} s, this estimator {score(scene.paths, ours).share:.0%} in {ours_s:.3f} s"
    )


def growth() -> None:
    scenes = {
        "reference": reference_scene(SEED),
        "20 000 points": reference_scene(SEED, points=20_000),
        "3600 elements": reference_scene(SEED, angle_rad=ring(3600)),
        "961 paths over 900 ns": Scene(clustered_paths(SEED, clusters=160, span_ns=900)),
    }
    settings = EstimatorSettings(max_paths=2000)
    print("| Scene | Time (s) | Memory (MB) | Found | Ghosts |\n|---|---|---|---|---|")
    for name, scene in scenes.items():
        scan = measure(scene)
        seconds, estimate = timed(lambda scan=scan: estimate_paths(scan, settings))
        found = score(scene.paths, estimate.paths)
        tracemalloc.start()
        estimate_paths(scan, settings)
        peak_mb = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        print(f"| {name} | {seconds:.2f} | {peak_mb:.0f} | {found.share:.1%} | {found.ghosts} |")


def main() -> None:
    warm_up = Scene(listed((8, 0, 0, 3, 0)), points=101, radius_m=0.05, angle_rad=ring(72))
    print(f"First call: {timed(lambda: estimate_paths(measure(warm_up)))[0]:.1f} s")
    against_synthesis()
    against_sage()
    growth()


if __name__ == "__main__":
    main()
