"""The report's section on stationarity, and the non-stationary models that go with it."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from chansounder.processing.analysis._nonstationary import Analysed, Nonstationarity, grouped
from chansounder.processing.analysis._scan import ScanResult
from chansounder.processing.analysis._stationarity import (
    LEVELS,
    Packed,
    unpack,
    unpack_directions,
    within_a_step,
)
from chansounder.processing.models import save_model
from chansounder.processing.reports import _stationarity_plots as plots
from chansounder.processing.reports._context import ReportContext
from chansounder.processing.reports._section import Block, Cell, Folded, Note, Plot, Section, Table
from chansounder.processing.reports._stationarity_models import model_blocks
from chansounder.processing.reports._style import panels_height_in
from chansounder.processing.stationarity import MarkovChain
from chansounder.processing.stationarity._classes import direction_states, relative_levels
from chansounder.processing.stationarity._regions import PUBLISHED_LEVEL
from chansounder.storage._internal import safe_file_name

_MOST_EXAMPLES = 3
_INTRODUCTION = (
    "A stationarity region reaches from a reference window to the first window whose power profile "
    "is less similar to it than a chosen level (Tan 2019). A region of “shape” compares "
    "profiles of equal total power, so that a horn's own pattern does not end it."
)


def build_section(context: ReportContext) -> Section | None:
    if (found := context.nonstationarity) is None or not (scans := found.scans):
        return None
    blocks: list[Block] = [_INTRODUCTION, *_region_blocks(found), *_direction_blocks(found)]
    problems = (unpack(arrays, "sub_bands").get("problem") for _, arrays in scans)
    blocks += [Note(text) for text in dict.fromkeys(str(p) for p in problems if p is not None)]
    files: dict[str, Callable[[Path], object]] = {}
    shown = False
    for group in found.groups:
        own = list(model_blocks(group))
        blocks += [Folded(f"Models of {group.title}", own)] if shown and own else own
        shown = shown or bool(own)
        for kind, model in group.models.items():
            name = f"models/{safe_file_name(group.stem)}_{kind}.toml"
            files[name] = partial(save_model, model=model)
    if files:
        blocks.append(f"For `chansounder generate`, the models are saved as {', '.join(files)}.")
    if any(set(unpack(arrays, "sub_bands")) == {"similarity"} for _, arrays in scans):
        blocks.append(
            "Sub-band paths were not estimated where the delay profile stays the same across the "
            "band. `process --sub-bands 3` estimates them, and fits the wideband model."
        )
    return Section("Stationarity", blocks, files)


def _examples(scans: Analysed, group: str) -> dict[str, tuple[ScanResult, Packed]]:
    """By its title, the first scan of each scenario and band that has this analysis."""
    having = grouped([(scan, arrays) for scan, arrays in scans if unpack(arrays, group)])
    firsts = [members[0] for members in having.values()][:_MOST_EXAMPLES]
    return {f"{scan.position.name}, {scan.band}": (scan, arrays) for scan, arrays in firsts}


def _region_blocks(found: Nonstationarity) -> Iterator[Block]:
    scans = found.scans
    regions: dict[str, dict[str, list[Packed]]] = {}
    for domain in plots.DOMAINS:
        by_scan = ((scan.band, unpack(arrays, domain)) for scan, arrays in scans)
        for band, held in found.routes.items() if domain == "route" else by_scan:
            if held:
                regions.setdefault(domain, {}).setdefault(band, []).append(held)
    if regions:
        caption = (
            "Median stationarity regions against the similarity level. Open markers are bounds. "
            "Pointing up, the measurement ends before the region does; pointing down, the region "
            "ends within one step of the measurement."
        )
        draw = partial(plots.draw_levels, regions=regions)
        yield Plot(
            "stationarity regions",
            caption,
            draw,
            panels_height_in(len(regions)),
            _width_in(len(regions)),
        )
    if examples := _examples(scans, "correlation"):
        curves = {title: unpack(arrays, "correlation") for title, (_, arrays) in examples.items()}
        caption = "Frequency correlation in sub-bands. Curves that differ mark a changing channel."
        draw = partial(plots.draw_correlations, scans=curves)
        yield Plot("frequency correlation", caption, draw, 2.3, _width_in(len(curves)))
    table = _region_table(scans, [domain for domain in regions if domain != "route"])
    yield Folded("Regions of every scan", [table])


def _width_in(panels: int) -> float:
    return 7.16 if panels > 1 else 4.6


def _region_table(scans: Analysed, domains: list[str]) -> Table:
    headings = [plots.DOMAINS[domain][0] for domain in domains]
    headings += ["Coherence bandwidth (MHz)", "Sub-band difference"]
    rows: list[list[Cell]] = []
    for scan, arrays in scans:
        sizes = [_size(unpack(arrays, domain), plots.DOMAINS[domain][1]) for domain in domains]
        correlation: list[Cell] = [None, None]
        if held := unpack(arrays, "correlation"):
            width = _bounded(held["bandwidth_hz"] / 1e6, held["lag_hz"][-1] / 1e6)
            correlation = [width, float(held["difference"])]
        rows.append([scan.position.name, scan.band, *sizes, *correlation])
    caption = (
        f"Median regions at a level of {PUBLISHED_LEVEL}; the lag at which the frequency "
        "correlation falls below 0.5; and the largest difference between the sub-bands' curves."
    )
    formats = dict.fromkeys(headings, ".4g") | {headings[-1]: ".3f"}
    return Table("stationarity regions", caption, ["Position", "Band", *headings], rows, formats)


def _size(held: Packed, factor: float) -> Cell:
    if not held:
        return None
    median = held["median"][LEVELS.index(PUBLISHED_LEVEL)]
    if within_a_step(median, held["step"]):
        return f"< {factor * median:.4g}"
    return _bounded(factor * median, factor * held["reach"])


def _bounded(value: float, reach: float) -> Cell:
    if np.isfinite(value):
        return float(value)
    return f"> {reach:.4g}" if reach > 0 else None


def _direction_blocks(found: Nonstationarity) -> Iterator[Block]:
    for title, (scan, arrays) in _examples(found.scans, "directions").items():
        statistics = unpack_directions(arrays, 0.0)
        named = {
            "Region": unpack(arrays, "azimuth"),
            "Shape region": unpack(arrays, "azimuth_shape"),
        }
        draw = partial(
            plots.draw_turn,
            statistics=statistics,
            members=unpack(arrays, "turn")["members"],
            state=direction_states(statistics, relative_levels(scan.position)),
            regions={name: held for name, held in named.items() if held},
        )
        caption = (
            f"{title}: the turn through the strongest direction, without antenna gains. Classes "
            f"use the relative levels; regions run anticlockwise, at a level of {PUBLISHED_LEVEL}, "
            "and a triangle ends within one step."
        )
        yield Plot(f"classes_{scan.position.name}_{scan.band}", caption, draw, 3.8)
        if sphere := unpack(arrays, "sphere_shape"):
            maps = partial(plots.draw_sphere, statistics=statistics, regions=sphere)
            caption = f"{title}: every direction. White directions hold only noise."
            yield Plot(f"sphere_{scan.position.name}_{scan.band}", caption, maps, 3.8)
    if rows := [row for chain in found.chains for row in _chain_rows(*chain)]:
        targets = [f"To {name}" for name in plots.STATE_NAMES.values()]
        headers = ["Position", "Band", "Levels", "State", "Steps", *targets, "Limiting share"]
        caption = (
            "Markov chains of one step in azimuth. Strong and weak are the classes that Tan calls "
            "LoS and NLoS; they go by level, so a reflection can be strong. The published levels "
            "are peak gains of -62 and -80 dB with both antennas' gains. The relative ones, which "
            "the fitted models use, lie 14 and 32 dB below the strongest direction."
        )
        yield Table("markov chains", caption, headers, rows, dict.fromkeys(headers[5:], ".4f"))


def _chain_rows(scan: ScanResult, levels: str, chain: MarkovChain) -> Iterator[list[Cell]]:
    shares = np.column_stack([chain.transition_matrix, chain.limiting_distribution])
    for row, state in enumerate(plots.STATE_NAMES.values()):
        if steps := int(chain.counts[row].sum()):
            yield [scan.position.name, scan.band, levels, state, steps, *shares[row].tolist()]
