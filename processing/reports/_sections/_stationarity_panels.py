"""The drawings of the stationarity section."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from chansounder import PathTable
from chansounder._internal import FloatArray, IntArray, TextArray, wrap_azimuth
from chansounder.processing.analysis import Dots, Drawing, Lines, Scale
from chansounder.processing.analysis._drawing import AUTO, DELAY, Layer, padded
from chansounder.processing.analysis._pictures._paths import marker_sizes
from chansounder.processing.analysis._pictures._rows import Rows
from chansounder.processing.analysis._stationarity import LEVELS, Regions
from chansounder.processing.models.nonstationary import ConnectionRatios, NakagamiFit
from chansounder.processing.reports._sections._statistics import PROBABILITY, cumulative
from chansounder.processing.stationarity import DirectionStatistics, FrequencyCorrelation
from chansounder.processing.stationarity._grid import group_by_other_axes

DOMAINS = {
    "time": ("Time (s)", 1.0),
    "sweeps": ("Successive sweeps", 1.0),
    "array": ("Array (cm)", 100.0),
    "route": ("Route (m)", 1.0),
    "frequency": ("Frequency (MHz)", 1e-6),
    "azimuth": ("Azimuth (°)", 180 / np.pi),
    "azimuth_shape": ("Azimuth, shape (°)", 180 / np.pi),
    "sphere": ("Solid angle (sr)", 1.0),
    "sphere_shape": ("Solid angle, shape (sr)", 1.0),
}
"""Each group of regions, with its heading and the factor from SI."""
STATE_NAMES = {"los": "Strong", "outage": "Outage", "nlos": "Weak"}
"""Classes go by level alone. The thesis's "LoS" would pass a reflection off as direct."""
_STATE_COLOURS = {"los": "trace", "outage": "muted", "nlos": "fit"}
_AZIMUTH = Scale("Azimuth", "°", (-5, 365), "azimuth_rad")


def levels(regions: Mapping[str, Mapping[str, Sequence[Regions]]]) -> Iterator[Drawing]:
    """`regions` holds each scan's result by domain and band."""
    bands = list(dict.fromkeys(band for by_band in regions.values() for band in by_band))
    for domain, by_band in regions.items():
        (heading, factor), layers = DOMAINS[domain], list[Layer]()
        for band, scans in by_band.items():
            median, shade = np.median([scan.median for scan in scans], axis=0), bands.index(band)
            beyond, within = ~np.isfinite(median), scans[len(scans) // 2].within_a_step(median)
            size = factor * np.where(beyond, max(scan.reach for scan in scans), median)
            x, known = np.array(LEVELS), ~beyond & ~within
            layers += [
                Lines(x, size, shade, band if bands[1:] else ""),
                Dots(x[known], size[known], shade, size=4),
                Dots(x[beyond], size[beyond], shade, symbol="^", size=5, hollow=True),
                Dots(x[within], size[within], shade, symbol="v", size=5, hollow=True),
            ]
        top = 1.08 * np.nanmax(np.hstack([0, *(layer.y for layer in layers)])) or 1
        yield Drawing("", Scale("Similarity level"), Scale(heading, "", (0, top)), layers)


def correlation(title: str, found: FrequencyCorrelation) -> Drawing:
    shown = np.unique(np.linspace(0, len(found.centre_hz) - 1, 5).round().astype(int))
    layers = [
        Lines(
            found.lag_hz / 1e6,
            np.abs(found.correlation[row]),
            n,
            f"{found.centre_hz[row] / 1e9:.2f} GHz",
        )
        for n, row in enumerate(shown)
    ]
    return Drawing(
        title, Scale("Frequency lag", "MHz"), Scale("Correlation", "", (0, 1.03)), layers
    )


def turn(
    statistics: DirectionStatistics,
    members: IntArray,
    state: TextArray,
    regions: Mapping[str, Regions],
) -> list[Drawing]:
    azimuth_deg = np.degrees(wrap_azimuth(statistics.pointing.azimuth_rad + 1e-3))
    members, panels = members[np.argsort(azimuth_deg[members])], []
    layers: list[Layer]
    for scale, values in _quantities(statistics).items():
        layers = [Lines(azimuth_deg[members], values[members], "faint")]
        for name, shade in _STATE_COLOURS.items():
            rows = members[state[members] == name]
            layers.append(Dots(azimuth_deg[rows], values[rows], shade, STATE_NAMES[name], size=4))
        panels.append(Drawing("", _AZIMUTH, scale, layers))
    layers = []
    for number, (name, held) in enumerate(regions.items(), 2):
        (x, y), within = np.degrees([held.reference, held.size]), held.within_a_step(held.size)
        layers.append(Dots(x[~within], y[~within], number, name, size=2.5))
        layers.append(Dots(x[within], y[within], number, symbol="v", hollow=True))
    return [*panels, Drawing("", _AZIMUTH, Scale("Region", "°", (0, AUTO)), layers)]


def sphere(statistics: DirectionStatistics, regions: Regions) -> list[Drawing]:
    labels = group_by_other_axes(statistics.pointing, "azimuth_rad", "elevation_rad")
    rows = labels == labels[statistics.peak_gain_db.argmax()]
    angles = np.column_stack(list(statistics.pointing[rows].axes().values())[:2])
    panels = [
        _map(angles, values[rows], scale) for scale, values in _quantities(statistics).items()
    ]
    return [*panels, _map(regions.reference, regions.size, Scale("Region, shape", "sr"))]


def _quantities(statistics: DirectionStatistics) -> dict[Scale, FloatArray]:
    return {
        Scale("Peak gain", "dB"): statistics.peak_gain_db,
        Scale("Delay spread", "ns"): statistics.delay_spread_s * 1e9,
        Scale("K-factor", "dB"): statistics.k_factor_db,
    }


def _map(angles_rad: FloatArray, values: FloatArray, scale: Scale) -> Drawing:
    (across, column), (up, row) = (np.unique(a.round(2), return_inverse=True) for a in angles_rad.T)
    grid = np.full((len(across), len(up)), np.nan)
    grid[column, row] = np.where(np.isfinite(values), values, np.nan)
    elevation = Rows("", Scale("Elevation", "°"), np.degrees(up))
    return elevation.against(Rows.of_angles(_AZIMUTH, across), grid, padded(values), scale)


def spreads(spreads_ns: Mapping[str, tuple[FloatArray, FloatArray]]) -> Drawing:
    """By state, the measured and the generated delay spreads."""
    styles: dict[str, Any] = {"measured": "-", "model": "--"}
    layers = [
        Lines(
            *cumulative(values),
            _STATE_COLOURS[state],
            f"{STATE_NAMES[state]}, {name}",
            style=styles[name],
        )
        for state, pair in spreads_ns.items()
        for values, name in zip(pair, styles, strict=True)
        if len(values)
    ]
    return Drawing("", Scale("Directional delay spread", "ns"), PROBABILITY, layers)


def ratios(found: ConnectionRatios) -> Drawing:
    x = np.degrees(found.misalignment_rad)
    layers = [Lines(x, 100 * found.los, label="LoS"), Lines(x, 100 * found.nlos, "fit", "NLoS")]
    return Drawing("", Scale("Tolerated misalignment", "°"), Scale("Connection ratio", "%"), layers)


def sub_band_paths(paths: PathTable) -> Drawing:
    assert paths.from_hz is not None and paths.to_hz is not None
    centre_ghz, layers = (paths.from_hz + paths.to_hz) / 2e9, []
    centres, sizes = np.unique(centre_ghz), marker_sizes(paths.power_db)
    for index, centre in enumerate(np.unique(centres[[0, len(centres) // 2, -1]])):
        rows = centre_ghz == centre
        places = _AZIMUTH.place(paths[rows]), DELAY.place(paths[rows])
        layers.append(Dots(*places, index, f"{centre:.2f} GHz", size=sizes[rows], hollow=True))
    return Drawing("", _AZIMUTH, DELAY, layers)


def nakagami(fit: NakagamiFit) -> Drawing:
    delay_ns = fit.delay_s * 1e9
    rayleigh, y = (
        Lines(delay_ns[[0, -1]], [1, 1], "fit", "Rayleigh"),
        Scale("Nakagami m", "", (0, 2)),
    )
    return Drawing("", DELAY, y, [Dots(delay_ns, fit.m, size=2.5), rayleigh])
