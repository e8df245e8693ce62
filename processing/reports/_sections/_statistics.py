"""The channels' figures: their summary with the reasons for doubt, each scan's, and their fits."""

from collections.abc import Iterator, Sequence

import numpy as np

from chansounder._internal import FloatArray, counted
from chansounder.processing.analysis._drawing import Drawing, Lines, Scale
from chansounder.processing.analysis._scan import ScanResult, group_title, listed, scan_title
from chansounder.processing.analysis._scan_figures import QUANTITIES, ScanFigures, named
from chansounder.processing.analysis._scenarios import Headline, ScenarioSummary
from chansounder.processing.analysis._session import SessionAnalysis
from chansounder.processing.reports._document import _blocks as doc
from chansounder.processing.reports._sections._route import figures_along
from chansounder.processing.statistics import ChannelStatistics
from chansounder.processing.statistics._dense import windows

_OPEN_GROUPS = 3
_FIGURES = {
    "channel": ("whole channels", "delay_spread azimuth_spread departure_spread k_factor xpr"),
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
PROBABILITY = Scale("Probability", "", (-0.02, 1.02))


def summary(analysis: SessionAnalysis) -> doc.Blocks:
    tables: list[doc.Block] = [_table(group) for group in analysis.scenarios]
    yield from tables[:_OPEN_GROUPS] or [doc.Note("No channel stands out of the noise.")]
    yield from doc.folded("Further scenarios and bands", tables[_OPEN_GROUPS:])
    if not (doubts := [*map(doc.Note, analysis.doubts), *_absent(analysis)]) and tables:
        yield "No check gave a reason for doubt."
    yield from doubts
    if any(scan.figures for scan in analysis.scans):
        yield (
            "These figures count the paths and the dense multipath, and leave out leakage and "
            "noise. Beside them stand those of the delay profile, "
            f"{_threshold_words(analysis)} (ITU-R P.1407; set it with --threshold-db), "
            f"and the scenario {analysis.settings['standard']} of 3GPP TR 38.901 (set it with "
            "--standard) with and without line of sight. An interval "
            "takes the positions as independent, so it is too narrow for closely spaced ones, and "
            "it holds no error of calibration. It needs three positions."
        )
        if any(end.resolves_by == "beam" for s in analysis.scans for end in s.aperture.ends):
            yield "A horn scan counts only the directions that it covers."
        if any(scan.aperture.is_polarised for scan in analysis.scans):
            yield (
                "A polarised scan's power is the sum over its polarisations, halved where it has "
                "two co-polar pairs. XPR is the co-polar over the cross-polar power, in V and H."
            )
    elif tables:
        yield "This data gives powers, and no delays. Its loss is that of the mean power."


def _table(group: ScenarioSummary) -> doc.Table:
    offices = max(len(headline.standard) for headline in group.headlines)
    headers = ["Quantity", "Value", "95% interval", "From the profile"]
    headers += ["TR 38.901 LoS", "TR 38.901 NLoS"][:offices]
    rows = [_row(headline)[: len(headers)] for headline in group.headlines]
    title = group_title(group.scenario, group.band)
    caption = f"{title}: {counted(len(group.scans), 'position')}."
    if len(group.scans) > 1:
        caption += " Means, geometric for the spreads."
    if line := group.path_loss.line:
        caption += f" Path loss is the {line.form} fit."
    name = f"summary_{group_title(group.scenario, group.band, '_')}"
    return doc.Table(name, caption, headers, rows, dict.fromkeys(headers, ".2f"))


def _row(headline: Headline) -> list[doc.Cell]:
    return [
        f"{headline.label} ({headline.unit})" if headline.unit else headline.label,
        headline.value if headline.limit is None else doc.Bound(headline.value, headline.limit),
        doc.interval(headline.interval),
        doc.bounded(headline.from_profile, headline.limit or -np.inf),
        *(headline.standard or (None, None)),
    ]


def _absent(analysis: SessionAnalysis) -> Iterator[doc.Note]:
    def names(key: str) -> list[str]:
        tables = held if isinstance(held := analysis.campaign.get(key), list) else []
        return [str(own["name"]) for own in tables if isinstance(own, dict) and "name" in own]

    begun = [scan_title(summary) for summary in analysis.summaries if summary.sweeps_done]
    planned = [f"{position}, {band}" for position in names("positions") for band in names("bands")]
    known = dict.fromkeys([*map(scan_title, analysis.summaries), *planned])
    if absent := [name for name in known if name not in begun]:
        yield doc.Note(f"Unreadable, or not measured yet: {listed(absent)}.")
    if len(analysis.scans) < len(begun):
        yield doc.Note("Some scans could not be processed. They are named at the top of this page.")


def _threshold_words(analysis: SessionAnalysis) -> str:
    if (threshold_db := analysis.settings.get("threshold_db")) is None:
        return "taken down to the noise"
    return f"cut off {threshold_db:g} dB below its peak, or at the noise"


def statistics(analysis: SessionAnalysis) -> doc.Blocks:
    if not (rows := [_scan_rows(scan, scan.figures) for scan in analysis.scans if scan.figures]):
        return
    remark = doc.FOLDED_REMARK if analysis.folded else ""
    caption = (
        "Each scan's channel: its paths and dense multipath, without leakage and noise. Spreads "
        "are RMS, and circular in azimuth. “Profile” figures come straight from the delay profile "
        f"(Hann window), {_threshold_words(analysis)}, as in ITU-R P.1407. The threshold counts "
        "from the peak. In angle, a horn's profile spreads include its beam, and a circle's the "
        "waves' elevations."
    )
    if any(scan.aperture.time_s is not None for scan in analysis.scans):
        caption += " Over time, paths and clusters are counted per window."
    whole = doc.table("channels", caption + remark, [row for row, _ in rows])
    yield from doc.folded("Every scan's figures", [whole], len(rows) > doc.OPEN_ROWS)
    caption = "From the paths only: each scan's figures, as published tables define them."
    alone = doc.table("channels-paths-only", caption + remark, [row for _, row in rows])
    yield doc.Folded("From the paths only", [alone])
    routes = (figure for group in analysis.scenarios for figure in figures_along(group))
    yield from doc.folded("Along the route", routes)
    for start in range(0, len(analysis.statistics), _GROUPS_PER_FIGURE):
        groups = analysis.statistics[start : start + _GROUPS_PER_FIGURE]
        title = f"Distributions from {group_title(groups[0].scenario, groups[0].band)} on"
        yield from doc.folded(title, _plots(groups), start)


def _scan_rows(
    scan: ScanResult, figures: ScanFigures
) -> tuple[dict[str, doc.Cell], dict[str, doc.Cell]]:
    """Of the whole channel, and of the paths only."""
    alone: dict[str, doc.Cell] = {"Position": scan.position.name, "Band": scan.band}
    row = alone | {"Distance (m)": scan.position.distance_m}
    for name, (title, unit, factor) in QUANTITIES.items():
        least = factor * figures.limits.get(name, -np.inf)
        whole, profile, paths = (
            doc.bounded(factor * getattr(own, name), least)
            for own in (figures.whole, figures.profile, figures.paths_only)
        )
        row |= {f"{title} ({unit})": whole, f"Profile {named([name])} ({unit})": profile}
        alone[f"{title} ({unit})"] = paths
    remarks = {"Below the resolution": figures.bounded, "The profile differs": figures.disagreeing}
    remarks["Folded"] = figures.folded_spreads
    time_s, cluster = scan.aperture.time_s, scan.paths.cluster
    members = {*zip(windows(scan.paths), [] if cluster is None else cluster.tolist(), strict=False)}
    count = windows(scan.paths).max(initial=0) + 1
    row |= {
        "Mean over (s)": None if time_s is None else float(np.ptp(time_s)),
        "Profile threshold (dB)": figures.profile.threshold_db,
        "Dense (%)": 100 * figures.dense_share,
        "Paths": round(len(scan.paths) / count),
        "Clusters": None if cluster is None else round(sum(n >= 0 for _, n in members) / count),
        "Remarks": " ".join(f"{k}: {named(own)}." for k, own in remarks.items() if own) or None,
    }
    return row, alone


def _plots(groups: Sequence[ChannelStatistics]) -> doc.Blocks:
    fitted = {k for group in groups for k, fit in group.distributions.items() if fit.distribution}
    for prefix, (subject, names) in _FIGURES.items():
        if keys := [key for name in names.split() if (key := f"{prefix}.{name}") in fitted]:
            caption = (
                f"Distributions over {subject}: the samples (solid) and fits (dashed, or "
                "dotted where a Kolmogorov-Smirnov test at the 5% level rejects them). The test is "
                "lenient, since the fit has seen the samples."
            )
            name = f"distributions-{prefix}".replace("channel", "composite")
            panels = [_fits(groups, key) for key in keys]
            yield doc.Figure(name, caption, panels, 2 if len(keys) == 4 else 3, 50)


def cumulative(samples: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The x and y of their empirical distribution's steps."""
    shares = np.linspace(0, 1, min(len(samples), _MOST_STEPS) + 1)
    steps = np.quantile(samples, shares[1:] - 1e-9, method="inverted_cdf")
    return np.repeat(steps, 2), np.repeat(shares, 2)[1:-1]


def _fits(groups: Sequence[ChannelStatistics], key: str) -> Drawing:
    held = enumerate(group.distributions.get(key) for group in groups)
    fits = {number: fit for number, fit in held if fit and fit.upper_bound is None}
    example = next(fit for fit in fits.values() if fit.distribution)
    logarithmic = example.distribution is not None and example.distribution.family == "lognormal"
    samples = np.concatenate([fit.samples for fit in fits.values()])
    # A scenario that was not fitted may hold zeros.
    scaled = np.log10(samples[samples > 0]) if logarithmic else samples
    # A few outliers would squeeze all the rest into one step.
    low, high = np.percentile(scaled, [1, 99] if len(samples) > 100 else [0, 100])
    margin = 0.08 * (high - low) or 0.5
    along = np.linspace(low - margin, high + margin, 150)
    along = 10**along if logarithmic else along
    # Counts are tested against their fit rounded to whole numbers, and drawn so too.
    if counts := not logarithmic and bool(np.all(samples == np.round(samples))):
        along = np.linspace(low - 1, high + 1, 400)
    layers, title = [], ""
    for number, fit in fits.items():
        name = group_title(groups[number].scenario, groups[number].band) if groups[1:] else ""
        layers += [Lines(*cumulative(fit.samples), number, name, width=1.1)] if fit.count else []
        if fit.distribution is not None:
            fitted = fit.distribution.cdf(np.floor(along) + 0.5 if counts else along)
            shade = number if len(fits) > 1 else "fit"
            layers.append(Lines(along, fitted, shade, style=":" if fit.rejected else "--"))
    if len(fits) == 1:
        p_value = "< 0.01" if (example.p_value or 0) < 0.01 else f"= {example.p_value:.2f}"
        title = f"n = {example.count}, KS p {p_value}"
        title += ", rejected" if example.rejected else ""
    x = Scale(example.label, example.unit, (along[0], along[-1]), log=logarithmic, whole=counts)
    return Drawing(title, x, PROBABILITY, layers)
