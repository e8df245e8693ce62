"""Check the specular and penetrating paths against Sionna RT, path by path, and time both.

    python benchmarks/raytracing_sionna.py [paths] [office] [furnished] [city]

The office is that of the folder `sionna-office` in CHANSOUNDER_TEST_DATA. Times are of the CPU, on
one thread, for a scene that is already loaded; Sionna RT's leave out its compilation.

Needs `pip install sionna-rt`. On a CPU, point DRJIT_LIBLLVM_PATH at a recent LLVM, such as 19.
"""

import json
import os
import sys
import tempfile
import time
import tomllib
from pathlib import Path
from typing import Any

import drjit
import numpy as np
import sionna.rt as rt
from threadpoolctl import threadpool_limits

from chansounder import SPEED_OF_LIGHT, PathTable, Position
from chansounder._units import unit_vectors
from chansounder.processing.raytracing import Room, build_room, scene_files, trace_paths

FURNISHED = Path(__file__).resolve().parents[1] / "examples" / "furnished-room.toml"
SHOWN_DB = 50
SAMPLES = (10**4, 10**5, 10**6, 4 * 10**6)
LONGEST_S = 2
"""Sionna RT is given no more rays once it takes this long."""


def rooms() -> dict[str, Room]:
    """Scenes that both tracers describe alike: every face is a slab, and no two touch."""
    box = {
        "frequency_ghz": 28,
        "room": {"size_m": [7.7, 5.9, 3.1], "thickness_m": 0.2},
        "route": {"tx_m": [1.3, 1.9, 1.1], "rx_m": [[6.1, 1.2, 1.7], [5.2, 4.9, 2.3]]},
    }
    office = tomllib.loads(FURNISHED.read_text(encoding="utf-8"))
    boxes = [
        {
            **item,
            "thickness_m": 0.01,
            "origin_m": np.add(item["origin_m"], 0.01),
            "size_m": np.subtract(item["size_m"], 0.02),
        }
        for item in office["boxes"]
        if item["material"] != "upholstery"
    ]
    furnished = {
        "frequency_ghz": 23.5,
        "room": {**office["room"], "thickness_m": 0.2},
        "boxes": boxes,
        "polygons": office["polygons"],
        "materials": {"wood": {"permittivity": 3.1, "conductivity_s_per_m": 0.2}},
        "route": {**office["route"], "count": 6},
    }
    return {"Empty box": build_room(box), "Furnished room": build_room(furnished)}


def write_scene(room: Room, folder: Path, frequency_hz: float | None = None) -> None:
    for name, content in scene_files(room, frequency_hz).items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)


def sionna_scene(room: Room, folder: Path) -> Any:
    write_scene(room, folder)
    scene = rt.load_scene(str(folder / "scene.xml"))
    scene.frequency = room.frequency_hz
    return scene


def sionna_paths(scene: Any, position: Position, polarisation: str) -> PathTable:
    array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization=polarisation)
    scene.tx_array = scene.rx_array = array
    scene.add(rt.Transmitter("tx", list(position.tx_m or ())))
    scene.add(rt.Receiver("rx", list(position.rx_m or ())))
    found = rt.PathSolver()(scene, max_depth=3)
    scene.remove("tx")
    scene.remove("rx")
    real, imaginary, delay, azimuth, zenith, valid = (
        np.ravel(column.numpy())
        for column in (*found.a, found.tau, found.phi_r, found.theta_r, found.valid)
    )
    return PathTable(
        delay_s=delay,
        amplitude=real + 1j * imaginary,
        azimuth_rad=azimuth,
        elevation_rad=np.pi / 2 - zenith,
    )[valid.astype(bool)]


def images(paths: PathTable, length_m: np.ndarray) -> np.ndarray:
    return unit_vectors(paths.azimuth_rad, paths.elevation_rad) * length_m[:, None]


def compare(room: Room, scene: Any, polarisation: str) -> str:
    room = room.with_settings(tx_polarisation=polarisation, rx_polarisation=polarisation)
    counts, errors = np.zeros(3, int), []
    for position in room.positions:
        ours = trace_paths(room, [position])
        # Sionna counts passages towards its depth, and leaves their delay in the phase.
        ours = ours[np.char.str_len(ours.extra["interactions"]) <= 3]
        theirs = sionna_paths(scene, position, polarisation[0].upper())
        their_m = theirs.delay_s * SPEED_OF_LIGHT
        apart = images(ours, ours.distance_m)[:, None] - images(theirs, their_m)
        same = np.linalg.norm(apart, axis=2) < 1e-3
        floor_db = ours.power_db.max() - SHOWN_DB
        shown = ours.power_db > floor_db
        a, b = np.nonzero(same & shown[:, None])
        only_theirs = ~same.any(axis=0) & (theirs.power_db > floor_db)
        counts += len(set(a)), np.sum(shown & ~same.any(axis=1)), only_theirs.sum()
        ratio = ours.amplitude[a] / theirs.amplitude[b] * (1 if polarisation == "vertical" else -1)
        mirrored = np.char.count(ours.extra["interactions"][a], "T") == 0
        errors.append(
            [
                np.abs(ours.distance_m[a] - their_m[b]).max() * 1e3,
                np.abs(20 * np.log10(np.abs(ratio))).max(),
                np.abs(np.angle(ratio[mirrored], deg=True)).max(initial=0),
            ]
        )
    length_mm, power_db, phase_deg = np.max(errors, axis=0)
    return (
        f"{counts[0]} paths in both, {counts[1]} only here, {counts[2]} only in Sionna RT; at "
        f"worst {length_mm:.3f} mm, {power_db:.3f} dB and (without passages) {phase_deg:.2f} deg"
    )


def office(_folder: Path) -> tuple[Path, dict[str, Any]]:
    data = Path(os.environ["CHANSOUNDER_TEST_DATA"], "sionna-office")
    answers = json.loads((data / "answers.json").read_text(encoding="utf-8"))
    further = next(v for v in answers.values() if isinstance(v, dict) and "f01" in v)
    route = {"tx_m": answers["tx_m"], "rx_m": [item["rx_m"] for item in further.values()]}
    return data / "scene.xml", {"max_reflections": 3, "route": route}


def furnished(folder: Path) -> tuple[Path, dict[str, Any]]:
    """A hall with 83 boxes turned at random, which makes 1,008 triangles."""
    draw = np.random.default_rng(1)
    boxes = [
        {
            "origin_m": [1.2 + 1.3 * (k % 12), 1 + 1.4 * (k // 12), 0.02],
            "size_m": draw.uniform([0.3, 0.3, 0.4], [0.6, 0.6, 1.3]).tolist(),
            "rotation_deg": draw.uniform(0, 90),
            "material": ("wood", "metal")[k % 2],
        }
        for k in range(83)
    ]
    room = build_room({"room": {"size_m": [17, 11, 3.2], "thickness_m": 0.2}, "boxes": boxes})
    write_scene(room, folder, 28e9)
    rx_m = draw.uniform([0.5, 0.5, 1.4], [16.5, 10.5, 1.8], (100, 3)).tolist()
    return folder / "scene.xml", {
        "max_reflections": 4,
        "route": {"tx_m": [3.1, 4.3, 2.4], "rx_m": rx_m},
    }


def city(_folder: Path) -> tuple[Path, dict[str, Any]]:
    """Twenty receivers around the Place de l'Etoile."""
    rx_m = unit_vectors(np.arange(20) * 0.31 + 0.1, 0.0) * np.linspace(60, 110, 20)[:, None]
    route = {"tx_m": [-70.3, 41.7, 20], "rx_m": (rx_m + np.array([-127, 38, 1.5])).tolist()}
    return Path(rt.scene.etoile), {"max_reflections": 3, "route": route}


def race(name: str, path: Path, keys: dict[str, Any]) -> None:
    """Reflections only. Paths are the same within 0.001 ns, or the reach of single precision."""
    room = build_room({"frequency_ghz": 28, "scene": str(path), "max_penetrations": 0, **keys})
    start = time.process_time()
    ours = trace_paths(room)
    our_s = time.process_time() - start
    fuller = trace_paths(room.with_settings(rays=10 * room.settings.rays))
    triangles = sum(len(surface.facets_m) for surface in room.surfaces)
    print(
        f"{name}: {triangles} triangles, {len(room.positions)} positions. Here {len(ours)} paths "
        f"in {our_s:.2f} s; {len(fuller)} with ten times the rays"
    )
    scene = rt.load_scene(str(path))
    scene.frequency = 28e9
    array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
    scene.tx_array = scene.rx_array = array
    scene.add(rt.Transmitter("tx", list(room.positions[0].tx_m or ())))
    for position in room.positions:
        scene.add(rt.Receiver(position.name, list(position.rx_m or ())))
    solver, order = rt.PathSolver(), room.settings.max_reflections
    for samples in SAMPLES:
        # It compiles anew for each number of rays.
        solver(scene, order, samples_per_src=samples, refraction=False).tau.numpy()
        start = time.process_time()
        found = solver(scene, order, samples_per_src=samples, refraction=False)
        delays_s, valid = (column.numpy()[:, 0] for column in (found.tau, found.valid))
        their_s, missed = time.process_time() - start, 0
        for position, row_s, kept in zip(room.positions, delays_s, valid, strict=True):
            apart_s = abs(row_s[kept, None] - ours.delay_s[ours.position == position.name])
            missed += np.sum(apart_s.min(axis=1, initial=1) > np.maximum(1e-12, 3e-6 * row_s[kept]))
        print(
            f"  Sionna RT, {samples:,} rays: {valid.sum()} paths in {their_s:.2f} s, "
            f"{missed} of them not here"
        )
        if their_s > LONGEST_S:
            break


def main() -> None:
    drjit.set_thread_count(1)
    threadpool_limits(1)
    wanted = sys.argv[1:] or ["paths", "office", "furnished", "city"]
    print(f"Sionna RT {rt.__version__}")
    for name, room in rooms().items() if "paths" in wanted else ():
        with tempfile.TemporaryDirectory() as folder:
            scene = sionna_scene(room, Path(folder))
        for polarisation in ("vertical", "horizontal"):
            print(
                f"{name}, {polarisation}, {SHOWN_DB} dB deep: {compare(room, scene, polarisation)}"
            )
    for case in (office, furnished, city):
        if case.__name__ in wanted:
            with tempfile.TemporaryDirectory() as folder:
                race(case.__name__, *case(Path(folder)))


if __name__ == "__main__":
    main()
