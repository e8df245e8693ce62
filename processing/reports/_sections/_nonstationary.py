"""The non-stationary models of one scenario and band, beside what was measured."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from chansounder import GaussianPattern, InputError, PathTable
from chansounder.processing.analysis._scan import ScanResult, group_title
from chansounder.processing.analysis._stationarity import Directions, ScanStationarity
from chansounder.processing.clustering._moments import rms_spread
from chansounder.processing.models import generate_paths, load_model, nonstationary, save_model
from chansounder.processing.reports._document import _blocks as doc
from chansounder.processing.reports._sections import _stationarity_panels as plots
from chansounder.processing.reports._sections._models import model_keys
from chansounder.processing.stationarity._classes import direction_states, relative_levels
from chansounder.processing.statistics._ambiguity import FOLDED, folds_azimuths
from chansounder.storage._internal import safe_file_name

Horns = Mapping[ScanResult, Directions]
# Enough channels, and turns of the horn, for a smooth distribution and a mean within a few percent.
_DRAWS, _TURNS = 200, 20
# About a second's work, for a figure of the report.
_MOST_DRAWN_PATHS = 200_000
# Fewer delay bins show no trend.
_FEWEST_BINS = 5
# More than the median of a few dozen directions scatters by.
_MOST_SPREAD_ERROR = 0.25


def group_models(
    scenario: str, band: str, scans: Mapping[ScanResult, ScanStationarity]
) -> doc.Blocks:
    title, stem = group_title(scenario, band), group_title(scenario, band, "_")
    horns = {scan: found.directions for scan, found in scans.items() if found.directions}
    tables = [found.sub_band_paths for found in scans.values() if found.sub_band_paths]
    fits, models = _directional_fits(horns) if horns else {}, dict[str, Any]()
    if tables:
        shares = [own.explained for own in scans.values() if own.explained is not None]
        every, explained = PathTable.concatenate(tables), float(np.mean(shares))
        fits["wideband"] = partial(nonstationary.fit_wideband_model, every, explained=explained)
    for kind, fit in fits.items():
        try:
            models[kind] = fit().model_copy(
                update={"name": title, "source": f"Fitted to the scans of {title}"}
            )
        except InputError as error:
            yield f"No {kind} model for {title}: {error}"
    if "markov" in models:
        yield from _markov(models["markov"], models.get("beams"), horns, title, stem)
    if "angular" in models:
        yield _omnidirectional(models["angular"], horns)
    if wideband := models.get("wideband"):
        if any(folds_azimuths(scan.aperture) for scan in scans) and FOLDED not in wideband.notes:
            models["wideband"] = wideband.model_copy(update={"notes": (FOLDED, *wideband.notes)})
        yield from (doc.Note(f"{title}: {note}") for note in models["wideband"].notes)
    if tables:
        yield _sub_bands(wideband, tables, title, stem)
    for kind, model in models.items():
        file, theirs = f"models/{safe_file_name(stem)}_{kind}.toml", f"tan-{kind}"
        if kind == "wideband":
            theirs += "-3ghz" if model.frequency_ghz < 10 else "-29ghz"
        fitted, published = model_keys(model), model_keys(load_model(theirs))
        rows = [(k, None if k in model.assumed else v, published.get(k)) for k, v in fitted.items()]
        caption = f"The {kind} model of {title}. It stands beside the named model (Tan 2019)."
        table = doc.Table(f"{kind} model_{stem}", caption, ["Key", "Fitted", theirs], rows)
        yield doc.File(file, partial(save_model, model=model))
        yield doc.Folded(f"The {kind} model, saved as {file}", [table])


def _directional_fits(horns: Horns) -> dict[str, Callable[[], Any]]:
    observed = [directions.observed for directions in horns.values()]
    pattern = next(iter(horns)).summary.geometry.antenna.pattern
    beam: dict = (
        {"misalignment_rad": pattern.hpbw_rad / 2} if isinstance(pattern, GaussianPattern) else {}
    )
    return {
        "angular": partial(nonstationary.fit_angular_model, observed),
        "markov": partial(nonstationary.fit_markov_model, observed),
        "beams": partial(nonstationary.fit_beam_model, observed, **beam),
    }


def _markov(model: Any, beams: Any, horns: Horns, title: str, stem: str) -> doc.Blocks:
    statistics = [(directions.statistics, scan.position) for scan, directions in horns.items()]
    states = np.concatenate([direction_states(s, relative_levels(p)) for s, p in statistics])
    measured_ns = 1e9 * np.concatenate([own.delay_spread_s for own, _ in statistics])
    rng, spreads_ns = np.random.default_rng(0), {}
    for state in (state for state in ("los", "nlos") if getattr(model, state)):
        channels = (getattr(model, state).draw(rng) for _ in range(_DRAWS))
        drawn_ns = 1e9 * np.array([rms_spread(paths.delay_s, paths.power) for paths in channels])
        spreads_ns[state] = measured_ns[states == state], drawn_ns
        found_ns, model_ns = (np.median(own) if len(own) else np.nan for own in spreads_ns[state])
        if abs(model_ns - found_ns) > _MOST_SPREAD_ERROR * found_ns:
            yield doc.Note(
                f"The Markov model of {title} does not reproduce the delay spreads of the "
                f"{plots.STATE_NAMES[state].lower()} directions: its median is {model_ns:.3g} ns, "
                f"and the measured one {found_ns:.3g} ns."
            )
    caption = f"Directional delay spreads of {title}: measured, and from the Markov model."
    panels = [plots.spreads(spreads_ns)]
    if beams:
        panels.append(plots.ratios(nonstationary.connection_ratios(beams)))
        caption += f" Right: the fitted double-Gaussian-beam link. {beams.notes[0]}"
    yield doc.Figure(f"directional models_{stem}", caption, panels, row_mm=61)


def _omnidirectional(model: Any, horns: Horns) -> str:
    measured_s = np.nanmean([directions.omnidirectional_spread_s for directions in horns.values()])
    paths = nonstationary.omnidirectional_paths(generate_paths(model, count=_TURNS))
    drawn_s = np.mean([rms_spread(paths.delay_s[r], paths.power[r]) for *_, r in paths.scan_rows()])
    return (
        f"Omnidirectional delay spread: {1e9 * measured_s:.2f} ns synthesised from the strongest "
        f"turn, and {1e9 * drawn_s:.2f} ns from the angular model, which keeps at most five "
        "clusters in each direction."
    )


def _sub_bands(model: Any, tables: Sequence[PathTable], title: str, stem: str) -> doc.Figure:
    caption = f"The sub-bands' paths at {tables[0].position[0]}, {title}. Larger is stronger."
    panels = [plots.sub_band_paths(tables[0])]
    if model:
        rays, last_s = (
            model.sub_bands * model.clusters * model.rays,
            max(t.delay_s.max() for t in tables),
        )
        count = int(np.clip(_MOST_DRAWN_PATHS // rays, 8, _DRAWS))
        band = model.band(int(np.clip(2e9 * last_s * model.bandwidth_ghz, 64, 4000)))
        fading = nonstationary.fit_nakagami(generate_paths(model, count=count), band=band)
        if len(fading.m) >= _FEWEST_BINS:
            panels.append(plots.nakagami(fading))
            caption += (
                f" Right: fading of each delay bin over {count} channels of the fitted model; the "
                f"median m is {np.median(fading.m):.2f}. The law ends at 0.5, where deeper fading "
                "is shown."
            )
    return doc.Figure(f"sub-band paths_{stem}", caption, panels, row_mm=61)
