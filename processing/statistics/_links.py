"""Each position's link: its length, and whether a direct path was found."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from chansounder import SPEED_OF_LIGHT, Diagnostic, PathTable, Position
from chansounder._internal import free_space_loss_db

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
# The first of many equal rays is often the strongest too. It holds at most a twentieth.
_LEAST_SHARE = 0.05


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
    position: Position
    direct_row: int = -1


def find_links(
    paths: PathTable, positions: Sequence[Position], frequency_hz: float | None
) -> list[ScanLink]:
    """The links of one scenario and band.

    A path on time is direct if its power is near that of free space. Powers may be uncalibrated or
    the frequency unknown, so where that path is the strongest at most positions, those positions
    set the level instead.
    """
    named = {position.name: position for position in positions}
    links, at_1_m_db, leads = [], [], []
    for name, _, rows in paths.scan_rows():
        scan = paths[rows]
        place = named.get(name, Position(name))
        if place.route_m is None and scan.route_m is not None:
            place = replace(place, route_m=float(scan.route_m[0]))
        surveyed_m = np.float64(place.distance_m)
        delay_s, level_db, known = scan.delay_s, scan.power_db, not np.isnan(surveyed_m)
        strong = level_db > level_db.max() - _FIRST_ARRIVAL_RANGE_DB
        # Delays that count from the first arrival give no distance.
        relative = delay_s.min() == 0
        straight_s = np.nan if relative else surveyed_m / SPEED_OF_LIGHT
        expected_s = delay_s[strong].min() if np.isnan(straight_s) else straight_s
        on_time = np.abs(delay_s - expected_s) <= _SLACK_S + _SLACK_SHARE * abs(expected_s)
        row = int(np.argmax(np.where(on_time, scan.power, -1)))
        on_time &= scan.power > _LEAST_SHARE * scan.power.sum()
        distance_m = surveyed_m if known or relative else SPEED_OF_LIGHT * delay_s[row]
        loss_db = -level_db[row] - 20 * np.log10(np.maximum(distance_m, 0.1))
        at_1_m_db.append(loss_db if on_time[row] else np.nan)
        leads.append(on_time[row] and level_db[row] > level_db.max() - _BELOW_STRONGEST_DB)
        first_s = np.fmin(delay_s.min(), straight_s)
        blocked = ScanLink(name, scan, known, False, None, surveyed_m, first_s, place)
        cluster = None if scan.cluster is None else int(scan.cluster[row])
        direct = ScanLink(name, scan, known, True, cluster, distance_m, delay_s[row], place, row)
        links.append((direct, blocked))
    usual_db = np.nan if frequency_hz is None else float(free_space_loss_db(1, frequency_hz))
    dominant = np.extract(leads, at_1_m_db)
    if 2 * len(dominant) > len(links) and not np.any(abs(dominant - usual_db) < 3):
        usual_db = float(np.percentile(dominant, 25))
    excess_db = np.subtract(at_1_m_db, usual_db)
    # A corridor guides the direct wave, so a leading path cannot be too strong to be it.
    found = np.abs(excess_db) < _LEVEL_RANGE_DB
    found |= np.array(leads, bool) & (excess_db < 0)
    if 2 * len(dominant) > len(links):
        found |= np.array(leads, bool) & np.isnan(excess_db)
    return [pair[0] if direct else pair[1] for pair, direct in zip(links, found, strict=True)]


def link_notes(links: Sequence[ScanLink]) -> Iterator[Diagnostic]:
    total = len(links)
    if 0 < (count := sum(link.has_direct for link in links)) < total:
        text = (
            f"A direct path was found at {count} of {total} positions. Give the others their own "
            "scenario to fit the two kinds of link apart."
        )
        yield Diagnostic("mixed-links", text, "warning", count=count, total=total)
    if count := sum(not (link.surveyed or np.isnan(link.distance_m)) for link in links):
        text = f"{count} of {total} distances come from the direct path's delay."
        yield Diagnostic("distance-from-delay", text, count=count, total=total)
    if count := int(sum(np.isnan(link.distance_m) for link in links)):
        text = f"{count} of {total} positions have no distance, and so no path loss."
        yield Diagnostic("no-distance", text, count=count, total=total)
