"""A scan's paths in the room: where they would have bounced, and the traced rays that match."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from chansounder import Position
from chansounder._internal import IntArray
from chansounder.processing.analysis import (
    Dots,
    Drawing,
    Lines,
    Scale,
    Words,
    floor_plan,
    with_paths,
)
from chansounder.processing.analysis._drawing import DELAY, POWER, Layer, padded, parted
from chansounder.processing.analysis._pictures._paths import MARKED_DB, marker_sizes, path_scales
from chansounder.processing.analysis._pictures._shapes import angle_name, angle_scale
from chansounder.processing.analysis._pictures._sweep import overlaid_profiles
from chansounder.processing.analysis._scan import ScanResult, path_keys
from chansounder.processing.analysis._session import SessionAnalysis
from chansounder.processing.analysis._twin import as_reported, compare_scans
from chansounder.processing.raytracing import Comparison, Room
from chansounder.processing.reports._document import _blocks as doc
from chansounder.storage import read_scan

# Weaker paths have mostly bounced more than once.
_BOUNCED_DB = 35
_LISTED_PATHS = 25
_AGAINST_STRONGEST = Scale("Against the scan's strongest path", "dB", (-_BOUNCED_DB, 0))
# Rays come in three strengths, this far apart.
_RAY_STEP_DB = 12


def in_the_room(analysis: SessionAnalysis) -> doc.Blocks:
    """For the window, which shows one scan at a time."""
    for scan in (scan for scan in analysis.detailed if len(scan.paths)):
        if room := analysis.room:
            pairs, reasons = compare_scans(room, [scan], dense=False)
            yield from matches(room, scan, pairs[scan]) if pairs else map(doc.Note, reasons)
        plan = bounce_plan([scan], analysis, scan.paths.cluster)
        if panels := [*filter(None, [plan]), *_angles(scan)]:
            caption = plan.caption if plan else "A floor plan needs both antennas' coordinates."
            yield doc.Figure("room", f"Bounces and angles. {caption}", panels, 2, 70)
        else:
            yield "This scan has no coordinates for a floor plan, and at most one angle."


def bounce_plan(
    scans: Sequence[ScanResult], analysis: SessionAnalysis, clusters: IntArray | None = None
) -> Drawing | None:
    """With a dot where one bounce explains a path. Picking that shows its ray. The dots are
    coloured by their power, or by a lone scan's `clusters`."""
    room = analysis.room or analysis.campaign.get("room_m")
    scans = [scan for scan in scans if scan.position.distance_m]
    if not (scans and (plan := floor_plan([scan.position for scan in scans], room))):
        return None
    names = _names([scan.position for scan in scans], np.ptp([plan.x.view, plan.y.view], 1).max())
    rays, keys, levels_db, colours = [], [], [], []
    for scan in scans:
        paths, points, ends = scan.paths, scan.bounce_points_m, scan.position
        level_db = paths.power_db - paths.power_db.max(initial=-999)
        shown = np.isfinite(points[:, 0]) & (level_db > -_BOUNCED_DB)
        for row in np.flatnonzero(shown).tolist():
            rays.append(np.transpose([ends.tx_m, points[row], ends.rx_m])[:2])
            keys += path_keys(scan, [row])
            levels_db.append(level_db[row])
            colours.append(level_db[row] if clusters is None else int(clusters[row]))
    if not rays:
        folded = "No bounce points are shown, since folded azimuths would misplace them."
        return Drawing(
            "", plan.x, plan.y, [*plan.layers, *names], caption=folded if analysis.folded else ""
        )
    points = np.array(rays)[..., 1].T
    framed = np.array([plan.x.view, plan.y.view])
    if not room:  # With walls, a point far beyond them stands for two bounces.
        framed = np.hstack([framed, np.percentile(points, [5, 95], axis=1).T])
    x, y = plan.x.over(*padded(framed[0], 2)), plan.y.over(*padded(framed[1], 2))
    sizes = marker_sizes(np.array(levels_db), 0)
    bar = _AGAINST_STRONGEST if clusters is None else None
    layers: list[Layer] = [
        Lines(*parted(rays), "faint", opacity=0 if scans[1:] else 1, keys=keys),
        *plan.layers,
        Dots(points[0], points[1], colours, size=sizes, bar=bar, keys=keys),
        *names,
    ]
    caption = (
        f"Each dot is where a path in {scans[0].band} would have bounced, had it bounced once; "
        "larger is stronger. Dots on a wall are its reflections, and dots on the straight line "
        "those of floor and ceiling. A path that bounced more often lands off the walls, as do all "
        "if azimuth 0 is not the x axis."
    )
    return Drawing("", x, y, layers, caption=caption)


def _names(positions: Sequence[Position], size_m: float) -> list[Words]:
    """At the end that moves: the first and the last, and those between that have room."""
    names: list[Words] = []
    for end in ("tx_m", "rx_m"):
        places = {position.name: getattr(position, end)[:2] for position in positions}
        if np.ptp([*places.values()], axis=0).any():
            for name in (positions[0].name, positions[-1].name, *places):
                x, y = places[name]
                # A letter takes about a sixtieth of the plan, and a line a twentieth.
                width_m, height_m = (len(name) + 1) * size_m / 60, size_m / 20
                if all(abs(x - own.x) > width_m or abs(y - own.y) > height_m for own in names):
                    names.append(Words(x, y, "text", text=name, side=(1, 1)))
    return names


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
    delay = DELAY.over(*padded(DELAY.place(paths)))
    for title, (x, y) in views.items():
        if y in scales:
            yield with_paths(
                Drawing(title, scales.get(x, delay), scales[y]), paths, path_keys(scan)
            )


def matches(room: Room, scan: ScanResult, found: Comparison, remark: str = "") -> doc.Blocks:
    where, paths = f"position {scan.position.name}", found.labelled
    caption = (
        f"Traced rays in {scan.band}: at {where}, the matched ones from above, the measured and "
        f"the predicted paths (larger is stronger), and the delay profiles. {remark}"
    )
    top_db = np.max([*paths.power_db, *found.predicted.power_db])
    last_s = paths.delay_s[paths.power_db > top_db - MARKED_DB].max(initial=paths.delay_s.min())
    delay = DELAY.over(0, 1.15e9 * last_s + 1)
    traced = found.predicted_profile(read_scan(scan.summary.path))
    profiles = {"Measured profile": scan.profile or traced, "Predicted profile": traced}
    both = replace(overlaid_profiles(profiles), x=delay)
    panels = [_rays(room, scan, found), _matched(scan, found, delay, top_db), both]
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
        f"Matches in {scan.band}: the strongest measured paths at {where}. Surfaces run from the "
        "far antenna to the scanned one; R is a reflection, T a passage and D a diffraction. "
        "Errors are measured minus predicted. “Or else” is a second path that the scan cannot "
        "tell from the first."
    )
    strongest = {header: column[rows] for header, column in columns.items()}
    table = doc.table(f"raytracing-paths-{scan.band}", caption, strongest)
    yield replace(table, keys=path_keys(scan, rows))


def _rays(room: Room, scan: ScanResult, found: Comparison) -> Drawing:
    plan = floor_plan([found.position], room)
    assert plan is not None
    rows, layers = np.flatnonzero(found.match >= 0), list(plan.layers)
    power_db = found.predicted.power_db[found.match[rows]]
    weakness = np.minimum((power_db.max(initial=-999) - power_db) // _RAY_STEP_DB, 2)
    for step, strength in enumerate((1.0, 0.6, 0.35)):
        own = rows[weakness == step]
        lines, keys = (
            parted(found.rays.polyline_m[found.match[own], :, :2].mT),
            path_keys(scan, own),
        )
        # Over the walls and furniture, and under the antennas.
        layers.insert(2, Lines(*lines, width=1.4 * strength, opacity=strength, keys=keys))
    return replace(plan, title=scan.position.name, layers=layers)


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
        keys = [] if rings else path_keys(scan, rows)
        layers.append(Dots(*places, colour, label, size=sizes, hollow=rings, keys=keys))
    return Drawing("", x, y, layers)
