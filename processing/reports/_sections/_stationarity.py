"""The report's section on stationarity."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from chansounder import InputError
from chansounder.processing.analysis._scan import (
    ScanResult,
    by_group,
    group_title,
    scan_title,
    stored,
)
from chansounder.processing.analysis._session import SessionAnalysis
from chansounder.processing.analysis._stationarity import LEVELS, Regions, ScanStationarity
from chansounder.processing.reports._document import _blocks as doc
from chansounder.processing.reports._sections import _stationarity_panels as plots
from chansounder.processing.reports._sections._nonstationary import group_models
from chansounder.processing.stationarity import (
    ClassLevels,
    DirectionStatistics,
    classify_directions,
)
from chansounder.processing.stationarity._classes import direction_states, relative_levels
from chansounder.processing.stationarity._domains import route_regions
from chansounder.processing.stationarity._regions import PUBLISHED_LEVEL

Analysed = Mapping[ScanResult, ScanStationarity]
# Fewer show no trend.
_FEWEST_POSITIONS = 4
_MOST_EXAMPLES = 3
_INTRODUCTION = (
    "A stationarity region reaches from a reference window to the first window whose power profile "
    "is less similar to it than a chosen level (Tan 2019). A region of “shape” compares "
    "profiles of equal total power, so that a horn's own pattern does not end it."
)


def stationarity(analysis: SessionAnalysis) -> doc.Blocks:
    held = ((scan, stored(scan, ScanStationarity)) for scan in analysis.scans)
    if not (scans := {scan: own for scan, own in held if own and (own.regions or own.correlation)}):
        return
    yield from (_INTRODUCTION, *_region_blocks(scans), *_direction_blocks(scans))
    if any(scan.summary.depth_db is not None for scan in scans):
        yield doc.Note(
            "A scan that ended at its depth lacks the neighbours that regions in space and angle "
            "need, and the sub-bands' paths. `chansounder resume --complete` takes the rest."
        )
    yield from dict.fromkeys(doc.Note(found.refusal) for found in scans.values() if found.refusal)
    for index, (key, members) in enumerate(by_group(scans).items()):
        blocks = group_models(*key, {scan: scans[scan] for scan in members})
        yield from doc.folded(f"Models of {group_title(*key)}", blocks, index)
    if any(found.uniform for found in scans.values()):
        yield (
            "Sub-band paths were not estimated where the delay profile stays the same across the "
            "band. Setting --sub-bands to 3 estimates them, and fits the wideband model."
        )


def _examples(scans: Analysed, part: str) -> dict[ScanResult, Any]:
    """The first scan of each scenario and band that has this part, with it."""
    groups = [*by_group(scan for scan in scans if getattr(scans[scan], part)).values()]
    return {first: getattr(scans[first], part) for first, *_ in groups[:_MOST_EXAMPLES]}


def _along_route(scans: Sequence[ScanResult]) -> list[Regions]:
    stops = [(s.profile.power, s.position.route_m) for s in scans if s.profile]
    stops = [(power, route_m) for power, route_m in stops if route_m is not None]
    if len(stops) < _FEWEST_POSITIONS or len({len(power) for power, _ in stops}) > 1:
        return []
    profiles, places_m = map(np.array, zip(*stops, strict=True))
    return [Regions.of(route_regions(profiles, places_m))]


def _region_blocks(scans: Analysed) -> doc.Blocks:
    regions: dict[str, dict[str, list[Regions]]] = {}
    for domain, band in product(plots.DOMAINS, dict.fromkeys(scan.band for scan in scans)):
        own = [scan for scan in scans if scan.band == band]
        held = [scans[scan].regions[domain] for scan in own if domain in scans[scan].regions]
        if held := _along_route(own) if domain == "route" else held:
            regions.setdefault(domain, {})[band] = held
    if regions:
        caption = (
            "Stationarity regions: their medians against the similarity level. Open markers are "
            "bounds. Pointing up, the measurement ends before the region does; pointing down, the "
            "region ends within one step of the measurement."
        )
        yield doc.Figure("stationarity regions", caption, [*plots.levels(regions)], row_mm=52)
    if curves := _examples(scans, "correlation"):
        caption = "Frequency correlation in sub-bands. Curves that differ mark a changing channel."
        panels = [plots.correlation(scan_title(scan), own) for scan, own in curves.items()]
        yield doc.Figure("frequency correlation", caption, panels)
    rows = []
    for scan, found in scans.items():
        row: dict[str, doc.Cell] = {"Position": scan.position.name, "Band": scan.band}
        for domain, (heading, factor) in plots.DOMAINS.items():
            row[heading] = _size(found.regions[domain], factor) if domain in found.regions else None
        if lags := found.correlation:
            width_hz = float(np.median(lags.coherence_bandwidth_hz()))
            row["Coherence bandwidth (MHz)"] = _bounded(width_hz / 1e6, lags.lag_hz[-1] / 1e6)
            row["Sub-band difference"] = lags.largest_difference
        rows.append(row)
    caption = (
        f"Regions of every scan: their medians at a level of {PUBLISHED_LEVEL}; the lag at which "
        "the frequency correlation falls below 0.5; and how far the sub-bands' curves differ."
    )
    yield doc.Folded("Regions of every scan", [doc.table("stationarity regions", caption, rows)])


def _size(regions: Regions, factor: float) -> doc.Cell:
    median = regions.median[LEVELS.index(PUBLISHED_LEVEL)]
    if regions.within_a_step(median):
        return f"< {factor * median:.4g}"
    return _bounded(factor * median, factor * regions.reach)


def _bounded(value: float, reach: float) -> doc.Cell:
    if np.isfinite(value):
        return float(value)
    return f"> {reach:.4g}" if reach > 0 else None


def _direction_blocks(scans: Analysed) -> doc.Blocks:
    for scan, directions in _examples(scans, "directions").items():
        statistics, regions, title = directions.statistics, scans[scan].regions, scan_title(scan)
        names = {"Region": "azimuth", "Shape region": "azimuth_shape"}
        state = direction_states(statistics, relative_levels(scan.position))
        own = {name: regions[domain] for name, domain in names.items() if domain in regions}
        panels = plots.turn(statistics, directions.turn, state, own)
        caption = (
            f"Classes of {title}: the turn through the strongest direction, without antenna gains. "
            "Classes use the relative levels; regions run anticlockwise, at a level of "
            f"{PUBLISHED_LEVEL}, and a triangle ends within one step."
        )
        yield doc.Figure(f"classes_{scan_title(scan, '_')}", caption, panels, 2, 46)
        if sphere := regions.get("sphere_shape"):
            caption = f"Every direction of {title}. White directions hold only noise."
            panels = plots.sphere(statistics, sphere)
            yield doc.Figure(f"sphere_{scan_title(scan, '_')}", caption, panels, 2, 46)
    horns = ((scan, own.directions.statistics) for scan, own in scans.items() if own.directions)
    if rows := [row for horn in horns for row in _chains(*horn)]:
        targets = [f"To {name}" for name in plots.STATE_NAMES.values()]
        headers = ["Position", "Band", "Levels", "State", "Steps", *targets, "Limiting share"]
        caption = (
            "Markov chains of one step in azimuth. Strong and weak are the classes that Tan calls "
            "LoS and NLoS; they go by level, so a reflection can be strong. The published levels "
            "are peak gains of -62 and -80 dB with both antennas' gains. The relative ones, which "
            "the fitted models use, lie 14 and 32 dB below the strongest direction."
        )
        yield doc.Table("markov chains", caption, headers, rows, dict.fromkeys(headers[5:], ".4f"))


def _chains(scan: ScanResult, statistics: DirectionStatistics) -> Iterator[list[doc.Cell]]:
    statistics = replace(statistics, antenna_gain_db=scan.summary.geometry.gains_db)
    for name, levels in {
        "published": ClassLevels(),
        "relative": relative_levels(scan.position),
    }.items():
        with suppress(InputError):
            chain = classify_directions(statistics, levels=levels).chain
            shares = np.c_[chain.transition_matrix, chain.limiting_distribution].tolist()
            for row, state in enumerate(plots.STATE_NAMES.values()):
                if steps := int(chain.counts[row].sum()):
                    yield [scan.position.name, scan.band, name, state, steps, *shares[row]]
