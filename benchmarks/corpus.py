"""The estimator, at its defaults, on scans that were measured or solved elsewhere.

Prints whether each scan holds to its known answer, why not, and its CPU time.
Usage: python benchmarks/corpus.py [FOLDER or NAME.npz ...]
Without arguments it reads `corpus`, beside the folder that CHANSOUNDER_TEST_DATA names.

`NAME.npz` is an array file. `NAME.paths.csv` has its true paths, in the columns delay_ns,
azimuth_deg, elevation_deg, power_db and required (0 or 1). The folder's `answers.json` maps each
NAME to the fields of `Answer`.
"""

import argparse
import json
import os
import sys
import time
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

from chansounder import ChansounderWarning, PathTable
from chansounder.processing import calibrate, estimate_paths
from chansounder.processing.estimation import Estimate
from chansounder.processing.statistics import channel_figures, summarise_dense
from chansounder.storage import Scan, import_scans

POWER_MARGIN_DB = 1.0
DISTANCE_TOLERANCE = 0.2
NEGLIGIBLE_LEAKAGE = 1e-3


@dataclass(frozen=True, kw_only=True)
class Answer:
    """What is known of one scan."""

    range_ns: float
    """Delays this far apart look alike."""
    fold: str
    """What the aperture tells: `azimuth`, the angle from a `line` along x, or one side of an
    upright `plane` along x."""
    gates: list[float]
    """The largest errors of a path that counts as found: ns, degrees and dB."""
    find: float
    """The least share of the required paths."""
    most_paths: float = np.inf
    power_db: float = np.inf
    """Of the whole channel."""
    unexplained: float = 1.0
    distance_m: float | None = None
    """Of the first true path."""
    ideal_rig: bool = False
    figures: dict[str, list[float]] = field(default_factory=dict)
    """Each one's true value and tolerance."""


def corpus_beside(data: Path) -> Path:
    return data.resolve().with_name("corpus")


def scans_in(place: Path) -> list[Path]:
    """The array files there that have true paths."""
    files = sorted(place.rglob("*.npz")) if place.is_dir() else [place]
    return [file for file in files if file.with_suffix(".paths.csv").is_file()]


def name_of(file: Path) -> str:
    return f"{file.parent.name}/{file.stem}"


def misses(file: Path) -> list[str]:
    """Each way in which a scan's estimate departs from its answer; empty if it holds."""
    answer = Answer(**json.loads((file.parent / "answers.json").read_bytes())[file.stem])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.simplefilter("ignore", ChansounderWarning)
        scan = calibrate(import_scans(file)[0])
        estimate = estimate_paths(scan)
    return [
        *sorted({f"{warning.category.__name__}: {warning.message}" for warning in caught}),
        *path_misses(estimate.paths, pd.read_csv(file.with_suffix(".paths.csv")), answer),
        *power_misses(estimate, answer),
        *(rig_misses(estimate) if answer.ideal_rig else ()),
        *(figure_misses(scan, estimate, answer) if answer.figures else ()),
    ]


def resolved_deg(fold: str, azimuth_rad: np.ndarray, elevation_rad: np.ndarray) -> np.ndarray:
    """The two angles that an aperture tells, the second being zero where there is only one."""
    across, up = azimuth_rad, np.nan_to_num(elevation_rad)
    if fold != "azimuth":
        across = np.arccos(np.cos(across) * (np.cos(up) if fold == "line" else 1))
    return np.degrees([across, up * (fold == "plane")])


def around(difference: np.ndarray, period: float) -> np.ndarray:
    return difference - period * np.round(difference / period)


def pairs(paths: PathTable, truth: pd.DataFrame, answer: Answer) -> dict[int, int]:
    """The listed row of each true row that was found. No listed path serves twice."""
    true_rad = np.radians(truth[["azimuth_deg", "elevation_deg"]].to_numpy().T)
    true_deg = resolved_deg(answer.fold, *true_rad)
    listed_deg = resolved_deg(answer.fold, paths.azimuth_rad, paths.elevation_rad)
    late_ns = np.subtract.outer(truth.delay_ns.to_numpy(), 1e9 * paths.delay_s)
    errors = [
        around(late_ns, answer.range_ns),
        np.linalg.norm(around(true_deg[:, :, None] - listed_deg[:, None], 360), axis=0),
        np.subtract.outer(truth.power_db.to_numpy(), paths.power_db),
    ]
    worst = (np.abs(errors) / np.reshape(answer.gates, (3, 1, 1))).max(axis=0)
    inside = worst <= 1
    # One pair outside the gates costs more than all those inside, so the most are paired.
    rows, columns = linear_sum_assignment(np.where(inside, worst, len(truth) + 1))
    return {row: column for row, column in zip(rows, columns, strict=True) if inside[row, column]}


def path_misses(paths: PathTable, truth: pd.DataFrame, answer: Answer) -> Iterator[str]:
    found = pairs(paths, truth, answer)
    required = set(np.flatnonzero(truth.required))
    if (count := len(required & found.keys())) < answer.find * len(required):
        yield f"{count} of the {len(required)} required paths, short of {answer.find:.0%}"
    if len(paths) > answer.most_paths:
        yield f"lists {len(paths)} paths, over the limit of {answer.most_paths}"
    if answer.distance_m and 0 in found:
        distance_m = paths.distance_m[found[0]]
        if not abs(distance_m - answer.distance_m) <= DISTANCE_TOLERANCE * answer.distance_m:
            yield f"the source is put {distance_m:.2f} m away, not {answer.distance_m:.2f}"


def power_misses(estimate: Estimate, answer: Answer) -> Iterator[str]:
    paths = estimate.paths
    seen = np.ones(len(paths)) if paths.visibility is None else paths.visibility
    if len(paths):
        excess_db = 10 * np.log10(paths.power @ np.nan_to_num(seen, nan=1)) - answer.power_db
        if excess_db > POWER_MARGIN_DB:
            yield f"the paths hold {excess_db:.1f} dB more than the channel"
    if estimate.budget.unexplained > answer.unexplained:
        yield f"leaves {estimate.budget.unexplained:.0%} of the power unexplained"


def rig_misses(estimate: Estimate) -> Iterator[str]:
    claims = {
        "pattern": estimate.pattern is not None,
        "radius or phase centre": estimate.radius_m,
        "echo": estimate.echoes,
        "mast": estimate.rig and estimate.rig.mast,
        "leakage": estimate.budget.static > NEGLIGIBLE_LEAKAGE,
    }
    yield from (f"false {term} on an ideal rig" for term, claimed in claims.items() if claimed)


def figure_misses(scan: Scan, estimate: Estimate, answer: Answer) -> Iterator[str]:
    figures = channel_figures(estimate.paths, summarise_dense(scan, estimate))
    values = {
        "loss_db": figures.loss_db,
        "k_factor_db": figures.k_factor_db,
        "delay_spread_ns": 1e9 * figures.delay_spread_s,
        "azimuth_spread_deg": np.degrees(figures.azimuth_spread_rad),
    }
    for name, (true, tolerance) in answer.figures.items():
        if not np.isclose(values[name], true, rtol=0, atol=tolerance):
            yield f"{name} is {values[name]:.2f}, not {true:.2f} +- {tolerance:.2f}"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("places", nargs="*", type=Path, help="folders of scans, or single scans")
    places = parser.parse_args().places
    if not places and (data := os.environ.get("CHANSOUNDER_TEST_DATA")):
        places = [corpus_beside(Path(data))]
    if not places:
        parser.error("give the corpus's folder, or set CHANSOUNDER_TEST_DATA")
    if empty := [str(place) for place in places if not scans_in(place)]:
        parser.error(f"no NAME.npz with a NAME.paths.csv in {', '.join(empty)}")
    holds, seconds = [], []
    for file in (file for place in places for file in scans_in(place)):
        start = time.process_time()
        try:
            reasons = misses(file)
        except Exception as error:  # One crash must not hide the other scans' results.
            reasons = [f"raised {error!r}"]
        seconds.append(time.process_time() - start)
        holds.append(not reasons)
        verdict = f"MISS: {'; '.join(reasons)}" if reasons else "holds"
        print(f"{name_of(file):<34}{seconds[-1]:5.1f} s  {verdict}", flush=True)
    print(f"Holding: {sum(holds)} of {len(holds)}.")
    print(f"CPU time: {sum(seconds):.0f} s in all, {max(seconds):.1f} s for the slowest scan.")
    return 0 if all(holds) else 1


if __name__ == "__main__":
    sys.exit(main())
