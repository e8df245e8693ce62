"""A session's paths against those traced in its room."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from chansounder import InputError, PathTable
from chansounder.processing import raytracing
from chansounder.processing.analysis._scan import ScanResult
from chansounder.processing.raytracing import Comparison, MaterialFit, Room
from chansounder.processing.raytracing._scene._positions import check_positions, locate
from chansounder.processing.spectra import DelayProfile
from chansounder.storage import read_scan


@dataclass(frozen=True, eq=False)
class TracedBand:
    """The band's median scan by matched power, and the losses fitted to all its scans."""

    scan: ScanResult
    comparison: Comparison
    predicted: DelayProfile
    materials: MaterialFit | None
    refusal: str
    """Why the materials were not fitted, if that was asked for."""


@dataclass(frozen=True, eq=False)
class TracedRoom:
    room: Room
    comparisons: Sequence[Comparison]
    bands: Sequence[TracedBand]
    left_out: Sequence[str]
    """The reason for each scan that is not compared."""


def trace_room(room: Room, scans: Sequence[ScanResult], *, fit_materials: bool) -> TracedRoom:
    usable, reasons = [], []
    for scan in scans:
        try:
            check_positions(room, [locate(room, scan.position)])
        except InputError as error:
            reasons.append(str(error))
            continue
        if len(scan.paths):
            usable.append(scan)
        else:
            reasons.append(f"Position {scan.position.name!r} has no paths in band {scan.band!r}.")
    measured = PathTable.concatenate(scan.paths for scan in usable)
    comparisons = raytracing.compare_paths(room, [scan.summary for scan in usable], measured)
    pairs = list(zip(usable, comparisons, strict=True))
    return TracedRoom(room, comparisons, list(_bands(room, pairs, fit_materials)), reasons)


def _bands(
    room: Room, pairs: Sequence[tuple[ScanResult, Comparison]], fit_materials: bool
) -> Iterator[TracedBand]:
    for band in dict.fromkeys(scan.band for scan, _ in pairs):
        members = [pair for pair in pairs if pair[0].band == band]
        scan, comparison = sorted(members, key=lambda p: p[1].matched_share)[len(members) // 2]
        materials, refusal = None, ""
        if fit_materials:
            try:
                materials = raytracing.fit_materials(room, [pair[1] for pair in members])
            except InputError as error:
                refusal = str(error)
        predicted = comparison.predicted_profile(read_scan(scan.summary.path))
        yield TracedBand(scan, comparison, predicted, materials, refusal)
