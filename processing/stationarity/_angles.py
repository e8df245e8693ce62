"""Stationarity regions in azimuth and solid angle (Tan 2019, sections 4.2.1 and 5.2)."""

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from chansounder import InputError
from chansounder._internal import FloatArray, IntArray, unit_vectors, wrap_angle, wrap_azimuth
from chansounder.processing.stationarity._directions import (
    DirectionalProfiles,
    directional_profiles,
    noise_ceiling,
    require_horn,
)
from chansounder.processing.stationarity._domains import require_window
from chansounder.processing.stationarity._grid import GAP, Turn, find_turns, group_by_other_axes
from chansounder.processing.stationarity._regions import (
    StationarityRegions,
    choose_references,
    regions_along,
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
    require_window(window, len(members))
    starts = np.arange(len(members) - (0 if turn.closed else window - 1))
    patches = members[(starts[:, None] + np.arange(window)) % len(members)]
    centre_rad = np.unwrap(np.unwrap(profiles.pointing.azimuth_rad[patches]).mean(axis=1))
    offset_rad = centre_rad - centre_rad[choose_references(len(patches)), None]
    offset_rad = wrap_angle(offset_rad) if turn.closed else offset_rad
    power = _patch_profiles(profiles, patches)
    return regions_along("azimuth", power, wrap_azimuth(centre_rad), offset_rad, normalise)


def regions_on_sphere(
    profiles: DirectionalProfiles, window: int, normalise: bool
) -> StationarityRegions:
    labels = group_by_other_axes(profiles.pointing, "azimuth_rad", "elevation_rad")
    members = np.flatnonzero(labels == labels[profiles.power.max(axis=1).argmax()])
    pointing = profiles.pointing[members]
    if pointing.elevation_rad is None or np.ptp(pointing.elevation_rad) < np.radians(0.5):
        raise InputError("Solid angles need several elevations. Use `azimuth_regions`.")
    require_window(window, len(members))
    angles = np.column_stack([wrap_azimuth(pointing.azimuth_rad), pointing.elevation_rad])
    # Neighbours are taken on the grid of angles, where five make a cross at every elevation.
    grid = angles + np.array([0, np.pi])
    nearest = KDTree(grid, boxsize=[2 * np.pi, 0]).query(grid, list(range(1, window + 1)))[1]
    vectors = unit_vectors(*angles.T)
    cosine = np.round(vectors[choose_references(len(members))] @ vectors.T, 14)
    power = _patch_profiles(profiles, members[nearest])
    return regions_along("solid-angle", power, angles, np.arccos(cosine), normalise)


def _patch_profiles(profiles: DirectionalProfiles, patches: IntArray) -> FloatArray:
    """The mean profile of each row of directions, without its noise."""
    count, window = patches.shape
    sweeps = profiles.sweeps[patches].min(axis=1) * window
    ceiling = noise_ceiling(profiles.noise, sweeps, len(profiles.delay_s))
    mean = sparse.csr_array(
        (np.full(patches.size, 1 / window), (np.repeat(np.arange(count), window), patches.ravel())),
        shape=(count, len(profiles.power)),
    )
    power = mean @ profiles.power
    return np.where(power > ceiling[:, None], power, 0.0)
