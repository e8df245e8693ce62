"""Small seeded scans along a route through a box room, for the pipeline's and report's tests."""

import os
from dataclasses import replace
from unittest.mock import patch

import numpy as np

from chansounder import Antenna, GaussianPattern, Geometry, Pointing, Position, synthesize
from chansounder._internal import attempt
from chansounder.processing.pipeline._scans import run_scan_job
from chansounder.processing.raytracing import Room, trace_paths
from chansounder.storage import Scan

ROOM = Room.box((9.0, 6.0, 3.0), max_reflections=1)
HORN = Antenna(0, GaussianPattern(np.radians(30)))


def position(step, name=None):
    along = 0.5 * step
    return Position(name or f"p{step + 1}", "room", (1, 2.2, 1.5), (4 + along, 3.4, 1.4), along)


def true_paths(place, frequency_hz=28e9):
    """The direct path and the four walls' reflections."""
    paths = trace_paths(ROOM, [place], frequency_hz=frequency_hz)
    return paths[np.abs(paths.elevation_rad) < 0.1]


def scan_at(step, kind="none", *, name=None, band="28ghz", seed=0, **changes):
    place, frequency_hz = position(step, name), np.linspace(28e9, 29e9, 101)
    around = np.radians(np.arange(0, 360, 20.0))
    geometry, pointing = {
        "none": (Geometry(), Pointing(np.full(2, np.nan))),
        "uca": (Geometry("uca", 0.04), Pointing(np.radians(np.arange(0, 360, 6.0)))),
        "horn": (Geometry("horn", antenna=HORN), Pointing(around)),
        "double": (
            Geometry("horn", antenna=HORN, far_antenna=HORN),
            Pointing(np.tile(around, 5), None, np.repeat(np.radians([-40, -20, 0, 20, 40]), 18)),
        ),
    }[kind]
    s21 = synthesize(true_paths(place), frequency_hz, geometry, pointing)
    noise = np.random.default_rng([seed, step]).normal(size=(2, *s21.shape))
    scan = Scan(
        frequency_hz=frequency_hz,
        s21=s21 + 3e-6 * (noise[0] + 1j * noise[1]),
        pointing=pointing,
        geometry=geometry,
        position=place,
        band=band,
    )
    return replace(scan, **changes)


def crash_on_p2(job):
    """A scan job that takes its process down, as a segmentation fault would."""
    if job.path.name.startswith("p2_"):
        os._exit(3)
    # Each new process would spend seconds on loading the models for this.
    with patch(f"{run_scan_job.__module__}._stationarity", return_value=None):
        return run_scan_job(job)


def where_am_i(_=None):
    from threadpoolctl import threadpool_info

    print("Chatter must not disturb the answer.")
    niceness = os.nice(0) if hasattr(os, "nice") else None
    return os.getpid(), max(pool["num_threads"] for pool in threadpool_info()), niceness


class WorkerHere:
    """Spares a test the start of a process."""

    def __init__(self, **options):
        pass

    def call(self, function, *arguments, serve=None):
        return attempt(function, *([serve] if serve else []), *arguments)

    def is_alive(self):
        return True

    def stop(self):
        pass

    close = stop


def write_report(folder, title, sections):
    from chansounder.processing.reports._document._page import ReportWriter

    return ReportWriter(folder).write_page(title, sections)
