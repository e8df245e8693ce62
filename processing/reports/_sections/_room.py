"""A scan's paths in the room: where they would have bounced, and the traced rays that match."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from chansounder.processing.analysis._drawing import (
    DELAY,
    POWER,
    Dots,
    Drawing,
    Layer,
    Lines,
    Scale,
    padded,
    parted,
)
from chansounder.processing.analysis._pictures._paths import (
    MARKED_DB,
    floor_plan,
    marker_sizes,
    path_keys,
    path_scales,
    with_paths,
)
from chansounder.processing.analysis._pictures._shapes import angle_name, angle_scale, thinned
from chansounder.processing.analysis._scan import ScanResult, scan_title
from chansounder.processing.analysis._session import SessionAnalysis
from chansounder.processing.analysis._twin import as_reported, compare_scans
from chansounder.processing.raytracing import Comparison, Room
from chansounder.processing.reports._document import _blocks as doc
from chansounder.storage import read_scan

# Weaker paths have mostly bounced more than once.
_BOUNCED_DB = 35
_LISTED_PATHS = 25
# How far below the strongest a ray may lie, for each width and opacity.
_RAY_LOOKS = {np.inf: (0.5, 0.3), 25: (0.8, 0.55), 12: (1.4, 0.9)}


def in_the_room(analysis: SessionAnalysis) -> doc.Blocks:
    """For the window, which shows one scan at a time."""
    for scan in (scan for scan in analysis.detailed if len(scan.paths)):
        if room := analysis.room:
            pairs, reasons = compare_scans(room, [scan], dense=False)
            yield from matches(room, scan, pairs[scan]) if pairs else map(doc.Note, reasons)
        plan = bounce_plan([scan], analysis)
        if panels := [*filter(None, [plan]), *_angles(scan)]:
            caption = plan.caption if plan else "A floor plan needs both antennas' coordinates."
            yield doc.Figure("room", f"Bounces and angles. {caption}", panels, 2, 70)


def bounce_plan(scans: Sequence[ScanResult], analysis: SessionAnalysis) -> Drawing | None:
    """With a dot where one bounce explains a path. Picking that shows its ray."""
    room, scans = (
        analysis.room or analysis.campaign.get("room_m"),
        [s for s in scans if s.position.distance_m],
    )
    if not (scans and (plan := floor_plan([scan.position for scan in scans], room))):
        return None
    rays, keys, levels_db, clusters = [], [], [], []
    for scan in scans:
        paths, ends = scan.paths, scan.position
        level_db = paths.power_db - paths.power_db.max(initial=-999)
        rows = np.flatnonzero(np.isfinite(scan.bounce_points_m[:, 0]) & (level_db > -_BOUNCED_DB))
        rays += [
            np.transpose([ends.tx_m, point, ends.rx_m])[:2] for point in scan.bounce_points_m[rows]
        ]
        keys += path_keys(scan_title(scan), rows)
        levels_db += level_db[rows].tolist()
        clusters += (
            [0] * len(rows) if paths.cluster is None or scans[1:] else paths.cluster[rows].tolist()
        )
    if not rays:
        folded = "No bounce points are shown, since folded azimuths would misplace them."
        return replace(plan, title="", caption=folded if analysis.folded else "")
    points = np.array(rays)[..., 1].T
    views = [(plan.x, points[0]), (plan.y, points[1])]
    # A point far beyond the walls stands for two bounces.
    x, y = (
        s.over(*padded([*s.view, *(() if room else np.percentile(v, [5, 95]))], 2))
        for s, v in views
    )
    layers = [
        Lines(*parted(rays), "faint", opacity=0 if scans[1:] else 1, keys=keys),
        *plan.layers,
        Dots(*points, clusters, size=marker_sizes(np.array(levels_db), 0), opacity=0.8, keys=keys),
    ]
    caption = (
        f"Each dot is where a path in {scans[0].band} would have bounced, had it bounced once; "
        "larger is stronger. Dots on a wall are its reflections, and dots on the straight line "
        "those of floor and ceiling. A path that bounced more often lands off the walls, as do all "
        "if azimuth 0 is not the x axis."
    )
    return Drawing("", x, y, layers, caption=caption)


def _angles(scan: ScanResult) -> Iterator[Drawing]:
    """Each end's, where it has two; else one end's azimuth against the other's."""
    paths, scales = scan.paths, path_scales(scan.paths, scan.aperture)
    for axis in {"elevation", "departure_elevation"} & set(scales):
        scales[axis] = scales[axis].over(*padded(scales[axis].place(paths), 20))
    ends = ["At the receiver", "At the transmitter"]
    near, far = ends if scan.summary.geometry.scanned_end == "rx" else ends[::-1]
    views = {near: ("azimuth", "elevation"), "Both ends": ("azimuth", "departure_azimuth")}
    if "departure_elevation" in scales:
        views = {near: views[near], far: ("departure_azimuth", "departure_elevation")}
    for title, (x, y) in views.items():
        if y in scales:
            drawing = Drawing(
                title, scales.get(x, DELAY.over(*padded(DELAY.place(paths)))), scales[y]
            )
            yield with_paths(drawing, paths, path_keys(scan_title(scan), range(len(paths))))


def matches(room: Room, scan: ScanResult, found: Comparison, remark: str = "") -> doc.Blocks:
    where, paths = f"position {scan.position.name}, band {scan.band}", found.labelled
    caption = (
        f"Traced rays at {where}: the matched ones from above, the measured and the predicted "
        f"paths (larger is stronger), and the delay profiles. {remark}"
    )
    top_db = np.max([*paths.power_db, *found.predicted.power_db])
    last_s = paths.delay_s[paths.power_db > top_db - MARKED_DB].max(initial=paths.delay_s.min())
    delay = DELAY.over(0, 1.15e9 * last_s + 1)
    panels = [
        _rays(room, scan, found),
        _matched(scan, found, delay, top_db),
        _profiles(scan, found, delay),
    ]
    yield doc.Figure(f"raytracing-{scan.band}", caption, panels, 2, 62)
    names = np.where(paths.extra["mechanism"] == "direct", "(direct)", paths.extra["surfaces"])
    columns = {
        "Surfaces met": np.where(found.match < 0, "(no match)", names),
        "Or else": paths.extra["rival_surfaces"],
        "Kinds": paths.extra["interactions"],
        "Delay (ns)": paths.delay_s * 1e9,
        f"{angle_name(scan.aperture, 'azimuth')} (deg)": np.degrees(paths.azimuth_rad),
        "Power (dB)": paths.power_db,
        "Delay error (ns)": found.delay_error_s * 1e9,
        "Power error (dB)": found.power_error_db,
    }
    rows = np.argsort(-paths.power)[:_LISTED_PATHS]
    caption = (
        f"Matches at {where}: the strongest measured paths. Surfaces run from the far antenna to "
        "the scanned one; R is a reflection, T a passage and D a diffraction. Errors are measured "
        "minus predicted. “Or else” is a second path that the scan cannot tell from the first."
    )
    strongest = {header: column[rows] for header, column in columns.items()}
    table = doc.table(f"raytracing-paths-{scan.band}", caption, strongest)
    yield replace(table, keys=path_keys(scan_title(scan), rows))


def _rays(room: Room, scan: ScanResult, found: Comparison) -> Drawing:
    plan = floor_plan([found.position], room)
    assert plan is not None
    rows, layers = np.flatnonzero(found.match >= 0), list[Layer]()
    power_db = found.predicted.power_db[found.match[rows]]
    looks = np.searchsorted(
        -np.array(list(_RAY_LOOKS)), power_db - power_db.max(initial=-999), "right"
    )
    for number, (width, opacity) in enumerate(_RAY_LOOKS.values(), 1):
        own = rows[looks == number]
        lines = parted(found.rays.polyline_m[found.match[own], :, :2].mT)
        layers.append(
            Lines(
                *lines, "fit", width=width, opacity=opacity, keys=path_keys(scan_title(scan), own)
            )
        )
    return replace(
        plan, title=scan.position.name, layers=[*plan.layers[:2], *layers, *plan.layers[2:]]
    )


def _matched(scan: ScanResult, found: Comparison, x: Scale, top_db: float) -> Drawing:
    measured, predicted = found.measured, as_reported(scan, found)
    y = angle_scale(scan.aperture, "azimuth") if np.isfinite(measured.azimuth_rad).any() else POWER
    layers = []
    for label, colour, paths, chosen in (
        ("Predicted", "fit", predicted, predicted.extra["mechanism"] != "scattering"),
        ("Unmatched", -1, measured, found.match < 0),
        ("Matched", "trace", measured, found.match >= 0),
    ):
        rows = np.flatnonzero(chosen & (paths.power_db > top_db - MARKED_DB))
        places = paths.delay_s[rows] % found.band.max_delay_s * 1e9, y.place(paths[rows])
        rings = paths is predicted
        sizes = marker_sizes(paths.power_db[rows], top_db) * (1.45 if rings else 0.9)
        keys = [] if rings else path_keys(scan_title(scan), rows)
        layers.append(Dots(*places, colour, label, size=sizes, hollow=rings, keys=keys))
    return Drawing("", x, y, layers)


def _profiles(scan: ScanResult, found: Comparison, x: Scale) -> Drawing:
    traced = found.predicted_profile(read_scan(scan.summary.path))
    measured = scan.profile or traced
    peak_db = measured.power_db.max()
    y = POWER.over(
        max(measured.noise_db, peak_db - 60) - 5, max(peak_db, traced.power_db.max()) + 4
    )
    layers = [
        replace(thinned(own.delay_s * 1e9, own.power_db), colour=colour, label=label)
        for own, colour, label in (
            (measured, "trace", "Measured profile"),
            (traced, "fit", "Predicted profile"),
        )
    ]
    return Drawing("", x, y, layers)
