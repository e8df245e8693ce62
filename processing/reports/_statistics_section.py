"""Distributions with their fits, the parameter tables, and the fitted models."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from chansounder.processing.analysis._names import group_title
from chansounder.processing.models import save_model
from chansounder.processing.reports._axes import legend_above, log_axis
from chansounder.processing.reports._channel_tables import channel_tables
from chansounder.processing.reports._context import ReportContext
from chansounder.processing.reports._parameter_tables import parameter_blocks
from chansounder.processing.reports._section import Block, Folded, Plot, Section
from chansounder.processing.reports._style import BACKING, colour, label, panels, panels_height_in
from chansounder.processing.statistics import ChannelStatistics, DistributionFit

_FIGURES = {
    "channel": ("whole channels", "delay_spread azimuth_spread departure_spread k_factor"),
    "cluster": ("clusters", "count path_count excess_delay azimuth delay_spread azimuth_spread"),
    "track": (
        "tracks",
        "life_duration survival_length births birth_delay birth_azimuth delay_slope azimuth_slope "
        "delay_fluctuation azimuth_fluctuation",
    ),
}
# More curves cannot be told apart by colour.
_GROUPS_PER_FIGURE = 6
_MOST_STEPS = 500


def group_name(group: ChannelStatistics) -> str:
    return group_title(group.scenario, group.band)


def build_distributions(context: ReportContext) -> Section | None:
    if not any(scan.figures for scan in context.scans):
        return None
    blocks = channel_tables(context)
    for start in range(0, len(context.statistics), _GROUPS_PER_FIGURE):
        groups = context.statistics[start : start + _GROUPS_PER_FIGURE]
        plots = list(_plots(groups))
        title = f"Distributions from {group_name(groups[0])} on"
        blocks += [Folded(title, plots)] if start and plots else plots
    return Section("Statistics", blocks)


def _plots(groups: Sequence[ChannelStatistics]) -> Iterator[Plot]:
    for prefix, (subject, names) in _FIGURES.items():
        fitted = {k for g in groups for k, fit in g.distributions.items() if fit.distribution}
        if keys := [key for name in names.split() if (key := f"{prefix}.{name}") in fitted]:
            columns = 2 if len(keys) == 4 else 3
            yield Plot(
                f"distributions-{prefix}".replace("channel", "composite"),
                f"Cumulative distributions over {subject}: samples (solid) and fits (dashed, or "
                "dotted where a Kolmogorov-Smirnov test at the 5% level rejects them). The test is "
                "lenient, since the fit has seen the samples.",
                partial(_draw, groups, keys, columns),
                panels_height_in(len(keys), columns=columns, row_in=1.85)
                + 0.25 * (len(groups) > 1),
                7.16 if keys[1:] else 3.5,
            )


def _draw(
    groups: Sequence[ChannelStatistics], keys: list[str], columns: int, figure: Figure
) -> None:
    axes = panels(figure, len(keys), columns=columns, sharey=True)
    for key, panel in zip(keys, axes, strict=True):
        fits = {n: g.distributions[key] for n, g in enumerate(groups) if key in g.distributions}
        fits = {number: fit for number, fit in fits.items() if fit.upper_bound is None}
        names = {n: label(group_name(groups[n])) if groups[1:] else "" for n in fits}
        _draw_fits(fits, names, panel)
    for panel in axes[::columns]:
        panel.set_ylabel("Probability")
    legend_above(figure, axes)


def _draw_fits(fits: dict[int, DistributionFit], names: dict[int, str], axes: Axes) -> None:
    example = next(fit for fit in fits.values() if fit.distribution)
    assert example.distribution is not None
    family = example.distribution.family
    samples = np.concatenate([fit.samples for fit in fits.values()])
    scaled = np.log10(samples) if family == "lognormal" else samples
    # A few outliers would squeeze all the rest into one step.
    low, high = np.percentile(scaled, [1, 99] if len(samples) > 100 else [0, 100])
    margin = 0.08 * (high - low) or 0.5
    along = np.linspace(low - margin, high + margin, 150)
    along = 10**along if family == "lognormal" else along
    # Counts are tested against their fit rounded to whole numbers, and drawn so too.
    if counts := family != "lognormal" and bool(np.all(samples == np.round(samples))):
        along = np.linspace(low - 1, high + 1, 400)
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    for number, fit in fits.items():
        shares = np.linspace(0, 1, min(fit.count, _MOST_STEPS) + 1)
        steps = np.quantile(fit.samples, np.maximum(shares - 1e-9, 0), method="inverted_cdf")
        axes.step(steps, shares, where="post", color=colour(number), lw=1, label=names[number])
        if fit.distribution is not None:
            shade = colour(number) if len(fits) > 1 else colour(1)
            axes.plot(
                along,
                fit.distribution.cdf(np.floor(along) + 0.5 if counts else along),
                ":" if fit.rejected else "--",
                color=shade,
                lw=0.8,
            )
    unit = f" ({example.unit})" if example.unit else ""
    axes.set(xlabel=example.label + unit, xlim=along[[0, -1]], ylim=(-0.02, 1.02))
    if len(fits) == 1:
        p_value = example.p_value or 0.0
        text = f"{example.count} samples\nKS p " + (
            "< 0.01" if p_value < 0.01 else f"= {p_value:.2f}"
        )
        text += ", rejected" * example.rejected
        style: dict[str, Any] = {"ha": "right", "size": 7.5, "bbox": BACKING}
        axes.text(0.97, 0.05, text, transform=axes.transAxes, **style)
    if family == "lognormal":
        log_axis(axes)


def build_models(context: ReportContext) -> Section | None:
    blocks: list[Block] = []
    for index, fitted in enumerate(context.models):
        title = group_name(fitted.statistics)
        outcome = f"No model of {title} was fitted. {fitted.refusal}"
        if fitted.model:
            outcome = (
                f"A {fitted.model.kind} model of {title} is in {fitted.file_name}. "
                "Give that file to chansounder generate to draw new channels."
            )
        parts = [" ".join([outcome, *fitted.statistics.notes]), *parameter_blocks(fitted)]
        blocks += [Folded(title, parts)] if index else parts
    files = {m.file_name: partial(save_model, model=m.model) for m in context.models if m.model}
    return Section("Channel model", blocks, files) if blocks else None
