"""How `process` scales over cores, what a repeat costs, and how quick the spectra are.

python benchmarks/process_session.py [--positions 8] [--bands 1] [--elements 360] [--points 2000]
"""

import argparse
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from chansounder import SPEED_OF_LIGHT, Band, Geometry, Pointing, Position, synthesize
from chansounder.processing.pipeline import ProcessSettings, Progress, load_results, process_session
from chansounder.processing.pipeline._scans import prepare
from chansounder.processing.pipeline._workers import usable_cores
from chansounder.processing.raytracing import Room, trace_paths
from chansounder.processing.spectra import angle_delay_spectrum, delay_trajectories
from chansounder.storage import Scan, write_session


def route(positions: int, bands: int, elements: int, points: int) -> Iterator[Scan]:
    """A hall's 63 mirror images, on an array whose elements are 4.4 mm apart."""
    rng = np.random.default_rng(1)
    room = Room.box((16.0, 9.0, 3.5))
    geometry = Geometry("uca", 0.25 * elements / 360)
    pointing = Pointing(2 * np.pi * np.arange(elements) / elements)
    for step, along_m in enumerate(np.linspace(0, 9, positions).tolist()):
        place = Position(f"p{step + 1:02}", "hall", (1.5, 3.2, 2), (5 + along_m, 5.1, 1.3), along_m)
        for start_ghz in (28, 14, 9)[:bands]:
            band = Band(f"{start_ghz}ghz", start_ghz * 1e9, (start_ghz + 2) * 1e9, points)
            paths = trace_paths(room, [place], frequency_hz=band.centre_hz)
            s21 = synthesize(paths, band.frequency_hz, geometry, pointing)
            s21 += 3e-5 * (rng.normal(size=s21.shape) + 1j * rng.normal(size=s21.shape))
            yield Scan(
                frequency_hz=band.frequency_hz,
                s21=s21,
                pointing=pointing,
                geometry=geometry,
                position=place,
                band=band.name,
            )


def seconds(work: Callable[[], object], clock: Callable[[], float] = time.process_time) -> float:
    start = clock()
    work()
    return clock() - start


def direct_bartlett_s(scan: Scan, beams: int, sample: int = 10) -> float:
    """The textbook sum, one steering matrix per beam; timed on a few beams and scaled up."""
    phase = 2j * np.pi * scan.geometry.radius_m * scan.frequency_hz / SPEED_OF_LIGHT

    def steer() -> None:
        for azimuth_rad in np.linspace(0, 1, sample):
            steering = np.exp(-np.outer(np.cos(azimuth_rad - scan.pointing.azimuth_rad), phase))
            np.fft.ifft(np.mean(scan.s21 * steering, axis=0), 2 * len(phase))

    return seconds(steer) * beams / sample


def time_spectra(scan: Scan) -> None:
    beams = len(angle_delay_spectrum(scan).azimuth_rad)
    quick_s, direct_s = seconds(lambda: angle_delay_spectrum(scan)), direct_bartlett_s(scan, beams)
    print(f"Bartlett, {beams} beams: {quick_s:.2f} s, 1/{direct_s / quick_s:.0f} of the direct sum")
    print(f"Phase modes: {seconds(lambda: angle_delay_spectrum(scan, method='phase-mode')):.2f} s")
    print(f"Delay trajectories: {seconds(lambda: delay_trajectories(scan)):.2f} s")


def time_plane_spectrum(points: int) -> None:
    steps_m = 0.005 * np.arange(30)
    pointing = Pointing.at(np.stack(np.meshgrid(steps_m, steps_m, [0.0]), -1).reshape(-1, 3))
    s21 = np.random.default_rng(0).normal(size=(900, 2 * points)).view(complex)
    frequency_hz = np.linspace(27e9, 29e9, points)
    scan = Scan(frequency_hz=frequency_hz, s21=s21, pointing=pointing, geometry=Geometry("array"))
    for share in (1, 0.1):
        last_s = share * scan.frequency_band.max_delay_s
        taken_s = seconds(partial(angle_delay_spectrum, scan, max_delay_s=last_s))
        print(f"Bartlett, 30 x 30 elements, {share:.0%} of the delays: {taken_s:.2f} s")


def time_stages(folder: Path, workers: int) -> tuple[float, float, float]:
    """Wall time of the scans, then wall and CPU time of all that follows."""
    marks = [(time.perf_counter(), time.process_time())]

    def mark(step: Progress) -> None:
        if step.stage == "scans":
            marks.append((time.perf_counter(), time.process_time()))

    results = process_session(folder, ProcessSettings(workers=workers, force=True), progress=mark)
    assert not results.problems, results.problems
    wall_s, cpu_s = marks[-1]
    return wall_s - marks[0][0], time.perf_counter() - wall_s, time.process_time() - cpu_s


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name, usual in (("positions", 8), ("bands", 1), ("elements", 360), ("points", 2000)):
        parser.add_argument(f"--{name}", type=int, default=usual)
    size = vars(parser.parse_args())
    prepare()
    with tempfile.TemporaryDirectory() as name:
        session, cores = write_session(Path(name), route(**size)), usable_cores()
        time_spectra(session.scans[0])
        time_plane_spectrum(size["points"])
        one_s = time_stages(session.path, 1)[0]
        all_s, rest_s, rest_cpu_s = time_stages(session.path, cores)
        again_s = seconds(lambda: process_session(session), time.perf_counter)
        megabytes = (session.results_path / "report.html").stat().st_size / 1e6
        print(
            f"Scans: {one_s:.1f} s on one worker, {all_s:.1f} s on {cores} ({one_s / all_s:.2f}x)"
        )
        print(
            f"Analysis and report: {rest_s:.1f} s ({rest_cpu_s:.1f} s of CPU), {megabytes:.1f} MB"
        )
        print(f"Unchanged: {again_s:.2f} s, {again_s / (all_s + rest_s):.1%} of the first run")
        print(f"load_results: {seconds(lambda: load_results(session)):.2f} s")


if __name__ == "__main__":
    main()
