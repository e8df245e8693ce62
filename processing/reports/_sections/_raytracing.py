"""The report's comparison of the measurement with a ray-traced room."""

from collections import Counter
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from chansounder import PathTable
from chansounder.processing.analysis._pictures._shapes import angle_name, angle_scale
from chansounder.processing.analysis._scan import ScanResult
from chansounder.processing.analysis._session import SessionAnalysis
from chansounder.processing.analysis._twin import as_reported, compare_scans
from chansounder.processing.raytracing import Comparison, Room
from chansounder.processing.raytracing._plan import draw_rays, draw_room
from chansounder.processing.reports._document import _blocks as doc
from chansounder.processing.reports._document._axes import DELAY, POWER, set_scale
from chansounder.processing.reports._document._style import BACKING, FITTED, MEASURED, MUTED, label
from chansounder.processing.reports._sections._twin import twin
from chansounder.storage import read_scan, write_paths

# Of the paths' power. The direct path alone mostly matches more.
_POOR_SHARE = 0.5
_SHOWN_DB = 45
_LISTED_PATHS = 25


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
        yield from _example(room, scan, own[scan])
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


def _example(room: Room, scan: ScanResult, comparison: Comparison) -> doc.Blocks:
    where = f"position {scan.position.name}, band {scan.band}"
    paths = comparison.labelled
    text = paths.extra
    names = np.where(text["mechanism"] == "direct", "(direct)", text["surfaces"])
    columns = {
        "Surfaces met": np.where(comparison.match < 0, "(no match)", names),
        "Or else": text["rival_surfaces"],
        "Kinds": text["interactions"],
        "Delay (ns)": paths.delay_s * 1e9,
        f"{angle_name(scan.aperture, 'azimuth')} (deg)": np.degrees(paths.azimuth_rad),
        "Power (dB)": paths.power_db,
        "Delay error (ns)": comparison.delay_error_s * 1e9,
        "Power error (dB)": comparison.power_error_db,
    }
    strongest = np.argsort(-paths.power)[:_LISTED_PATHS]
    rows = {header: column[strongest] for header, column in columns.items()}
    drawn = (
        f"Measurement and prediction at {where}, the median scan by matched power: the matched "
        "rays from above, the paths (larger is stronger), and the delay profiles."
    )
    listed = (
        f"The strongest measured paths at {where}. Surfaces run from the far antenna to the "
        "scanned one; R is a reflection, T a passage and D a diffraction. Errors are measured "
        "minus predicted. “Or else” is a second path that the scan cannot tell from the first."
    )
    predicted = comparison.predicted_profile(read_scan(scan.summary.path))
    draw = partial(_draw, room, scan, comparison, predicted)
    yield doc.Plot(f"raytracing-{scan.band}", drawn, draw, 4.6)
    yield doc.table(f"raytracing-paths-{scan.band}", listed, rows)


def _draw(room: Room, scan: ScanResult, found: Comparison, traced: Any, figure: Figure) -> None:
    """`traced` is the predicted delay profile."""
    axes = figure.subplot_mosaic([["plan", "paths"], ["profile", "profile"]], height_ratios=[3, 2])
    top_db = np.max([*scan.paths.power_db, *found.predicted.power_db])
    _draw_plan(axes["plan"], room, found)
    _draw_paths(axes["paths"], scan, found, top_db)
    panel, measured = axes["profile"], scan.profile or traced
    panel.plot(measured.delay_s * 1e9, measured.power_db, color=MEASURED, label="Measured")
    panel.plot(traced.delay_s * 1e9, traced.power_db, color=FITTED, lw=0.7, label="Predicted")
    peak_db = max(measured.power_db.max(), traced.power_db.max())
    bottom_db = max(measured.noise_db, measured.power_db.max() - 60) - 5
    panel.set(ylim=(bottom_db, peak_db + 4), ylabel=POWER)
    panel.legend(loc="upper right", ncols=2)
    last_s = scan.paths.delay_s[scan.paths.power_db > top_db - _SHOWN_DB].max(initial=0)
    for name in ("paths", "profile"):
        axes[name].set(xlim=(0, 1.15e9 * max(scan.paths.delay_s.min(), last_s) + 1), xlabel=DELAY)


def _draw_plan(axes: Axes, room: Room, comparison: Comparison) -> None:
    draw_room(axes, room)
    ends = np.array([comparison.position.tx_m, comparison.position.rx_m])
    matched = comparison.predicted[comparison.match[comparison.match >= 0]]
    start_to_end = ends[::-1] if comparison.geometry.scanned_end == "tx" else ends
    draw_rays(axes, matched, start_to_end, FITTED, matched.power_db.max(initial=-3e3))
    for name, end, shape in zip(("Tx", "Rx"), ends, "^o", strict=True):
        axes.plot(*end[:2], shape, color="black", markersize=5)
        axes.annotate(name, end[:2], (6, 5), textcoords="offset points", bbox=BACKING)
    axes.set_title(label(comparison.position.name))


def _draw_paths(axes: Axes, scan: ScanResult, comparison: Comparison, top_db: float) -> None:
    angle = angle_scale(scan.aperture, "azimuth")
    measured, predicted = comparison.measured, as_reported(scan, comparison)
    with_angles = bool(np.isfinite(measured.azimuth_rad).any())
    rays = predicted[predicted.extra["mechanism"] != "scattering"]
    layers: list[tuple[PathTable, float, dict]] = [
        (rays, 2.6, {"label": "Predicted", "facecolors": "none", "edgecolors": FITTED, "lw": 0.6}),
        (measured[comparison.match >= 0], 1, {"label": "Matched", "color": MEASURED, "lw": 0}),
        (measured[comparison.match < 0], 1, {"label": "Unmatched", "color": MUTED, "zorder": 0.9}),
    ]
    for paths, scale, style in layers:
        shown = paths[paths.power_db > top_db - _SHOWN_DB]
        size = scale * (4 + 36 * (1 + (shown.power_db - top_db) / _SHOWN_DB) ** 2)
        height = angle.place(shown) if with_angles else shown.power_db
        axes.scatter(shown.delay_s % comparison.band.max_delay_s * 1e9, height, size, **style)
    axes.set_ylabel("Power (dB)")
    if with_angles:
        set_scale(axes, "y", angle)
    legend = axes.legend(ncols=3, loc="lower center", bbox_to_anchor=(0.5, 0.99))
    for handle in legend.legend_handles:
        handle.set_sizes([24])  # type: ignore[union-attr]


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
    caption = "Matches in each scan, with the median of measured minus predicted."
    headers = ["Position", "Band", "Paths", "Matched", "Power matched (%)", "Delay error (ns)"]
    by_scan = doc.Table("raytracing-scans", caption, [*headers, "Power error (dB)"], scans)
    caption = "The matched paths that meet each surface, and their mean share of a scan's power."
    rows = [(name, hits[name], float(share)) for name, share in shares.most_common()]
    headers = ["Surface", "Paths", "Power (%)"]
    return [by_scan, doc.Table("raytracing-surfaces", caption, headers, rows, {"Power (%)": ".2f"})]
