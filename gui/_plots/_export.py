"""Saving a plot as a picture, or its data as a table."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from PySide6.QtCore import QBuffer, QMarginsF, QPoint, QRectF, QSizeF
from PySide6.QtGui import QColor, QImage, QPageSize, QPaintDevice, QPainter, QPdfWriter, QStaticText
from PySide6.QtWidgets import QLabel

from chansounder.gui._services import UiServices
from chansounder.gui._theme import LIGHT, current_theme
from chansounder.storage._internal import new_result, write_table

if TYPE_CHECKING:
    from chansounder.gui._plots._plot import Plot

_PNG_SCALE = 2


def export_plot(ui: UiServices, plot: "Plot") -> None:
    filters = ["PNG picture (*.png)", "PDF drawing (*.pdf)"]
    if plot.columns():
        filters.append("The data as a table (*.csv)")
    name = plot.name.lower().replace(" ", "-")
    ui.choose_new_file("Export the plot", ";;".join(filters), name, partial(_save, ui, plot))


def _save(ui: UiServices, plot: "Plot", path: Path) -> None:
    suffix = path.suffix.lower()
    if suffix == ".csv" and (columns := plot.columns()):
        write = partial(write_table, path, columns)
    elif suffix in (".png", ".pdf"):
        write = partial(_write, path, _as_pdf(plot) if suffix == ".pdf" else _as_image(plot))
    else:
        ui.show_error(f"This plot cannot be saved as {path.name}. End the name in .png or .pdf.")
        return
    ui.save(path, write)


def _as_image(plot: "Plot") -> QImage:
    image = QImage(plot.size() * _PNG_SCALE, QImage.Format.Format_RGB32)
    image.setDevicePixelRatio(_PNG_SCALE)
    _paint(plot, image)
    return image


def _as_pdf(plot: "Plot") -> bytes:
    buffer, dots_per_inch = QBuffer(), plot.logicalDpiX()
    buffer.open(QBuffer.OpenModeFlag.WriteOnly)
    document = QPdfWriter(buffer)
    document.setTitle(plot.title.text())
    document.setResolution(dots_per_inch)
    document.setPageSize(QPageSize(QSizeF(plot.size()) / dots_per_inch, QPageSize.Unit.Inch))
    document.setPageMargins(QMarginsF())
    _paint(plot, document)
    return bytes(buffer.data().data())


def _paint(plot: "Plot", device: QPaintDevice) -> None:
    """For print, and so light in any theme."""
    # On the screen, markers are stamped from a bitmap.
    items = [item for item in plot.canvas.scene().items() if hasattr(item, "setExportMode")]
    cursors = [item for item in plot.cursors if item.isVisible()]
    plot.recolour(LIGHT)
    for item in cursors:
        item.hide()
    for item in items:
        item.setExportMode(True, {"antialias": True})
    try:
        with QPainter(device) as painter:
            painter.fillRect(plot.rect(), QColor(LIGHT.panel))
            plot.canvas.render(painter, QRectF(plot.canvas.geometry()), plot.canvas.rect())
            for words, colour in ((plot.title, LIGHT.text), (plot.caption, LIGHT.muted)):
                if not words.isHidden():
                    _paint_words(painter, words, colour)
    finally:
        for item in items:
            item.setExportMode(False)
        for item in cursors:
            item.show()
        plot.recolour(current_theme())


def _paint_words(painter: QPainter, words: QLabel, colour: str) -> None:
    text = QStaticText(words.text())
    text.setTextFormat(words.textFormat())
    text.setTextWidth(words.width() if words.wordWrap() else -1)
    painter.setFont(words.font())
    painter.setPen(QColor(colour))
    painter.drawStaticText(words.pos() + QPoint(words.contentsMargins().left(), 0), text)


def _write(path: Path, content: QImage | bytes) -> None:
    if isinstance(content, QImage):
        buffer = QBuffer()
        content.save(buffer, "PNG")  # type: ignore[call-overload]
        content = bytes(buffer.data().data())
    with new_result(path) as temporary:
        temporary.write_bytes(content)
