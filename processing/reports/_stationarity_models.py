"""The report's blocks on one scenario's non-stationary models."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from chansounder.processing.analysis._nonstationary import GroupModels
from chansounder.processing.models import load_model
from chansounder.processing.reports import _stationarity_plots as plots
from chansounder.processing.reports._section import Block, Cell, Folded, Note, Plot, Table

_NOT_PARAMETERS = {"format_version", "kind", "name", "source", "notes", "assumed", "sectors"}
# More than the median of a few dozen directions scatters by.
_MOST_SPREAD_ERROR = 0.25


def model_blocks(group: GroupModels) -> Iterator[Block]:
    for kind, refusal in group.refusals.items():
        yield f"No {kind} model for {group.title}: {refusal}"
    if group.spreads_ns:
        caption = f"Directional delay spreads of {group.title}, measured and from the Markov model."
        if beams := group.models.get("beams"):
            caption += f" Right: the fitted double-Gaussian-beam link. {beams.notes[0]}"
        yield Plot(f"directional models_{group.stem}", caption, partial(_draw_directional, group))
    for state, pair in group.spreads_ns.items():
        measured_ns, model_ns = (float(np.median(s)) if len(s) else np.nan for s in pair)
        if abs(model_ns - measured_ns) > _MOST_SPREAD_ERROR * measured_ns:
            yield Note(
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
        yield from (Note(f"{group.title}: {note}") for note in wideband.notes)
    if (paths := group.sub_band_paths) is not None:
        caption = (
            f"The paths of sub-bands at {paths.position[0]}, {group.title}; larger is stronger."
        )
        if group.fading:
            caption += (
                f" Right: fading of each delay bin over {group.fading_draws} channels of the "
                f"fitted model; the median m is {np.median(group.fading.m):.2f}."
            )
        yield Plot(f"sub-band paths_{group.stem}", caption, partial(_draw_wideband, group))
    if group.models:
        parameters = [_parameters(group, kind, model) for kind, model in group.models.items()]
        yield Folded(f"Model parameters, {group.title}", parameters)


def _draw_directional(group: GroupModels, figure: Figure) -> None:
    plots.draw_spreads(figure.add_subplot(1, 2 if group.ratios else 1, 1), group.spreads_ns)
    if group.ratios:
        plots.draw_ratios(figure.add_subplot(1, 2, 2), group.ratios)


def _draw_wideband(group: GroupModels, figure: Figure) -> None:
    assert group.sub_band_paths is not None
    left = figure.add_subplot(1, 2 if group.fading else 1, 1)
    plots.draw_sub_band_paths(left, group.sub_band_paths)
    if group.fading:
        plots.draw_nakagami(figure.add_subplot(1, 2, 2), group.fading)


def _parameters(group: GroupModels, kind: str, model: Any) -> Table:
    name = f"tan-{kind}"
    if kind == "wideband":
        name += "-3ghz" if model.frequency_ghz < 10 else "-29ghz"
    fitted, published = (dict(_flat(m.model_dump(mode="json"))) for m in (model, load_model(name)))
    rows: list[list[Cell]] = [
        [key, None if key in model.assumed else value, published.get(key)]
        for key, value in fitted.items()
    ]
    caption = f"The {kind} model of {group.title}, beside the named model (Tan 2019)."
    return Table(f"{kind} model_{group.stem}", caption, ["Key", "Fitted", name], rows)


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
