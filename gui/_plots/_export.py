"""Saving a plot as a picture, or its data as a table."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from PySide6.QtCore import QBuffer, QPoint, QRect
from PySide6.QtGui import QImage, QPainter
from PySide6.QtSvg import QSvgGenerator

from chansounder.gui._desk import Desk
from chansounder.storage._results import new_result
from chansounder.storage._table import write_table

if TYPE_CHECKING:
    from chansounder.gui._plots._plot import Plot

_PNG_SCALE = 2


def export_plot(desk: Desk, plot: "Plot") -> None:
    filters = ["PNG picture (*.png)", "SVG drawing (*.svg)"]
    if plot.columns():
        filters.append("The data as a table (*.csv)")
    name = plot.name.lower().replace(" ", "-")
    desk.choose_new_file("Export the plot", ";;".join(filters), name, partial(_save, desk, plot))


def _save(desk: Desk, plot: "Plot", path: Path) -> None:
    suffix = path.suffix.lower()
    if suffix == ".csv" and (columns := plot.columns()):
        write = partial(write_table, path, columns)
    elif suffix in (".png", ".svg"):
        write = partial(_write, path, _as_svg(plot) if suffix == ".svg" else _as_image(plot))
    else:
        desk.complain(f"This plot cannot be saved as {path.name}. End the name in .png or .svg.")
        return
    desk.files.submit(write, lambda _: desk.tell(f"Saved {path}."))


def _as_image(plot: "Plot") -> QImage:
    image = QImage(plot.size() * _PNG_SCALE, QImage.Format.Format_ARGB32)
    image.setDevicePixelRatio(_PNG_SCALE)
    image.fill(0)
    plot.render(image)
    return image


def _as_svg(plot: "Plot") -> bytes:
    buffer, drawing, size = QBuffer(), QSvgGenerator(), plot.canvas.size()
    drawing.setOutputDevice(buffer)
    drawing.setSize(size)
    drawing.setViewBox(QRect(QPoint(), size))
    drawing.setResolution(plot.logicalDpiX())
    drawing.setTitle(plot.title.text())
    with QPainter(drawing) as painter:
        plot.canvas.render(painter)
    return bytes(buffer.data().data())


def _write(path: Path, content: QImage | bytes) -> None:
    if isinstance(content, QImage):
        buffer = QBuffer()
        content.save(buffer, "PNG")  # type: ignore[call-overload]
        content = bytes(buffer.data().data())
    with new_result(path) as temporary:
        temporary.write_bytes(content)
