"""Arranging samples of an antenna's field on the grid that `TablePattern` takes."""

import numpy as np

from chansounder import TablePattern
from chansounder._internal import (
    ComplexArray,
    FloatArray,
    direction_angles,
    unit_vectors,
    wrap_angle,
)
from chansounder.storage._notes import Account

_Cut = tuple[str, FloatArray, ComplexArray]
"""The kind of its angle, the angles and the field."""
# 320 MB, and more than a sphere in steps of 0.1 deg.
MOST_CELLS = 20_000_000
# Nothing is interpolated across more than this; such directions count as not measured.
_WIDEST_GAP_DEG = 90


def from_samples(
    angles: dict[str, FloatArray], field: ComplexArray, account: Account
) -> TablePattern:
    """From one value per direction, given as azimuth and elevation or as phi and theta."""
    if not angles or not np.isfinite(list(angles.values())).all():
        raise account.error(": an angle is missing or not finite. Correct it.")
    key = next((key for key in ("elevation", "zenith", "theta") if key in angles), "azimuth")
    if key == "azimuth" or (key == "theta" and "azimuth" not in angles):
        return _on_grid(angles[key], np.zeros(len(field)), field, account)
    azimuth, angle = angles.get("azimuth", angles.get("theta", np.zeros(1))), angles[key]
    from_pole = abs(wrap_angle(angle[np.nanargmax(np.abs(field))]))
    elevation = angle if key == "elevation" else np.pi / 2 - angle
    if key == "elevation" and angle.min() >= 0 and np.pi / 2 + 1e-9 < angle.max() <= np.pi + 1e-9:
        remedy = "If it counts from the zenith, name it with --columns zenith_deg=X"
        raise account.error(f": the elevation is not within 90 deg of level. {remedy}.")
    if not np.ptp(azimuth) and key == "theta" and abs(from_pole - np.pi / 2) > np.radians(30):
        account.note("pattern-cuts", "The one cut in theta is taken as the horizontal one.")
        return _on_grid(angle, np.zeros_like(angle), field, account)
    if not np.ptp(azimuth):
        around = "azimuth", np.radians([-180.0, -90, 0, 90]), np.ones(4, complex)
        account.note("pattern-cuts", "The one cut is taken as vertical, alike at every azimuth.")
        return _product(around, ("elevation", elevation, field), account)
    if key == "theta" and np.ptp(angle) > 0 and from_pole < np.radians(30):
        return _turned_to_level(_on_grid(*unfolded(azimuth, elevation, field), account), account)
    cuts, on_a_cut = [], np.zeros(len(field), bool)
    for along, fixed in ((azimuth, elevation), (elevation, azimuth)):
        values, counts = np.unique(fixed, return_counts=True)
        on_a_cut |= (rows := fixed == values[np.argmax(counts)])
        distinct, first = np.unique(along[rows], return_index=True)
        cuts.append(("", distinct, field[rows][first]))
    if on_a_cut.all() and min(len(cut[1]) for cut in cuts) > 2:
        return from_planes(cuts[0], cuts[1], account)
    return _on_grid(*unfolded(azimuth, elevation, field), account)


def unfolded(
    azimuth: FloatArray, elevation: FloatArray, field: np.ndarray
) -> tuple[FloatArray, FloatArray, np.ndarray]:
    """Cuts that run on through a pole, as two halves. Of a direction met twice, the first stays."""
    if np.all(np.abs(elevation) <= np.pi / 2 + 1e-9):
        return azimuth, elevation, field
    azimuth, elevation = over_the_pole(azimuth, elevation)
    pole = np.abs(elevation) > np.pi / 2 - 1e-9
    both = np.hstack([[azimuth, elevation], [azimuth[pole] + np.pi, elevation[pole]]])
    first = np.unique(np.round(np.degrees(both), 6) % 360, axis=1, return_index=True)[1]
    return both[0, first], both[1, first], np.concatenate([field, field[pole]])[first]


def over_the_pole(azimuth: FloatArray, elevation: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The same directions, with elevations within 90 deg of level."""
    elevation = wrap_angle(elevation)
    behind = np.abs(elevation) > np.pi / 2 + 1e-9
    folded = np.where(behind, np.copysign(np.pi, elevation) - elevation, elevation)
    return azimuth + np.pi * behind, folded


def from_planes(horizontal: _Cut, vertical: _Cut, account: Account) -> TablePattern:
    """A theta that peaks near 90 deg is a zenith angle."""
    key, angle, field = vertical
    peak = abs(wrap_angle(angle[np.argmax(np.nan_to_num(np.abs(field)))]))
    if key == "zenith" or (key == "theta" and abs(peak - np.pi / 2) < np.pi / 4):
        angle = np.pi / 2 - angle
    if account.format != "MSI":
        text = "The horizontal or H-plane cut is multiplied by the vertical or E-plane one."
        account.note("pattern-cuts", text)
    return _product(horizontal, (key, angle, field), account)


def _product(horizontal: _Cut, vertical: _Cut, account: Account) -> TablePattern:
    """Of a horizontal cut and the front half of a vertical one."""
    front = np.abs(wrap_angle(vertical[1])) <= np.pi / 2 + 1e-9
    across, up = (
        _on_grid(angle, np.zeros_like(angle), field, account)
        for angle, field in (horizontal[1:], (vertical[1][front], vertical[2][front]))
    )
    if across.field.size * up.field.size > MOST_CELLS:
        raise account.error(f"has over {MOST_CELLS:,} directions. Use coarser cuts.")
    elevation = up.azimuth_rad - 2 * np.pi * (up.azimuth_rad > np.pi)
    field = np.outer(up.field, across.field)[order := np.argsort(elevation)]
    if not (peak := field.flat[np.abs(field).argmax()]):
        raise account.error(": a cut is zero throughout. Correct its values.")
    return TablePattern(across.azimuth_rad, elevation[order], field / peak)


def _on_grid(
    azimuth: FloatArray, elevation: FloatArray, field: ComplexArray, account: Account
) -> TablePattern:
    given = np.round(np.degrees([azimuth, elevation]), 8)
    if len(field) > 3 and np.array_equal(given[:, 0], given[:, -1]):  # A turn that was closed.
        given, field = given[:, :-1], field[:-1]
    directions, counts = np.unique(given, axis=1, return_counts=True)
    for again in directions.T[counts > 1][:1]:
        raise account.error("has the direction {:g}, {:g} deg twice. Delete one.".format(*again))
    columns, column = np.unique(one_turn(given[0]), return_inverse=True)
    rows, row = np.unique(given[1], return_inverse=True)
    known = np.flatnonzero(np.isfinite(field))[::-1]  # Of 0 and 360 deg, the first is kept.
    counts = np.bincount(row[known], minlength=len(rows))
    lonely = np.any((counts == 1) & (np.abs(rows) < 90))
    if len(columns) < 2 or lonely or not counts.any() or len(rows) * len(columns) > MOST_CELLS:
        raise account.error(
            f": the directions do not fill a grid of {len(columns)} azimuths by {len(rows)} "
            "elevations. Give every elevation two or more azimuths."
        )
    grid, steps = np.full((len(rows), len(columns)), np.nan, complex), np.diff(columns)
    grid[row[known], column[known]] = field[known]
    if np.isnan(grid).any() or steps.max() > 1.5 * max(np.median(steps), steps[[0, -1]].max()):
        text = f"Those of up to {_WIDEST_GAP_DEG} deg are interpolated; wider ones count as zero."
        account.doubt("pattern-gaps", f"The pattern has gaps. {text}")
    grid, rows = grid[counts > 0], rows[counts > 0]
    for line, at_pole in zip(grid, np.abs(rows) >= 90, strict=True):
        _fill(line, columns, at_pole)
    return TablePattern(np.radians(columns), np.radians(rows), grid)


def _fill(line: ComplexArray, degrees: FloatArray, at_pole: bool) -> None:
    missing = np.isnan(line)
    wanted, have, values = degrees[missing], degrees[~missing], line[~missing]
    level = np.interp(wanted, have, np.abs(values), period=360)
    phase = np.angle(np.interp(wanted, have, values, period=360))
    edges = np.r_[have[-1] - 360, have, have[0] + 360]
    gap = np.diff(edges)[np.searchsorted(have, wanted)]
    line[missing] = level * np.exp(1j * phase) * (at_pole | (gap <= _WIDEST_GAP_DEG))


def one_turn(degrees: FloatArray) -> FloatArray:
    """Azimuths in [-180, 180), or running on through 180 where a sector covers it."""
    wrapped = np.round(wrap_angle(degrees, 360), 8)
    distinct = np.unique(wrapped)
    gaps = np.diff(distinct)
    if len(gaps) and gaps.max() > max(_WIDEST_GAP_DEG, 1.5 * (360 - np.ptp(distinct))):
        return np.where(wrapped <= distinct[np.argmax(gaps)], wrapped + 360, wrapped)
    return wrapped


def is_whole_turn(degrees: FloatArray) -> bool:
    return bool(360 - np.ptp(degrees) <= 1.5 * np.diff(degrees).max())


def _turned_to_level(source: TablePattern, account: Account) -> TablePattern:
    """Field solvers point a horn along theta = 0. Its plane phi = 0 becomes the horizontal one."""
    account.note("pattern-cuts", "The peak near theta = 0 becomes boresight, with phi = 0 level.")
    step = max(float(np.min(np.diff(source.elevation_rad), initial=np.pi / 180)), np.pi / 720)
    quarter = round(np.pi / 2 / step)
    azimuth = np.linspace(-np.pi, np.pi, 4 * quarter, endpoint=False)
    elevation = np.linspace(-np.pi / 2, np.pi / 2, 2 * quarter + 1)
    directions = unit_vectors(azimuth, elevation[:, None])[..., [1, 2, 0]]
    turned = source.response(*direction_angles(directions))
    return TablePattern(azimuth, elevation, turned / (np.abs(turned).max() or 1))


def check_frequency(held_hz: float, wanted_hz: float, account: Account) -> None:
    if abs(held_hz - wanted_hz) > 0.1 * wanted_hz:
        text = f"The pattern is for {held_hz / 1e9:g} GHz, not {wanted_hz / 1e9:g} GHz."
        account.doubt("pattern-frequency", text)
