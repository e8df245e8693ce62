"""The columns of the Explore page's two tables."""

from collections.abc import Mapping, Sequence

import numpy as np

from chansounder import PathTable
from chansounder._internal import FloatArray
from chansounder.gui._table import Column
from chansounder.gui._theme import group_colour
from chansounder.processing.pipeline import ScanResult
from chansounder.storage import ScanSummary


def scan_columns(scans: Sequence[ScanSummary], results: Mapping[str, ScanResult]) -> list[Column]:
    found = [results.get(scan.path.name) for scan in scans]
    shares = [scan.sweeps_done * 100 // max(scan.sweeps, 1) / 100 for scan in scans]
    return [
        Column("Position", [scan.position.name + "  ⚠" * bool(scan.scan_flags) for scan in scans]),
        Column("Done", shares, ".0%"),
        Column("Paths", [len(result.paths) if result else np.nan for result in found], ".0f"),
    ]


def path_columns(paths: PathTable) -> list[Column]:
    """Columns with nothing in them are left out."""
    columns = []
    for name, numbers in (("Cluster", paths.cluster), ("Track", paths.track)):
        if numbers is not None and (numbers >= 0).any():
            swatches = [group_colour(n) for n in numbers.tolist()] if name == "Cluster" else None
            columns.append(Column(name, np.where(numbers < 0, np.nan, numbers), ".0f", swatches))
    columns[1:1] = [Column("Delay\n(ns)", paths.delay_s * 1e9, ".2f")]
    measures = {
        "Azimuth\n(°)": np.degrees(paths.azimuth_rad),
        "Power\n(dB)": paths.power_db,
        "Elevation\n(°)": np.degrees(paths.elevation_rad) if paths.elevation_rad.any() else None,
        "Distance\n(m)": _known_distances_m(paths),
    }
    for name in ("azimuth", "elevation"):
        if (angles := getattr(paths, f"departure_{name}_rad")) is not None:
            measures[f"Departure\n{name} (°)"] = np.degrees(angles)
    columns[2:2] = [
        Column(header, values, ".1f")
        for header, values in measures.items()
        if values is not None and np.isfinite(values).any()
    ]
    return columns


def _known_distances_m(paths: PathTable) -> FloatArray:
    """A small array hardly sees a wavefront's curvature, and the table has no room for errors."""
    if paths.distance_std_m is None:
        return paths.distance_m
    return np.where(paths.distance_std_m > paths.distance_m / 2, np.nan, paths.distance_m)


def scan_notes(scan: ScanSummary, result: ScanResult | None) -> str:
    notes = []
    if result is None:
        notes.append("No paths yet: press Process.")
    if scan.aperture.resolves_direction:
        notes.append(f"{scan.aperture.label}.")
    if scan.median_snr_db is not None:
        notes.append(
            f"The SNR in a sweep's delay profile is typically {scan.median_snr_db:.0f} dB."
        )
    flags = [
        *(f"{name} ({count})" for name, count in scan.flag_counts.items()),
        *scan.scan_flags.labels,
    ]
    if flags:
        notes.append(f"Flags: {', '.join(flags)}.")
    return "\n\n".join(filter(None, [" ".join(notes), *(result.notes if result else ())]))
