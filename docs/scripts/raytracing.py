"""Draw docs/images/raytracing.png: rays in the furnished room, and the field behind a pillar."""

import io
from dataclasses import replace
from pathlib import Path

import numpy as np
from PIL import Image

from chansounder import Position
from chansounder.processing.analysis import Drawing, Lines, Scale, floor_plan, parted
from chansounder.processing.raytracing import Room, load_room, trace_paths, trace_rays
from chansounder.processing.reports import Figure
from chansounder.processing.reports._document._figures import render

DOCS = Path(__file__).resolve().parents[1]
WALK_M = np.linspace(4.4, 8.4, 600)


def plan(room: Room) -> Drawing:
    position = room.positions[11]
    rays = trace_rays(room.with_settings(dynamic_range_db=35), [position])
    mechanisms, layers = rays.paths().extra["mechanism"], []
    for colour, name in (("fit", "diffraction"), ("trace", "reflection"), ("good", "direct")):
        if (chosen := mechanisms == name).any():
            lines = parted(rays.polyline_m[chosen, :, :2].mT)
            layers.append(Lines(*lines, colour, name.capitalize(), width=0.6, opacity=0.7))
    layers.append(Lines(WALK_M[[0, -1]], [1.9, 1.9], "text", style=":"))
    empty = floor_plan([position], room)
    return replace(empty, title="", layers=[*layers, *empty.layers])


def shadow(room: Room) -> Drawing:
    layers = []
    tx_m, frequency_hz = room.positions[0].tx_m, 23.5e9
    walk = [Position(str(n), tx_m=tx_m, rx_m=(x, 1.9, 1.2)) for n, x in enumerate(WALK_M)]
    first_arrivals = room.with_settings(max_reflections=0, scattering=False)
    for diffraction, label, line in ((False, "Rays alone", "muted"), (True, "With UTD", "text")):
        paths = trace_paths(first_arrivals.with_settings(diffraction=diffraction), walk)
        names = paths.extra["surfaces"]
        paths = paths[(names == "") | np.char.startswith(names, "west pillar")]
        field = np.full(len(walk), 1e-12, complex)
        phasors = paths.amplitude * np.exp(-2j * np.pi * frequency_hz * paths.delay_s)
        np.add.at(field, paths.position.astype(int), phasors)
        layers.append(Lines(WALK_M, 20 * np.log10(np.abs(field)), line, label))
    x = Scale("x along the dotted line", "m", (WALK_M[0], WALK_M[-1]))
    return Drawing("", x, Scale("Gain of the paths past the pillar", "dB", (-120, -72)), layers)


if __name__ == "__main__":
    room = load_room(DOCS.parent / "examples" / "furnished-room.toml")
    figure = Figure("raytracing", "", [plan(room), shadow(room)], row_mm=76)
    picture = Image.open(io.BytesIO(render(figure).png))
    picture.quantize(96).save(DOCS / "images" / "raytracing.png", optimize=True)
