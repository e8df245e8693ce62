"""The report's comparison of the measurement with a ray-traced room."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from functools import partial
from pathlib import Path

import numpy as np
import tomlkit
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from chansounder import PathTable
from chansounder.processing.analysis._pictures._shapes import angle_name, angle_scale
from chansounder.processing.analysis._room import TracedBand
from chansounder.processing.analysis._session import SessionAnalysis
from chansounder.processing.raytracing import Comparison, MaterialFit, Room
from chansounder.processing.raytracing._plan import draw_rays, draw_room
from chansounder.processing.reports._document._axes import set_scale
from chansounder.processing.reports._document._blocks import (
    Block,
    Folded,
    Note,
    Plot,
    Section,
    Table,
)
from chansounder.processing.reports._document._style import BACKING, FITTED, MEASURED, MUTED, label
from chansounder.storage import write_paths
from chansounder.storage._internal import safe_file_name

_TITLE = "Ray tracing"
# Of the paths' power. The direct path alone mostly matches more.
_POOR_SHARE = 0.5
_SHOWN_DB = 45
_LISTED_PATHS = 25


def ray_tracing(analysis: SessionAnalysis) -> Section | None:
    if (traced := analysis.traced()) is None:
        return None
    left_out = f"{len(traced.left_out)} of {len(analysis.scans)} scans are not compared."
    notes: list[Block] = [Note(f"{left_out} {reason}") for reason in traced.left_out[:1]]
    if not (comparisons := traced.comparisons):
        return Section(_TITLE, notes)
    blocks = [*_summary(analysis.settings.get("room") or "the room", comparisons), *notes]
    if analysis.folded:
        blocks.append(
            "Predicted directions are folded as the array folds the measured ones. A match is "
            "then weaker evidence, since a wave from the array's other side fits as well."
        )
    files = {
        "raytracing/matched-paths.csv": partial(_write, [c.labelled for c in comparisons]),
        "raytracing/predicted-paths.csv": partial(_write, [c.predicted for c in comparisons]),
    }
    for example in traced.bands:
        band = example.scan.band
        blocks += _example(traced.room, example)
        if example.refusal:
            blocks.append(Note(f"Band {band}: {example.refusal}"))
        if example.materials:
            name = f"raytracing/materials-{safe_file_name(band)}.toml"
            blocks.append(_fit_table(band, example.materials, name))
            files[name] = partial(_write_materials, example.materials)
    blocks.append(Folded("Every scan and surface", _overview(comparisons)))
    return Section(_TITLE, blocks, files)


def _summary(room_name: str, comparisons: Sequence[Comparison]) -> Iterator[Block]:
    match = np.concatenate([comparison.match for comparison in comparisons])
    share = np.median([comparison.matched_share for comparison in comparisons])
    yield (
        f"Each position was traced in {room_name} at the centre of each band. Of {len(match)} "
        f"measured paths, {np.sum(match >= 0)} match a predicted one in delay and direction. In "
        f"the median scan they carry {share:.1%} of the paths' power. The surfaces behind each "
        "are in raytracing/matched-paths.csv."
    )
    if share < _POOR_SHARE:
        yield Note(
            "The room explains little of this measurement, so a match may be chance. Check that "
            "azimuth 0 points along the room's x axis, the rotator's sense, the antennas' places, "
            "and that calibration removed the cables' delay."
        )


def _example(room: Room, example: TracedBand) -> list[Block]:
    scan, comparison = example.scan, example.comparison
    where = f"position {scan.position.name}, band {scan.band}"
    paths = comparison.labelled
    text, rival = paths.extra, paths.extra["rival_surfaces"]
    names = np.where(text["mechanism"] == "direct", "(direct)", text["surfaces"])
    columns = {
        "Surfaces met": np.where(comparison.match < 0, "(no match)", names),
        "Or else": rival,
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
    formats = {header: ".2f" for header in columns if "(ns)" in header}
    plot = Plot(f"raytracing-{scan.band}", drawn, partial(_draw, room, example), 4.6)
    return [plot, Table.of_columns(f"raytracing-paths-{scan.band}", listed, rows, formats)]


def _draw(room: Room, example: TracedBand, figure: Figure) -> None:
    measured = example.comparison.measured
    axes = figure.subplot_mosaic([["plan", "paths"], ["profile", "profile"]], height_ratios=[3, 2])
    top_db = np.max([*measured.power_db, *example.comparison.predicted.power_db])
    last_s = measured.delay_s[measured.power_db > top_db - _SHOWN_DB].max(initial=0)
    last_ns = 1.15e9 * max(measured.delay_s.min(), last_s) + 1
    _draw_plan(axes["plan"], room, example.comparison)
    _draw_paths(axes["paths"], example, top_db)
    _draw_profiles(axes["profile"], example)
    for name in ("paths", "profile"):
        axes[name].set(xlim=(0, last_ns), xlabel="Delay (ns)")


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


def _draw_paths(axes: Axes, example: TracedBand, top_db: float) -> None:
    comparison, angle = example.comparison, angle_scale(example.scan.aperture, "azimuth")
    measured, predicted = comparison.measured, comparison.predicted
    if (layout := example.scan.aperture.layout) is not None and layout.dimensions:
        azimuth_rad = layout.fold(predicted.azimuth_rad, predicted.elevation_rad)[0]
        predicted = predicted.with_columns(azimuth_rad=azimuth_rad)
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


def _draw_profiles(axes: Axes, example: TracedBand) -> None:
    measured, predicted = example.scan.profile or example.predicted, example.predicted
    axes.plot(measured.delay_s * 1e9, measured.power_db, color=MEASURED, label="Measured")
    axes.plot(predicted.delay_s * 1e9, predicted.power_db, color=FITTED, lw=0.7, label="Predicted")
    top_db = max(measured.power_db.max(), predicted.power_db.max())
    bottom_db = max(measured.noise_db, measured.power_db.max() - 60) - 5
    axes.set(ylim=(bottom_db, top_db + 4), ylabel="Power (dB)")
    axes.legend(loc="upper right", ncols=2)


def _overview(comparisons: Sequence[Comparison]) -> list[Block]:
    scans, hits, shares = [], Counter[str](), Counter[str]()
    for c in comparisons:
        found = c.match >= 0
        errors = [c.delay_error_s[found] * 1e9, c.power_error_db[found]]
        medians = [float(np.median(error)) if found.any() else None for error in errors]
        counts = len(found), int(found.sum()), 100 * c.matched_share
        scans.append((c.position.name, c.band.name, *counts, *medians))
        percent = 100 * c.measured.power / c.measured.power.sum() / len(comparisons)
        for names, share in zip(c.labelled.extra["surfaces"][found], percent[found], strict=True):
            for name in dict.fromkeys(names.split("; ")):
                hits[name or "(direct)"] += 1
                shares[name or "(direct)"] += share
    formats = {"Power matched (%)": ".1f", "Delay error (ns)": ".2f", "Power error (dB)": ".1f"}
    caption = "Matches in each scan, with the median of measured minus predicted."
    headers = ["Position", "Band", "Paths", "Matched", *formats]
    by_scan = Table("raytracing-scans", caption, headers, scans, formats)
    caption = "The matched paths that meet each surface, and their mean share of a scan's power."
    rows = [(name, hits[name], float(share)) for name, share in shares.most_common()]
    headers = ["Surface", "Paths", "Power (%)"]
    return [by_scan, Table("raytracing-surfaces", caption, headers, rows, {"Power (%)": ".2f"})]


def _fit_table(band: str, fit: MaterialFit, file_name: str) -> Table:
    formats = {"Added loss (dB)": ".2f", "Standard error (dB)": ".2f"}
    return Table(
        f"raytracing-materials-{band}",
        f"Losses to add to each material's own in band {band}, fitted to {fit.paths} paths with a "
        f"common offset of {fit.offset_db:+.1f} dB. They take the rms power error from "
        f"{fit.rms_before_db:.1f} to {fit.rms_after_db:.1f} dB, and are saved in {file_name}.",
        ["Material", "At each", "Paths", *formats],
        [(row.material, row.interaction, row.paths, row.loss_db, row.std_db) for row in fit.losses],
        formats,
    )


def _write(tables: Sequence[PathTable], path: Path) -> None:
    write_paths(path, PathTable.concatenate(tables))


def _write_materials(fit: MaterialFit, path: Path) -> None:
    tables = {
        name: {
            key: round(value, 2) if key.endswith("_db") else value
            for key, value in asdict(material).items()
            if key != "name" and value is not None
        }
        for name, material in fit.room.materials.items()
    }
    heading = "# Put these in place of the room file's own [materials] tables.\n\n"
    path.write_text(heading + tomlkit.dumps({"materials": tables}), encoding="utf-8")
