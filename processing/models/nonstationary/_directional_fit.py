"""Fitting the three directional models to what was observed in each direction."""

import math
from collections.abc import Callable, Collection, Sequence
from itertools import groupby
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from chansounder import Band, InputError
from chansounder._internal import FloatArray, IntArray, power_to_db
from chansounder.processing.models.nonstationary._angular import AngularModel, Sector
from chansounder.processing.models.nonstationary._beams import (
    SWING_SIGMAS,
    WIDEST_SIGMA_DEG,
    BeamModel,
    BeamPlane,
    expected_ratios,
)
from chansounder.processing.models.nonstationary._joint import MarkovModel
from chansounder.processing.models.nonstationary._link import fit_link, survival_rate
from chansounder.processing.models.nonstationary._observations import (
    Observations,
    PeakAnalysis,
    Source,
    observe,
)
from chansounder.processing.models.nonstationary._profile_fit import fit_profile
from chansounder.processing.stationarity import ClassLevels
from chansounder.processing.stationarity._classes import (
    LOS,
    NLOS,
    STATES,
    UNMEASURED,
    count_transitions,
)

PUBLISHED_MISALIGNMENT_RAD = math.radians(5)


def fit_angular_model(
    source: Source,
    *,
    levels: ClassLevels | None = None,
    analysis: PeakAnalysis | None = None,
    band: Band | None = None,
) -> AngularModel:
    """Fit the Saleh-Valenzuela model with angular evolution (Tan 2019, sections 4.3 and 4.4).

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
    return angular_model(observe(source, levels, analysis or PeakAnalysis(), band))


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
        source: A session, its folder, horn scans of one band, or paths generated from a directional
            model.
        levels: The gains that part LoS, NLoS and outage. By default LoS reaches 14 dB below each
            scan's strongest direction, and outage begins 32 dB below it.
        analysis: How peaks become rays and clusters.
        band: The band of generated paths. Scans know their own.

    Returns:
        The model. Its `assumed` lists the values that the data did not give.
    """
    return markov_model(observe(source, levels, analysis or PeakAnalysis(), band))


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
        source: A session, its folder, horn scans of one band, or paths generated from a directional
            model.
        misalignment_rad: How far a beam may miss its target.
        offset_m: The receiver's sideways shift.
        levels: The gains that part LoS, NLoS and outage. By default LoS reaches 14 dB below each
            scan's strongest direction, and outage begins 32 dB below it.
        analysis: How peaks become rays and clusters.
        band: The band of generated paths. Scans know their own.

    Returns:
        The model. Its `assumed` lists the values that the data did not give.
    """
    observed = observe(source, levels, analysis or PeakAnalysis(), band)
    return beam_model(observed, misalignment_rad, offset_m)


_NO_DATA = "too few clusters or rays were seen to measure it, so this is a placeholder"


def angular_model(observed: Sequence[Observations]) -> AngularModel:
    """Sectors from the first scan's strongest turn; profiles from every turn's longest sectors."""
    shared = _shared_keys(observed, _longest_runs, stationary=())
    first = next(item for item in observed if item.total.any())
    if first.step_rad > np.pi:
        raise InputError("Cluster evolution needs several azimuths per position. Scan a turn.")
    rate = angular_survival_rate(observed)
    if rate is None:
        shared["assumed"]["survival_rate"] = _NO_DATA
    return AngularModel(survival_rate=rate or 0.0, **_sectors(first), **shared)


def markov_model(observed: Sequence[Observations]) -> MarkovModel:
    shared = _shared_keys(observed, _all_rows, stationary=(LOS,))
    counts = count_transitions(
        item.state[_round_trip(item, rows)] for item in observed for rows in item.turns()
    )
    if not counts.any():
        raise InputError("A Markov chain needs neighbouring azimuths. Scan at least two.")
    directions = int(np.clip(round(2 * np.pi / observed[0].step_rad), 1, 3600))
    return MarkovModel(transitions=counts.tolist(), directions=directions, **shared)


def beam_model(
    observed: Sequence[Observations], misalignment_rad: float, offset_m: float
) -> BeamModel:
    """The swing and the blocker that connect the link as often as the data's classes occur."""
    shared = _shared_keys(observed, _all_rows, stationary=(LOS,))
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
        return np.sqrt(expected_ratios(plane(values), misalignment_rad)) - np.sqrt(shares)

    bounds = np.array([[least_rad, 0.0], [np.radians(WIDEST_SIGMA_DEG), 1.0]])
    start = np.clip([misalignment_rad, 0.2], *bounds)
    best = plane(least_squares(misfit, start, bounds=bounds, diff_step=0.02, max_nfev=40).x)
    los, nlos = expected_ratios(best, misalignment_rad)
    return BeamModel(
        sigma_deg=min(np.degrees(best.sigma_rad), WIDEST_SIGMA_DEG),
        blocker_m=best.blocker_m,
        offset_m=offset_m,
        misalignment_deg=np.degrees(misalignment_rad),
        notes=(
            f"The data are {shares[0]:.1%} LoS and {shares[1]:.1%} NLoS; "
            f"this geometry gives {los:.1%} and {nlos:.1%}.",
        ),
        **shared,
    )


def _shared_keys(
    observed: Sequence[Observations],
    pick: Callable[[Observations, int], IntArray],
    stationary: Collection[int],
) -> dict[str, Any]:
    """The link, taken from the strongest class, and the profile of each class that occurs."""
    present = [s for s in (LOS, NLOS) if any(np.any(item.state == s) for item in observed)]
    if not present:
        raise InputError("Every direction is in outage. Lower the levels, or check the signal.")
    leading = [item for item in observed if np.any(item.state == present[0])]
    first_ns = [np.median(item.onset_ns[item.state == present[0], 0]) for item in leading]
    level_db = np.array([_level_db(item, present[0]) for item in leading])
    keys: dict[str, Any] = {"assumed": {}}
    keys |= fit_link(np.array(first_ns) * 1e-9, 10 ** (level_db / 10), observed[0].frequency_hz)
    for state in present:
        both = [item for item in leading if np.any(item.state == state)]
        gains_db = [_level_db(item, state) - _level_db(item, present[0]) for item in both]
        anywhere_db = np.mean([_level_db(item, state) for item in observed if state in item.state])
        fitted = fit_profile(
            [(item, pick(item, state)) for item in observed],
            stationary=state in stationary,
            gain_db=float(np.mean(gains_db) if both else anywhere_db - level_db.mean()),
        )
        keys[STATES[state]] = fitted.profile
        keys["assumed"] |= {f"{STATES[state]}.{key}": _NO_DATA for key in fitted.unknown}
    return keys


def _level_db(item: Observations, state: int) -> float:
    return float(power_to_db(item.total[item.state == state]).mean())


def _all_rows(item: Observations, state: int) -> IntArray:
    return np.flatnonzero(item.state == state)


def _longest_runs(item: Observations, state: int) -> IntArray:
    """Short sectors are transitions between the classes, which the thesis leaves out too."""
    longest: list[int] = []
    for rows in item.turns():
        runs = [run for run in _runs(item, rows) if item.state[run[0]] == state]
        longest += sorted(runs, key=len).pop() if runs else []
    return np.array(longest, int)


def _runs(item: Observations, rows: IntArray) -> list[list[int]]:
    runs = [list(run) for _, run in groupby(rows.tolist(), lambda row: item.state[row])]
    if item.closed[rows[0]] and len(runs) > 1 and item.state[rows[0]] == item.state[rows[-1]]:
        runs[0] = runs.pop() + runs[0]
    return runs


def _round_trip(item: Observations, rows: IntArray) -> IntArray:
    return np.append(rows, rows[: int(item.closed[rows[0]])])


def _sectors(item: Observations) -> dict[str, Any]:
    """The strongest sector's middle is taken as the line to the other antenna."""
    strongest, rows = item.strongest()
    runs = _runs(item, rows)
    at = next(index for index, run in enumerate(runs) if strongest in run)
    if item.closed[strongest]:
        runs, at = runs[at:] + runs[:at], 0
    step_deg = round(float(np.degrees(item.step_rad)), 6)
    names: list[Any] = [*STATES, "outage"]  # UNMEASURED, at -1, is taken as outage.
    return {
        "step_deg": step_deg,
        "start_deg": -step_deg * (sum(map(len, runs[:at])) + (len(runs[at]) - 1) // 2),
        "sectors": [Sector(state=names[item.state[run[0]]], directions=len(run)) for run in runs],
    }


# Steps of azimuth: enough for a slope, and about the length of the shortest published sectors.
_LAGS = np.arange(1, 7)
# Generated delays recur exactly, but for a file's rounding.
_EXACT_NS = 1e-3
# The logarithm of a smaller count is mostly chance.
_FEWEST_MATCHES = 5


def angular_survival_rate(observed: Sequence[Observations]) -> float | None:
    """The rate at which the share of recurring clusters falls with the number of steps.

    Finite resolution hides some survivors, but as many after one step as after several, so the
    slope is free of that loss where a count after one step is not.
    """
    counts = [[_recurring(item, lag) for lag in _LAGS.tolist()] for item in observed]
    matches, trials = np.sum(counts, axis=0).T
    if not trials[0]:
        return None
    usable = matches >= _FEWEST_MATCHES
    if usable.sum() < 2 or not observed[0].resolution_ns:
        return survival_rate(matches[0], trials[0])
    share, weight = matches[usable] / trials[usable], np.sqrt(matches[usable])
    return max(-float(np.polyfit(_LAGS[usable], np.log(share), 1, w=weight)[0]), 0.0)


def _recurring(item: Observations, lag: int) -> FloatArray:
    """The later clusters that are found again `lag` steps on in their sector, and all of them."""
    sector = np.cumsum((np.diff(item.state, prepend=0) != 0) | (np.diff(item.turn, prepend=0) != 0))
    rows = np.flatnonzero(sector[lag:] == sector[:-lag])
    before, after = item.onset_ns[rows, 1:], item.onset_ns[rows + lag]
    apart = np.abs(before[..., None] - after[:, None]) / max(item.resolution_ns, _EXACT_NS)
    # A newcomer lands just beside the old delay as often as on it, which measures chance.
    matches = np.count_nonzero(apart <= 1) - np.count_nonzero((apart > 1) & (apart <= 2))
    return np.array([matches, np.isfinite(before).sum()], float)
