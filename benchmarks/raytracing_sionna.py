"""Check the specular and penetrating paths against Sionna RT, path by path.

Needs `pip install sionna-rt`. On a CPU, point DRJIT_LIBLLVM_PATH at a recent LLVM, such as 19.
"""

import tempfile
import tomllib
from pathlib import Path
from typing import Any

import numpy as np
import sionna.rt as rt

from chansounder import SPEED_OF_LIGHT, PathTable, Position
from chansounder._units import unit_vectors
from chansounder.processing.raytracing import Room, build_room, trace_paths

FURNISHED = Path(__file__).resolve().parents[1] / "examples" / "furnished-room.toml"
SHOWN_DB = 50


def rooms() -> dict[str, Room]:
    """Scenes that both tracers describe alike: every face is a slab, and no two overlap."""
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
        "route": {**office["route"], "count": 6},
    }
    return {"Empty box": build_room(box), "Furnished room": build_room(furnished)}


def sionna_scene(room: Room, folder: Path) -> Any:
    scene = rt.load_scene()
    objects = []
    for number, surface in enumerate(room.surfaces):
        mesh = folder / f"{number}.obj"
        corners = [f"v {x} {y} {z}\n" for x, y, z in surface.facets_m[0]]
        mesh.write_text("".join(corners) + "f 1 2 3\nf 1 3 4\n", encoding="ascii")
        material = rt.ITURadioMaterial(f"m{number}", surface.material.name, surface.thickness_m)
        objects.append(rt.SceneObject(fname=str(mesh), name=f"s{number}", radio_material=material))
    scene.edit(add=objects)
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


def main() -> None:
    print(f"Sionna RT {rt.__version__}; paths within {SHOWN_DB} dB of each position's strongest")
    for name, room in rooms().items():
        with tempfile.TemporaryDirectory() as folder:
            scene = sionna_scene(room, Path(folder))
        for polarisation in ("vertical", "horizontal"):
            print(f"{name}, {polarisation}: {compare(room, scene, polarisation)}")


if __name__ == "__main__":
    main()
