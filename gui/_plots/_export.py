"""Saving a plot as a picture, or its data as a table."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from PySide6.QtCore import QBuffer, QMarginsF, QSizeF
from PySide6.QtGui import QImage, QPageSize, QPainter, QPdfWriter

from chansounder.gui._desk import Desk
from chansounder.storage._disk._results import new_result
from chansounder.storage._text._table import write_table

if TYPE_CHECKING:
    from chansounder.gui._plots._plot import Plot

_PNG_SCALE = 2


def export_plot(desk: Desk, plot: "Plot") -> None:
    filters = ["PNG picture (*.png)", "PDF drawing (*.pdf)"]
    if plot.columns():
        filters.append("The data as a table (*.csv)")
    name = plot.name.lower().replace(" ", "-")
    desk.choose_new_file("Export the plot", ";;".join(filters), name, partial(_save, desk, plot))


def _save(desk: Desk, plot: "Plot", path: Path) -> None:
    suffix = path.suffix.lower()
    if suffix == ".csv" and (columns := plot.columns()):
        write = partial(write_table, path, columns)
    elif suffix in (".png", ".pdf"):
        write = partial(_write, path, _as_pdf(plot) if suffix == ".pdf" else _as_image(plot))
    else:
        desk.complain(f"This plot cannot be saved as {path.name}. End the name in .png or .pdf.")
        return
    desk.files.submit(write, lambda _: desk.tell(f"Saved {path}."))


def _as_image(plot: "Plot") -> QImage:
    image = QImage(plot.size() * _PNG_SCALE, QImage.Format.Format_ARGB32)
    image.setDevicePixelRatio(_PNG_SCALE)
    image.fill(0)
    plot.render(image)
    return image


def _as_pdf(plot: "Plot") -> bytes:
    buffer, size, dots_per_inch = QBuffer(), plot.canvas.size(), plot.logicalDpiX()
    buffer.open(QBuffer.OpenModeFlag.WriteOnly)
    document = QPdfWriter(buffer)
    document.setTitle(plot.title.text())
    document.setResolution(dots_per_inch)
    document.setPageSize(QPageSize(QSizeF(size) / dots_per_inch, QPageSize.Unit.Inch))
    document.setPageMargins(QMarginsF())
    # On the screen, markers are stamped from a bitmap.
    items = [item for item in plot.canvas.scene().items() if hasattr(item, "setExportMode")]
    for item in items:
        item.setExportMode(True, {"antialias": True})
    with QPainter(document) as painter:
        plot.canvas.render(painter)
    for item in items:
        item.setExportMode(False)
    return bytes(buffer.data().data())


def _write(path: Path, content: QImage | bytes) -> None:
    if isinstance(content, QImage):
        buffer = QBuffer()
        content.save(buffer, "PNG")  # type: ignore[call-overload]
        content = bytes(buffer.data().data())
    with new_result(path) as temporary:
        temporary.write_bytes(content)
