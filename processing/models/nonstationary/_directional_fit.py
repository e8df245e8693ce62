"""Fitting the three directional models to what was observed in each direction."""

from collections.abc import Sequence
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import least_squares

from chansounder import Band, Diagnostic, InputError
from chansounder._internal import FloatArray, IntArray, power_to_db
from chansounder.processing.models.nonstationary._beams import (
    SWING_SIGMAS,
    WIDEST_SIGMA_DEG,
    BeamModel,
    BeamPlane,
)
from chansounder.processing.models.nonstationary._directional import AngularModel, MarkovModel
from chansounder.processing.models.nonstationary._link import fit_link, survival_rate
from chansounder.processing.models.nonstationary._observations import (
    Observations,
    PeakAnalysis,
    Source,
    observe,
)
from chansounder.processing.stationarity import ClassLevels
from chansounder.processing.stationarity._classes import (
    LOS,
    NLOS,
    STATES,
    UNMEASURED,
    count_transitions,
)
from chansounder.storage._internal import validate

PUBLISHED_MISALIGNMENT_RAD = np.radians(5)
_NO_DATA = "too few clusters or rays were seen to measure it, so this is a placeholder"
# Steps of azimuth: enough for a slope, and about the length of the shortest published sectors.
_LAGS = np.arange(1, 7)
# Generated delays recur exactly, but for a file's rounding.
_EXACT_NS = 1e-3
# The logarithm of a smaller count is mostly chance.
_FEWEST_MATCHES = 5
_BLIND_CELLS = 2.0
"""Rays nearer than this many resolution cells merge into one peak."""
# Stands for a decay or a gap that is longer than any indoor profile.
_LONGEST_NS = 1000.0
# For what the data do not give, which the model's `assumed` names: a lone cluster of one ray.
_PLACEHOLDERS = {
    "cluster_gap_ns": 4.0,
    "first_cluster_ratio_db": 40.0,
    "cluster_decay_ns": 10.0,
    "ray_gap_ns": _LONGEST_NS,
    "ray_decay_ns": 10.0,
}


def fit_angular_model(
    source: Source,
    *,
    levels: ClassLevels | None = None,
    analysis: PeakAnalysis | None = None,
    band: Band | None = None,
) -> AngularModel:
    """Fit the Saleh-Valenzuela model with angular evolution (Tan 2019, sections 4.3 and 4.4).

    Sectors come from the first scan's strongest turn, and profiles from each turn's longest ones.

    Args:
        source: A session, its folder, horn scans of one band, or paths generated from a directional
            model.
        levels: The gains that part LoS, NLoS and outage. By default LoS reaches 14 dB below each
            scan's strongest direction, and outage begins 32 dB below it.
        analysis: How peaks become rays and clusters.
        band: The band of generated paths. Scans know their own.

    Returns:
        The model. Its `assumed` lists the values that the data did not give.
    """
    observed = observe(source, levels, analysis, band)
    keys = _shared_keys(observed, markov=False)
    first = next(item for item in observed if item.total.any())
    if first.step_rad > np.pi:
        raise InputError("Cluster evolution needs several azimuths per position. Scan a turn.")
    if (rate := _survival_rate(observed)) is None:
        keys["assumed"]["survival_rate"] = _NO_DATA
    strongest, rows = first.strongest()
    runs, step_deg = _runs(first, rows), round(float(np.degrees(first.step_rad)), 6)
    at = next(index for index, run in enumerate(runs) if strongest in run)
    if first.closed[strongest]:
        runs, at = runs[at:] + runs[:at], 0
    names = [*STATES, "outage"]  # UNMEASURED, at -1, is taken as outage.
    keys["sectors"] = [{"state": names[first.state[r[0]]], "directions": len(r)} for r in runs]
    # The strongest sector's middle is taken as the line to the other antenna.
    keys["start_deg"] = -step_deg * (sum(map(len, runs[:at])) + (len(runs[at]) - 1) // 2)
    keys |= {"step_deg": step_deg, "survival_rate": rate or 0.0}
    return validate(AngularModel, keys, "The fitted model is out of range")


def fit_markov_model(
    source: Source,
    *,
    levels: ClassLevels | None = None,
    analysis: PeakAnalysis | None = None,
    band: Band | None = None,
) -> MarkovModel:
    """Fit the Markov joint model (Tan 2019, sections 5.4 and 5.5).

    The chain steps through azimuth or, where each scan has one direction, through the scans.

    Args:
        source: As for `fit_angular_model`.
        levels: The gains that part LoS, NLoS and outage, with the same default as there.
        analysis: How peaks become rays and clusters.
        band: The band of generated paths. Scans know their own.

    Returns:
        The model. Its `assumed` lists the values that the data did not give.
    """
    observed = observe(source, levels, analysis, band)
    keys = _shared_keys(observed, markov=True)
    turns = ((item.state[rows], item.closed[rows[0]]) for item in observed for rows in item.turns())
    directions = int(np.clip(round(2 * np.pi / observed[0].step_rad), 1, 3600))
    return MarkovModel(transitions=count_transitions(turns).tolist(), directions=directions, **keys)


def fit_beam_model(
    source: Source,
    *,
    misalignment_rad: float = PUBLISHED_MISALIGNMENT_RAD,
    offset_m: float = 0.0,
    levels: ClassLevels | None = None,
    analysis: PeakAnalysis | None = None,
    band: Band | None = None,
) -> BeamModel:
    """Fit the double-Gaussian-beam model (Tan 2019, chapter 6).

    The shares of LoS and NLoS on each scan's strongest turn are read as connection ratios (section
    6.4.2). They fix the beams' swing and the blocker's length.

    Args:
        source: As for `fit_angular_model`.
        misalignment_rad: How far a beam may miss its target.
        offset_m: The receiver's sideways shift.
        levels: The gains that part LoS, NLoS and outage, with the same default as there.
        analysis: How peaks become rays and clusters.
        band: The band of generated paths. Scans know their own.

    Returns:
        The model. Its `assumed` lists the values that the data did not give.
    """
    observed = observe(source, levels, analysis, band)
    shared = _shared_keys(observed, markov=True)
    if not {"los", "nlos"} <= shared.keys():
        raise InputError("The beam model needs both LoS and NLoS directions. Change the levels.")
    least_rad = max(abs(np.arctan2(offset_m, shared["distance_m"])) / SWING_SIGMAS * 1.001, 1e-3)
    if not (0 < misalignment_rad <= np.pi / 2 and least_rad < np.radians(WIDEST_SIGMA_DEG)):
        raise InputError("Give a misalignment of up to 90 deg, and an offset that beams can reach.")
    states = np.concatenate([item.state[item.strongest()[1]] for item in observed])
    shares = np.array([np.mean(states[states != UNMEASURED] == state) for state in (LOS, NLOS)])

    def plane(values: FloatArray) -> BeamPlane:
        # The blocker is sought relative to the swing range, so that both unknowns matter alike.
        width_m = shared["distance_m"] * np.tan(SWING_SIGMAS * values[0])
        return BeamPlane(shared["distance_m"], offset_m, values[0], values[1] * width_m)

    def misfit(values: FloatArray) -> FloatArray:
        return np.sqrt(plane(values).expected_ratios(misalignment_rad)) - np.sqrt(shares)

    bounds = np.array([[least_rad, 0.0], [np.radians(WIDEST_SIGMA_DEG), 1.0]])
    start = np.clip([misalignment_rad, 0.2], *bounds)
    best = plane(least_squares(misfit, start, bounds=bounds, diff_step=0.02, max_nfev=40).x)
    los, nlos = best.expected_ratios(misalignment_rad)
    text = f"The data are {shares[0]:.1%} LoS and {shares[1]:.1%} NLoS; this geometry gives "
    text += f"{los:.1%} and {nlos:.1%}."
    return BeamModel(
        sigma_deg=min(np.degrees(best.sigma_rad), WIDEST_SIGMA_DEG),
        blocker_m=best.blocker_m,
        offset_m=offset_m,
        misalignment_deg=np.degrees(misalignment_rad),
        notes=(Diagnostic("beam-ratios", text, data=shares.tolist(), model=[los, nlos]),),
        **shared,
    )


def _shared_keys(observed: Sequence[Observations], *, markov: bool) -> dict[str, Any]:
    """The link, taken from the strongest class, and the profile of each class that occurs.

    The Markov model's profiles come from all directions, and its LoS profile is stationary.
    """
    levels_db = {
        state: {item: power_to_db(item.total[item.state == state]).mean() for item in seen}
        for state in (LOS, NLOS)
        if (seen := [item for item in observed if state in item.state])
    }
    if not levels_db:
        raise InputError("Every direction is in outage. Lower the levels, or check the signal.")
    strongest, top_db = next(iter(levels_db.items()))
    first_ns = np.array([np.median(item.onset_ns[item.state == strongest, 0]) for item in top_db])
    link_db = np.array([*top_db.values()])
    keys = fit_link(first_ns * 1e-9, 10 ** (link_db / 10), observed[0].frequency_hz)
    keys["assumed"] = {}
    for state, own_db in levels_db.items():
        gains_db = [level - top_db[item] for item, level in own_db.items() if item in top_db]
        chosen = [(o, o.state == state if markov else _longest_runs(o, state)) for o in observed]
        fitted = _fit_profile(chosen, stationary=markov and state == LOS)
        fitted["gain_db"] = np.mean(gains_db or np.array([*own_db.values()]) - link_db.mean())
        keys[STATES[state]] = _PLACEHOLDERS | fitted
        for key in _PLACEHOLDERS:
            if key not in fitted:
                keys["assumed"][f"{STATES[state]}.{key}"] = _NO_DATA
    return keys


def _longest_runs(item: Observations, state: int) -> Any:
    """Short sectors are transitions between the classes, which the thesis leaves out too."""
    runs = ([r for r in _runs(item, rows) if item.state[r[0]] == state] for rows in item.turns())
    return [row for found in runs if found for row in sorted(found, key=len)[-1]]


def _runs(item: Observations, rows: IntArray) -> list[list[int]]:
    runs = [list(run) for _, run in groupby(rows.tolist(), lambda row: item.state[row])]
    if item.closed[rows[0]] and len(runs) > 1 and item.state[rows[0]] == item.state[rows[-1]]:
        runs[0] = runs.pop() + runs[0]
    return runs


def _survival_rate(observed: Sequence[Observations]) -> float | None:
    """The rate at which the share of recurring clusters falls with the number of steps.

    Finite resolution hides some survivors, but as many after one step as after several, so the
    slope is free of that loss where a count after one step is not.
    """
    matches, trials = np.zeros((2, len(_LAGS)))
    for item in observed:
        sector = np.cumsum(np.diff([item.state, item.turn], prepend=0).any(axis=0))
        for k, lag in enumerate(_LAGS):
            rows = np.flatnonzero(sector[lag:] == sector[:-lag])
            before, after = item.onset_ns[rows, 1:], item.onset_ns[rows + lag]
            apart = np.abs(before[..., None] - after[:, None]) / max(item.resolution_ns, _EXACT_NS)
            # A newcomer lands just beside the old delay as often as on it, which measures chance.
            matches[k] += np.sum(apart <= 1) - np.sum((apart > 1) & (apart <= 2))
            trials[k] += np.isfinite(before).sum()
    if not trials[0]:
        return None
    usable = matches >= _FEWEST_MATCHES
    if usable.sum() < 2 or not observed[0].resolution_ns:
        return survival_rate(matches[0], trials[0])
    share, weight = matches[usable] / trials[usable], np.sqrt(matches[usable])
    return max(-float(np.polyfit(_LAGS[usable], np.log(share), 1, w=weight)[0]), 0.0)


def _fit_profile(chosen: Sequence[tuple[Observations, Any]], stationary: bool) -> dict[str, Any]:
    """The keys of `SalehValenzuela` that some rows give. A stationary one has no deviations."""
    onset_ns, power, ray_sums = (
        np.concatenate([getattr(item, name)[rows] for item, rows in chosen])
        for name in ("onset_ns", "power", "ray_sums")
    )
    first, count = chosen[0][0], np.isfinite(onset_ns).sum(axis=1)
    keys = {"clusters": int(np.ceil(count.mean())), "min_cluster_gap_ns": first.min_gap_ns}
    if count.max() > 1:
        gaps = np.diff(onset_ns, axis=1) - first.min_gap_ns
        mean = np.clip(np.nanmean(gaps[:, 1:] if count.max() > 2 else gaps), 0.01, 1e5)
        keys["cluster_gap_ns"] = mean
        keys["first_gap_offset_ns"] = np.clip(np.nanmean(gaps[:, 0]) - mean, -first.min_gap_ns, 1e5)
    if (others := np.nansum(power[:, 1:], axis=1)).any():
        # A lone cluster counts as standing the whole dynamic range above the others.
        ratio_db = power_to_db(power[:, 0]) - power_to_db(others)
        ratio_db = np.where(others > 0, ratio_db.clip(-100, 100), first.range_db)
        keys["first_cluster_ratio_db"] = ratio_db.mean()
        keys["first_cluster_ratio_std_db"] = 0.0 if stationary else min(ratio_db.std(), 50.0)
    if count.max() > 2:
        # From each direction's line through the later clusters' powers in dB.
        centred = onset_ns[count > 2, 1:] - np.nanmean(onset_ns[count > 2, 1:], axis=1)[:, None]
        squares = np.maximum(np.nansum(centred**2, axis=1), 1e-12)
        slopes = np.nansum(centred * power_to_db(power[count > 2, 1:]), axis=1) / squares
        keys["cluster_decay_ns"] = decay_ns(np.average(slopes, weights=squares))
        if not stationary and np.any(slopes < 0):
            decay_db = power_to_db(decay_ns(slopes[slopes < 0]))
            keys["cluster_decay_ns"] = 10 ** (decay_db.mean() / 10)
            keys["cluster_decay_std_db"] = min(decay_db.std(), 20.0)
    # The first cluster may hold the direct path, so its rays count only where it stands alone.
    clusters, ray_gaps, square, product = ray_sums[:, int(ray_sums[:, 1, 0].any())].sum(axis=0)
    if ray_gaps and square:
        # Exponential gaps have no memory, so the blind time behind each peak simply adds to them.
        gap_ns = clusters * first.min_gap_ns / ray_gaps - _BLIND_CELLS * first.resolution_ns
        keys["ray_gap_ns"] = np.clip(gap_ns, max(first.resolution_ns / 2, 0.01), _LONGEST_NS)
        keys["ray_decay_ns"] = decay_ns(product / square)
    return keys


def decay_ns(slope_db_per_ns: ArrayLike) -> Any:
    """The time constant of a falling power. One that does not fall is given the longest."""
    return np.clip(-10 / np.log(10) / np.minimum(slope_db_per_ns, -1e-9), 0.01, _LONGEST_NS)
