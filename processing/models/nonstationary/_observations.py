"""Directional channels, scanned or generated, reduced to the numbers that models are fitted to."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from chansounder import Band, InputError, PathTable
from chansounder._internal import BoolArray, FloatArray, IntArray, power_to_db, wrap_azimuth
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
from chansounder.processing.stationarity._grid import GAP, find_turns
from chansounder.storage import Scan, Session, open_session

Measured = Session | Scan | Sequence[Scan] | str | Path
Source = Measured | PathTable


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


_HEADROOM = 10.0
"""A cluster's rays are counted only if it stands this far above the floor."""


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


@dataclass(frozen=True, eq=False)
class Peaks:
    """One direction's rays, by ascending delay."""

    delay_ns: FloatArray
    power: FloatArray
    cluster: IntArray | None = None
    floor: float = 0.0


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


def reduce_rays(directions: Sequence[Peaks | None], analysis: PeakAnalysis) -> dict[str, Any]:
    """The fields of `Observations` that describe clusters and rays."""
    onset_ns, power = np.full((2, len(directions), analysis.clusters), np.nan)
    ray_sums = np.zeros((len(directions), 2, 4))
    for row, rays in enumerate(directions):
        if rays is None:
            continue
        level_db = power_to_db(rays.power)
        for index, members in enumerate(_clusters(rays, analysis)):
            delay_ns = rays.delay_ns[members]
            onset_ns[row, index], power[row, index] = delay_ns[0], rays.power[members].sum()
            if rays.power[members].max() > _HEADROOM * rays.floor:
                centred = delay_ns - delay_ns.sum() / len(members)
                sums = 1, len(members) - 1, centred @ centred, centred @ level_db[members]
                ray_sums[row, min(index, 1)] += sums
    return {
        "onset_ns": onset_ns,
        "power": power,
        "ray_sums": ray_sums,
        "min_gap_ns": analysis.min_cluster_gap_s * 1e9,
        "range_db": analysis.dynamic_range_db,
    }


def _clusters(rays: Peaks, analysis: PeakAnalysis) -> list[IntArray]:
    """The labelled clusters; else each begins at the first ray a minimum gap behind the last."""
    if rays.cluster is not None:
        labels = list(dict.fromkeys(rays.cluster.tolist()))[: analysis.clusters]
        return [np.flatnonzero(rays.cluster == label) for label in labels]
    clusters: list[IntArray] = []
    start = 0
    while start < len(rays.delay_ns) and len(clusters) < analysis.clusters:
        end_ns = rays.delay_ns[start] + analysis.min_cluster_gap_s * 1e9
        stop = max(int(rays.delay_ns.searchsorted(end_ns)), start + 1)
        clusters.append(np.arange(start, stop))
        start = stop
    return clusters


_MOST_STEPS = 1_000_000


def observe(
    source: Source, levels: ClassLevels | None, analysis: PeakAnalysis, band: Band | None
) -> list[Observations]:
    """One item per horn scan. Scans of a single direction make one item, as steps in time."""
    if isinstance(source, PathTable):
        return _observe_table(source, analysis, band)
    turning, fixed, last = [], [], None
    for scan in scans_of(source):
        profiles = directional_profiles(scan)
        # An array on a stage faces one way throughout, and is still no directional channel.
        if len(profiles.power) == 1 and not scan.aperture.resolves_by_phase:
            fixed += _rays_and_peaks(scan, profiles, analysis)
            last = scan
        else:
            require_horn(scan)
            turning.append(observe_scan(scan, profiles, levels, analysis))
    if turning or last is None:
        return turning
    states = states_by_level(
        np.array([peak for _, peak in fixed]), levels or relative_levels(last.position)
    )
    layout = {"turn": np.zeros(len(fixed), int), "closed": np.zeros(len(fixed), bool)}
    fields = layout | _band_fields(last) | {"step_rad": 2 * np.pi}
    return [_observations(states, [rays for rays, _ in fixed], analysis, fields)]


def observe_scan(
    scan: Scan, profiles: DirectionalProfiles, levels: ClassLevels | None, analysis: PeakAnalysis
) -> Observations:
    rays, peaks_db = zip(*_rays_and_peaks(scan, profiles, analysis), strict=True)
    states = states_by_level(np.array(peaks_db), levels or relative_levels(scan.position))
    turns = find_turns(profiles.pointing)
    members = np.concatenate([turn.members for turn in turns])
    lengths = [len(turn.members) for turn in turns]
    fields = _band_fields(scan) | {
        "turn": np.repeat(np.arange(len(turns)), lengths),
        "closed": np.repeat([turn.closed for turn in turns], lengths),
        "step_rad": turns[int(np.argmax(lengths))].step_rad,
    }
    states = np.where(members == GAP, UNMEASURED, states[members])
    return _observations(states, [rays[member] for member in members], analysis, fields)


def _observations(
    states: IntArray, rays: Sequence[Peaks | None], analysis: PeakAnalysis, fields: dict[str, Any]
) -> Observations:
    received = [None if s in (OUTAGE, UNMEASURED) else r for s, r in zip(states, rays, strict=True)]
    return Observations(state=states, **reduce_rays(received, analysis), **fields)


def _band_fields(scan: Scan) -> dict[str, Any]:
    band = scan.frequency_band
    return {"resolution_ns": band.delay_resolution_s * 1e9, "frequency_hz": band.centre_hz}


def _rays_and_peaks(
    scan: Scan, profiles: DirectionalProfiles, analysis: PeakAnalysis
) -> list[tuple[Peaks | None, float]]:
    """Each direction's rays, and its peak gain with the antennas: minus infinity for noise."""
    gain_db = scan.geometry.antenna.gain_dbi + scan.geometry.far_antenna.gain_dbi
    floors, delay_ns = profiles.floor(analysis.dynamic_range_db), profiles.delay_s * 1e9
    peaks_db, area = power_to_db(profiles.power.max(axis=1)) + gain_db, profiles.lobe.sum()
    found = (_peaks(delay_ns, *row, area) for row in zip(profiles.power, floors, strict=True))
    return [(rays, peak if rays else -np.inf) for rays, peak in zip(found, peaks_db, strict=True)]


def _peaks(delay_ns: FloatArray, power: FloatArray, floor: float, area: float) -> Peaks | None:
    """A ray at each peak, with all the power up to the dips beside it, so that none is lost."""
    rising = np.diff(power, prepend=0.0, append=0.0) > 0
    tops = np.flatnonzero(rising[:-1] & ~rising[1:])
    dips = np.flatnonzero(~rising[:-1] & rising[1:])
    strong = power[tops] > floor
    if not strong.any():
        return None
    energy = np.add.reduceat(power, np.append(0, dips))[dips.searchsorted(tops)]
    return Peaks(delay_ns[tops[strong]], energy[strong] / area, floor=floor)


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
    positions = [rows for _, _, rows in paths.scan_rows()]
    gaps = np.concatenate([np.diff(np.unique(paths.azimuth_rad[rows])) for rows in positions])
    step_rad = float(np.min(gaps, where=gaps > 1e-4, initial=2 * np.pi))
    fields = {"step_rad": step_rad, "resolution_ns": 0.0, "frequency_hz": band.centre_hz}
    if "step" in paths.extra:
        return [_sequence(paths, _steps(paths), None, analysis, fields)]
    count, items = round(2 * np.pi / step_rad), []
    for rows in positions:
        turned_rad = np.nan_to_num(paths.azimuth_rad[rows] - paths.azimuth_rad[rows[0]])
        steps = np.round(wrap_azimuth(turned_rad) / step_rad).astype(int) % count
        items.append(_sequence(paths[rows], steps, count, analysis, fields))
    return items


def _steps(paths: PathTable) -> IntArray:
    text = paths.extra["step"].tolist()
    if not all(cell.isdecimal() and len(cell) < 12 and int(cell) < _MOST_STEPS for cell in text):
        raise InputError(f"Column `step` needs whole numbers below {_MOST_STEPS}. Correct it.")
    return np.array([int(cell) for cell in text])


def _sequence(
    paths: PathTable,
    steps: IntArray,
    per_turn: int | None,
    analysis: PeakAnalysis,
    fields: dict[str, Any],
) -> Observations:
    """Steps without paths are outage."""
    count = per_turn or int(steps.max()) + 1
    states = np.full(count, OUTAGE)
    rays: list[Peaks | None] = [None] * count
    order, power = np.lexsort((paths.delay_s, steps)), paths.power
    for rows in np.split(order, np.flatnonzero(np.diff(steps[order])) + 1):
        labels = None if paths.cluster is None else paths.cluster[rows]
        states[steps[rows[0]]] = STATES.index(paths.extra["state"][rows[0]])
        rays[steps[rows[0]]] = Peaks(paths.delay_s[rows] * 1e9, power[rows], labels)
    layout = {"turn": np.zeros(count, int), "closed": np.full(count, per_turn is not None)}
    return _observations(states, rays, analysis, fields | layout)
