"""All that can be exported from the Explore page."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path

from PySide6.QtWidgets import QMenu

from chansounder import PathTable
from chansounder.gui._explore._loading import Findings
from chansounder.gui._menus import Entries, Item, fill, literal
from chansounder.gui._plots._plot import Plot
from chansounder.gui._services import UiServices
from chansounder.storage import write_paths
from chansounder.storage._internal import new_result


def result_entries(
    ui: UiServices, menu: QMenu, findings: Findings | None, own_paths: PathTable | None
) -> Entries:
    if findings is None:
        return
    results = findings.results
    for text, paths in (("This scan's paths…", own_paths), ("All paths…", results.paths)):
        if paths is not None and len(paths):
            write = partial(write_paths, paths=paths)
            yield Item(text, partial(_save, ui, "paths.csv", ["csv"], write))
    if results.report_path is not None:
        write = partial(_copy, results.report_path)
        yield Item("The report…", partial(_save, ui, "report.html", ["html"], write))
    if findings.tables:
        items = [
            Item(
                literal(table.stem),
                partial(_save, ui, table.stem, ["csv", "tex"], partial(_copy, table)),
            )
            for table in findings.tables
        ]
        yield fill(QMenu("A table of the report", menu), items)


def plot_entries(plots: Iterable[Plot]) -> Entries:
    return [Item(f"{plot.name}…", plot.export) for plot in plots if plot.isVisible()]


def _save(
    ui: UiServices, name: str, suffixes: Sequence[str], write: Callable[[Path], object]
) -> None:
    filters = ";;".join(f"{suffix.upper()} (*.{suffix})" for suffix in suffixes)
    ui.choose_new_file("Export", filters, name, lambda path: ui.save(path, partial(write, path)))


def _copy(source: Path, target: Path) -> None:
    if source.suffix == ".csv" and target.suffix.lower() == ".tex":
        source = source.with_suffix(".tex")
    with new_result(target) as temporary:
        temporary.write_bytes(source.read_bytes())
