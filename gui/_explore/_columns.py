"""The columns of the Explore page's two tables."""

from collections.abc import Mapping, Sequence

import numpy as np

from chansounder import PathTable
from chansounder.gui._plots._spectrum import cluster_colours
from chansounder.gui._table import Column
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
    held = paths.columns()
    degrees = {name: np.degrees(held[name]) for name in held if name.endswith("_rad")}
    # A small array hardly sees a wavefront's curvature, and the table has no room for errors.
    vague = held.get("distance_std_m", 0) > paths.distance_m / 2
    measures = {
        "Azimuth\n(°)": degrees["azimuth_rad"],
        "Power\n(dB)": paths.power_db,
        "Elevation\n(°)": degrees["elevation_rad"] if paths.elevation_rad.any() else np.nan,
        "Distance\n(m)": np.where(vague, np.nan, paths.distance_m),
        "Departure\nazimuth (°)": degrees.get("departure_azimuth_rad", np.nan),
        "Departure\nelevation (°)": degrees.get("departure_elevation_rad", np.nan),
    }
    cluster, track = (held.get(name, np.full(len(paths), -1)) for name in ("cluster", "track"))
    columns = [
        Column("Cluster", np.where(cluster < 0, np.nan, cluster), ".0f", cluster_colours(paths)),
        Column("Delay\n(ns)", paths.delay_s * 1e9, ".2f"),
        *(Column(header, values, ".1f") for header, values in measures.items()),
        Column("Track", np.where(track < 0, np.nan, track), ".0f"),
    ]
    return [column for column in columns if np.isfinite(column.values).any()]


def scan_notes(scan: ScanSummary, result: ScanResult | None) -> str:
    notes = ["No paths yet: press Process."] if result is None else []
    if scan.aperture.resolves_direction:
        notes.append(f"{scan.aperture.label}.")
    if scan.median_snr_db is not None:
        notes.append(f"The SNR in a delay profile is typically {scan.median_snr_db:.0f} dB.")
    counts = [f"{name} ({count})" for name, count in scan.flag_counts.items()]
    if flags := [*counts, *scan.scan_flags.labels]:
        notes.append(f"Flags: {', '.join(flags)}.")
    return "\n\n".join(filter(None, [" ".join(notes), *(result.notes if result else ())]))
