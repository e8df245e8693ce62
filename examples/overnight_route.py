"""A route that a rail measures by itself, rehearsed with faults: docs/tutorial-overnight.md.

Usage: python overnight_route.py NEW_FOLDER
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from chansounder import SPEED_OF_LIGHT, InstrumentError
from chansounder.acquisition import (
    Event,
    Retrying,
    RunFinished,
    check_campaign,
    load_preset,
    resume_session,
    run_campaign,
)
from chansounder.processing import process_session
from chansounder.simulators import SimulatedBench

folder = Path(sys.argv[1] if sys.argv[1:] else "night")

quick = {"simulation.rig": "ideal", "simulation.environment": "ideal", "bands.0.points": 201}
campaign = load_preset("rail").edited({"routes.0.spacing_m": 0.54, **quick})
check = check_campaign(campaign)
print(f"{check.sweeps} sweeps in {check.duration_s / 60:.0f} min.", *check.warnings)


def watch(event: Event) -> None:
    if isinstance(event, Retrying):
        print(f"Retrying {event.step}")
    elif isinstance(event, RunFinished):
        print(f"Send this to a phone: {event.message}")


faults = [
    {"kind": "drop-connection", "instrument": "vna", "at_sweeps": [40]},
    {"kind": "stall", "instrument": "rail", "at_sweeps": [200], "lasts": 10},
]
with SimulatedBench(campaign.edited({"simulation.faults": faults})) as bench:
    try:
        run_campaign(bench.campaign, folder, listeners=[watch])
    except InstrumentError:
        print("The night ended early.")

with SimulatedBench(campaign) as bench:
    session = resume_session(folder, campaign=bench.campaign, listeners=[watch])

results = process_session(session)
paths = results.paths
print(f"{len(paths)} paths at {len(results.scans)} positions. Open {results.report_path}")

route_m = [position.route_m for position in campaign.positions]
line_m = np.array([np.subtract(position.tx_m, position.rx_m) for position in campaign.positions])
length_m = np.linalg.norm(line_m, axis=1)
delay_ns = length_m / SPEED_OF_LIGHT * 1e9
angle_deg = np.degrees(np.arccos(line_m[:, 0] / length_m))
figure = Figure(figsize=(9, 3.4), layout="constrained")
left, right = figure.subplots(1, 2)
for axes, label, found, direct in (
    (left, "Delay (ns)", paths.delay_s * 1e9, delay_ns),
    (right, "Angle to the rail (°)", np.degrees(paths.azimuth_rad), angle_deg),
):
    axes.plot(route_m, direct, color="0.4", lw=1, zorder=0, label="The line of sight")
    dots = axes.scatter(paths.route_m, found, c=paths.power_db, s=14, cmap="viridis_r")
    axes.set(xlabel="Distance along the rail (m)", ylabel=label)
figure.legend(*left.get_legend_handles_labels(), loc="outside upper left", frameon=False)
figure.colorbar(dots, label="Power (dB)")
figure.savefig(folder / "tutorial-overnight.png", dpi=100)
