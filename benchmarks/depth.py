"""Scans with `depth_db = 25` against full scans of the same scene: sweeps, paths, figures, time.

Usage: depth.py PRESET [FIRST_SEED SCENES [BANDWIDTH_MHZ]] | ARRAY_FILE.npz ...

A scene is a random room, pair of places and seed, with the ordinary rig and room. An array file
is played back row by row. The sweeps and the time include those that pass during the last verdict.
"""

import math
import sys
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

from chansounder import InputError, PathTable
from chansounder._internal import directions, unit_vectors
from chansounder.acquisition import (
    Campaign,
    DepthJudged,
    Event,
    SweepStored,
    check_campaign,
    load_preset,
    run_campaign,
)
from chansounder.processing import calibrate, estimate_paths
from chansounder.processing.statistics import channel_figures, summarise_dense
from chansounder.simulators import SimulatedBench
from chansounder.storage import Scan, import_scans, write_session

DEPTH_DB = 25
WITHIN_CELLS, WITHIN_DB = 0.5, 3
WITHIN_DEG = {"phase": 3, "beam": 5}


def scene(preset: str, seed: int, bandwidth_mhz: int | None = None) -> Campaign:
    rng = np.random.default_rng(seed)
    room_m = np.array([rng.uniform(6, 20), rng.uniform(5, 14), rng.uniform(2.7, 4)])
    while True:
        tx_m, rx_m = ([*rng.uniform(0.8, room_m[:2] - 0.8), rng.uniform(1.1, 2)] for _ in "tr")
        way = np.subtract(rx_m, tx_m).round(2)
        # That preset's far horn turns through 90 deg only.
        if np.linalg.norm(way) > 2.5 and (preset != "double-horn" or abs(way[1]) < 0.7 * way[0]):
            break
    places = {"tx_m": np.round(tx_m, 2).tolist(), "rx_m": np.round(rx_m, 2).tolist()}
    changes = {"routes": None, "room_m": room_m.round(1).tolist(), "simulation.seed": seed}
    campaign = load_preset(preset)
    if bandwidth_mhz:
        changes["bands.0.stop_ghz"] = campaign.bands[0].start_hz / 1e9 + bandwidth_mhz / 1e3
        changes["bands.0.points"] = bandwidth_mhz + 1
    return campaign.edited({**changes, "positions": [{"name": "p01", **places}]})


def measure(bench: SimulatedBench, folder: Path, depth_db: float | None) -> tuple[Scan, dict]:
    """The scan, the bench's time for it, and this computer's for the last verdict."""
    facts = {"verdict_s": 0.0}

    def listen(event: Event) -> None:
        if isinstance(event, SweepStored):
            facts.setdefault("first_s", bench._bench.clock.now())
            facts["stored_s"] = time.perf_counter()
        elif isinstance(event, DepthJudged):
            facts["verdict_s"] = (time.perf_counter() - facts["stored_s"]) * event.enough
            facts["log"] = f"{facts.get('log', '')} {event.sweeps}:{event.depth_db:.0f}"

    with bench:
        edited = bench.campaign.edited({"scan.depth_db": depth_db})
        campaign = replace(edited, dry_run=bench.campaign.dry_run)
        scan = run_campaign(campaign, folder, listeners=[listen]).scans[0]
        return scan, {**facts, "site_s": bench._bench.clock.now() - facts["first_s"]}


def matched(full: PathTable, short: PathTable, scan: Scan) -> tuple[np.ndarray, np.ndarray]:
    """Of each table's paths, those that the other has too."""
    cells = np.abs(full.delay_s[:, None] - short.delay_s) * np.ptp(scan.frequency_hz)
    off = np.maximum(
        cells / WITHIN_CELLS, np.abs(full.power_db[:, None] - short.power_db) / WITHIN_DB
    )
    for end, prefix in zip(scan.aperture.ends, ("", "departure_"), strict=False):
        first, second = (unit_vectors(*np.nan_to_num(directions(p, prefix))) for p in (full, short))
        if end.circle_radius_m:  # A circle tells little of elevation.
            first, second = (unit_vectors(directions(p, prefix)[0], 0) for p in (full, short))
        # A line or a plane tells only the cosines along itself.
        chords = (first[:, None] - second) @ (
            np.eye(3) if end.layout is None else end.layout.axes.T
        )
        off = np.fmax(off, np.degrees(np.linalg.norm(chords, axis=2)) / WITHIN_DEG[end.resolves_by])
    rows, columns = linear_sum_assignment(np.minimum(off, 2))
    near = off[rows, columns] <= 1
    return np.isin(range(len(full)), rows[near]), np.isin(range(len(short)), columns[near])


def compare(full: Scan, short: Scan, facts: dict) -> dict:
    estimates = [estimate_paths(scan) for scan in (full, short)]
    paths = [estimate.paths for estimate in estimates]
    counted = [table.power_db > table.power_db.max(initial=-np.inf) - DEPTH_DB for table in paths]
    found, known = matched(*paths, full)
    whole, part = (
        channel_figures(estimate.paths, summarise_dense(calibrate(scan), estimate))
        for scan, estimate in zip((full, short), estimates, strict=True)
    )
    sweeps = int(short.done.sum())
    return {
        "sweeps": sweeps + math.ceil(sweeps * facts["verdict_s"] / facts["site_s"]),
        "of": len(short.done),
        "paths": counted[0].sum(),
        "found": (counted[0] & found).sum(),
        "others": (counted[1] & ~known).sum(),
        "loss_db": part.loss_db - whole.loss_db,
        "delay_%": 100 * (np.divide(part.delay_spread_s, whole.delay_spread_s) - 1),
        "azimuth_%": 100 * (np.divide(part.azimuth_spread_rad, whole.azimuth_spread_rad) - 1),
        "verdict_s": facts["verdict_s"],
        "site_s": facts["site_s"] + facts["verdict_s"],
        "verdicts": facts.get("log", ""),
    }


def simulated(campaign: Campaign, folder: Path) -> dict:
    full, full_facts = measure(SimulatedBench(campaign), folder / "full", None)
    row = compare(full, *measure(SimulatedBench(campaign), folder / "short", DEPTH_DB))
    row["stepped_s"] = full_facts["site_s"]
    with suppress(InputError):  # The horn presets' turntables cannot hold a speed.
        row["moving_s"] = check_campaign(campaign.edited({"scan.motion": "continuous"})).duration_s
    return row


def played_back(file: Path, folder: Path) -> dict:
    [full] = import_scans(file)
    bench = SimulatedBench.replaying(write_session(folder / "full", [full]))
    return compare(full, *measure(bench, folder / "short", DEPTH_DB))


def main(source: str = "route-uca", *more: str) -> None:
    if source.endswith(".npz"):
        jobs = {Path(name).stem: (played_back, Path(name)) for name in (source, *more)}
    else:
        first, count, *band = map(int, more or (100, 20))
        seeds = range(first, first + count)
        jobs = {seed: (simulated, scene(source, seed, *band)) for seed in seeds}
    rows = {}
    for name, (job, argument) in jobs.items():
        with TemporaryDirectory() as folder:
            rows[name] = job(argument, Path(folder))
        print(
            pd.DataFrame([rows[name]], [name]).round(2).to_string(header=len(rows) == 1), flush=True
        )
    table = pd.DataFrame(rows.values()).drop(columns="verdicts")
    print(table.abs().agg(["median", "max"]).round(2).to_string())
    print(f"Found: {table.found.sum()} of {table.paths.sum()}")


if __name__ == "__main__":
    main(*sys.argv[1:])
