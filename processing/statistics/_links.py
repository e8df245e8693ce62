"""Each position's link: its length, and whether a direct path was found."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from chansounder import SPEED_OF_LIGHT, Diagnostic, PathTable, Position
from chansounder.processing.statistics._path_loss import free_space_loss_db

# How far a direct path may lie from its expected delay: surveying and calibration errors.
_SLACK_S = 2e-9
_SLACK_SHARE = 0.03
# Antennas' patterns and a ground bounce move a direct path's power by several dB, and a wall or a
# body takes more than this.
_LEVEL_RANGE_DB = 10.0
# A reflection that arrives in phase with a neighbour can just outweigh the direct path.
_BELOW_STRONGEST_DB = 3.0
# Anything weaker ahead of the channel is taken for a side lobe or crosstalk.
_FIRST_ARRIVAL_RANGE_DB = 25.0


class ScanLink(NamedTuple):
    """One scan's paths, and how they stand to the straight line."""

    name: str
    paths: PathTable
    surveyed: bool
    has_direct: bool
    direct_cluster: int | None
    distance_m: float
    """As surveyed, else from the direct path's delay, else NaN."""
    first_delay_s: float
    """What excess delays count from: the straight line, or else the first arrival."""


def find_links(
    paths: PathTable, positions: Sequence[Position], frequency_hz: float | None
) -> list[ScanLink]:
    """The links of one scenario and band.

    A path on time is direct if its power is near that of free space. Powers may be uncalibrated or
    the frequency unknown, so where that path is the strongest at most positions, those positions
    set the level instead.
    """
    surveyed = {position.name: position.distance_m for position in positions}
    links, at_1_m_db, dominant = [], [], []
    for name, _, rows in paths.scan_rows():
        scan, surveyed_m = paths[rows], np.float64(surveyed.get(name))
        delay_s, level_db, known = scan.delay_s, scan.power_db, not np.isnan(surveyed_m)
        strong = level_db > level_db.max() - _FIRST_ARRIVAL_RANGE_DB
        expected_s = surveyed_m / SPEED_OF_LIGHT if known else delay_s[strong].min()
        on_time = np.abs(delay_s - expected_s) <= _SLACK_S + _SLACK_SHARE * abs(expected_s)
        row = np.argmax(np.where(on_time, scan.power, -1))
        distance_m = surveyed_m if known else SPEED_OF_LIGHT * delay_s[row]
        # Delays that count from the first arrival give no distance.
        loss_db = -level_db[row] - 20 * np.log10(max(distance_m, 0.1))
        at_1_m_db.append(loss_db if on_time[row] else np.nan)
        if on_time[row] and level_db[row] > level_db.max() - _BELOW_STRONGEST_DB:
            dominant.append(loss_db)
        cluster = None if scan.cluster is None else int(scan.cluster[row])
        first_s = np.fmin(delay_s.min(), surveyed_m / SPEED_OF_LIGHT)
        blocked = ScanLink(name, scan, known, False, None, surveyed_m, first_s)
        links.append(
            (ScanLink(name, scan, known, True, cluster, distance_m, delay_s[row]), blocked)
        )
    usual_db = np.nan if frequency_hz is None else float(free_space_loss_db(1, frequency_hz))
    if 2 * len(dominant) > len(links) and not any(abs(loss - usual_db) < 3 for loss in dominant):
        usual_db = float(np.percentile(dominant, 25))
    return [
        direct if abs(loss_db - usual_db) < _LEVEL_RANGE_DB else blocked
        for (direct, blocked), loss_db in zip(links, at_1_m_db, strict=True)
    ]


def link_notes(links: Sequence[ScanLink]) -> Iterator[Diagnostic]:
    total = len(links)
    if 0 < (count := sum(link.has_direct for link in links)) < total:
        text = (
            f"A direct path was found at {count} of {total} positions. Give the others their own "
            "scenario to fit the two kinds of link apart."
        )
        yield Diagnostic("mixed-links", text, "warning", count=count, total=total)
    if count := sum(link.has_direct and not link.surveyed for link in links):
        text = f"{count} of {total} distances come from the direct path's delay."
        yield Diagnostic("distance-from-delay", text, count=count, total=total)
    if count := sum(not (link.has_direct or link.surveyed) for link in links):
        text = f"{count} of {total} positions have no distance, and so no path loss."
        yield Diagnostic("no-distance", text, count=count, total=total)
