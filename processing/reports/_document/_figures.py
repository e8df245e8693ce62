"""Drawing a plot, once for the page and once for print."""

import io
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from matplotlib import style
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from chansounder.processing.reports._document._axes import legend_above
from chansounder.processing.reports._document._blocks import Plot
from chansounder.processing.reports._document._style import RC

# Sharp at the page's width, in a report of a few megabytes; and what journals ask of print.
SCREEN_DPI = 180
_PRINT_DPI = 300
# matplotlib's settings are global, so two reports must not be drawn at the same moment.
_DRAWING = threading.Lock()


@dataclass(frozen=True)
class Rendered:
    png: bytes
    pdf: bytes


def render(plot: Plot) -> Rendered:
    with _drawn(plot) as figure:
        png, pdf = _png(figure), io.BytesIO()
        figure.set_layout_engine(None)  # It is laid out already, and layout is the slow part.
        figure.savefig(pdf, format="pdf", dpi=_PRINT_DPI, metadata={"CreationDate": None})
    return Rendered(png, pdf.getvalue())


def render_png(plot: Plot) -> bytes:
    with _drawn(plot) as figure:
        return _png(figure)


@contextmanager
def _drawn(plot: Plot) -> Iterator[Figure]:
    with _DRAWING, style.context(["default", RC]), warnings.catch_warnings():
        # A name in a script that the fonts lack is drawn as boxes; its caption still spells it.
        warnings.filterwarnings("ignore", message="Glyph .* missing")
        figure = Figure((plot.width_in, plot.height_in), dpi=SCREEN_DPI)
        figure.set_layout_engine("constrained")
        plot.draw(figure)
        legend_above(figure)
        yield figure


def _png(figure: Figure) -> bytes:
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    picture = Image.frombuffer("RGBA", canvas.get_width_height(), bytes(canvas.buffer_rgba()))
    file = io.BytesIO()
    picture.convert("RGB").save(file, "png", compress_level=4)
    return file.getvalue()
