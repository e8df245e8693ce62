"""Draw docs/images/raytracing.png: rays in the furnished room, and the field behind a pillar."""

import io
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from PIL import Image

from chansounder import Position
from chansounder.processing.raytracing import Room, load_room, trace_paths
from chansounder.processing.raytracing._plan import draw_rays, draw_room
from chansounder.processing.reports._document._blocks import Plot
from chansounder.processing.reports._document._figures import render_png
from chansounder.processing.reports._document._style import MUTED, colour

DOCS = Path(__file__).resolve().parents[1]
WALK_M = np.linspace(4.4, 8.4, 600)


def draw_plan(axes: Axes, room: Room) -> None:
    position = room.positions[11]
    paths = trace_paths(room.with_settings(dynamic_range_db=35), [position])
    ends = np.array([position.tx_m, position.rx_m])
    draw_room(axes, room)
    keys = []
    for index, mechanism in ((1, "diffraction"), (0, "reflection"), (2, "direct")):
        chosen = paths[paths.extra["mechanism"] == mechanism]
        if len(chosen):
            draw_rays(axes, chosen, ends, colour(index), paths.power_db.max())
            keys.append(Line2D([], [], color=colour(index), label=mechanism.capitalize()))
    axes.plot(WALK_M[[0, -1]], [1.9, 1.9], color="black", linestyle=":")
    for name, end, shape, offset in zip(
        ("Tx", "Rx"), ends, "^o", [(-15, 4), (5, -10)], strict=True
    ):
        axes.plot(*end[:2], shape, color="black", markersize=5)
        axes.annotate(name, end[:2], offset, textcoords="offset points")
    axes.legend(handles=keys[::-1], ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1))


def draw_shadow(axes: Axes, room: Room) -> None:
    tx_m, frequency_hz = room.positions[0].tx_m, 23.5e9
    walk = [Position(str(n), tx_m=tx_m, rx_m=(x, 1.9, 1.2)) for n, x in enumerate(WALK_M)]
    first_arrivals = room.with_settings(max_reflections=0, scattering=False)
    for diffraction, label, line in ((False, "Rays alone", MUTED), (True, "With UTD", colour(1))):
        paths = trace_paths(first_arrivals.with_settings(diffraction=diffraction), walk)
        names = paths.extra["surfaces"]
        paths = paths[(names == "") | np.char.startswith(names, "west pillar")]
        field = np.full(len(walk), 1e-12, complex)
        phasors = paths.amplitude * np.exp(-2j * np.pi * frequency_hz * paths.delay_s)
        np.add.at(field, paths.position.astype(int), phasors)
        axes.plot(WALK_M, 20 * np.log10(np.abs(field)), color=line, label=label, linewidth=0.9)
    axes.set(xlabel="x along the dotted line (m)", ylabel="Gain of the paths past the pillar (dB)")
    axes.set(ylim=(-120, -72), xlim=WALK_M[[0, -1]])
    axes.legend(ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1))


def draw(figure: Figure) -> None:
    room = load_room(DOCS.parent / "examples" / "furnished-room.toml")
    plan, shadow = figure.subplots(1, 2, width_ratios=[5, 4])
    draw_plan(plan, room)
    draw_shadow(shadow, room)


if __name__ == "__main__":
    picture = Image.open(io.BytesIO(render_png(Plot("raytracing", "", draw, 3.2))))
    picture.quantize(96).save(DOCS / "images" / "raytracing.png", optimize=True)
