"""The antennas from above, with the point at which each path would have bounced."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from chansounder._internal import FloatArray
from chansounder.processing.analysis._scan import ScanResult
from chansounder.processing.raytracing import Room
from chansounder.processing.raytracing._plan import draw_room
from chansounder.processing.reports._axes import legend_above, power_bar
from chansounder.processing.reports._context import ReportContext
from chansounder.processing.reports._section import Plot
from chansounder.processing.reports._style import FITTED, label

# Weaker paths have mostly bounced more than once.
_SHOWN_DB = 35


def floor_plan(context: ReportContext) -> Plot | None:
    placed = [scan for scan in context.scans if scan.position.distance_m]
    if not placed:
        return None
    band = max(context.bands, key=lambda b: sum(len(s.paths) for s in placed if s.band == b))
    scans = [scan for scan in placed if scan.band == band] or placed
    room = context.room
    if room is None and isinstance(size_m := context.campaign.get("room_m"), list):
        room = Room.box(size_m)
    caption = "The antennas from above."
    if any(np.isfinite(scan.bounce_points_m).any() for scan in scans):
        caption += (
            f" Each dot is where a path in {band} would have bounced, had it bounced once. Dots on "
            "a wall are its reflections, and dots on the straight line those of floor and ceiling. "
            "A path that bounced more often lands off the walls, as do all if azimuth 0 is not the "
            "x axis."
        )
    elif context.folded_remark:
        caption += " No bounce points are shown, since folded azimuths would misplace them."
    return Plot("floor-plan", caption, partial(_draw, scans, room), height_in=3.9, width_in=5.6)


def _draw(scans: Sequence[ScanResult], room: Room | None, figure: Figure) -> None:
    figure.set_layout_engine("compressed")
    axes = figure.subplots()
    ends_m = np.array([[scan.position.tx_m, scan.position.rx_m] for scan in scans])[..., :2]
    points = np.concatenate([scan.bounce_points_m for scan in scans])[:, :2]
    level_db = np.concatenate(
        [s.paths.power_db - s.paths.power_db.max(initial=-999) for s in scans]
    )
    rows = np.flatnonzero(np.isfinite(points[:, 0]) & (level_db > -_SHOWN_DB))
    rows = rows[np.argsort(level_db[rows])]
    framed = ends_m.reshape(-1, 2)
    if room is not None:
        draw_room(axes, room)
        framed = np.vstack([framed, axes.dataLim.get_points()])
    elif len(rows):
        framed = np.vstack([framed, np.percentile(points[rows], [5, 95], axis=0)])
    if len(rows):
        sizes = 3 + 30 * (1 + level_db[rows] / _SHOWN_DB) ** 2
        x, y = points[rows].T
        dots = axes.scatter(x, y, sizes, level_db[rows], cmap="viridis_r", lw=0, zorder=3)
        power_bar(figure, dots, axes, label="Against the scan's strongest path (dB)")
    _draw_ends(axes, ends_m, scans)
    margin_m = 0.5 + 0.12 * np.ptp(framed, axis=0).max()
    (left, bottom), (right, top) = framed.min(axis=0) - margin_m, framed.max(axis=0) + margin_m
    axes.set(xlim=(left, right), ylim=(bottom, top), xlabel="x (m)", ylabel="y (m)")
    axes.set_aspect("equal")
    legend_above(figure, [axes])


def _draw_ends(axes: Axes, ends_m: FloatArray, scans: Sequence[ScanResult]) -> None:
    line = "-" if all(scan.position.route_m is not None for scan in scans) else ""
    for end, (name, mark, shade) in enumerate((("Tx", "^", FITTED), ("Rx", "s", "black"))):
        places = ends_m[:, end]
        axes.plot(*places.T, mark + line, color=shade, mfc="white", lw=0.7, label=name, zorder=4)
        for row in (0, -1) if np.ptp(places, axis=0).any() else ():
            text = label(scans[row].position.name, 12)
            axes.annotate(
                text,
                places[row],
                (3, -10 if row else 4),
                textcoords="offset points",
                size=7.5,
                zorder=5,
            )
