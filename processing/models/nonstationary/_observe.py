"""Reading directional channels off horn scans, or off the paths that a model generated."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from chansounder import Band, InputError, PathTable
from chansounder._internal import FloatArray, IntArray, power_to_db, wrap_azimuth
from chansounder.processing.models.nonstationary._observations import (
    Observations,
    PeakAnalysis,
    Rays,
    reduce_rays,
)
from chansounder.processing.models.nonstationary._sources import (
    Source,
    require_one_band,
    scans_of,
)
from chansounder.processing.stationarity._classes import (
    ClassLevels,
    relative_levels,
    states_by_level,
)
from chansounder.processing.stationarity._directions import (
    DirectionalProfiles,
    directional_profiles,
    require_horn,
)
from chansounder.processing.stationarity._grid import GAP, find_turns
from chansounder.processing.stationarity._markov import OUTAGE, STATES, UNMEASURED
from chansounder.storage import Scan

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
    states: IntArray, rays: Sequence[Rays | None], analysis: PeakAnalysis, fields: dict[str, Any]
) -> Observations:
    received = [None if s in (OUTAGE, UNMEASURED) else r for s, r in zip(states, rays, strict=True)]
    return Observations(state=states, **reduce_rays(received, analysis), **fields)


def _band_fields(scan: Scan) -> dict[str, Any]:
    band = scan.frequency_band
    return {"resolution_ns": band.delay_resolution_s * 1e9, "frequency_hz": band.centre_hz}


def _rays_and_peaks(
    scan: Scan, profiles: DirectionalProfiles, analysis: PeakAnalysis
) -> list[tuple[Rays | None, float]]:
    """Each direction's rays, and its peak gain with the antennas: minus infinity for noise."""
    gain_db = scan.geometry.antenna.gain_dbi + scan.geometry.far_antenna.gain_dbi
    floors, delay_ns = profiles.floor(analysis.dynamic_range_db), profiles.delay_s * 1e9
    peaks_db, area = power_to_db(profiles.power.max(axis=1)) + gain_db, profiles.lobe.sum()
    found = (_peaks(delay_ns, *row, area) for row in zip(profiles.power, floors, strict=True))
    return [(rays, peak if rays else -np.inf) for rays, peak in zip(found, peaks_db, strict=True)]


def _peaks(delay_ns: FloatArray, power: FloatArray, floor: float, area: float) -> Rays | None:
    """A ray at each peak, with all the power up to the dips beside it, so that none is lost."""
    rising = np.diff(power, prepend=0.0, append=0.0) > 0
    tops = np.flatnonzero(rising[:-1] & ~rising[1:])
    dips = np.flatnonzero(~rising[:-1] & rising[1:])
    strong = power[tops] > floor
    if not strong.any():
        return None
    energy = np.add.reduceat(power, np.append(0, dips))[dips.searchsorted(tops)]
    return Rays(delay_ns[tops[strong]], energy[strong] / area, floor=floor)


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
    rays: list[Rays | None] = [None] * count
    order, power = np.lexsort((paths.delay_s, steps)), paths.power
    for rows in np.split(order, np.flatnonzero(np.diff(steps[order])) + 1):
        labels = None if paths.cluster is None else paths.cluster[rows]
        states[steps[rows[0]]] = STATES.index(paths.extra["state"][rows[0]])
        rays[steps[rows[0]]] = Rays(paths.delay_s[rows] * 1e9, power[rows], labels)
    layout = {"turn": np.zeros(count, int), "closed": np.full(count, per_turn is not None)}
    return _observations(states, rays, analysis, fields | layout)
