"""The three directional models, from what was observed in each direction."""

from collections.abc import Callable, Collection, Sequence
from itertools import groupby
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from chansounder import InputError
from chansounder._internal import FloatArray, IntArray, power_to_db
from chansounder.processing.models.nonstationary._angular import AngularModel, Sector
from chansounder.processing.models.nonstationary._beam_geometry import SWING_SIGMAS, BeamPlane
from chansounder.processing.models.nonstationary._beams import (
    WIDEST_SIGMA_DEG,
    BeamModel,
    expected_ratios,
)
from chansounder.processing.models.nonstationary._joint import MarkovModel
from chansounder.processing.models.nonstationary._link import fit_link
from chansounder.processing.models.nonstationary._observations import Observations
from chansounder.processing.models.nonstationary._profile_fit import fit_profile
from chansounder.processing.models.nonstationary._survival import angular_survival_rate
from chansounder.processing.stationarity._markov import (
    LOS,
    NLOS,
    STATES,
    UNMEASURED,
    count_transitions,
)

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
