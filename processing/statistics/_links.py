"""Each position's link: its length, and whether a direct path was found."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from chansounder import SPEED_OF_LIGHT, PathTable, Position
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


@dataclass(frozen=True, eq=False)
class Link:
    """One scan's paths."""

    name: str
    paths: PathTable
    surveyed_m: float | None
    direct: int | None
    """The row of the direct path."""

    @property
    def distance_m(self) -> float:
        """As surveyed, else from the direct path's delay, else NaN."""
        if self.surveyed_m is not None:
            return self.surveyed_m
        return np.nan if self.direct is None else SPEED_OF_LIGHT * self.paths.delay_s[self.direct]

    @property
    def first_delay_s(self) -> float:
        """What excess delays count from: the straight line, or else the first arrival."""
        if self.direct is not None:
            return float(self.paths.delay_s[self.direct])
        first = float(self.paths.delay_s.min())
        return first if self.surveyed_m is None else min(first, self.surveyed_m / SPEED_OF_LIGHT)

    @property
    def direct_cluster(self) -> int | None:
        if self.direct is None or self.paths.cluster is None:
            return None
        return int(self.paths.cluster[self.direct])


def find_links(
    paths: PathTable, positions: Sequence[Position], frequency_hz: float | None
) -> list[Link]:
    """The links of one scenario and band.

    A path on time is direct if its power is near that of free space. Powers may be uncalibrated or
    the frequency unknown, so where that path is the strongest at most positions, those positions
    set the level instead.
    """
    surveyed = {position.name: position.distance_m for position in positions}
    links = []
    for name, _, rows in paths.scan_rows():
        scan, distance_m = paths[rows], surveyed.get(name)
        links.append(Link(name, scan, distance_m, _on_time(scan, distance_m)))
    at_1_m_db = np.array([_loss_at_1_m_db(link) for link in links])
    dominant = at_1_m_db[np.array([*map(_dominates, links)]) & np.isfinite(at_1_m_db)]
    level_db = np.nan if frequency_hz is None else float(free_space_loss_db(1, frequency_hz))
    if 2 * len(dominant) > len(links) and not np.any(np.abs(dominant - level_db) < 3):
        level_db = float(np.percentile(dominant, 25))
    return [
        link if abs(loss_db - level_db) < _LEVEL_RANGE_DB else replace(link, direct=None)
        for link, loss_db in zip(links, at_1_m_db, strict=True)
    ]


def _on_time(paths: PathTable, distance_m: float | None) -> int | None:
    if distance_m is None:
        strong = paths.power_db > paths.power_db.max() - _FIRST_ARRIVAL_RANGE_DB
        expected_s = paths.delay_s[strong].min()
    else:
        expected_s = distance_m / SPEED_OF_LIGHT
    near = np.abs(paths.delay_s - expected_s) <= _SLACK_S + _SLACK_SHARE * abs(expected_s)
    return int(np.argmax(np.where(near, paths.power, -1))) if near.any() else None


def _dominates(link: Link) -> bool:
    level_db = link.paths.power_db
    return link.direct is not None and level_db[link.direct] > level_db.max() - _BELOW_STRONGEST_DB


def _loss_at_1_m_db(link: Link) -> float:
    if link.direct is None:
        return np.nan
    # Delays that count from the first arrival give no distance.
    return -link.paths.power_db[link.direct] - 20 * np.log10(max(link.distance_m, 0.1))
