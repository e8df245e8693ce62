"""The non-stationary models that a group of scans allows, as report blocks and model files."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from chansounder import GaussianPattern, InputError, PathTable
from chansounder._arrays import FloatArray
from chansounder.processing.clustering._moments import rms_spread
from chansounder.processing.models import ChannelModel, generate_paths, load_model
from chansounder.processing.models import nonstationary as models
from chansounder.processing.models.nonstationary._directional_fit import (
    angular_model,
    beam_model,
    markov_model,
)
from chansounder.processing.models.nonstationary._fit import PUBLISHED_MISALIGNMENT_RAD
from chansounder.processing.models.nonstationary._observations import Observations
from chansounder.processing.models.nonstationary._profile import draw_channel
from chansounder.processing.models.nonstationary._wideband_fit import wideband_model
from chansounder.processing.pipeline._results import ScanResult
from chansounder.processing.reports import _stationarity_plots as plots
from chansounder.processing.reports._section import Block, Cell, Folded, Note, Plot, Table
from chansounder.processing.reports._stationarity_arrays import (
    Packed,
    unpack,
    unpack_directions,
    unpack_sub_band_paths,
)
from chansounder.processing.stationarity._classes import direction_states, relative_levels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Analysed = Sequence[tuple[ScanResult, Packed]]
_DRAWS = 200
_TURNS = 20
_FEWEST_BINS = 5
_NOT_PARAMETERS = {"format_version", "kind", "name", "source", "notes", "assumed", "sectors"}


@dataclass
class Fits:
    """What came of fitting one group of scans, which `title` names."""

    title: str
    models: dict[str, Any] = field(default_factory=dict)
    blocks: list[Block] = field(default_factory=list)

    def named(self, stem: str) -> str:
        return f"{stem}_{self.title.replace(', ', '_')}"

    def attempt(self, kind: str, fit: Callable[[], ChannelModel]) -> None:
        try:
            source = f"Fitted to the scans of {self.title}"
            self.models[kind] = fit().model_copy(update={"name": self.title, "source": source})
        except InputError as error:
            self.blocks.append(f"No {kind} model for {self.title}: {error}")


def fit_group(title: str, scans: Analysed) -> Fits:
    fits = Fits(title)
    if horns := [(scan, arrays) for scan, arrays in scans if unpack(arrays, "observed")]:
        _fit_directional(fits, horns)
    tables = [unpack_sub_band_paths(arrays, scan.position.name) for scan, arrays in scans]
    if tables := [table for table in tables if len(table)]:
        shares = (unpack(arrays, "sub_bands").get("explained") for _, arrays in scans)
        _fit_wideband(fits, tables, float(np.mean([s for s in shares if s is not None])))
    if fits.models:
        parameters = [_parameters(fits, kind, model) for kind, model in fits.models.items()]
        fits.blocks.append(Folded(f"Model parameters, {title}", parameters))
    return fits


def _fit_directional(fits: Fits, scans: Analysed) -> None:
    held = (unpack(arrays, "observed") for _, arrays in scans)
    observed = [Observations(**{name: v[()] for name, v in item.items()}) for item in held]
    pattern = scans[0][0].summary.geometry.antenna.pattern
    misalignment_rad = PUBLISHED_MISALIGNMENT_RAD
    if isinstance(pattern, GaussianPattern):
        misalignment_rad = pattern.hpbw_rad / 2
    fits.attempt("angular", partial(angular_model, observed))
    fits.attempt("markov", partial(markov_model, observed))
    fits.attempt("beams", partial(beam_model, observed, misalignment_rad, 0.0))
    if "markov" not in fits.models:
        return
    caption = f"Directional delay spreads of {fits.title}, measured and from the Markov model."
    if beams := fits.models.get("beams"):
        caption += f" Right: the fitted double-Gaussian-beam link. {beams.notes[0]}"
    spreads_ns = dict(_spreads_ns(fits.models["markov"], scans))
    draw = partial(_draw_directional, spreads_ns=spreads_ns, beams=beams)
    fits.blocks.append(Plot(fits.named("directional models"), caption, draw))
    if angular := fits.models.get("angular"):
        fits.blocks.append(_omnidirectional_sentence(angular, scans))


def _spreads_ns(
    model: models.MarkovModel, scans: Analysed
) -> Iterator[tuple[str, tuple[FloatArray, FloatArray]]]:
    statistics = [(unpack_directions(arrays, 0.0), scan.position) for scan, arrays in scans]
    states = np.concatenate([direction_states(s, relative_levels(p)) for s, p in statistics])
    measured_s = np.concatenate([item.delay_spread_s for item, _ in statistics])
    rng = np.random.default_rng(0)
    for state in ("los", "nlos"):
        if profile := getattr(model, state):
            channels = (draw_channel(profile, rng) for _ in range(_DRAWS))
            drawn_s = np.array([rms_spread(paths.delay_s, paths.power) for paths in channels])
            yield state, (measured_s[states == state] * 1e9, drawn_s * 1e9)


def _omnidirectional_sentence(model: models.AngularModel, scans: Analysed) -> str:
    spreads_s = np.array([unpack(a, "turn")["omnidirectional_spread_s"] for _, a in scans])
    paths = models.omnidirectional_paths(generate_paths(model, count=_TURNS))
    drawn_s = [rms_spread(paths.delay_s[r], paths.power[r]) for *_, r in paths.scan_rows()]
    return (
        f"Omnidirectional delay spread: {np.nanmean(spreads_s) * 1e9:.2f} ns synthesised from the "
        f"strongest turn, and {np.mean(drawn_s) * 1e9:.2f} ns from the angular model, which keeps "
        "at most five clusters in each direction."
    )


def _draw_directional(
    figure: "Figure",
    spreads_ns: Mapping[str, tuple[FloatArray, FloatArray]],
    beams: models.BeamModel | None,
) -> None:
    plots.draw_spreads(figure.add_subplot(1, 2 if beams else 1, 1), spreads_ns)
    if beams:
        plots.draw_ratios(figure.add_subplot(1, 2, 2), models.connection_ratios(beams))


def _fit_wideband(fits: Fits, tables: Sequence[PathTable], explained: float) -> None:
    fits.attempt(
        "wideband", partial(wideband_model, PathTable.concatenate(tables), None, explained)
    )
    caption = (
        f"The paths of sub-bands at {tables[0].position[0]}, {fits.title}; larger is stronger."
    )
    fading = None
    if model := fits.models.get("wideband"):
        fits.blocks += [Note(f"{fits.title}: {note}") for note in model.notes]
        draws = int(np.clip(200_000 // (model.sub_bands * model.clusters * model.rays), 8, _DRAWS))
        longest_s = max(table.delay_s.max() for table in tables)
        band = model.band(int(np.clip(2e9 * longest_s * model.bandwidth_ghz, 64, 4000)))
        fading = models.fit_nakagami(generate_paths(model, count=draws), band=band)
        fading = fading if len(fading.m) >= _FEWEST_BINS else None
    if fading:
        caption += (
            f" Right: fading of each delay bin over {draws} channels of the fitted model; "
            f"the median m is {np.median(fading.m):.2f}."
        )

    def draw(figure: "Figure") -> None:
        plots.draw_sub_band_paths(figure.add_subplot(1, 2 if fading else 1, 1), tables[0])
        if fading:
            plots.draw_nakagami(figure.add_subplot(1, 2, 2), fading)

    fits.blocks.append(Plot(fits.named("sub-band paths"), caption, draw))


def _parameters(fits: Fits, kind: str, model: Any) -> Table:
    name = f"tan-{kind}"
    if kind == "wideband":
        name += "-3ghz" if model.frequency_ghz < 10 else "-29ghz"
    fitted, published = (dict(_flat(m.model_dump(mode="json"))) for m in (model, load_model(name)))
    rows: list[list[Cell]] = [
        [key, None if key in model.assumed else value, published.get(key)]
        for key, value in fitted.items()
    ]
    caption = f"The {kind} model of {fits.title}, beside the named model (Tan 2019)."
    return Table(fits.named(f"{kind} model"), caption, ["Key", "Fitted", name], rows)


def _flat(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in table.items():
        if isinstance(value, dict) and key not in _NOT_PARAMETERS:
            yield from _flat(value, f"{key}.")
        elif value is not None and key not in _NOT_PARAMETERS:
            yield prefix + key, _text(value)


def _text(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_text, value))}]"
    return f"{round(value, 6):.4g}" if isinstance(value, float) else str(value)
