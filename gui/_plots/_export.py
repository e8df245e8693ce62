"""Saving a plot as a picture, or its data as a table."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from PySide6.QtCore import QBuffer, QMarginsF, QPoint, QSizeF
from PySide6.QtGui import QColor, QImage, QPageSize, QPainter, QPdfWriter, QStaticText
from PySide6.QtWidgets import QLabel, QWidget

from chansounder.gui._services import UiServices
from chansounder.storage._internal import new_result, write_table

Paint = Callable[[QPainter], None]
# About 200 dots an inch at the size on the screen.
_PNG_SCALE = 2


def export_plot(
    ui: UiServices, plot: QWidget, name: str, paint: Paint, table: Callable[[], Mapping[str, Any]]
) -> None:
    """Ask for a file, whose ending chooses between a picture and the table."""

    def save(path: Path) -> None:
        suffix = path.suffix.lower()
        if suffix == ".csv" and (columns := table()):
            ui.save(path, partial(write_table, path, columns))
        elif suffix in (".png", ".pdf"):
            content = _as_pdf(plot, name, paint) if suffix == ".pdf" else _as_image(plot, paint)
            ui.save(path, partial(_write, path, content))
        else:
            ui.show_error(
                f"This plot cannot be saved as {path.name}. End the name in .png or .pdf."
            )

    filters = ["PNG picture (*.png)", "PDF drawing (*.pdf)"]
    if table():
        filters.append("The data as a table (*.csv)")
    ui.choose_new_file("Export the plot", ";;".join(filters), name.lower().replace(" ", "-"), save)


def paint_label(painter: QPainter, words: QLabel, colour: str) -> None:
    text = QStaticText(words.text())
    text.setTextFormat(words.textFormat())
    text.setTextWidth(words.width() if words.wordWrap() else -1)
    painter.setFont(words.font())
    painter.setPen(QColor(colour))
    painter.drawStaticText(words.pos() + QPoint(words.contentsMargins().left(), 0), text)


def _as_image(plot: QWidget, paint: Paint) -> QImage:
    image = QImage(plot.size() * _PNG_SCALE, QImage.Format.Format_RGB32)
    image.setDevicePixelRatio(_PNG_SCALE)
    with QPainter(image) as painter:
        paint(painter)
    return image


def _as_pdf(plot: QWidget, title: str, paint: Paint) -> bytes:
    buffer, dots_per_inch = QBuffer(), plot.logicalDpiX()
    buffer.open(QBuffer.OpenModeFlag.WriteOnly)
    document = QPdfWriter(buffer)
    document.setTitle(title)
    document.setResolution(dots_per_inch)
    document.setPageSize(QPageSize(QSizeF(plot.size()) / dots_per_inch, QPageSize.Unit.Inch))
    document.setPageMargins(QMarginsF())
    with QPainter(document) as painter:
        paint(painter)
    return bytes(buffer.data().data())


def _write(path: Path, content: QImage | bytes) -> None:
    if isinstance(content, QImage):
        buffer = QBuffer()
        content.save(buffer, "PNG")  # type: ignore[call-overload]
        content = bytes(buffer.data().data())
    with new_result(path) as temporary:
        temporary.write_bytes(content)
