"""The report's section on stationarity, and the non-stationary models that go with it."""

from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from chansounder.processing.analysis._nonstationary import (
    Analysed,
    GroupModels,
    fit_group,
    grouped,
    markov_chains,
    regions_along,
)
from chansounder.processing.analysis._scan import ScanResult, scan_title
from chansounder.processing.analysis._session import SessionAnalysis
from chansounder.processing.analysis._stationarity import LEVELS, Regions
from chansounder.processing.models import load_model, save_model
from chansounder.processing.reports._document import _blocks as doc
from chansounder.processing.reports._sections import _stationarity_panels as plots
from chansounder.processing.reports._sections._drawn import model_keys
from chansounder.processing.stationarity._classes import direction_states, relative_levels
from chansounder.processing.stationarity._regions import PUBLISHED_LEVEL
from chansounder.storage._internal import safe_file_name

# More than the median of a few dozen directions scatters by.
_MOST_SPREAD_ERROR = 0.25
_MOST_EXAMPLES = 3
_INTRODUCTION = (
    "A stationarity region reaches from a reference window to the first window whose power profile "
    "is less similar to it than a chosen level (Tan 2019). A region of “shape” compares "
    "profiles of equal total power, so that a horn's own pattern does not end it."
)


def stationarity(analysis: SessionAnalysis) -> doc.Blocks:
    if not (scans := analysis.stationarity()):
        return
    yield from (_INTRODUCTION, *_region_blocks(scans), *_direction_blocks(scans))
    yield from dict.fromkeys(doc.Note(found.refusal) for found in scans.values() if found.refusal)
    groups = (fit_group(*key, members) for key, members in grouped(scans).items())
    for index, group in enumerate(group for group in groups if group.models or group.refusals):
        yield from doc.folded(f"Models of {group.title}", _model_blocks(group), index)
    if any(found.uniform for found in scans.values()):
        yield (
            "Sub-band paths were not estimated where the delay profile stays the same across the "
            "band. `process --sub-bands 3` estimates them, and fits the wideband model."
        )


def _examples(scans: Analysed, part: str) -> dict[ScanResult, Any]:
    """The first scan of each scenario and band that has this part, with it."""
    groups = grouped({s: found for s, found in scans.items() if getattr(found, part)})
    firsts = [next(iter(members)) for members in groups.values()][:_MOST_EXAMPLES]
    return {scan: getattr(scans[scan], part) for scan in firsts}


def _region_blocks(scans: Analysed) -> doc.Blocks:
    regions: dict[str, dict[str, list[Regions]]] = {}
    for domain, band in product(plots.DOMAINS, dict.fromkeys(scan.band for scan in scans)):
        own = [scan for scan in scans if scan.band == band]
        held = [scans[scan].regions[domain] for scan in own if domain in scans[scan].regions]
        if held := regions_along(own) if domain == "route" else held:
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
    if rows := list(_chain_rows(scans)):
        targets = [f"To {name}" for name in plots.STATE_NAMES.values()]
        headers = ["Position", "Band", "Levels", "State", "Steps", *targets, "Limiting share"]
        caption = (
            "Markov chains of one step in azimuth. Strong and weak are the classes that Tan calls "
            "LoS and NLoS; they go by level, so a reflection can be strong. The published levels "
            "are peak gains of -62 and -80 dB with both antennas' gains. The relative ones, which "
            "the fitted models use, lie 14 and 32 dB below the strongest direction."
        )
        yield doc.Table("markov chains", caption, headers, rows, dict.fromkeys(headers[5:], ".4f"))


def _chain_rows(scans: Analysed) -> Iterator[list[doc.Cell]]:
    for scan, found in scans.items():
        for levels, chain in markov_chains(scan, found.directions) if found.directions else ():
            shares = np.c_[chain.transition_matrix, chain.limiting_distribution].tolist()
            for row, state in enumerate(plots.STATE_NAMES.values()):
                if steps := int(chain.counts[row].sum()):
                    yield [scan.position.name, scan.band, levels, state, steps, *shares[row]]


def _model_blocks(group: GroupModels) -> doc.Blocks:
    for kind, refusal in group.refusals.items():
        yield f"No {kind} model for {group.title}: {refusal}"
    if group.spreads_ns:
        caption = (
            f"Directional delay spreads of {group.title}: measured, and from the Markov model."
        )
        panels = [plots.spreads(group.spreads_ns)]
        if group.ratios and (beams := group.models.get("beams")):
            panels.append(plots.ratios(group.ratios))
            caption += f" Right: the fitted double-Gaussian-beam link. {beams.notes[0]}"
        yield doc.Figure(f"directional models_{group.stem}", caption, panels, row_mm=61)
    for state, pair in group.spreads_ns.items():
        measured_ns, model_ns = (float(np.median(s)) if len(s) else np.nan for s in pair)
        if abs(model_ns - measured_ns) > _MOST_SPREAD_ERROR * measured_ns:
            yield doc.Note(
                f"The Markov model of {group.title} does not reproduce the delay spreads of the "
                f"{plots.STATE_NAMES[state].lower()} directions: its median is {model_ns:.3g} ns, "
                f"and the measured one {measured_ns:.3g} ns."
            )
    if spreads_ns := group.omnidirectional_spreads_ns:
        yield (
            f"Omnidirectional delay spread: {spreads_ns[0]:.2f} ns synthesised from the strongest "
            f"turn, and {spreads_ns[1]:.2f} ns from the angular model, which keeps at most five "
            "clusters in each direction."
        )
    if wideband := group.models.get("wideband"):
        yield from (doc.Note(f"{group.title}: {note}") for note in wideband.notes)
    if (paths := group.sub_band_paths) is not None:
        caption = f"The sub-bands' paths at {paths.position[0]}, {group.title}. Larger is stronger."
        panels = [plots.sub_band_paths(paths)]
        if group.fading:
            panels.append(plots.nakagami(group.fading))
            caption += (
                f" Right: fading of each delay bin over {group.fading_draws} channels of the "
                f"fitted model; the median m is {np.median(group.fading.m):.2f}. The law ends at "
                "0.5, where deeper fading is shown."
            )
        yield doc.Figure(f"sub-band paths_{group.stem}", caption, panels, row_mm=61)
    for kind, model in group.models.items():
        name = f"models/{safe_file_name(group.stem)}_{kind}.toml"
        yield doc.File(name, partial(save_model, model=model))
        yield doc.Folded(f"The {kind} model, saved as {name}", [_parameters(group, kind, model)])


def _parameters(group: GroupModels, kind: str, model: Any) -> doc.Table:
    name = f"tan-{kind}"
    if kind == "wideband":
        name += "-3ghz" if model.frequency_ghz < 10 else "-29ghz"
    fitted, published = model_keys(model), model_keys(load_model(name))
    rows = [(k, None if k in model.assumed else v, published.get(k)) for k, v in fitted.items()]
    caption = f"The {kind} model of {group.title}. It stands beside the named model (Tan 2019)."
    return doc.Table(f"{kind} model_{group.stem}", caption, ["Key", "Fitted", name], rows)
