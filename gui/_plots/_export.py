"""Saving a plot as a picture, or its data as a table."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from PySide6.QtCore import QBuffer, QMarginsF, QSizeF
from PySide6.QtGui import QImage, QPageSize, QPainter, QPdfWriter
from PySide6.QtWidgets import QWidget

from chansounder.gui._services import UiServices
from chansounder.storage._internal import new_result, write_table

# About 200 dots an inch at the size on the screen.
_PNG_SCALE = 2


def export_plot(
    ui: UiServices,
    plot: QWidget,
    paint: Callable[[QPainter], None],
    table: Mapping[str, Any],
    path: Path,
) -> None:
    """The file's ending chooses between a picture and the table."""
    suffix, buffer = path.suffix.lower(), QBuffer()
    buffer.open(QBuffer.OpenModeFlag.WriteOnly)
    if suffix == ".csv" and table:
        return ui.save(path, partial(write_table, path, table, overwrite=True))
    if suffix == ".pdf":
        document, dots_per_inch = QPdfWriter(buffer), plot.logicalDpiX()
        document.setTitle(path.stem)
        document.setResolution(dots_per_inch)
        document.setPageSize(QPageSize(QSizeF(plot.size()) / dots_per_inch, QPageSize.Unit.Inch))
        document.setPageMargins(QMarginsF())
        with QPainter(document) as painter:
            paint(painter)
    elif suffix == ".png":
        image = QImage(plot.size() * _PNG_SCALE, QImage.Format.Format_RGB32)
        image.setDevicePixelRatio(_PNG_SCALE)
        with QPainter(image) as painter:
            paint(painter)
        image.save(buffer, "PNG")  # type: ignore[call-overload]
    else:
        return ui.show_error(
            f"This plot cannot be saved as {path.name}. End the name in .png or .pdf."
        )
    return ui.save(path, partial(write_chosen, path, bytes(buffer.data().data())))


def write_chosen(path: Path, content: bytes) -> None:
    """The file dialog has asked before replacing anything."""
    with new_result(path, agreed=True) as temporary:
        temporary.write_bytes(content)
