"""Each scenario's model, and its fitted parameters beside published ones."""

import re
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy.special import ndtri

from chansounder import InputError
from chansounder._internal import FloatArray
from chansounder.processing.analysis._scan import group_title
from chansounder.processing.analysis._session import SessionAnalysis
from chansounder.processing.models import ChannelModel, fit_model, save_model
from chansounder.processing.models._comparison import nearest_published
from chansounder.processing.models._laws import Published
from chansounder.processing.models._sampling import from_normal
from chansounder.processing.reports._document import _blocks as doc
from chansounder.processing.reports._document._page import unique_name
from chansounder.processing.statistics import ChannelStatistics, DistributionFit
from chansounder.processing.statistics._ambiguity import CHANGED_BY_FOLDING
from chansounder.processing.statistics._distributions import Distribution
from chansounder.processing.statistics._standard_table import tr38901_columns, tr38901_table
from chansounder.processing.statistics._tr38901 import DEFAULT_SCENARIO

_SUBJECTS = {
    "whole channels": ("channel", "dense"),
    "paths only": ("composite", "nlos"),
    "clusters": ("cluster", "direct", "scattered"),
    "tracks": ("track",),
}
_NOT_PARAMETERS = {"format_version", "kind", "name", "source", "notes", "assumed", "sectors"}
_FEWEST = Distribution.least_samples
_QUANTILES = (0.5, 0.1, 0.9)
_LINE = {"exponent": "exponent", "intercept_db": "at 1 m (dB)", "sigma_db": "shadowing (dB)"}


def models(analysis: SessionAnalysis) -> doc.Blocks:
    names: list[str] = []
    for index, group in enumerate(analysis.statistics):
        title, stem = (group_title(group.scenario, group.band, gap) for gap in (", ", "_"))
        try:
            model = fit_model(group, name=title)
        except InputError as error:
            outcome = f"No model of {title} was fitted. {error}"
        else:
            names.append(unique_name(stem, names))
            yield doc.File(file := f"models/{names[-1]}.toml", partial(save_model, model=model))
            outcome = f"A {model.kind} model of {title} is in {file}, for `chansounder generate`."
        standard = _standard(group, analysis.settings.get("standard", DEFAULT_SCENARIO), stem)
        parts = [
            " ".join([outcome, *group.notes]),
            *standard,
            *_beside_published(group, title, stem),
        ]
        fits = doc.folded(f"Every fit of {title}", _fits(group, title, stem))
        yield from doc.folded(title, [*parts, *fits], index)


def _standard(group: ChannelStatistics, standard: str, stem: str) -> list[doc.Block]:
    columns = tr38901_columns(tr38901_table(group, standard=standard))
    caption = (
        f"The table of 3GPP TR 38.901: the measurement beside the scenario {standard}. The "
        "scanned end stands for the terminal. Intervals allow for the correlation of neighbours."
    )
    rows = [*zip(*columns.values(), strict=True)]
    table = doc.Table(f"tr38901_{stem}", caption, [*columns], rows, dict.fromkeys(columns, ".2f"))
    return [doc.Folded("The table of 3GPP TR 38.901", [table])] if any(columns["Value"]) else []


def _beside_published(group: ChannelStatistics, title: str, stem: str) -> doc.Blocks:
    published = nearest_published(group)
    tables = [model.published or Published() for model in published.values()]
    sources = "; ".join(dict.fromkeys(model.source for model in published.values()))
    compared = [(key, row) for key, row in _comparison(group, tables) if any(row[3:])]
    for name, whole in (("parameters", True), ("cluster-parameters", False)):
        if shown := [row for k, row in compared if k.startswith(_SUBJECTS["paths only"]) == whole]:
            subject = "channels" if whole else "clusters and tracks"
            caption = (
                f"The {subject} of {title}. They stand beside published ones, which count paths "
                f"only. A distribution is given as its median (10% to 90%). Sources: {sources}."
            )
            own = doc.Table(
                f"{name}_{stem}", caption, ["Quantity", "Samples", "Here", *published], shown
            )
            yield from doc.folded("The same for clusters and tracks", [own], not whole)


def _fits(group: ChannelStatistics, title: str, stem: str) -> doc.Blocks:
    enough = {key: fit for key, fit in group.distributions.items() if fit.count >= _FEWEST}
    headers = ["Quantity", "Samples", "Median", "10%", "90%", "Fitted law", "KS p", "Remarks"]
    for subject, prefixes in _SUBJECTS.items():
        caption = (
            f"Distributions over {subject} in {title}. The percentiles are those of the samples. "
            "The law is fitted to these same samples, which makes the test's p too large."
        )
        if rows := [_row(fit) for key, fit in enough.items() if key.startswith(prefixes)]:
            yield doc.Table(f"fits-{subject}_{stem}", caption, headers, rows)
    pairs = [pair for pair in group.correlations.values() if pair.count >= _FEWEST]
    if rows := [[p.label, p.count, p.coefficient, doc.p_cell(p.p_value), p.note] for p in pairs]:
        caption = f"Correlations in {title}. The p-value is that of there being none."
        headers = ["Between", "Samples", "Coefficient", "p", "Remarks"]
        yield doc.Table(f"correlations_{stem}", caption, headers, rows, {"Coefficient": ".2f"})
    if len(enough) < len(group.distributions) or len(pairs) < len(group.correlations):
        yield f"Quantities with fewer than {_FEWEST} samples are not fitted or listed."


def _name(fit: DistributionFit) -> str:
    return f"{fit.label}, in {fit.unit}" if fit.unit else fit.label


def _row(fit: DistributionFit) -> list[doc.Cell]:
    values = np.quantile(fit.samples, _QUANTILES).tolist() if fit.distribution else [None] * 3
    law = str(fit.distribution) if fit.distribution else None
    return [_name(fit), fit.count, *values, law, doc.p_cell(fit.p_value), fit.note]


def _comparison(
    group: ChannelStatistics, tables: Sequence[Published]
) -> Iterator[tuple[str, list[doc.Cell]]]:
    """Only what was fitted here: a published figure beside a blank compares nothing."""
    for key, loss in group.path_loss.items():
        for form, words in (("close_in", "close-in"), ("floating_intercept", "floating")):
            lines = [getattr(loss, form), *(getattr(table, form).get(key) for table in tables)]
            quoted = lines[0] and lines[0] in (loss.line, loss.close_in)
            for name, part in _LINE.items() if quoted else ():
                if (form, name) != ("close_in", "intercept_db"):
                    cells = (_figure(getattr(line, name, None)) for line in lines)
                    yield key, [f"{loss.label}, {words}: {part}", loss.count, *cells]
    for key, fit in group.distributions.items():
        least = 0 if key.endswith(("spread", "count", "births")) else -np.inf
        if group.folded and key in CHANGED_BY_FOLDING:
            continue
        laws = (table.distributions.get(key) for table in tables)
        theirs = [_range(from_normal(d, ndtri(_QUANTILES), least)) if d else None for d in laws]
        if fit.upper_bound:
            yield key, [_name(fit), fit.count, f"< {fit.upper_bound:.2g}", *theirs]
        elif fit.distribution:
            here = _range(np.quantile(fit.samples, _QUANTILES))
            yield key, [_name(fit), fit.count, here, *theirs]
    for key, pair in group.correlations.items():
        if pair.coefficient is not None:
            values = pair.coefficient, *(table.correlations.get(key) for table in tables)
            yield key, [f"Correlation of {pair.label.lower()}", pair.count, *map(_figure, values)]


def _figure(value: float | None) -> str | None:
    return None if value is None else f"{value:.2f}".replace("-", "\N{MINUS SIGN}")


def _range(values: FloatArray) -> str:
    return "{:.3g} ({:.3g} to {:.3g})".format(*values).replace("-", "\N{MINUS SIGN}")


def model_keys(model: ChannelModel) -> dict[str, str]:
    def text(value: Any) -> str:
        if isinstance(value, list):
            return f"[{', '.join(map(text, value))}]"
        return f"{round(value, 6):.4g}" if isinstance(value, float) else str(value)

    keys = doc.flattened(model.model_dump(mode="json", exclude_none=True))
    return {key: text(v) for key, v in keys if _NOT_PARAMETERS.isdisjoint(re.findall(r"\w+", key))}
