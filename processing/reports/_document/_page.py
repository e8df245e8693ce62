"""Writing sections out: one HTML page, with its figures and tables as files beside it."""

import base64
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from importlib.resources import files
from pathlib import Path
from typing import Any
from urllib.parse import quote

import jinja2

from chansounder import Diagnostic, __version__
from chansounder._internal import Failure, attempt
from chansounder.processing.reports._document._blocks import PAGE_MM, Block, Figure, Table, unfolded
from chansounder.processing.reports._document._figures import render, usual_width_mm
from chansounder.processing.reports._document._tables import numeric_columns, shown_rows, to_latex
from chansounder.storage._internal import safe_file_name, store_result, write_csv


def count_plots(blocks: Sequence[Block]) -> int:
    return sum(isinstance(block, Figure) for block in unfolded(blocks))


class ReportWriter:
    """Numbers the figures and tables, and keeps a list of what was written and of what failed."""

    def __init__(self, folder: Path, before_plot: Callable[[str], None] = lambda _: None) -> None:
        self._folder, self._before_plot = folder, before_plot
        self.written: dict[str, Path] = {}
        self.problems: list[Diagnostic] = []
        self.notes: list[Diagnostic] = []
        self._names: dict[str, list[str]] = {"figures": [], "tables": []}

    def write_page(
        self, title: str, sections: Mapping[str, Sequence[Block]], problems: Sequence[str] = ()
    ) -> Path:
        package = files(__package__)
        environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
        environment.globals |= {"plot": self._plot, "table": self._table, "save": self.write_file}
        page = environment.from_string((package / "report.html.j2").read_text("utf-8")).render(
            title=title,
            version=__version__,
            sections=sections,
            problems=lambda: [*problems, *self.problems, *self.notes],
            style=(package / "report.css").read_text("utf-8"),
        )
        content = page.encode(errors="replace")
        return self._store("report.html", lambda path: path.write_bytes(content))

    def write_file(self, name: str, write: Callable[[Path], object]) -> str:
        """If it cannot be written, the rest goes on. Returns a link to it."""
        if isinstance(outcome := attempt(self._store, name, write), Failure):
            text = f"{name} was not written. {outcome.reason}"
            self.problems.append(Diagnostic("result-not-written", text, "warning", file=name))
            return ""
        return quote(outcome.relative_to(self._folder).as_posix())

    def _plot(self, plot: Figure) -> dict[str, Any]:
        self._before_plot(plot.name)
        if isinstance(rendered := attempt(render, plot), Failure):
            text = f"Figure {plot.name} was not drawn: {rendered.reason}"
            self.problems.append(Diagnostic("stage-failed", text, "warning", figure=plot.name))
            return {"problem": text}
        name, png = self._unique("figures", plot.name), base64.b64encode(rendered.png).decode()
        pdf = self.write_file(f"figures/{name}.pdf", lambda path: path.write_bytes(rendered.pdf))
        percent = round(100 * usual_width_mm(plot) / PAGE_MM)
        return {"number": len(self._names["figures"]), "png": png, "pdf": pdf, "percent": percent}

    def _table(self, table: Table) -> dict[str, Any]:
        name, rows = self._unique("tables", table.name), shown_rows(table)
        latex = to_latex(table, name).encode(errors="replace")
        return {
            "number": len(self._names["tables"]),
            "rows": rows,
            "numeric": numeric_columns(rows, len(table.headers)),
            "csv": self.write_file(f"tables/{name}.csv", partial(write_csv, columns=table.columns)),
            "tex": self.write_file(f"tables/{name}.tex", lambda path: path.write_bytes(latex)),
        }

    def _unique(self, kind: str, name: str) -> str:
        self._names[kind].append(name := unique_name(name.replace(" ", "-"), self._names[kind]))
        return name

    def _store(self, name: str, write: Callable[[Path], object]) -> Path:
        self.written[name], why_beside = store_result(self._folder, name, write)
        self.notes += [why_beside] if why_beside else []
        return self.written[name]


def unique_name(name: str, taken: Sequence[str]) -> str:
    """A file name not used yet, even where the file system ignores case."""
    used, name = {other.casefold() for other in taken}, safe_file_name(name)
    names = [name, *(f"{name}-{number}" for number in range(2, len(taken) + 2))]
    return next(candidate for candidate in names if candidate.casefold() not in used)
