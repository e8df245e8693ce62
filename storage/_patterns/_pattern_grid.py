"""Arranging samples of an antenna's field on the grid that `TablePattern` takes."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from chansounder import InputError, TablePattern
from chansounder._internal import (
    ComplexArray,
    FloatArray,
    direction_angles,
    unit_vectors,
    wrap_angle,
)

_Where = Callable[[int], str]
_Cut = tuple[FloatArray, ComplexArray]
# 320 MB, and more than a sphere in steps of 0.1 deg.
_MOST_CELLS = 20_000_000
# Nothing is interpolated across more than this; such directions count as not measured.
_WIDEST_GAP_DEG = 90


def from_samples(
    angles: Mapping[str, FloatArray],
    field: ComplexArray,
    name: str,
    where: _Where,
    notes: list[str],
) -> TablePattern:
    """From one value per direction, given as azimuth and elevation or as phi and theta."""
    if np.any(wrong := ~np.isfinite(list(angles.values())).all(axis=0)):
        raise InputError(f"{where(int(np.argmax(wrong)))}: an angle is not finite. Correct it.")
    azimuth = angles.get("azimuth", angles.get("theta"))
    upward = ["elevation", "zenith", *["theta"] * ("azimuth" in angles)]
    key = next((key for key in upward if key in angles), "")
    if not key:
        assert azimuth is not None
        return _on_grid(azimuth, np.zeros_like(azimuth), field, where, notes)
    angle = angles[key]
    from_pole = abs(wrap_angle(angle[np.nanargmax(np.abs(field))]))
    along_z = key == "theta" and np.ptp(angle) > 0 and from_pole < np.radians(30)
    elevation = angle if key == "elevation" else np.pi / 2 - angle
    if key == "elevation" and angle.min() >= 0 and np.pi / 2 + 1e-9 < angle.max() <= np.pi + 1e-9:
        raise InputError(
            f"{where(int(np.argmax(angle)))}: the elevation is not within 90 deg of level. If it "
            "counts from the zenith, name it with --columns zenith_deg=X."
        )
    if azimuth is None or not np.ptp(azimuth):
        if key == "theta" and abs(from_pole - np.pi / 2) > np.radians(30):
            notes.append("The one cut in theta is taken as the azimuth cut, at every elevation.")
            return _on_grid(angle, np.zeros_like(angle), field, where, notes)
        notes.append("The one cut is taken as a vertical one, the same at every azimuth.")
        around = np.radians([-180.0, -90, 0, 90]), np.ones(4, complex)
        return from_cuts(around, (elevation, field), name, notes)
    unfolded = _unfolded(azimuth, elevation, field)
    # Unfolding sorts the samples, which then no longer have their lines.
    place = where if unfolded[2] is field else lambda _: name
    if along_z:
        notes.append("The peak near theta = 0 becomes boresight, with the plane phi = 0 level.")
        return _from_boresight_along_z(*unfolded, place, notes)
    if cuts := _crossing_cuts(azimuth, elevation, field):
        notes.append("The horizontal and the vertical cut are multiplied.")
        return from_cuts(*cuts, name, notes)
    return _on_grid(*unfolded, place, notes)


def _unfolded(
    azimuth: FloatArray, elevation: FloatArray, field: ComplexArray
) -> tuple[FloatArray, FloatArray, ComplexArray]:
    """Cuts that run on through a pole, as two halves. Of a direction met twice, the first stays."""
    if np.all(np.abs(elevation) <= np.pi / 2 + 1e-9):
        return azimuth, elevation, field
    azimuth, elevation = over_the_pole(azimuth, elevation)
    pole = np.abs(elevation) > np.pi / 2 - 1e-9
    azimuth = np.append(azimuth, azimuth[pole] + np.pi)
    elevation, field = np.append(elevation, elevation[pole]), np.append(field, field[pole])
    first = np.unique(
        np.round(np.degrees([azimuth, elevation]), 6) % 360, axis=1, return_index=True
    )[1]
    return azimuth[first], elevation[first], field[first]


def over_the_pole(azimuth: FloatArray, elevation: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The same directions, with elevations within 90 deg of level."""
    elevation = wrap_angle(elevation)
    behind = np.abs(elevation) > np.pi / 2 + 1e-9
    return azimuth + np.pi * behind, np.where(
        behind, np.copysign(np.pi, elevation) - elevation, elevation
    )


def _crossing_cuts(
    azimuth: FloatArray, elevation: FloatArray, field: ComplexArray
) -> tuple[_Cut, _Cut] | None:
    """Where every sample lies on one turn in azimuth or on one in elevation."""
    cuts, on_a_cut = [], np.zeros(len(field), bool)
    for along, fixed in ((azimuth, elevation), (elevation, azimuth)):
        values, counts = np.unique(fixed, return_counts=True)
        rows = np.flatnonzero(fixed == values[np.argmax(counts)])
        on_a_cut[rows] = True
        rows = rows[np.unique(along[rows], return_index=True)[1]]
        cuts.append((along[rows], field[rows]))
    return (cuts[0], cuts[1]) if on_a_cut.all() and min(len(a) for a, _ in cuts) > 2 else None


def from_planes(
    horizontal: tuple[str, FloatArray, ComplexArray],
    vertical: tuple[str, FloatArray, ComplexArray],
    name: str,
    notes: list[str],
) -> TablePattern:
    """From two cuts, each with the kind of its angle. A theta that peaks near 90 is a zenith."""
    key, angle, field = vertical
    peak = abs(wrap_angle(angle[np.argmax(np.nan_to_num(np.abs(field)))]))
    if key == "zenith" or (key == "theta" and abs(peak - np.pi / 2) < np.pi / 4):
        angle = np.pi / 2 - angle
    notes.append(
        "The H-plane is taken as horizontal, the E-plane as vertical; they are multiplied."
    )
    return from_cuts(horizontal[1:], (angle, field), name, notes)


def from_cuts(horizontal: _Cut, vertical: _Cut, name: str, notes: list[str]) -> TablePattern:
    """The product of a horizontal cut and the front half of a vertical one."""
    front = np.abs(wrap_angle(vertical[0])) <= np.pi / 2 + 1e-9
    across, up = (
        _on_grid(angle, np.zeros_like(angle), field, lambda _: name, notes)
        for angle, field in (horizontal, (vertical[0][front], vertical[1][front]))
    )
    if across.field.size * up.field.size > _MOST_CELLS:
        raise InputError(f"{name} has over {_MOST_CELLS:,} directions. Use coarser cuts.")
    field = np.outer(up.field, across.field)
    peak = field.flat[np.argmax(np.abs(field))]
    if not peak:
        raise InputError(f"{name}: a cut is zero throughout. Correct its values.")
    elevation = up.azimuth_rad - 2 * np.pi * (up.azimuth_rad > np.pi)
    order = np.argsort(elevation)
    return TablePattern(across.azimuth_rad, elevation[order], field[order] / peak)


def _on_grid(
    azimuth: FloatArray, elevation: FloatArray, field: ComplexArray, where: _Where, notes: list[str]
) -> TablePattern:
    given = np.round(np.degrees([azimuth, elevation]), 8)
    if len(field) > 3 and np.array_equal(given[:, 0], given[:, -1]):
        given, field = given[:, :-1], field[:-1]
        notes.append("The last sample repeats the first one's direction, and is left out.")
    first = np.unique(given, axis=1, return_index=True)[1]
    if len(first) < len(field):
        again = int(np.setdiff1d(np.arange(len(field)), first)[0])
        raise InputError(f"{where(again)} repeats a direction. Delete one of the two.")
    columns, column = np.unique(_one_turn(given[0]), return_inverse=True)
    rows, row = np.unique(given[1], return_inverse=True)
    known = np.flatnonzero(np.isfinite(field))[::-1]  # Of 0 and 360 deg, the first is kept.
    counts = np.bincount(row[known], minlength=len(rows))
    lonely = (counts == 1) & (np.abs(rows) < 90)
    if (
        len(columns) < 2
        or lonely.any()
        or not counts.any()
        or len(rows) * len(columns) > _MOST_CELLS
    ):
        raise InputError(
            f"{where(int(np.argmax(lonely[row])) if len(row) else 0)}: the directions do not fill "
            f"a grid of {len(columns)} azimuths by {len(rows)} elevations. Give every elevation "
            "two or more azimuths."
        )
    grid = np.full((len(rows), len(columns)), np.nan, complex)
    grid[row[known], column[known]] = field[known]
    steps = np.diff(columns)
    if np.isnan(grid).any() or steps.max() > 1.5 * max(np.median(steps), steps[[0, -1]].max()):
        notes.append(
            f"The pattern has gaps. Those of up to {_WIDEST_GAP_DEG} deg are interpolated, and "
            "wider ones count as zero."
        )
    grid, rows = grid[counts > 0], rows[counts > 0]
    for line, at_pole in zip(grid, np.abs(rows) >= 90, strict=True):
        _fill(line, columns, at_pole)
    return TablePattern(np.radians(columns), np.radians(rows), grid)


def _fill(line: ComplexArray, degrees: FloatArray, at_pole: bool) -> None:
    missing = np.isnan(line)
    if not missing.any():
        return
    wanted, have, values = degrees[missing], degrees[~missing], line[~missing]
    level = np.interp(wanted, have, np.abs(values), period=360)
    phase = np.angle(np.interp(wanted, have, values, period=360))
    edges = np.r_[have[-1] - 360, have, have[0] + 360]
    gap = np.diff(edges)[np.searchsorted(have, wanted)]
    line[missing] = level * np.exp(1j * phase) * (at_pole | (gap <= _WIDEST_GAP_DEG))


def _one_turn(degrees: FloatArray) -> FloatArray:
    """Azimuths in [-180, 180), or running on through 180 where a sector covers it."""
    wrapped = np.round(wrap_angle(degrees, 360), 8)
    distinct = np.unique(wrapped)
    gaps = np.diff(distinct)
    if len(gaps) and gaps.max() > max(_WIDEST_GAP_DEG, 1.5 * (360 - np.ptp(distinct))):
        return np.where(wrapped <= distinct[np.argmax(gaps)], wrapped + 360, wrapped)
    return wrapped


def _from_boresight_along_z(
    phi: FloatArray, latitude: FloatArray, field: ComplexArray, where: _Where, notes: list[str]
) -> TablePattern:
    """Field solvers point a horn along theta = 0. Its plane phi = 0 becomes the horizontal one."""
    source = _on_grid(phi, latitude, field, where, notes)
    step = max(float(np.min(np.diff(source.elevation_rad), initial=np.pi / 180)), np.pi / 720)
    quarter = round(np.pi / 2 / step)
    azimuth = np.linspace(-np.pi, np.pi, 4 * quarter, endpoint=False)
    elevation = np.linspace(-np.pi / 2, np.pi / 2, 2 * quarter + 1)
    directions = unit_vectors(azimuth, elevation[:, None])[..., [1, 2, 0]]
    turned = source.response(*direction_angles(directions))
    return TablePattern(azimuth, elevation, turned / (np.abs(turned).max() or 1))


def peak_direction(pattern: Any) -> tuple[float, float]:
    row, column = np.unravel_index(np.argmax(np.abs(pattern.field)), pattern.field.shape)
    return float(pattern.azimuth_rad[column]), float(pattern.elevation_rad[row])


def half_power_widths(pattern: TablePattern) -> tuple[float, float]:
    """The main lobe's 3 dB widths in azimuth and elevation, in radians; NaN where it has none."""
    level = 20 * np.log10(np.maximum(np.abs(pattern.field), 1e-15))
    row, column = np.unravel_index(np.argmax(level), level.shape)
    # The lobe may lie across the ends of a whole turn.
    azimuth = pattern.azimuth_rad
    whole = 2 * np.pi - np.ptp(azimuth) <= 1.5 * np.diff(azimuth).max()
    around = wrap_angle(azimuth - azimuth[column]) if whole else azimuth
    order = np.argsort(around)
    return _width(around[order], level[row, order]), _width(pattern.elevation_rad, level[:, column])


def _width(angle: FloatArray, level_db: FloatArray) -> float:
    peak, edges = int(np.argmax(level_db)), []
    for side in (slice(peak, None), slice(peak, None, -1)):
        drop = level_db[peak] - level_db[side]
        if not (outside := int(np.argmax(drop > 3))):
            return float("nan")
        pair = slice(outside - 1, outside + 1)
        edges.append(np.interp(3, drop[pair], angle[side][pair]))
    return float(edges[0] - edges[1])
