"""Arranging samples of an antenna's field on the grid that `TablePattern` takes."""

from collections.abc import Callable, Mapping

import numpy as np

from chansounder import InputError, TablePattern
from chansounder._arrays import ComplexArray, FloatArray
from chansounder._units import direction_angles, unit_vectors, wrap_angle

_Where = Callable[[int], str]
_MOST_CELLS = 20_000_000


def from_samples(
    angles: Mapping[str, FloatArray], field: ComplexArray, where: _Where
) -> TablePattern:
    """From one value per direction, given as azimuth and elevation or as phi and theta."""
    field = field / np.abs(field).max()
    azimuth = angles.get("azimuth", angles.get("theta"))
    assert azimuth is not None
    theta = angles.get("zenith", angles.get("theta") if "azimuth" in angles else None)
    if theta is None or "elevation" in angles:
        elevation = angles.get("elevation", np.zeros_like(azimuth))
    elif not np.ptp(azimuth):
        azimuth, elevation = theta, np.zeros_like(theta)  # One cut, at a fixed phi.
    elif "theta" in angles and abs(theta[np.argmax(np.abs(field))]) < np.radians(30):
        return _from_boresight_along_z(azimuth, theta, field, where)
    else:
        elevation = np.pi / 2 - theta
    if np.any(wrong := ~(np.abs(elevation) <= np.pi / 2 + 1e-9) | ~np.isfinite(azimuth)):
        raise InputError(
            f"{where(int(np.argmax(wrong)))}: this is no azimuth with an elevation within 90 deg "
            "of level. Correct it; an angle from the zenith is named `zenith_deg`."
        )
    return _on_grid(azimuth, elevation, field, where)


def from_cuts(
    horizontal: tuple[FloatArray, ComplexArray],
    vertical: tuple[FloatArray, ComplexArray],
    name: str,
) -> TablePattern:
    """The product of a horizontal cut and the front half of a vertical one."""
    front = np.abs(wrap_angle(vertical[0])) <= np.pi / 2 + 1e-9
    across, up = (
        _on_grid(angle, np.zeros_like(angle), field, lambda _: name)
        for angle, field in (horizontal, (vertical[0][front], vertical[1][front]))
    )
    if across.field.size * up.field.size > _MOST_CELLS:
        raise InputError(f"{name} has over {_MOST_CELLS:,} directions. Use coarser cuts.")
    field = np.outer(up.field, across.field)
    peak = field.flat[np.argmax(np.abs(field))]
    return TablePattern(across.azimuth_rad, up.azimuth_rad, field / peak)


def _on_grid(
    azimuth: FloatArray, elevation: FloatArray, field: ComplexArray, where: _Where
) -> TablePattern:
    given = np.round(np.degrees([azimuth, elevation]), 8)
    first = np.unique(given, axis=1, return_index=True)[1]
    if len(first) < len(field):
        again = int(np.setdiff1d(np.arange(len(field)), first)[0])
        raise InputError(f"{where(again)} repeats a direction. Delete one of the two.")
    columns, column = np.unique(_one_turn(given[0]), return_inverse=True)
    rows, row = np.unique(given[1], return_inverse=True)
    filled = len(np.unique(row * len(columns) + column))
    if len(columns) < 2 or filled < len(rows) * len(columns):
        short = int(np.argmax(row == np.argmin(np.bincount(row)))) if len(row) else 0
        raise InputError(
            f"{where(short)}: the directions do not fill a grid of {len(columns)} azimuths by "
            f"{len(rows)} elevations. Give every elevation the same two or more azimuths."
        )
    grid = np.empty((len(rows), len(columns)), complex)
    grid[row[::-1], column[::-1]] = field[::-1]  # Of 0 and 360 deg, the first is kept.
    return TablePattern(np.radians(columns), np.radians(rows), grid)


def _one_turn(degrees: FloatArray) -> FloatArray:
    """Azimuths in [-180, 180), or running on through 180 where a sector covers it."""
    wrapped = np.round(wrap_angle(degrees, 360), 8)
    distinct = np.unique(wrapped)
    gaps = np.diff(distinct)
    if len(gaps) and gaps.max() > max(90, 1.5 * (360 - np.ptp(distinct))):
        return np.where(wrapped <= distinct[np.argmax(gaps)], wrapped + 360, wrapped)
    return wrapped


def _from_boresight_along_z(
    phi: FloatArray, theta: FloatArray, field: ComplexArray, where: _Where
) -> TablePattern:
    """Field solvers point a horn along theta = 0. Its plane phi = 0 becomes the horizontal one."""
    if theta.min() < 0:  # Cuts that run through the pole.
        pole = theta == 0
        phi = np.concatenate([np.where(theta < 0, phi + np.pi, phi), phi[pole] + np.pi])
        theta, field = np.append(np.abs(theta), theta[pole]), np.append(field, field[pole])
        first = np.unique(np.round(np.degrees([phi, theta]), 6) % 360, axis=1, return_index=True)[1]
        phi, theta, field = phi[first], theta[first], field[first]
    source = _on_grid(phi, np.pi / 2 - theta, field, where)
    step = max(float(np.min(np.diff(source.elevation_rad), initial=np.pi / 180)), np.pi / 720)
    quarter = round(np.pi / 2 / step)
    azimuth = np.linspace(-np.pi, np.pi, 4 * quarter, endpoint=False)
    elevation = np.linspace(-np.pi / 2, np.pi / 2, 2 * quarter + 1)
    directions = unit_vectors(azimuth, elevation[:, None])[..., [1, 2, 0]]
    turned = source.response(*direction_angles(directions))
    return TablePattern(azimuth, elevation, turned / np.abs(turned).max())


def half_power_widths(pattern: TablePattern) -> tuple[float, float]:
    """The main lobe's 3 dB widths in azimuth and elevation, in radians; NaN where it has none."""
    level = 20 * np.log10(np.maximum(np.abs(pattern.field), 1e-15))
    row, column = np.unravel_index(np.argmax(level), level.shape)
    return _width(pattern.azimuth_rad, level[row]), _width(pattern.elevation_rad, level[:, column])


def _width(angle: FloatArray, level_db: FloatArray) -> float:
    peak, edges = int(np.argmax(level_db)), []
    for side in (slice(peak, None), slice(peak, None, -1)):
        drop = level_db[peak] - level_db[side]
        if not (outside := int(np.argmax(drop > 3))):
            return float("nan")
        pair = slice(outside - 1, outside + 1)
        edges.append(np.interp(3, drop[pair], angle[side][pair]))
    return float(edges[0] - edges[1])
