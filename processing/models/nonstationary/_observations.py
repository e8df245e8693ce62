"""Directional channels, scanned or generated, reduced to the numbers that models are fitted to."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from chansounder import Band, InputError, PathTable
from chansounder._internal import BoolArray, FloatArray, IntArray, power_to_db, wrap_azimuth
from chansounder.processing.clustering._moments import rows_by
from chansounder.processing.stationarity._classes import (
    LOS,
    OUTAGE,
    STATES,
    UNMEASURED,
    ClassLevels,
    relative_levels,
    states_by_level,
)
from chansounder.processing.stationarity._directions import (
    PUBLISHED_RANGE_DB,
    DirectionalProfiles,
    directional_profiles,
    require_horn,
)
from chansounder.processing.stationarity._grid import GAP, Turn, find_turns
from chansounder.storage import Scan, Session, open_session

Measured = Session | Scan | Sequence[Scan] | str | Path
_HEADROOM = 10.0
"""A cluster's rays are counted only if it stands this far above the floor."""


def scans_of(source: Measured) -> Iterator[Scan]:
    """The scans, read one at a time. They must share a band; those never begun are left out."""
    if isinstance(source, Session | str | Path):
        source = open_session(source).scans
    bands: set[str] = set()
    for scan in [source] if isinstance(source, Scan) else source:
        if scan.done.any():
            bands.add(scan.band)
            require_one_band(bands)
            yield scan
    if not bands:
        raise InputError("There is no measured scan to fit a model to. Measure or import one.")


def require_one_band(bands: set[str]) -> None:
    if len(bands) > 1:
        names = " and ".join(repr(name) for name in sorted(bands))
        raise InputError(f"A model describes one band, and here are {names}. Pick one of them.")


@dataclass(frozen=True, kw_only=True)
class PeakAnalysis:
    """How a direction's delay profile is cut into clusters. The defaults are the published ones."""

    clusters: int = 5
    """The most in one direction."""
    min_cluster_gap_s: float = 12e-9
    """From one cluster's start to the next."""
    dynamic_range_db: float = PUBLISHED_RANGE_DB
    """Peaks further below a direction's strongest are left out."""

    def __post_init__(self) -> None:
        if not (self.clusters in range(1, 101) and 0 < self.min_cluster_gap_s <= 1e-6):
            raise InputError("Give 1 to 100 clusters, and a minimum gap of up to 1e-6 s.")


@dataclass(frozen=True, eq=False, kw_only=True)
class Observations:
    """N directions of one scan, turn after turn. Absent clusters are NaN."""

    state: IntArray
    turn: IntArray
    closed: BoolArray
    """Whether the direction's turn goes all the way round."""
    onset_ns: FloatArray
    """N x clusters."""
    power: FloatArray
    """N x clusters."""
    ray_sums: FloatArray
    """N x 2 x 4. Of the first cluster and of the others: clusters, gaps between rays, and the
    sums of delay squared and of delay times power in dB about each cluster's means."""
    step_rad: float
    resolution_ns: float
    frequency_hz: float
    min_gap_ns: float
    range_db: float

    def turns(self) -> list[IntArray]:
        return np.split(np.arange(len(self.turn)), np.flatnonzero(np.diff(self.turn)) + 1)

    def strongest(self) -> tuple[int, IntArray]:
        """The strongest direction, a LoS one if there is any, and the rows of its turn."""
        row = int(np.lexsort((self.total, self.state == LOS))[-1])
        return row, np.flatnonzero(self.turn == self.turn[row])

    @property
    def total(self) -> FloatArray:
        return np.nansum(self.power, axis=1)


Source = Measured | PathTable | Sequence[Observations]


def observe(
    source: Any, levels: ClassLevels | None, analysis: PeakAnalysis | None, band: Band | None
) -> list[Observations]:
    """One item per horn scan. Scans of a single direction make one item, as steps in time."""
    analysis = analysis or PeakAnalysis()
    if isinstance(source, PathTable):
        return _observe_table(source, analysis, band)
    if isinstance(source, list | tuple) and source and isinstance(source[0], Observations):
        return list(source)
    turning, fixed = [], []
    for scan in scans_of(source):
        profiles = directional_profiles(scan)
        # An array on a stage faces one way throughout, and is still no directional channel.
        if len(profiles.power) == 1 and not scan.aperture.resolves_by_phase:
            fixed.append(next(_directions(scan, profiles, analysis)))
        else:
            require_horn(scan)
            turning.append(observe_scan(scan, profiles, levels, analysis))
    if turning:
        return turning
    clusters, gains_db = map(np.array, zip(*fixed, strict=True))
    states = states_by_level(gains_db, levels or relative_levels(scan.position))
    steps = Turn(np.arange(len(fixed)), 2 * np.pi, closed=False)
    return [_in_turns(states, clusters, [steps], analysis, scan.frequency_band)]


def observe_scan(
    scan: Scan, profiles: DirectionalProfiles, levels: ClassLevels | None, analysis: PeakAnalysis
) -> Observations:
    clusters, gains_db = map(np.array, zip(*_directions(scan, profiles, analysis), strict=True))
    states = states_by_level(gains_db, levels or relative_levels(scan.position))
    return _in_turns(states, clusters, find_turns(profiles.pointing), analysis, scan.frequency_band)


def _directions(
    scan: Scan, profiles: DirectionalProfiles, analysis: PeakAnalysis
) -> Iterator[tuple[FloatArray, float]]:
    """Each direction's `_clusters`, and its peak gain with the antennas: minus infinity for noise.

    A ray stands at each peak, with all the power up to the dips beside it, so that none is lost.
    """
    gain_db = scan.geometry.gains_db
    for power, floor in zip(profiles.power, profiles.floor(analysis.dynamic_range_db), strict=True):
        rising = np.diff(power, prepend=0.0, append=0.0) > 0
        tops = np.flatnonzero(rising[:-1] & ~rising[1:] & (power > floor))
        dips = np.flatnonzero(~rising[:-1] & rising[1:])
        energy = np.add.reduceat(power, np.append(0, dips))[dips.searchsorted(tops)]
        peak_db = float(power_to_db(power.max())) + gain_db if len(tops) else -np.inf
        rays = profiles.delay_s[tops] * 1e9, energy / profiles.lobe.sum()
        yield _clusters(*rays, None, analysis, floor), peak_db


def _observe_table(
    paths: PathTable, analysis: PeakAnalysis, band: Band | None
) -> list[Observations]:
    if not len(paths) or "state" not in paths.extra or not set(paths.extra["state"]) <= {*STATES}:
        raise InputError(
            "These paths are not directional channels: they need a column `state` of los or nlos. "
            "Give horn scans, or paths generated from a directional model."
        )
    if band is None:
        raise InputError("A path table does not say its frequency. Give its band.")
    require_one_band(set(paths.band.tolist()))
    positions = [paths[rows] for *_, rows in paths.scan_rows()]
    gaps = np.concatenate([np.diff(np.unique(part.azimuth_rad)) for part in positions])
    step_rad = float(np.min(gaps, where=gaps > 1e-4, initial=2 * np.pi))

    def sequence(part: PathTable, steps: IntArray, count: int, closed: bool) -> Observations:
        states, power = np.full(count, OUTAGE), part.power
        clusters = np.empty((count, analysis.clusters, 6))
        for step, rows in rows_by(steps).items():
            rows = rows[np.argsort(part.delay_s[rows], kind="stable")]
            labels = None if part.cluster is None else part.cluster[rows]
            states[step] = STATES.index(part.extra["state"][rows[0]])
            clusters[step] = _clusters(part.delay_s[rows] * 1e9, power[rows], labels, analysis)
        turn = Turn(np.arange(count), step_rad, closed)
        return replace(_in_turns(states, clusters, [turn], analysis, band), resolution_ns=0.0)

    if (text := paths.extra.get("step")) is not None:
        if not all(re.fullmatch("0*[0-9]{1,6}", cell) for cell in text.tolist()):
            raise InputError("Column `step` needs whole numbers below a million. Correct it.")
        return [sequence(paths, text.astype(int), text.astype(int).max() + 1, closed=False)]
    count, items = round(2 * np.pi / step_rad), []
    for part in positions:
        turned_rad = wrap_azimuth(np.nan_to_num(part.azimuth_rad - part.azimuth_rad[0]))
        steps = np.round(turned_rad / step_rad).astype(int) % count
        items.append(sequence(part, steps, count, closed=True))
    return items


def _in_turns(
    states: IntArray, found: FloatArray, turns: Sequence[Turn], analysis: PeakAnalysis, band: Band
) -> Observations:
    """`found` has the `_clusters` of each direction. Those in outage do not count."""
    members, lengths = np.concatenate([t.members for t in turns]), [len(t.members) for t in turns]
    state = np.where(members == GAP, UNMEASURED, states[members])
    found = found[members]
    found[np.isin(state, (OUTAGE, UNMEASURED))] = np.nan
    sums = np.nan_to_num(found[..., 2:])
    return Observations(
        state=state,
        turn=np.repeat(np.arange(len(turns)), lengths),
        closed=np.repeat([turn.closed for turn in turns], lengths),
        onset_ns=found[..., 0],
        power=found[..., 1],
        ray_sums=np.stack([sums[:, 0], sums[:, 1:].sum(axis=1)], axis=1),
        step_rad=turns[int(np.argmax(lengths))].step_rad,
        resolution_ns=band.delay_resolution_s * 1e9,
        frequency_hz=band.centre_hz,
        min_gap_ns=analysis.min_cluster_gap_s * 1e9,
        range_db=analysis.dynamic_range_db,
    )


def _clusters(
    delay_ns: FloatArray, power: FloatArray, labels: Any, analysis: PeakAnalysis, floor: float = 0
) -> FloatArray:
    """Of one direction's rays by ascending delay: each cluster's onset, power and `ray_sums`.

    Without labels, each cluster begins at the first ray a minimum gap behind the last.
    """
    found, left = np.full((analysis.clusters, 6), np.nan), np.arange(len(delay_ns))
    for row in found:
        if not len(left):
            break
        near = delay_ns[left] < delay_ns[left[0]] + analysis.min_cluster_gap_s * 1e9
        own = near | (left == left[0]) if labels is None else labels[left] == labels[left[0]]
        rays, left = left[own], left[~own]
        row[:2] = delay_ns[rays[0]], power[rays].sum()
        if power[rays].max() > _HEADROOM * floor:
            centred = delay_ns[rays] - delay_ns[rays].mean()
            row[2:] = 1, len(rays) - 1, centred @ centred, centred @ power_to_db(power[rays])
    return found
