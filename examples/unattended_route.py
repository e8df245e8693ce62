"""A route with a robot for an operator, on a bench whose analyser keeps dropping its connection.

Usage: python unattended_route.py NEW_FOLDER
"""

import sys

from chansounder import Quality
from chansounder.acquisition import (
    Event,
    Request,
    Retrying,
    RunControl,
    RunFinished,
    ScanFinished,
    load_preset,
    run_campaign,
)
from chansounder.simulators import SimulatedBench

control = RunControl()
repeated: set[str] = set()


def robot(request: Request) -> None:
    """Return once the step is done."""
    if request.position is not None:
        print(f"Driving to {request.position.rx_m}")


def watch(event: Event) -> None:
    if isinstance(event, Retrying):
        print(f"Retrying {event.step}")
    elif isinstance(event, ScanFinished) and Quality.ROOM_CHANGED in event.scan_flags:
        if event.position.name not in repeated:
            repeated.add(event.position.name)
            control.repeat_scan(event.position.name)
    elif isinstance(event, RunFinished):
        print(f"Send this to a phone: {event.message}")


faults = [
    {"kind": "drop-connection", "probability": 0.02},
    {"kind": "room-change", "at_sweeps": [30]},
]
campaign = load_preset("demo").edited(
    {"scan.elements": 24, "routes.0.spacing_m": 3, "simulation.faults": faults}
)
folder = sys.argv[1] if sys.argv[1:] else "robot-session"
with SimulatedBench(campaign) as bench:
    run_campaign(bench.campaign, folder, operator=robot, listeners=[watch], control=control)
print(f"Measured twice: {sorted(repeated)}")
