"""Where each path would have bounced, had it bounced once."""

import numpy as np

from chansounder import SPEED_OF_LIGHT, PathTable, Position
from chansounder._internal import FloatArray, unit_vectors, wrap_angle

# A path this little longer than the straight line is that line, to the accuracy of a survey.
_LEAST_DETOUR_M = 0.3
# About a horn's beam width, which is how well the far end knows a departure.
_DEPARTURE_TOLERANCE_RAD = np.radians(20)


def bounce_points(paths: PathTable, position: Position, scanned_end: str) -> FloatArray:
    """Each path's ray meets the ellipsoid of its delay, whose foci are the antennas."""
    if position.distance_m is None:
        return np.full((len(paths), 3), np.nan)
    near, far = np.array([position.rx_m, position.tx_m], float)
    if scanned_end == "tx":
        near, far = far, near
    towards = unit_vectors(paths.azimuth_rad, np.nan_to_num(paths.elevation_rad))
    length_m, straight_m = SPEED_OF_LIGHT * paths.delay_s, position.distance_m
    length_m = np.where(length_m > straight_m + _LEAST_DETOUR_M, length_m, np.nan)
    reach_m = (length_m**2 - straight_m**2) / (2 * (length_m - towards @ (far - near)))
    points = near + reach_m[:, None] * towards
    if paths.departure_azimuth_rad is not None:
        x, y, _ = (points - far).T
        aside_rad = np.abs(wrap_angle(np.arctan2(y, x) - paths.departure_azimuth_rad))
        points[aside_rad > _DEPARTURE_TOLERANCE_RAD] = np.nan
    return points
