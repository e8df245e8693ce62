"""Stationarity regions in azimuth and solid angle (Tan 2019, sections 4.2.1 and 5.2)."""

import numpy as np
from scipy.spatial import KDTree

from chansounder import InputError
from chansounder._internal import FloatArray, unit_vectors, wrap_azimuth
from chansounder.processing.stationarity._directions import (
    DirectionalProfiles,
    directional_profiles,
    require_horn,
)
from chansounder.processing.stationarity._grid import GAP, Turn, find_turns, group_by_other_axes
from chansounder.processing.stationarity._regions import (
    StationarityRegions,
    nearest_windows,
    regions_along,
    regions_round,
    sliding_windows,
)
from chansounder.storage import Scan

# Directions in a window on the sphere (Tan 2019, section 5.2).
PUBLISHED_PATCH = 5


def azimuth_regions(scan: Scan, *, window: int = 1, normalise: bool = False) -> StationarityRegions:
    """Regions in azimuth, on the turn through the strongest direction (Tan 2019, section 4.2.1).

    Args:
        scan: A horn scan.
        window: How many neighbouring directions are averaged.
        normalise: Scale each profile to unit power, so that only shapes are compared. The horn's
            pattern then ends no region.

    Returns:
        The regions, in radians.
    """
    require_horn(scan)
    return regions_in_azimuth(directional_profiles(scan), window, normalise)


def solid_angle_regions(
    scan: Scan, *, window: int = PUBLISHED_PATCH, normalise: bool = False
) -> StationarityRegions:
    """Regions as cones, each out to the nearest direction that differs (Tan 2019, section 5.2).

    Args:
        scan: A horn scan with several elevations. A far end that turns too is held at its strongest
            pointing.
        window: How many directions are averaged: one with its nearest neighbours.
        normalise: Scale each profile to unit power, so that only shapes are compared.

    Returns:
        The regions, in steradians.
    """
    require_horn(scan)
    return regions_on_sphere(directional_profiles(scan), window, normalise)


def strongest_turn(profiles: DirectionalProfiles) -> Turn:
    strongest = profiles.power.max(axis=1).argmax()
    return next(turn for turn in find_turns(profiles.pointing) if strongest in turn.members)


def regions_in_azimuth(
    profiles: DirectionalProfiles, window: int, normalise: bool
) -> StationarityRegions:
    turn = strongest_turn(profiles)
    members = turn.members[turn.members != GAP]
    windows = members[sliding_windows(len(members), window, turn.closed)]
    centre_rad = np.unwrap(np.unwrap(profiles.pointing.azimuth_rad[windows]).mean(axis=1))
    return regions_round("azimuth", profiles.means(windows), centre_rad, turn.closed, normalise)


def regions_on_sphere(
    profiles: DirectionalProfiles, window: int, normalise: bool
) -> StationarityRegions:
    labels = group_by_other_axes(profiles.pointing, "azimuth_rad", "elevation_rad")
    members = np.flatnonzero(labels == labels[profiles.power.max(axis=1).argmax()])
    pointing = profiles.pointing[members]
    if pointing.elevation_rad is None or np.ptp(pointing.elevation_rad) < np.radians(0.5):
        raise InputError("Solid angles need several elevations. Use `azimuth_regions`.")
    angles = np.column_stack([wrap_azimuth(pointing.azimuth_rad), pointing.elevation_rad])
    # Neighbours are taken on the grid of angles, where five make a cross at every elevation.
    grid = angles + np.array([0, np.pi])
    windows = members[nearest_windows(KDTree(grid, boxsize=[2 * np.pi, 0]), grid, window)]

    def apart(every: FloatArray, references: FloatArray) -> FloatArray:
        return np.arccos(np.round(unit_vectors(*references[:, 0].T) @ unit_vectors(*every.T).T, 14))

    return regions_along("solid-angle", profiles.means(windows), angles, normalise, apart)
