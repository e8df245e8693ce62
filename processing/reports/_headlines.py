"""What the report opens with: a few figures with their intervals, and the reasons for doubt."""

import math

from chansounder._internal import counted
from chansounder.processing.analysis._names import group_stem, group_title
from chansounder.processing.analysis._scenarios import Headline, ScenarioSummary
from chansounder.processing.reports._channel_tables import threshold_words
from chansounder.processing.reports._context import ReportContext
from chansounder.processing.reports._quality_section import quality_warnings
from chansounder.processing.reports._section import (
    Block,
    Bound,
    Cell,
    Folded,
    Note,
    Section,
    Table,
    bounded,
)

_OPEN_GROUPS = 3


def build_section(context: ReportContext) -> Section:
    tables = [_table(group) for group in context.scenarios]
    blocks: list[Block] = [*tables[:_OPEN_GROUPS]]
    if tables[_OPEN_GROUPS:]:
        blocks.append(Folded("Further scenarios and bands", tables[_OPEN_GROUPS:]))
    doubts: list[Block] = [*map(Note, context.doubts), *quality_warnings(context)]
    if not tables:
        doubts.insert(0, Note("No channel stands out of the noise."))
    blocks += doubts or ["No check gave a reason for doubt."]
    if any(scan.figures for scan in context.scans):
        blocks.append(
            "These figures count the paths and the dense multipath, and leave out leakage and "
            "noise. Beside them stand those of the delay profile, "
            f"{threshold_words(context)} (ITU-R P.1407; set it with --threshold-db), "
            "and the indoor office of 3GPP TR 38.901 with and without line of sight. An interval "
            "takes the positions as independent, so it is too narrow for closely spaced ones, and "
            "it holds no error of calibration. It needs three positions."
            + " A horn scan counts only the directions that it covers."
            * any(scan.aperture.resolves_by_beam for scan in context.scans)
        )
    elif tables:
        blocks.append("This data gives powers, and no delays. Its loss is that of the mean power.")
    return Section("Summary", blocks)


def _table(group: ScenarioSummary) -> Table:
    offices = max(len(headline.standard) for headline in group.headlines)
    headers = ["Quantity", "Value", "95% interval", "From the profile"]
    headers += ["TR 38.901 LoS", "TR 38.901 NLoS"][:offices]
    rows = [_row(headline)[: len(headers)] for headline in group.headlines]
    title = group_title(group.scenario, group.band)
    caption = f"{title}: {counted(len(group.scans), 'position')}."
    if len(group.scans) > 1:
        caption += " Means, geometric for the spreads."
    if group.path_loss.floating_intercept:
        caption += " Path loss is the floating-intercept fit."
    name = f"summary_{group_stem(group.scenario, group.band)}"
    return Table(name, caption, headers, rows, dict.fromkeys(headers, ".2f"))


def _row(headline: Headline) -> list[Cell]:
    interval = headline.interval and "{:.2f} to {:.2f}".format(*headline.interval)
    return [
        f"{headline.label} ({headline.unit})" if headline.unit else headline.label,
        headline.value if headline.limit is None else Bound(headline.value, headline.limit),
        interval and interval.replace("-", "\N{MINUS SIGN}"),
        bounded(headline.from_profile, headline.limit or -math.inf),
        *(headline.standard or (None, None)),
    ]
