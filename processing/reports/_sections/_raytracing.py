"""The report's comparison of the measurement with a ray-traced room."""

from collections import Counter
from collections.abc import Sequence
from functools import partial

import numpy as np

from chansounder import PathTable
from chansounder.processing.analysis._session import SessionAnalysis
from chansounder.processing.analysis._twin import compare_scans
from chansounder.processing.raytracing import Comparison
from chansounder.processing.reports._document import _blocks as doc
from chansounder.processing.reports._sections._room import matches
from chansounder.processing.reports._sections._twin import twin
from chansounder.storage import write_paths

# Of the paths' power. The direct path alone mostly matches more.
_POOR_SHARE = 0.5


def ray_tracing(analysis: SessionAnalysis) -> doc.Blocks:
    if (room := analysis.room) is None:
        return
    # A simulated session's own room is the truth already.
    tunes = any(map(analysis.settings.get, ("room_file", "fit_materials")))
    pairs, left_out = compare_scans(room, analysis.scans, dense=tunes)
    if left_out:
        count = f"{len(left_out)} of {len(analysis.scans)} scans"
        yield doc.Note(f"{count} are not compared with the room. {left_out[0]}")
    if not (comparisons := list(pairs.values())):
        return
    yield from _summary(analysis.settings.get("room") or "the room", comparisons)
    of_bands = {comparison.band: comparison.rays for comparison in comparisons}.values()
    notes = (note for rays in of_bands for note in rays.notes)
    yield from map(doc.Note, dict.fromkeys(str(note) for note in notes if note.code != "no-path"))
    if analysis.folded:
        yield (
            "Predicted directions are folded as the array folds the measured ones. A match is "
            "then weaker evidence, since a wave from the array's other side fits as well."
        )
    for name, part in (("matched", "labelled"), ("predicted", "predicted")):
        paths = PathTable.concatenate(getattr(comparison, part) for comparison in comparisons)
        yield doc.File(f"raytracing/{name}-paths.csv", partial(write_paths, paths=paths))
    for band in dict.fromkeys(scan.band for scan in pairs):
        own = {scan: comparison for scan, comparison in pairs.items() if scan.band == band}
        scan = sorted(own, key=lambda scan: pairs[scan].matched_share)[len(own) // 2]
        yield from matches(room, scan, own[scan], "This is the median scan by matched power.")
    yield doc.Folded("Every scan and surface", _overview(comparisons))
    if tunes:
        yield from twin(room, pairs)


def _summary(room_name: str, comparisons: Sequence[Comparison]) -> doc.Blocks:
    match = np.concatenate([comparison.match for comparison in comparisons])
    share = np.median([comparison.matched_share for comparison in comparisons])
    yield (
        f"Each position was traced in {room_name} at the centre of each band. Of {len(match)} "
        f"measured paths, {np.sum(match >= 0)} match a predicted one in delay and direction. In "
        f"the median scan they carry {share:.1%} of the paths' power. The surfaces behind each "
        "are in raytracing/matched-paths.csv."
    )
    if share < _POOR_SHARE:
        yield doc.Note(
            "The room explains little of this measurement, so a match may be chance. Check that "
            "azimuth 0 points along the room's x axis, the rotator's sense, the antennas' places, "
            "and that calibration removed the cables' delay."
        )


def _overview(comparisons: Sequence[Comparison]) -> list[doc.Block]:
    scans, hits, shares = [], Counter[str](), Counter[str]()
    for c in comparisons:
        found = c.match >= 0
        errors = [c.delay_error_s[found] * 1e9, c.power_error_db[found]]
        medians = [float(np.median(error)) if found.any() else None for error in errors]
        counts = len(found), int(found.sum()), 100 * c.matched_share
        scans.append((c.position.name, c.band.name, *counts, *medians))
        percent = 100 * c.measured.seen_power / c.measured.seen_power.sum() / len(comparisons)
        for names, share in zip(c.labelled.extra["surfaces"][found], percent[found], strict=True):
            for name in dict.fromkeys(names.split("; ")):
                hits[name or "(direct)"] += 1
                shares[name or "(direct)"] += share
    caption = "Matches in each scan. Errors are the median of measured minus predicted."
    headers = ["Position", "Band", "Paths", "Matched", "Power matched (%)", "Delay error (ns)"]
    by_scan = doc.Table("raytracing-scans", caption, [*headers, "Power error (dB)"], scans)
    caption = "Surfaces: the matched paths that meet each, and their mean share of a scan's power."
    rows = [(name, hits[name], float(share)) for name, share in shares.most_common()]
    headers = ["Surface", "Paths", "Power (%)"]
    return [by_scan, doc.Table("raytracing-surfaces", caption, headers, rows, {"Power (%)": ".2f"})]
