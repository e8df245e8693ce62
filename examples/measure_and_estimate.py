"""Measure one position on the simulated bench, and find its paths and clusters.

Usage: python measure_and_estimate.py NEW_FOLDER
For real instruments, pass `load_campaign("hall.toml")` straight to `run_campaign`.
"""

import sys
from pathlib import Path

import numpy as np

from chansounder.acquisition import load_preset, run_campaign
from chansounder.processing import cluster_paths, estimate_paths
from chansounder.simulators import SimulatedBench
from chansounder.storage import write_paths

folder = Path(sys.argv[1] if sys.argv[1:] else "first-session")
position = {"name": "desk", "tx_m": [3.0, 4.0, 1.7], "rx_m": [9.0, 8.5, 1.2]}
ideal = {"simulation.rig": "ideal", "simulation.environment": "ideal"}
campaign = load_preset("demo").edited({"routes": None, "positions": [position], **ideal})

with SimulatedBench(campaign) as bench:
    session = run_campaign(bench.campaign, folder)

estimate = estimate_paths(session.scans[0])
paths = cluster_paths(estimate)
write_paths(session.results_path / "desk.csv", paths)

print(f"{len(paths)} paths explain {estimate.explained:.1%} of the power. The strongest:")
print(f"{paths.delay_s[0] * 1e9:.2f} ns, {np.degrees(paths.azimuth_rad[0]):.1f} deg")
