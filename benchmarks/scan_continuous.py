"""Continuous scans against stepped ones: their time, their paths, and what kills do to them.

Usage: scan_continuous.py time SWEEP_S | paths | kills | stages

`time` runs `route-uca` in real time, which takes 12 minutes with 1.8 s sweeps. The stepped scan's
time is that of `check`, which scan_real_time.py holds against the bench.
"""

import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from served_bench import route_uca, served

from chansounder import PathTable
from chansounder.acquisition import Campaign, check_campaign, load_preset, run_campaign
from chansounder.processing.estimation import estimate_paths
from chansounder.simulators import SimulatedBench
from chansounder.storage import Scan, Session, open_session

UNSTEADY = {
    "simulation.latency_ms": 8,
    "simulation.latency_jitter_ms": 5,
    "simulation.speed_ripple_percent": 0.5,
}
FAULTS = ("drop-connection", "slow-sweep", "non-finite", "cut-block", "stop-short")
KILLED_AFTER = (60, 170, 290)
DYNAMIC_RANGE_DB = 30


def continuous(sweep_s: float) -> Campaign:
    """The preset's 2000 points take 1.844 s at 1 kHz; at 15 kHz, a dwell makes up the time."""
    fast = {"bands.0.if_bandwidth_hz": 15e3, "bands.0.dwell_s": sweep_s / 2000 - 82e-6}
    return route_uca(scan__motion="continuous").edited(fast if sweep_s < 1.8 else {})


def measure_time(sweep_s: float) -> None:
    campaign = continuous(sweep_s)
    found = check_campaign(campaign)
    with TemporaryDirectory() as folder, served(campaign, Path(folder), speed=1) as live:
        started = time.perf_counter()
        scan = run_campaign(live, Path(folder, "session")).scans[0]
        whole_s = time.perf_counter() - started
    assert scan.motion is not None and found.stepped_duration_s is not None
    own_s = len(scan.s21) * found.bands[0].sweep_time_s
    print(f"The whole run, with its calibration and closing sweep, takes {whole_s:.1f} s:")
    print(f"{whole_s / own_s:.3f} x its sweeps' own {own_s:.1f} s")
    print(
        f"{whole_s / found.stepped_duration_s:.3f} x the stepped {found.stepped_duration_s:.0f} s"
    )
    print(f"{whole_s / found.duration_s:.3f} x what `check` predicts")
    print(f"{np.count_nonzero(~scan.motion.moved)} sweeps were taken at rest")
    compare("Real time", scan, stepped_paths(campaign))


def simulate(campaign: Campaign) -> Scan:
    with TemporaryDirectory() as folder, SimulatedBench(campaign) as bench:
        return run_campaign(bench.campaign, Path(folder, "session")).scans[0]


def stepped_paths(campaign: Campaign) -> PathTable:
    return estimate_paths(simulate(campaign.edited({"scan.motion": "stepped"}))).paths


def compare(label: str, scan: Scan, stepped: PathTable) -> None:
    found = estimate_paths(scan).paths
    strong = [p[p.power_db > stepped.power_db.max() - DYNAMIC_RANGE_DB] for p in (stepped, found)]
    wanted = strong[0]
    delay_ns = 1e9 * np.abs(wanted.delay_s[:, None] - found.delay_s)
    turn = np.exp(1j * (wanted.azimuth_rad[:, None] - found.azimuth_rad))
    azimuth_deg = np.abs(np.angle(turn, deg=True))
    power_db = np.abs(wanted.power_db[:, None] - found.power_db)
    pairs = np.arange(len(wanted)), (delay_ns / 0.05 + azimuth_deg / 0.2 + power_db).argmin(axis=1)
    print(
        f"{label}: {len(strong[1])} paths for {len(wanted)} within {DYNAMIC_RANGE_DB} dB "
        f"({len(found)} for {len(stepped)} in all); at worst {delay_ns[pairs].max():.4f} ns, "
        f"{azimuth_deg[pairs].max():.3f} deg and {power_db[pairs].max():.2f} dB apart"
    )


def measure_paths() -> None:
    for sweep_s in (1.8, 0.2):
        campaign = continuous(sweep_s)
        stepped = stepped_paths(campaign)
        for direction in ("clockwise", "anticlockwise"):
            scan = simulate(campaign.edited({**UNSTEADY, "scan.direction": direction}))
            compare(f"{sweep_s} s, {direction}", scan, stepped)
    compare("Without the correction", replace(scan, motion=None), stepped)


def measure_stages() -> None:
    ideal = {"simulation.rig": "ideal", "simulation.environment": "ideal"}
    rail, table = (load_preset(name).edited(ideal) for name in ("rail", "xy-table"))
    steps = {"start": -58, "stop": 58, "step": 4}
    scans = {
        "Line": (rail.edited({"routes.0.spacing_m": 10}), "rail"),
        "Rectangle": (table.edited({"scan.grid_mm": [steps, steps]}), "across"),
    }
    for label, (campaign, stage) in scans.items():
        campaign = campaign.edited({**UNSTEADY, "scan.motion": "continuous"})
        stepped, found = stepped_paths(campaign), check_campaign(campaign)
        print(f"{label}: {found.duration_s:.0f} s, and {found.stepped_duration_s:.0f} s stepped")
        for approach in ("either", "decreasing"):
            scan = simulate(campaign.edited({f"instruments.{stage}.approach": approach}))
            compare(f"{label}, approach {approach}", scan, stepped)
        compare(f"{label}, without the correction", replace(scan, motion=None), stepped)


def sweeps_done(session: Path) -> int:
    return sum(summary.sweeps_done for summary in Session(session).summaries)


def measure_kills() -> None:
    campaign, rng = continuous(0.2), np.random.default_rng(1)
    faults = [{"kind": kind, "probability": 0.004} for kind in FAULTS]
    troubled = campaign.edited({**UNSTEADY, "simulation.faults": faults})
    with TemporaryDirectory() as name, served(troubled, folder := Path(name), speed=1):
        session, rows, kept = folder / "session", np.zeros(0, int), np.empty((0, 2000))
        arguments = ["run", str(folder / "served.toml"), "-o", str(session)]
        for last in (*KILLED_AFTER, np.inf):
            with subprocess.Popen([sys.executable, "-m", "chansounder.cli", *arguments]) as process:
                while process.poll() is None and sweeps_done(session) < last:
                    time.sleep(rng.uniform(0.5, 1.5))
                process.kill()
            scan, arguments = open_session(session).scans[0], ["resume", str(session)]
            assert scan.done[rows].all() and np.array_equal(scan.s21[rows], kept)
            rows, kept = np.flatnonzero(scan.done), scan.s21[scan.done]
    assert scan.done.all() and not scan.scan_flags
    print(f"{len(KILLED_AFTER)} kills and {scan.retries.sum()} retries lost no sweep")
    compare("Resumed", scan, stepped_paths(campaign))


if __name__ == "__main__":
    measures = {"time": measure_time, "paths": measure_paths, "kills": measure_kills}
    measures["stages"] = measure_stages
    measures[sys.argv[1]](*map(float, sys.argv[2:]))  # type: ignore[operator]
