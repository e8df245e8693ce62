"""The verdict on a scan after each of its passes."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from chansounder import Diagnostic, PathTable
from chansounder._internal import IntArray, power_to_db
from chansounder.processing.depth._direct_path import direct_path_news
from chansounder.processing.depth._evidence import Evidence
from chansounder.storage import Scan, read_scan

# A path just beyond the depth may prove to lie within it, once a horn has pointed at it.
_MARGIN_DB = 3.0
# The pointings within a horn's half-power beam tell most about a path's direction and power.
_IN_BEAM = 0.5
# Those on either side of a path in azimuth and in elevation.
_POINTINGS_AT_A_PATH = 4
# Twice this, half a decibel, is about what a calibration leaves.
_MOST_POWER_ERROR_DB = 0.25


@dataclass(frozen=True, kw_only=True)
class DepthVerdict:
    """How well a scan's paths are known from the sweeps so far."""

    depth_db: float
    """So far below the strongest, the remaining sweeps would show no other paths."""
    limit: str
    """What keeps that from being deeper, in words."""
    enough: bool = False
    """Whether the scan may end."""
    wanted: tuple[int, ...] = ()
    """The rows to take next, in which a horn points at the paths."""
    news: tuple[Diagnostic, ...] = ()
    """What the operator should put right."""


class DepthJudge:
    """Follows one scan through its passes, as a run with `[scan] depth_db` does.

    Args:
        depth_db: How far below the strongest the paths must be known.
    """

    def __init__(self, depth_db: float) -> None:
        self._depth_db = depth_db
        self._earlier: Evidence | None = None

    def judge(self, scan: Scan) -> DepthVerdict:
        """Estimate the paths, and hold those of the last call against the sweeps since then.

        Args:
            scan: As it is stored, with every planned row, and the time of each finished one.

        Returns:
            The verdict. The first one is never `enough`.
        """
        now, earlier = Evidence.of(scan), self._earlier
        self._earlier = now
        strongest = now.estimate.paths.power.max(initial=0)
        least = strongest * 10 ** (-self._depth_db / 10)
        doubts = {
            "the noise hides what is weaker": now.hidden_by_noise(now.coverage[0]),
            "further sweeps could bring out more": now.hidden_by_sampling(),
            "a path is not told apart from its neighbours": now.unresolved(),
        }
        if now.mean_power_error_db() > _MOST_POWER_ERROR_DB:
            doubts["the power varies too much across the array"] = strongest
        wanted: list[int] = []
        if max(doubts.values()) <= least:
            near_enough = _above(now, least * 10 ** (-_MARGIN_DB / 10))
            wanted, unaimed = _aimed_at(now, near_enough, scan.repeat)
            doubts["a horn has yet to point at a path"] = unaimed
        if earlier is None:
            doubts["no pass has tested the paths yet"] = strongest
        else:
            # What lies below another doubt decides nothing, and a rich field has hundreds of paths.
            floor = max(doubts.values())
            doubts["a path was not foretold"] = now.unforetold(earlier, _above(earlier, floor))
            doubts["a new path has appeared"] = now.unforeseen(earlier, _above(now, floor))
        limit = max(doubts, key=doubts.__getitem__)
        depth_db = max(float(power_to_db(strongest) - power_to_db(doubts[limit])), 0.0)
        news = [*self._noise_news(now)]
        if depth_db > 0 or scan.done.all():
            news += direct_path_news(now.estimate, now.scan)
        enough = depth_db >= self._depth_db
        rows = () if enough else tuple(sorted(wanted))
        return DepthVerdict(
            depth_db=depth_db, limit=limit, enough=enough, wanted=rows, news=tuple(news)
        )

    def _noise_news(self, now: Evidence) -> Iterator[Diagnostic]:
        so_far, at_best = map(now.hidden_by_noise, now.coverage)
        # Where no path shows yet, the strongest can be no more than what is hidden.
        reach_db = float(power_to_db(now.estimate.paths.power.max(initial=so_far) / at_best))
        if (short_db := self._depth_db - reach_db) > 0:
            text = (
                f"Even with every sweep, the noise hides paths over {reach_db:.0f} dB below the "
                f"strongest, and depth_db asks for {self._depth_db:g}. Check the cables and "
                f"amplifiers, raise the power by {np.ceil(short_db):.0f} dB, divide the IF "
                f"bandwidth by {np.ceil(10 ** (short_db / 10)):.0f}, or ask for less."
            )
            yield Diagnostic("depth-out-of-reach", text, "warning", reach_db=reach_db)


def _above(evidence: Evidence, power: float) -> PathTable:
    paths = evidence.estimate.paths
    return paths[paths.power > power]


def _aimed_at(now: Evidence, paths: PathTable, repeat: IntArray) -> tuple[list[int], float]:
    """The missing rows that point at these paths, and the strongest that none has pointed at.

    A pointing is repeated only where the beam holds no new one.
    """
    if any(end.resolves_by != "beam" for end in now.planned.ends) or not len(paths):
        return [], 0.0
    wanted, unaimed = set(), [0.0]
    for gain, power in zip(np.abs(now.planned.steer(paths)[0].T) ** 2, paths.power, strict=True):
        rows = np.flatnonzero(~now.done & (gain > _IN_BEAM * gain.max()))
        rows = rows[np.lexsort([-gain[rows], repeat[rows]])]
        wanted.update(rows[:_POINTINGS_AT_A_PATH].tolist())
        if gain[now.done].max() < _IN_BEAM * gain.max():
            unaimed.append(power)
    return list(wanted), max(unaimed)


def judge_file(path: Path, depth_db: float, turn: int) -> dict[str, Any]:
    """For a run's worker process. `turn` tells a scan from an earlier one of the same name."""
    return vars(_judge_of(path, depth_db, turn).judge(read_scan(path)))


@lru_cache(maxsize=8)
def _judge_of(path: Path, depth_db: float, turn: int) -> DepthJudge:
    return DepthJudge(depth_db)
