"""The look that the report's figures share."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

# The first seven are Okabe and Ito's, which colour-blind readers can tell apart.
COLOURS = (
    "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#332288",
    "#999933", "#882255", "#44aa99", "#aa4499", "#8c613c",
)  # fmt: skip
MEASURED = COLOURS[0]
FITTED = COLOURS[1]
MUTED = "#8a8f98"
BACKING = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1}
"""Behind text that may lie on a curve."""

RC: dict[str, Any] = {
    "font.family": "STIXGeneral",
    "font.size": 9,
    "mathtext.fontset": "stix",
    # Users' names may hold dollar signs. Our own labels use Unicode in place of mathtext.
    "text.parse_math": False,
    "text.usetex": False,
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.titlepad": 4,
    "axes.titley": 1.0,
    "axes.linewidth": 0.6,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.prop_cycle": f"cycler('color', {list(COLOURS)})",
    "figure.constrained_layout.wspace": 0.04,
    "figure.constrained_layout.hspace": 0.04,
    "grid.color": "#e4e6ea",
    "grid.linewidth": 0.5,
    "lines.linewidth": 1.1,
    "lines.markersize": 3.5,
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "xtick.major.size": 2.5,
    "ytick.major.size": 2.5,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "legend.fontsize": 8,
    "legend.edgecolor": "none",
    "legend.framealpha": 0.85,
    "legend.handlelength": 1.6,
    "legend.labelspacing": 0.25,
    "pdf.fonttype": 42,  # IEEE's checks refuse Type 3 fonts.
}


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def label(text: str, longest: int = 32) -> str:
    """A user's name, fit for a title or a legend. matplotlib hides labels that start with _."""
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    if len(text) > longest:
        text = f"{text[: longest // 2]}\N{HORIZONTAL ELLIPSIS}{text[-longest // 2 + 1 :]}"
    return f" {text}" if text.startswith("_") else text


def panels(figure: Figure, count: int, columns: int = 3, **options: Any) -> list[Axes]:
    """`count` axes in rows of at most `columns`. Options go to `Figure.subplots`."""
    columns = min(columns, count)
    axes = list(figure.subplots(-(-count // columns), columns, squeeze=False, **options).flat)
    for spare in axes[count:]:
        spare.remove()
    return axes[:count]
