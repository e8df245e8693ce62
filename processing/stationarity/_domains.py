"""Stationarity regions in time, space, frequency and angle (Tan 2019, sections 3.2, 4.2.1, 5.2)."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
from numpy.linalg import norm
from scipy import fft, sparse
from scipy.spatial import KDTree

from chansounder import InputError
from chansounder._internal import FloatArray, IntArray, unit_vectors, wrap_angle, wrap_azimuth
from chansounder.processing.calibration import calibrate
from chansounder.processing.spectra._delay import (
    coherent,
    delay_profile,
    noise_margin,
    sweep_responses,
)
from chansounder.processing.spectra._states import States, rows_of, strongest_of
from chansounder.processing.stationarity._directions import (
    DirectionalProfiles,
    directional_profiles,
    require_horn,
)
from chansounder.processing.stationarity._grid import (
    GAP,
    Turn,
    distinct_pointings,
    find_turns,
    group_by_other_axes,
    strongest_snapshot,
)
from chansounder.processing.stationarity._regions import (
    Domain,
    StationarityRegions,
    over_larger_energy,
    profile_similarity,
)
from chansounder.processing.stationarity._sub_bands import require_even_steps
from chansounder.storage import Scan

Means = Callable[[IntArray], FloatArray]
"""Gives the mean delay profile of each row of members."""
# The default windows in space and in frequency.
SUBARRAY_ELEMENTS = 16
_WINDOW_OF_CENTRE = 0.05
# Neighbouring windows overlap almost wholly, so more would not move the median.
_FREQUENCY_REFERENCES = 64
# Windows of a plane or a volume are compared in pairs; more would add time and no detail.
_MOST_WINDOWS = 1000
# Directions in a window on the sphere (Tan 2019, section 5.2).
PUBLISHED_PATCH = 5
# 32 MB for each array of offsets or similarities.
_MOST_PAIRS = 4_000_000


def time_regions(
    scan: Scan, *, window: int = 1, interval_s: float | None = None, normalise: bool = False
) -> StationarityRegions:
    """Regions in time (Tan 2019, section 3.2).

    Args:
        scan: The sweeps of its most often measured direction, or element, are taken: in the
            strongest polarisation and far element.
        window: How many sweeps are averaged.
        interval_s: The time between them, in place of their time stamps.
        normalise: Scale each profile to unit power, so that only shapes are compared.

    Returns:
        The regions, in seconds.
    """
    scan = coherent(scan)
    direction, links = distinct_pointings(scan)[1], rows_of(States(scan).link)
    usual = np.bincount(direction).argmax()
    scan = scan.select(strongest_of(scan, [rows for rows in links if direction[rows[0]] == usual]))
    time_s = scan.time_s if scan.pointing.time_s is None else scan.pointing.time_s
    time_s = time_s if interval_s is None else _evenly(interval_s, len(scan.done))
    if not np.isfinite(time_s).all():
        raise InputError(f"{scan.title} has no time stamps. Give interval_s.")
    return _on_line("time", scan, time_s - time_s.min(), window, normalise)


def space_regions(
    source: Scan | Sequence[Scan],
    *,
    window: int | None = None,
    spacing_m: float | None = None,
    normalise: bool = False,
) -> StationarityRegions:
    """Regions in space (Tan 2019, section 3.2).

    Args:
        source: An array's scan, a scan whose sweeps form a line, or the scans of a route.
        window: How many elements are averaged; by default 16, or an eighth of a small array. In a
            plane or a volume they are nearest neighbours, and a region is a radius.
        spacing_m: Between the sweeps of such a line, or between scans that have no `route_m`.
        normalise: Scale each profile to unit power, so that only shapes are compared.

    Returns:
        The regions, in metres.
    """
    if not isinstance(source, Scan):
        return _along_route(source, 1 if window is None else window, spacing_m, normalise)
    scan = coherent(source)
    if spacing_m is not None:
        return _on_line("space", scan, _evenly(spacing_m, len(scan.done)), window, normalise)
    pointing, element = distinct_pointings(scan := strongest_snapshot(scan))
    scan = scan.select(np.unique(element, return_index=True)[1])
    if radius_m := scan.aperture.circle_radius_m:
        turn = max(find_turns(pointing), key=lambda turn: len(turn.members))
        size = _subarray(window, int(np.sum(turn.members != GAP)))
        means = partial(_window_profiles, scan)
        found = _regions_round("space", means, pointing.azimuth_rad, turn, size, normalise)
        return replace(found, reference=radius_m * found.reference, offset=radius_m * found.offset)
    element_m = pointing.element_m
    if (layout := scan.aperture.layout) is None or element_m is None:
        raise InputError(f"{scan.title} is no array. Give spacing_m.")
    if layout.dimensions == 1:
        return _on_line("space", scan, element_m @ layout.axes[0], window, normalise)
    seeds_m = element_m[:: -(-len(element_m) // _MOST_WINDOWS)]
    ranks = _sliding_windows(len(element_m), _subarray(window, len(element_m)))[0] + 1
    windows = KDTree(element_m).query(seeds_m, ranks)[1]
    profiles, centre_m = _window_profiles(scan, windows), element_m[windows].mean(axis=1)
    return _regions("space", profiles, centre_m, normalise, lambda a, b: norm(a - b, axis=2))


def frequency_regions(scan: Scan, *, window_hz: float | None = None) -> StationarityRegions:
    """Regions in frequency, from the power transfer function (Tan 2019, eq. 3.5).

    Args:
        scan: Its sweeps are averaged. An array gives its first 16 neighbouring elements;
            `Scan.select` picks others.
        window_hz: By default 5% of the centre frequency, or a quarter of the band where that would
            leave it no room to slide.

    Returns:
        The regions, in hertz.
    """
    scan = calibrate(scan)
    require_even_steps(scan)
    if scan.aperture.resolves_by_phase:
        scan = _first_subarray(strongest_snapshot(scan))
    band = scan.frequency_band
    if window_hz is None:
        window_hz = _WINDOW_OF_CENTRE * band.centre_hz
        window_hz = window_hz if window_hz <= 0.75 * band.bandwidth_hz else band.bandwidth_hz / 4
    if not 0 < window_hz < band.bandwidth_hz:
        raise InputError(f"Give a window narrower than the band; got {window_hz:g} Hz.")
    points = min(max(round(window_hz / band.step_hz), 1), band.points - 1)
    power = States(scan).weights() @ np.abs(scan.s21) ** 2
    power /= power.max() or 1.0
    windows = np.lib.stride_tricks.sliding_window_view(power, points)
    references = np.arange(0, len(windows), -(-len(windows) // _FREQUENCY_REFERENCES))
    centre_hz = scan.frequency_hz[: len(windows)] + (points - 1) * band.step_hz / 2
    size = fft.next_fast_len(band.points)
    inner = fft.irfft(fft.rfft(power, size) * fft.rfft(windows[references], size).conj(), size)
    energy = np.einsum("ij,ij->i", windows, windows)
    return StationarityRegions(
        domain="frequency",
        reference=centre_hz[references],
        offset=(np.arange(len(windows)) - references[:, None]) * band.step_hz,
        similarity=over_larger_energy(inner[:, : len(windows)], energy, references),
    )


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


def route_regions(
    profiles: FloatArray, route_m: FloatArray, window: int = 1, normalise: bool = False
) -> StationarityRegions:
    """Regions along a route, from one delay profile per position."""
    windows = np.argsort(route_m, kind="stable")[_sliding_windows(len(route_m), window)]
    place_m = route_m[windows].mean(axis=1)
    return _regions("space", _mean_profiles(profiles, windows), place_m, normalise)


def _along_route(
    scans: Sequence[Scan], window: int, spacing_m: float | None, normalise: bool
) -> StationarityRegions:
    stops = [(s.frequency_band, s.position.route_m, delay_profile(s, oversample=2)) for s in scans]
    if len({band for band, *_ in stops}) > 1:
        raise InputError("The scans' bands differ. Give one band.")
    route_m = np.array([at for _, at, _ in stops], float)
    route_m = route_m if spacing_m is None else _evenly(spacing_m, len(stops))
    if np.isnan(route_m).any():
        raise InputError("A position has no route_m. Give spacing_m.")
    return route_regions(np.array([stop[2].power for stop in stops]), route_m, window, normalise)


def _on_line(
    domain: Domain, scan: Scan, place: FloatArray, window: int | None, normalise: bool
) -> StationarityRegions:
    order = np.argsort(place, kind="stable")
    windows = order[_sliding_windows(len(place), _subarray(window, len(place)))]
    return _regions(domain, _window_profiles(scan, windows), place[windows].mean(1), normalise)


def _window_profiles(scan: Scan, windows: IntArray) -> FloatArray:
    """The mean profile of each row of sweeps, without its noise."""
    responses = sweep_responses(scan.frequency_hz, scan.s21, oversample=2)
    power = responses.power
    ceiling = 10 ** (responses.noise_db / 10) * noise_margin(windows.shape[1], power.shape[1])
    return _mean_profiles(power[:, power.max(axis=0) > ceiling], windows, ceiling)


def _means(profiles: DirectionalProfiles, windows: IntArray) -> FloatArray:
    """The mean profile of each row of directions, without its noise."""
    ceiling = profiles.ceiling(profiles.sweeps[windows].min(axis=1) * windows.shape[1])
    return _mean_profiles(profiles.power, windows, ceiling[:, None])


def _first_subarray(scan: Scan) -> Scan:
    if (element_m := scan.pointing.element_m) is None:
        apart = wrap_azimuth(scan.pointing.azimuth_rad + 1e-3)
    else:
        apart = norm(element_m - element_m[0], axis=1)
    return scan.select(np.argsort(apart, kind="stable")[:SUBARRAY_ELEMENTS])


def _subarray(window: int | None, elements: int) -> int:
    return int(np.clip(elements // 8, 1, SUBARRAY_ELEMENTS)) if window is None else window


def _evenly(step: float, count: int) -> FloatArray:
    if not 0 < step < np.inf:
        raise InputError(f"The spacing or interval must be above 0; got {step:g}.")
    return step * np.arange(count, dtype=float)


def strongest_turn(profiles: DirectionalProfiles) -> Turn:
    strongest = profiles.power.max(axis=1).argmax()
    return next(turn for turn in find_turns(profiles.pointing) if strongest in turn.members)


def regions_in_azimuth(
    profiles: DirectionalProfiles, window: int, normalise: bool
) -> StationarityRegions:
    means, azimuth_rad = partial(_means, profiles), profiles.pointing.azimuth_rad
    return _regions_round(
        "azimuth", means, azimuth_rad, strongest_turn(profiles), window, normalise
    )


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
    ranks = _sliding_windows(len(members), window)[0] + 1
    windows = members[KDTree(grid, boxsize=[2 * np.pi, 0]).query(grid, ranks)[1]]

    def apart(every: FloatArray, references: FloatArray) -> FloatArray:
        return np.arccos(np.round(unit_vectors(*references[:, 0].T) @ unit_vectors(*every.T).T, 14))

    return _regions("solid-angle", _means(profiles, windows), angles, normalise, apart)


def _sliding_windows(count: int, window: int, closed: bool = False) -> IntArray:
    """Every `window` successive numbers below `count`, going round if they are `closed`."""
    if not isinstance(window, Integral) or not 1 <= window < count:
        raise InputError(
            f"A window of {window} cannot slide along {count} profiles. "
            "Give a whole number from 1 up, and measure more profiles than that."
        )
    return (np.arange(count if closed else count - window + 1)[:, None] + np.arange(window)) % count


def _mean_profiles(power: FloatArray, windows: IntArray, floor: Any = 0.0) -> FloatArray:
    """The mean of each window's rows of `power`, and zero where it is not above the floor."""
    count, size = windows.shape
    entries = np.full(windows.size, 1 / size), windows.ravel(), size * np.arange(count + 1)
    mean = sparse.csr_array(entries, (count, len(power))) @ power
    return np.where(mean > floor, mean, 0.0)


def _regions(
    domain: Domain, profiles: FloatArray, at: FloatArray, normalise: bool, apart: Any = np.subtract
) -> StationarityRegions:
    """From one delay profile per place. `apart` gives the offsets of places from references."""
    if normalise:
        profiles = profiles / np.maximum(profiles.sum(axis=1, keepdims=True), 1e-300)
    # Every window is a reference, or evenly spread ones where all pairs would not fit in memory.
    references = np.arange(0, len(at), int(np.ceil(len(at) ** 2 / _MOST_PAIRS)))
    return StationarityRegions(
        domain=domain,
        reference=at[references],
        offset=apart(at, at[references, None]),
        similarity=profile_similarity(profiles, references),
    )


def _regions_round(
    domain: Domain, means: Means, azimuth_rad: FloatArray, turn: Turn, window: int, normalise: bool
) -> StationarityRegions:
    """Regions in radians. A closed turn's last windows take in its first members again."""
    members = turn.members[turn.members != GAP]
    windows = members[_sliding_windows(len(members), window, turn.closed)]
    centre_rad = np.unwrap(np.unwrap(azimuth_rad[windows]).mean(axis=1))
    found = _regions(domain, means(windows), centre_rad, normalise)
    offset_rad = wrap_angle(found.offset) if turn.closed else found.offset
    return replace(found, reference=wrap_azimuth(found.reference), offset=offset_rad)
