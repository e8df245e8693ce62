"""How wide a pattern's main lobe is."""

import numpy as np

from chansounder._arrays import FloatArray
from chansounder._patterns import GaussianPattern, ScalarPattern, TablePattern
from chansounder._units import power_to_db, wrap_angle

_HALF_POWER_DB = 10 * np.log10(2)


def half_power_widths(pattern: ScalarPattern) -> tuple[float, float]:
    """In azimuth and in elevation, in radians. A whole turn where the level never falls so far."""
    if isinstance(pattern, GaussianPattern):
        return pattern.hpbw_rad, pattern.elevation_hpbw_rad or pattern.hpbw_rad
    if not isinstance(pattern, TablePattern):
        return 2 * np.pi, 2 * np.pi
    level_db = power_to_db(np.abs(pattern.field) ** 2)
    row, column = np.unravel_index(np.argmax(level_db), level_db.shape)
    # The lobe may lie across the ends of a whole turn.
    around = wrap_angle(pattern.azimuth_rad - pattern.azimuth_rad[column])
    order = np.argsort(around)
    across = _width(around[order], level_db[row, order])
    return across, _width(pattern.elevation_rad, level_db[:, column])


def _width(angle_rad: FloatArray, level_db: FloatArray) -> float:
    """A lobe that was measured down one side only is taken to be symmetrical."""
    peak, halves = int(np.argmax(level_db)), []
    for side in (slice(peak, None), slice(peak, None, -1)):
        drop_db = level_db[peak] - level_db[side]
        if outside := int(np.argmax(drop_db > _HALF_POWER_DB)):
            pair = slice(outside - 1, outside + 1)
            edge_rad = np.interp(_HALF_POWER_DB, drop_db[pair], angle_rad[side][pair])
            halves.append(abs(edge_rad - angle_rad[peak]))
    return 2 * float(np.mean(halves)) if halves else 2 * np.pi
