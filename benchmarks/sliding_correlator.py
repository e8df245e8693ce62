"""How well SAGE recovers random paths from the imported output of Yin's sliding correlator."""

import tempfile
from pathlib import Path

import numpy as np

from chansounder import Antenna, GaussianPattern, Geometry, PathTable, Pointing
from chansounder.processing.estimation import estimate_paths
from chansounder.storage import ImportOptions, SlidingCorrelator, import_scans

SCENES, PATHS = 20, 10
KEPT_SAMPLES = 512
AZIMUTH_DEG, ELEVATION_DEG = (a.ravel() for a in np.meshgrid(np.arange(0, 360, 10), [-10, 0, 10]))
HORN = Geometry("horn", antenna=Antenna(pattern=GaussianPattern(np.radians(10))))


def random_paths(rng: np.random.Generator) -> PathTable:
    return PathTable(
        delay_s=rng.uniform(10e-9, 200e-9, PATHS),
        amplitude=10 ** (rng.uniform(-90, -70, PATHS) / 20)
        * np.exp(2j * np.pi * rng.random(PATHS)),
        azimuth_rad=rng.uniform(0, 2 * np.pi, PATHS),
        elevation_rad=np.radians(rng.uniform(-8, 8, PATHS)),
    )


def measure(paths: PathTable, seed: int, file: Path) -> PathTable:
    sounder = SlidingCorrelator()
    pointing = Pointing(np.radians(AZIMUTH_DEG), np.radians(ELEVATION_DEG))
    output = sounder.record(paths, HORN, pointing, noise_db=-120, seed=seed)
    np.savez(
        file,
        cir=output[:, :KEPT_SAMPLES],
        delay_s=sounder.delay_s[:KEPT_SAMPLES],
        azimuth_deg=AZIMUTH_DEG,
        elevation_deg=ELEVATION_DEG,
        hpbw_deg=10,
    )
    (scan,) = import_scans(file, ImportOptions(carrier_hz=28e9, chip_rate_hz=500e6))
    return estimate_paths(scan).paths


def errors(true: PathTable, found: PathTable) -> np.ndarray:
    """For each true path: ns, degrees and dB to the nearest one found."""
    delay_ns = (found.delay_s - true.delay_s[:, None]) * 1e9
    azimuth_deg = np.angle(np.exp(1j * (found.azimuth_rad - true.azimuth_rad[:, None])), deg=True)
    power_db = found.power_db - true.power_db[:, None]
    nearest = np.argmin(np.hypot(delay_ns / 2, azimuth_deg / 10), axis=1)
    return np.stack([delay_ns, azimuth_deg, power_db], axis=-1)[np.arange(len(true)), nearest]


def main() -> None:
    rows, reported = [], 0
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(SCENES):
            true = random_paths(np.random.default_rng(seed))
            found = measure(true, seed, Path(folder, "scan.npz"))
            rows.append(errors(true, found))
            reported += len(found)
    error = np.vstack(rows)
    matched = np.all(np.abs(error) < [0.5, 1, 1], axis=1)
    rms = np.sqrt(np.mean(error[matched] ** 2, axis=0))
    print(f"{matched.sum()} of {len(error)} paths within 0.5 ns, 1 deg and 1 dB")
    print(f"{reported - matched.sum()} other paths reported")
    print(f"rms error: {rms[0]:.3f} ns, {rms[1]:.3f} deg, {rms[2]:.2f} dB")


if __name__ == "__main__":
    main()
