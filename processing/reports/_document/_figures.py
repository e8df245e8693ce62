"""Drawing a figure with matplotlib, for the page and for print."""

import io
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import figure as mpl
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import PolyCollection
from PIL import Image

from chansounder.processing.analysis import Dots, Drawing, Lines, Words
from chansounder.processing.analysis._drawing import COLOUR_MAP, Layer, pieces
from chansounder.processing.reports._document._blocks import COLUMN_MM, PAGE_MM, Figure

# Sharp at the page's width, in a report of a few megabytes; and what journals ask of print.
SCREEN_DPI = 180
_PRINT_DPI = 300
_MM_PER_INCH = 25.4
# What a journal's page holds, with a caption.
_TALLEST_MM = 220
# matplotlib's settings are global, so two reports must not be drawn at the same moment.
_DRAWING = threading.Lock()
# The first seven are Okabe and Ito's, which colour-blind readers can tell apart.
_GROUPS = (
    "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#332288",
    "#999933", "#882255", "#44aa99", "#aa4499", "#8c613c",
)  # fmt: skip
# Those would be lost on a picture's colours.
_OVER_PICTURES = ("#ff5a36", "#ffffff", "#ffb000", "#f48fd0")
_ROLES = dict(zip(("trace", "fit", "good"), _GROUPS, strict=False))
_ROLES |= {"text": "#1c2026", "muted": "#757b85", "faint": "#d3d7dd"}
_STYLE: dict[str, Any] = {
    "font.family": "STIXGeneral",
    "font.size": 9,
    # Users' names may hold dollar signs. Our own labels use Unicode in place of mathtext.
    "text.parse_math": False,
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.titlepad": 4,
    "axes.titley": 1.0,
    "axes.linewidth": 0.6,
    "axes.axisbelow": True,
    "figure.constrained_layout.wspace": 0.04,
    "figure.constrained_layout.hspace": 0.04,
    "grid.color": "#e4e6ea",
    "grid.linewidth": 0.5,
    **{f"{side}tick.labelsize": 8 for side in "xy"},
    **{f"{side}tick.major.size": 2.5 for side in "xy"},
    **{f"{side}tick.major.width": 0.6 for side in "xy"},
    "legend.fontsize": 8,
    "legend.edgecolor": "none",
    "legend.framealpha": 0.85,
    "legend.handlelength": 1.6,
    "legend.labelspacing": 0.25,
    "pdf.fonttype": 42,  # IEEE's checks refuse Type 3 fonts.
}


@dataclass(frozen=True)
class Rendered:
    png: bytes
    pdf: bytes


def render(figure: Figure) -> Rendered:
    with _drawn(figure) as sheet:
        png = _png(sheet)
        sheet.set_layout_engine(None)  # It is laid out already, and layout is the slow part.
        return Rendered(png, _saved(sheet, "pdf"))


def print_figure(figure: Figure, format: str = "pdf", width_mm: float | None = None) -> bytes:
    """Draw a figure as the report does, with type of 9 points at any width.

    Args:
        figure: One of a section's, or one of your own.
        format: "pdf", "svg" or "png".
        width_mm: Its panels are rearranged to fit. A journal's column is about 89 mm wide.

    Returns:
        The file's content.
    """
    with _drawn(figure, width_mm) as sheet:
        return _saved(sheet, format)


def _saved(sheet: mpl.Figure, format: str) -> bytes:
    file, undated = io.BytesIO(), {"CreationDate": None} if format == "pdf" else None
    sheet.savefig(file, format=format, dpi=_PRINT_DPI, metadata=undated)
    return file.getvalue()


def _png(sheet: mpl.Figure) -> bytes:
    canvas = FigureCanvasAgg(sheet)
    canvas.draw()
    picture = Image.frombuffer("RGBA", canvas.get_width_height(), bytes(canvas.buffer_rgba()))
    file = io.BytesIO()
    picture.convert("RGB").save(file, "png", compress_level=4)
    return file.getvalue()


def usual_width_mm(figure: Figure) -> float:
    return figure.width_mm or (PAGE_MM if figure.panels[1:] else COLUMN_MM)


@contextmanager
def _drawn(figure: Figure, width_mm: float | None = None) -> Iterator[mpl.Figure]:
    panels, width_mm = figure.panels, width_mm or usual_width_mm(figure)
    # No panel gets much narrower than it usually is, unless one column would overrun the page.
    fitting = int(min(figure.columns, len(panels)) * width_mm / usual_width_mm(figure) + 0.2)
    needed = np.ceil(len(panels) / max(_TALLEST_MM // figure.row_mm, 1))
    columns = int(np.clip(max(fitting, min(needed, 2)), 1, len(panels)))
    rows = [panels[start : start + columns] for start in range(0, len(panels), columns)]
    with _DRAWING, style.context(["default", _STYLE]), warnings.catch_warnings():
        # A name in a script that the fonts lack is drawn as boxes; its caption still spells it.
        warnings.filterwarnings("ignore", message="Glyph .* missing")
        size_in = np.array([width_mm, 5 + figure.row_mm * len(rows)]) / _MM_PER_INCH
        sheet = mpl.Figure(tuple(size_in), dpi=SCREEN_DPI, layout="constrained")
        places = sheet.add_gridspec(len(rows), columns)
        for number, row in enumerate(rows):
            # Of two columns, an odd one out takes both.
            span = 2 if (len(row), columns) == (1, 2) else 1
            all_axes = [sheet.add_subplot(places[number, n : n + span]) for n in range(len(row))]
            _draw_row(all_axes, row, (span * width_mm / columns, figure.row_mm))
        _add_legends(sheet, panels)
        yield sheet


def _draw_row(
    all_axes: Sequence[Axes], row: Sequence[Drawing], size_mm: tuple[float, float]
) -> None:
    """Neighbours share an axis, or a colour bar, that is the same."""
    bars = [own.bar for own in row]
    for index, (axes, drawing) in enumerate(zip(all_axes, row, strict=True)):
        for layer in [*drawing.web, *drawing.layers]:
            _draw_layer(axes, drawing, layer)
        if picture := drawing.picture:
            looks: dict[str, Any] = {"origin": "lower", "aspect": "auto", "interpolation": "none"}
            extent = picture.columns + picture.rows
            axes.imshow(picture.values, COLOUR_MAP, extent=extent, clim=picture.levels, **looks)
        if (scale := bars[index]) and scale not in bars[index + 1 : index + 2]:
            bar = axes.inset_axes((1 + 3 / size_mm[0], 0, 3.5 / size_mm[0], 1))
            shaded = axes.images or [own for own in axes.collections if own.get_array() is not None]
            beyond = "max" if picture and picture.peak > scale.view[1] + 1e-6 else "neither"
            axes.figure.colorbar(shaded[0], bar, label=scale.heading, extend=beyond)
        _draw_axes(axes, drawing, size_mm)
        if index and drawing.y == row[index - 1].y:
            axes.set(ylabel="", yticklabels=[])


def _draw_axes(axes: Axes, drawing: Drawing, size_mm: tuple[float, float]) -> None:
    x_view, y_view = drawing.views
    axes.set_title(_label(drawing.title, int(size_mm[0] / 1.7)), pad=14 if drawing.polar else None)
    axes.set(xlim=x_view, ylim=y_view, aspect="equal" if drawing.to_scale else "auto")
    if drawing.polar:
        axes.set_axis_off()
        return
    axes.set(xlabel=drawing.x.heading, ylabel=drawing.y.heading)
    axes.grid(not (drawing.picture or drawing.to_scale))
    for axis, ticks in (
        (axes.xaxis, drawing.x.ticks(x_view, size_mm[0] / 10)),
        (axes.yaxis, drawing.y.ticks(y_view, size_mm[1] / 7.5)),
    ):
        texts = [_label(text, 24) for _, text in ticks]
        axis.set_ticks([place for place, _ in ticks], texts)
        if axis is axes.xaxis and len("".join(texts)) > size_mm[0] / 2.2:
            axis.set_ticklabels(texts, rotation=30, ha="right", rotation_mode="anchor", size=7)


def _draw_layer(axes: Axes, drawing: Drawing, layer: Layer) -> None:
    groups = _OVER_PICTURES if drawing.picture else _GROUPS
    colours = [_colour(own, groups) for own in np.ravel(layer.colour).tolist()]
    x, y = drawing.flat(layer.x, layer.y)
    looks: dict[str, Any] = {"label": _label(layer.label), "alpha": layer.opacity, "zorder": 2}
    if isinstance(layer, Lines):
        axes.plot(x, y, layer.style, color=colours[0], lw=0.9 * layer.width, **looks)
    elif isinstance(layer, Dots) and layer.bar:
        # On paper, the strong ones must be the dark ones.
        looks |= {"cmap": f"{COLOUR_MAP}_r", "clim": layer.bar.view, "lw": 0}
        axes.scatter(x, y, 0.7 * np.square(layer.size), layer.colour, **looks)
    elif isinstance(layer, Dots):
        fill, edge = ("none", colours) if layer.hollow else (colours, "white")
        looks |= {"marker": layer.symbol, "lw": 0.8 if layer.hollow else 0.2}
        axes.scatter(x, y, np.square(layer.size), facecolors=fill, edgecolors=edge, **looks)
    elif isinstance(layer, Words):
        (right, up), backing = layer.side, "black" if drawing.picture else "white"
        looks = {"ha": ("center", "left", "right")[right], "va": ("center", "bottom", "top")[up]}
        looks["bbox"] = {"color": backing, "alpha": 0.5, "lw": 0, "pad": 0.5}
        text, offset = _label(layer.text, 24), (3 * right, 3 * up)
        axes.annotate(
            text, (x, y), offset, textcoords="offset points", size=8, c=colours[0], **looks
        )
    else:
        outlines = [outline.T for outline in pieces(layer)]
        axes.add_collection(PolyCollection(outlines, facecolors=colours, **looks))


def _colour(colour: str | float, groups: Sequence[str]) -> str:
    if isinstance(colour, str):
        return _ROLES.get(colour, colour)
    return "#9aa0a8" if colour < 0 else groups[int(colour) % len(groups)]


def _add_legends(sheet: mpl.Figure, panels: Sequence[Drawing]) -> None:
    """One above all the panels, where it hides no data, unless they give one look two meanings."""
    named = [layer for drawing in panels for layer in drawing.layers if layer.label]
    looks = [
        (str(own.colour), *(getattr(own, n, "") for n in ("style", "symbol"))) for own in named
    ]
    meanings = set(zip(looks, (layer.label for layer in named), strict=True))
    entries: dict[str, Any] = {}
    for axes in sheet.axes:
        handles, labels = axes.get_legend_handles_labels()
        if labels and len(meanings) > len(set(looks)) and panels[1:]:
            axes.legend()
        else:
            entries = entries | dict(zip(labels, handles, strict=True))
    if widths_in := [0.55 + 0.05 * len(text) for text in entries]:
        fitting = max(1, int(sheet.get_figwidth() / max(widths_in)))
        columns = len(entries) if sum(widths_in) < sheet.get_figwidth() else fitting
        sheet.legend(entries.values(), entries, loc="outside upper center", ncols=columns)


def _label(text: str, longest: int = 32) -> str:
    """A user's name, fit for a title or a legend. matplotlib hides labels that start with _."""
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    if len(text) > longest:
        text = f"{text[: longest // 2]}\N{HORIZONTAL ELLIPSIS}{text[-longest // 2 + 1 :]}"
    return f" {text}" if text.startswith("_") else text
