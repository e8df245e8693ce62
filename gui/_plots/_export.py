"""Saving a figure for print, or a table."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from PySide6.QtWidgets import QMenu, QWidget

from chansounder import InputError
from chansounder.gui._menus import Item, fill
from chansounder.gui._services import UiServices
from chansounder.gui._tasks import in_other_process
from chansounder.processing import reports
from chansounder.processing.reports import Figure, Table
from chansounder.storage import write_table
from chansounder.storage._internal import new_result, safe_file_name

_FIGURES = {"pdf": "PDF drawing", "svg": "SVG drawing", "png": "PNG picture"}
# As journals commonly ask.
_WIDTHS_MM = {"One column": (84, 89), "A column and a half": (140,), "Two columns": (174, 182)}


def print_menu(ui: UiServices, parent: QWidget, shown: Callable[[], Figure]) -> QMenu:
    """The figure is drawn anew by the report's own code, and so is light in either theme."""

    def choose(width_mm: float) -> None:
        filters = ";;".join(f"{words} (*.{suffix})" for suffix, words in _FIGURES.items())
        figure = shown()
        choose_and_save(ui, filters, figure.name, partial(_print, figure, width_mm))

    widths = ((name, mm) for name, own in _WIDTHS_MM.items() for mm in own)
    items = (Item(f"{name}, {mm} mm…", partial(choose, mm)) for name, mm in widths)
    return fill(QMenu("Save for print", parent), items)


def _print(figure: Figure, width_mm: float, path: Path) -> None:
    if (format := path.suffix.lower()[1:]) not in _FIGURES:
        raise InputError(
            f"A figure cannot be saved as {path.name}. End the name in .pdf, .svg or .png."
        )
    write_chosen(path, in_other_process(reports.print_figure, figure, format, width_mm))


def export_table(ui: UiServices, table: Table) -> None:
    def save(path: Path) -> None:
        if path.suffix.lower() == ".tex":
            write_chosen(path, reports.to_latex(table, path.stem).encode(errors="replace"))
        else:
            write_table(path, table.columns, overwrite=True)

    choose_and_save(ui, "CSV (*.csv);;LaTeX (*.tex)", table.name, save)


def choose_and_save(
    ui: UiServices, filters: str, name: str, save: Callable[[Path], object]
) -> None:
    """`save` runs on a worker thread."""
    name = safe_file_name(name.replace(" ", "-")).replace(".", "_")
    ui.choose_new_file("Save", filters, name, lambda path: ui.save(path, partial(save, path)))


def write_chosen(path: Path, content: bytes) -> None:
    """The file dialog has asked before replacing anything."""
    with new_result(path, agreed=True) as temporary:
        temporary.write_bytes(content)
