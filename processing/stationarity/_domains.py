"""Stationarity regions in time, space and frequency (Tan 2019, section 3.2)."""

from collections.abc import Sequence
from numbers import Integral

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d
from scipy.spatial import KDTree

from chansounder import InputError
from chansounder._internal import FloatArray, IntArray, wrap_angle, wrap_azimuth
from chansounder.processing.calibration import calibrate
from chansounder.processing.spectra._delay import coherent, delay_profile, sweep_responses
from chansounder.processing.stationarity._directions import noise_ceiling
from chansounder.processing.stationarity._grid import distinct_pointings, find_turns
from chansounder.processing.stationarity._regions import (
    Domain,
    StationarityRegions,
    choose_references,
    over_larger_energy,
    regions_along,
)
from chansounder.processing.stationarity._sub_bands import require_even_steps
from chansounder.storage import Scan

# The default windows in space and in frequency.
SUBARRAY_ELEMENTS = 16
_WINDOW_OF_CENTRE = 0.05
# Neighbouring windows overlap almost wholly, so more would not move the median.
_FREQUENCY_REFERENCES = 64
# Windows of a plane or a volume are compared in pairs; more would add time and no detail.
_MOST_WINDOWS = 1000


def time_regions(
    scan: Scan, *, window: int = 1, interval_s: float | None = None, normalise: bool = False
) -> StationarityRegions:
    """Regions in time (Tan 2019, section 3.2).

    Args:
        scan: The sweeps of its most often measured direction, or element, are taken.
        window: How many sweeps are averaged.
        interval_s: The time between them, in place of their time stamps.
        normalise: Scale each profile to unit power, so that only shapes are compared.

    Returns:
        The regions, in seconds.
    """
    scan = coherent(scan)
    direction = distinct_pointings(scan)[1]
    scan = scan.select(direction == np.bincount(direction).argmax())
    time_s = scan.time_s if interval_s is None else _evenly(interval_s, len(scan.done))
    if not np.isfinite(time_s).all():
        raise InputError(f"Position {scan.position.name!r} has no time stamps. Give interval_s.")
    order = np.argsort(time_s, kind="stable")
    return _sliding("time", scan.select(order), time_s[order] - time_s.min(), window, normalise)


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
    if scan.aperture.circle_radius_m and spacing_m is None:
        return _round_array(scan, window, normalise)
    if scan.aperture.layout is not None and spacing_m is None:
        return _across_array(scan, window, normalise)
    if spacing_m is None:
        raise InputError(f"Position {scan.position.name!r} is no array. Give spacing_m.")
    place_m = _evenly(spacing_m, len(scan.done))
    window = _subarray(len(place_m)) if window is None else window
    return _sliding("space", scan, place_m, window, normalise)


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
    band, sweeps = scan.frequency_band, scan.s21
    if scan.aperture.circle_radius_m:
        order = np.argsort(wrap_azimuth(scan.pointing.azimuth_rad + 1e-3), kind="stable")
        sweeps = sweeps[order[:SUBARRAY_ELEMENTS]]
    elif (element_m := scan.pointing.element_m) is not None:
        apart_m = np.linalg.norm(element_m - element_m[0], axis=1)
        sweeps = sweeps[np.argsort(apart_m, kind="stable")[:SUBARRAY_ELEMENTS]]
    if window_hz is None:
        window_hz = _WINDOW_OF_CENTRE * band.centre_hz
        window_hz = window_hz if window_hz <= 0.75 * band.bandwidth_hz else band.bandwidth_hz / 4
    if not 0 < window_hz < band.bandwidth_hz:
        raise InputError(f"Give a window narrower than the band; got {window_hz:g} Hz.")
    points = min(max(round(window_hz / band.step_hz), 1), band.points - 1)
    power = np.mean(sweeps.real**2 + sweeps.imag**2, axis=0)
    windows = np.lib.stride_tricks.sliding_window_view(power / (power.max() or 1.0), points)
    references = np.arange(0, len(windows), -(-len(windows) // _FREQUENCY_REFERENCES))
    centre_hz = scan.frequency_hz[: len(windows)] + (points - 1) * band.step_hz / 2
    length = fft.next_fast_len(band.points)
    spectra = fft.rfft(power / (power.max() or 1.0), length)
    inner = fft.irfft(spectra * fft.rfft(windows[references], length).conj(), length)
    energy = np.einsum("ij,ij->i", windows, windows)
    return StationarityRegions(
        domain="frequency",
        reference=centre_hz[references],
        offset=(np.arange(len(windows)) - references[:, None]) * band.step_hz,
        similarity=over_larger_energy(inner[:, : len(windows)], energy, references),
    )


def route_regions(
    profiles: FloatArray, route_m: FloatArray, window: int = 1, normalise: bool = False
) -> StationarityRegions:
    """Regions along a route, from one delay profile per position."""
    order = np.argsort(route_m, kind="stable")
    profiles, route_m = (_means(values[order], window) for values in (profiles, route_m))
    return _on_line("space", profiles, route_m, normalise)


def require_window(window: int, count: int) -> None:
    if not isinstance(window, Integral) or not 1 <= window < count:
        raise InputError(
            f"A window of {window} cannot slide along {count} profiles. "
            "Give a whole number from 1 up, and measure more profiles than that."
        )


def _along_route(
    scans: Sequence[Scan], window: int, spacing_m: float | None, normalise: bool
) -> StationarityRegions:
    require_window(window, len(scans))
    first, profiles, route_m = scans[0].frequency_band, [], []
    for scan in scans:
        if scan.frequency_band != first:
            raise InputError(f"Band {scan.band!r} differs from the first scan's. Give one band.")
        profiles.append(delay_profile(scan, oversample=2).power)
        route_m.append(scan.position.route_m)
    if spacing_m is None and None in route_m:
        raise InputError("A position has no route_m. Give spacing_m.")
    place_m = np.array(route_m, float) if spacing_m is None else _evenly(spacing_m, len(profiles))
    return route_regions(np.array(profiles), place_m, window, normalise)


def _round_array(scan: Scan, window: int | None, normalise: bool) -> StationarityRegions:
    pointing, direction = distinct_pointings(scan)
    turn = max(find_turns(pointing), key=lambda turn: len(turn.members))
    members = turn.members[turn.members >= 0]
    window = _subarray(len(members)) if window is None else window
    require_window(window, len(members))
    if turn.closed:
        members = np.append(members, members[: window - 1])
    rows = np.unique(direction, return_index=True)[1][members]
    profiles = _window_profiles(scan.select(rows), window)
    angle_rad = _means(np.unwrap(pointing.azimuth_rad[members]), window)
    references, radius_m = choose_references(len(profiles)), scan.geometry.radius_m
    offset_rad = angle_rad - angle_rad[references, None]
    offset_m = radius_m * (wrap_angle(offset_rad) if turn.closed else offset_rad)
    place_m = radius_m * wrap_azimuth(angle_rad)
    return regions_along("space", profiles, place_m, offset_m, normalise)


def _across_array(scan: Scan, window: int | None, normalise: bool) -> StationarityRegions:
    """A line is walked along. Elsewhere a window is an element with its nearest neighbours."""
    pointing, element = distinct_pointings(scan)
    scan = scan.select(np.unique(element, return_index=True)[1])
    layout, element_m = scan.aperture.layout, pointing.element_m
    assert layout is not None and element_m is not None
    window = _subarray(len(element_m)) if window is None else window
    require_window(window, len(element_m))
    if layout.dimensions == 1:
        order = np.argsort(along_m := element_m @ layout.axes[0])
        return _sliding("space", scan.select(order), along_m[order], window, normalise)
    seeds_m = element_m[:: -(-len(element_m) // _MOST_WINDOWS)]
    members = KDTree(element_m).query(seeds_m, list(range(1, window + 1)))[1]
    profiles = _window_profiles(scan, window, members)
    centre_m = element_m[members].mean(axis=1)
    offset_m = np.linalg.norm(centre_m[choose_references(len(centre_m)), None] - centre_m, axis=2)
    return regions_along("space", profiles, centre_m, offset_m, normalise)


def _sliding(
    domain: Domain, scan: Scan, place: FloatArray, window: int, normalise: bool
) -> StationarityRegions:
    require_window(window, len(place))
    return _on_line(domain, _window_profiles(scan, window), _means(place, window), normalise)


def _on_line(
    domain: Domain, profiles: FloatArray, place: FloatArray, normalise: bool
) -> StationarityRegions:
    offset = place - place[choose_references(len(place)), None]
    return regions_along(domain, profiles, place, offset, normalise)


def _window_profiles(scan: Scan, window: int, members: IntArray | None = None) -> FloatArray:
    """The mean profile, without noise, of successive sweeps or of each row of `members`."""
    responses = sweep_responses(scan.frequency_hz, scan.s21, oversample=2)
    power, sweeps = responses.power, np.array([window])
    ceiling = noise_ceiling(10 ** (responses.noise_db / 10), sweeps, power.shape[1])[0]
    power = power[:, power.max(axis=0) > ceiling]
    if members is None:
        profiles = _means(power, window)
    else:
        profiles = np.array([power[rows].mean(axis=0) for rows in members])
    return np.where(profiles > ceiling, profiles, 0.0)


def _means(values: FloatArray, window: int) -> FloatArray:
    """The mean of every `window` successive rows."""
    means, first = uniform_filter1d(values, window, axis=0, output=float), window // 2
    return means[first : first + len(values) - window + 1]


def _subarray(elements: int) -> int:
    return int(np.clip(elements // 8, 1, SUBARRAY_ELEMENTS))


def _evenly(step: float, count: int) -> FloatArray:
    if not 0 < step < np.inf:
        raise InputError(f"The spacing or interval must be above 0; got {step:g}.")
    return step * np.arange(count, dtype=float)
