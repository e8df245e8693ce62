"""Holding the strongest path against the straight line between the antennas' coordinates."""

from collections.abc import Iterator

import numpy as np

from chansounder import SPEED_OF_LIGHT, Aperture, Diagnostic, PathTable, Position
from chansounder._internal import free_space_loss_db, unit_vectors
from chansounder.processing.estimation import Estimate
from chansounder.processing.estimation._survey import ALIGNMENT_RAD, SURVEY_ERROR_M
from chansounder.storage import Scan

MOST_GAIN_DB = 6
"""A direct path that has merged with a reflection of its own strength."""
# Gains from a data sheet, and a fixed antenna that is aimed by eye, lose less.
_MOST_LOSS_DB = 10


def over_free_space_db(paths: PathTable, position: Position, frequency_hz: float) -> float:
    """The strongest path's power. NaN without paths, or without the antennas' coordinates."""
    if not position.distance_m or not len(paths):
        return np.nan
    return float(paths.power_db.max() + free_space_loss_db(position.distance_m, frequency_hz))


def degrees_astray(paths: PathTable, position: Position, aperture: Aperture) -> float:
    """How far the strongest path misses the other antenna's direction, at the worse end.

    0 where the coordinates' own errors explain that, and NaN unless it has the direct one's delay.
    """
    if not (position.distance_m and len(paths)):
        return np.nan
    path = {name: values[0] for name, values in paths.strongest_first()[:1].columns().items()}
    if abs(SPEED_OF_LIGHT * path["delay_s"] - position.distance_m) > SURVEY_ERROR_M:
        return np.nan
    true, misses = position.line_of_sight(aperture.scanned_end), [0.0]
    assert true is not None
    for end, prefix, sign in zip(aperture.ends, ("", "departure_"), (1, -1), strict=False):
        if (azimuth_rad := path.get(f"{prefix}azimuth_rad")) is None:
            continue
        if end.layout is None:
            # Only azimuths are compared: circles and horns tell little of elevation.
            error = unit_vectors(azimuth_rad, sign * np.arcsin(true[2])) - sign * true
        else:
            found = unit_vectors(np.nan_to_num(azimuth_rad), path.get(f"{prefix}elevation_rad", 0))
            error = end.layout.axes @ (found - sign * true)
        if (chord := np.linalg.norm(error)) > ALIGNMENT_RAD + SURVEY_ERROR_M / position.distance_m:
            misses.append(2 * np.arcsin(min(chord / 2, 1)))
    return float(np.degrees(max(misses)))


def direct_path_news(estimate: Estimate, scan: Scan) -> Iterator[Diagnostic]:
    """Warnings are contradictions. A note may just as well be an obstacle, or a stated value."""
    assert estimate.rig is not None
    off_deg = degrees_astray(estimate.paths, scan.position, scan.aperture)
    level_db = over_free_space_db(estimate.paths, scan.position, scan.frequency_hz.mean())
    for axis in estimate.rig.mirrored:
        text = (
            f"The direct path comes from the mirror image of where the coordinates put it, in "
            f"{axis.replace('_', ' ')}. Check that axis's sense or direction."
        )
        yield Diagnostic("sense-reversed", text, "warning", axis=axis)
    if off_deg > 0 and level_db > -MOST_GAIN_DB:
        text = (
            f"The direct path comes {off_deg:.0f} deg from where the coordinates put it. Check the "
            "axes' zero, that the antenna is tight in its mount, and the coordinates."
        )
        yield Diagnostic("direct-path-astray", text, "warning", off_deg=off_deg)
    if off_deg == 0 and level_db < -_MOST_LOSS_DB:
        text = (
            f"The direct path is {-level_db:.0f} dB weaker than in free space. Unless something "
            "stands in its way, check the antennas' connectors, aim and polarisation."
        )
        yield Diagnostic("direct-path-weak", text, loss_db=-level_db)
