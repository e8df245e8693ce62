"""Path loss and delay spread of measured sweeps, and of those sweeps cut down or spoilt.

The reference is NumPy's alone: the mean power, and the spread of the Hann-windowed profile down to
the noise. For a spoilt sweep it is that of the sweep before it was spoilt.

    python benchmarks/measured_statistics.py DATA_FOLDER
"""

import argparse
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from chansounder.processing.estimation import estimate_paths
from chansounder.processing.statistics import channel_figures, summarise_dense
from chansounder.storage import ImportOptions, Scan, import_session


def reference(scan: Scan) -> tuple[float, float]:
    count = len(scan.frequency_hz)
    power = np.mean(np.abs(np.fft.ifft(scan.s21 * np.hanning(count), 4 * count)) ** 2, axis=0)
    power = np.roll(power, len(power) // 10 - power.argmax())
    noise = min(block.mean() for block in np.array_split(power, 16))
    kept = (power - noise) * (np.convolve(power, np.ones(64) / 64, "same") > 2.5 * noise)
    kept[: max(np.argmax(power > power.max() / 30) - 12, 0)] = 0
    delay_s = np.arange(len(power)) / (len(power) * np.diff(scan.frequency_hz).mean())
    spread_s = np.sqrt(np.cov(delay_s, aweights=kept.clip(0), bias=True))
    return -10 * np.log10(np.mean(np.abs(scan.s21) ** 2)), float(spread_s)


def variants(scan: Scan, first_s: float) -> Iterator[tuple[str, Scan, Scan]]:
    """Each kind, with a scan and its reference. `first_s` is the first arrival."""

    def part(of: Scan, kept: slice | np.ndarray) -> Scan:
        return replace(of, frequency_hz=of.frequency_hz[kept], s21=of.s21[:, kept])

    def wave(delay_s: float) -> np.ndarray:
        return np.exp(-2j * np.pi * scan.frequency_hz * delay_s)

    count, rng = len(scan.frequency_hz), np.random.default_rng(0)
    rms, rows = np.sqrt(np.mean(np.abs(scan.s21) ** 2)), np.arange(count)
    yield "as measured", scan, scan
    for sweep in (scan.select([row]) for row in range(3)):
        yield "one sweep", sweep, sweep
    for start in range(0, count - 4, count // 4):
        yield "quarter of the band", *[part(scan, slice(start, start + count // 4))] * 2
    for shift_s in (-first_s, -1.3 * first_s, 7 * first_s):
        yield "shifted origin", replace(scan, s21=scan.s21 * wave(shift_s)), scan
    for level_db, delay_s in ((-20, 0), (-20, -first_s / 2), (-30, -first_s)):
        leakage = rms * 10 ** (level_db / 20) * wave(delay_s)
        yield "crosstalk", replace(scan, s21=scan.s21 + leakage), scan
    for kept in (
        np.abs(rows / count - 0.5) > 0.05,
        rng.random(count) > 0.05,
        rows % 2 <= (rows < count / 2),
    ):
        yield "uneven frequencies", part(scan, kept), scan
    noise = rng.normal(size=(*scan.s21.shape, 2)) @ [1, 1j] * rms / np.sqrt(2)
    for snr_db in (20, 10, 0):
        yield f"SNR {snr_db} dB", replace(scan, s21=scan.s21 + noise / 10 ** (snr_db / 20)), scan


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    data = parser.parse_args().data
    for name, first_s, options in (
        ("baert-lab-6ghz/data01.mat", 37.9e-9, ImportOptions()),
        ("brno-60ghz-4x4/CTF.mat", 8.3e-9, ImportOptions(frequency_hz=(55e9, 65e9))),
    ):
        with tempfile.TemporaryDirectory() as folder:
            (measured,) = import_session([data / name], Path(folder) / "s", options).scans
        errors: dict[str, list[tuple[float, float]]] = {}
        for kind, scan, clean in variants(measured, first_s):
            estimate, (loss_db, spread_s) = estimate_paths(scan), reference(clean)
            found = channel_figures(estimate.paths, summarise_dense(scan, estimate))
            if not errors:
                print(f"{name}: {found.loss_db:.2f} dB and {found.delay_spread_s * 1e9:.2f} ns")
            error = found.loss_db - loss_db, found.delay_spread_s / spread_s - 1
            errors.setdefault(kind, []).append(error)
        for kind, pairs in errors.items():
            loss_db, share = (max(column, key=abs) for column in zip(*pairs, strict=True))
            print(f"  {kind:20} worst of {len(pairs)}: {loss_db:+.2f} dB, {share:+.1%}", flush=True)


if __name__ == "__main__":
    main()
