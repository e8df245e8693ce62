"""A session beside its room, and how well a room foretells a scan."""

from collections.abc import Sequence

import numpy as np

from chansounder import InputError, PathTable
from chansounder._internal import ComplexArray
from chansounder.processing.analysis._scan import Residual, ScanResult, scan_title, stored
from chansounder.processing.raytracing import Comparison, Room, compare_paths
from chansounder.processing.statistics import ChannelFigures, channel_figures

STRONG_DB = 20
"""How far below a scan's strongest path the strong ones reach."""
# The antennas never faced a path that they receive so weakly.
_UNSEEN = 1e-3


def compare_scans(
    room: Room, scans: Sequence[ScanResult], *, dense: bool
) -> tuple[dict[ScanResult, Comparison], list[str]]:
    """With the paths traced in the room; and the reason for each scan that is left out."""
    usable, reasons = [], []
    for scan in scans:
        try:
            room.locate([scan.position])
            if not len(scan.paths):
                raise InputError(f"{scan_title(scan)} has no paths.")
            usable.append(scan)
        except InputError as error:
            reasons.append(str(error))
    measured = PathTable.concatenate(scan.paths for scan in usable)
    residuals = map(_without_leakage, usable) if dense else None
    comparisons = compare_paths(room, [s.summary for s in usable], measured, residuals=residuals)
    return dict(zip(usable, comparisons, strict=True)), reasons


def _without_leakage(scan: ScanResult) -> ComplexArray | None:
    record = stored(scan, Residual)
    return None if record is None else record.s21 - (0 if scan.static is None else scan.static)


def as_reported(scan: ScanResult, found: Comparison) -> PathTable:
    """The predicted paths, with the powers and directions that the scan would give them."""
    paths = found.predicted
    paths = paths.scaled(np.sqrt(found.view.reported(paths)))
    for prefix, end in (("", scan.aperture.near), ("departure_", scan.aperture.far)):
        if end.layout is not None and end.layout.dimensions:
            angles = (getattr(paths, f"{prefix}{name}_rad") for name in ("azimuth", "elevation"))
            paths = paths.with_columns(**{f"{prefix}azimuth_rad": end.layout.fold(*angles)[0]})
    return paths[found.view.received(found.predicted) > _UNSEEN]


def foretold(scan: ScanResult, found: Comparison) -> tuple[ChannelFigures, float, float]:
    """The room's figures; and of the strong paths, the share matched and the RMS error in dB."""
    power_db = found.measured.power_db
    errors_db = found.power_error_db[power_db >= power_db.max() - STRONG_DB]
    return channel_figures(as_reported(scan, found)), np.isfinite(errors_db).mean(), rms(errors_db)


def rms(errors: Sequence[float] | np.ndarray) -> float:
    """Of those that are known."""
    return float(np.sqrt(np.ma.filled(np.mean(np.ma.masked_invalid(errors) ** 2), np.nan)))
