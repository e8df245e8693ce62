"""A measurement's parameters beside the published ones."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from chansounder import InputError
from chansounder._internal import suggest
from chansounder.processing.models._files import published_cluster_models
from chansounder.processing.models._laws import ClusterModel, Published, PublishedLine
from chansounder.processing.statistics import ChannelStatistics, LossLine

# As many as fit a page beside the measurement's.
_MOST_COLUMNS = 3
Row = tuple[str, ...]


@dataclass(frozen=True)
class ParameterTable:
    """Fitted and published parameters, as cells of plain text."""

    headers: Row
    rows: tuple[Row, ...]
    sources: tuple[str, ...]
    """The publications behind the last columns."""


def parameter_table(
    statistics: ChannelStatistics, *, published: Sequence[str] | None = None
) -> ParameterTable:
    """Set a measurement's fits beside published ones.

    Args:
        statistics: From `channel_statistics`.
        published: Names of published cluster models. By default, the three that are most like the
            measurement.

    Returns:
        Every fit with its sample size and p-value, and a column for each published model.
    """
    models = published_cluster_models()
    published = list(nearest_published(statistics)) if published is None else published
    for name in published:
        if name not in models:
            raise InputError(f"There is no published table {name!r}. {suggest(name, list(models))}")
    tables = [models[name].published or Published() for name in published]
    headers = ("Parameter", "Unit", "Fit", "Samples", "KS p", *published)
    sources = tuple(dict.fromkeys(models[name].source for name in published))
    return ParameterTable(headers, tuple(_rows(statistics, tables)), sources)


def nearest_published(statistics: ChannelStatistics) -> dict[str, ClusterModel]:
    models, words = published_cluster_models(), re.findall("[a-z]+", statistics.scenario.lower())

    def unlikeness(name: str) -> float:
        model, fitted = models[name], statistics.distributions
        ratio = (statistics.frequency_hz or 28e9) / ((model.frequency_ghz or 28) * 1e9)
        return (
            4 * abs(np.log(ratio))
            + 2 * set(words).isdisjoint(name.split("-"))
            + (("direct.path_count" in fitted) != (model.direct is not None))
            + 1.5 * (("track.births" in fitted) != (model.kind == "birth-death"))
        )

    return {name: models[name] for name in sorted(models, key=unlikeness)[:_MOST_COLUMNS]}


def _rows(statistics: ChannelStatistics, tables: list[Published]) -> Iterator[Row]:
    for key, loss in statistics.path_loss.items():
        for form in ("close_in", "floating_intercept"):
            line, theirs = getattr(loss, form), [getattr(table, form).get(key) for table in tables]
            # A cluster is not expected to start from the free-space loss.
            if form == "floating_intercept" or key in ("composite.loss", "direct.loss"):
                label = f"{loss.label}, {form.replace('_', '-')} (intercept, exponent, sigma)"
                cells = (_line(line) or loss.note, str(loss.count), _p_value(line and line.p_value))
                yield (label, "dB", *cells, *map(_line, theirs))
    for key, fit in statistics.distributions.items():
        law = f"{fit.distribution}, rejected" if fit.rejected else fit.distribution
        cells = (str(law or fit.note), str(fit.count), _p_value(fit.p_value))
        yield (fit.label, fit.unit, *cells, *(str(t.distributions.get(key, "")) for t in tables))
    for key, pair in statistics.correlations.items():
        ours = pair.note if pair.coefficient is None else f"{pair.coefficient:.2f}"
        others = (f"{t.correlations[key]:.2f}" if key in t.correlations else "" for t in tables)
        yield (f"Correlation: {pair.label.lower()}", "", ours, str(pair.count), "", *others)


def _line(line: LossLine | PublishedLine | None) -> str:
    if line is None:
        return ""
    intercept = "-" if line.intercept_db is None else f"{line.intercept_db:.2f}"
    return f"({intercept}, {line.exponent:.2f}, {line.sigma_db:.2f})"


def _p_value(p_value: float | None) -> str:
    return "" if p_value is None else "< 0.01" if p_value < 0.01 else f"{p_value:.2f}"
