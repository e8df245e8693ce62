"""Writing sections out: one HTML page, with its figures and tables as files beside it."""

import base64
from collections.abc import Callable, Iterator, Sequence
from importlib.resources import files
from pathlib import Path
from typing import Any
from urllib.parse import quote

import jinja2

from chansounder import __version__
from chansounder.processing.reports._figures import render
from chansounder.processing.reports._section import Block, Folded, Note, Plot, Section, Table
from chansounder.processing.reports._tables import numeric_columns, shown_rows, to_latex
from chansounder.storage._internal import safe_file_name, write_result, write_table

REPORT_NAME = "report.html"
_PAGE_WIDTH_IN = 7.16
# Longer tables make a browser slow. Their CSV files are whole.
_MOST_ROWS = 500


def count_plots(sections: Sequence[Section]) -> int:
    return sum(isinstance(block, Plot) for part in sections for block in _flat(part.blocks))


def _flat(blocks: Sequence[Block]) -> Iterator[Block]:
    for block in blocks:
        yield from _flat(block.blocks) if isinstance(block, Folded) else [block]


class ReportWriter:
    """Numbers the figures and tables, and keeps a list of what was written and of what failed."""

    def __init__(
        self,
        folder: Path,
        before_plot: Callable[[str], None] = lambda _: None,
        explain: Callable[[Exception], str] = str,
    ) -> None:
        self.folder = folder
        self.written: list[Path] = []
        self.problems: list[str] = []
        self.notes: list[str] = []
        self._before_plot, self._explain = before_plot, explain
        self._names: dict[str, list[str]] = {"figures": [], "tables": []}

    def write_section(self, section: Section) -> dict[str, Any]:
        """Save the section's files, and return what the template needs to show it."""
        for name, write in section.files.items():
            self.write_file(name, write)
        return {"title": section.title, "blocks": [self._block(item) for item in section.blocks]}

    def write_page(
        self, title: str, sections: Sequence[dict[str, Any]], problems: Sequence[str] = ()
    ) -> Path:
        package = files(__package__)
        environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
        page = environment.from_string((package / "report.html.j2").read_text("utf-8")).render(
            title=title,
            version=__version__,
            sections=sections,
            problems=[*problems, *self.problems, *self.notes],
            style=(package / "report.css").read_text("utf-8"),
        )
        return self._store(
            REPORT_NAME, lambda path: path.write_bytes(page.encode(errors="replace"))
        )

    def write_file(self, name: str, write: Callable[[Path], object]) -> None:
        """If it cannot be written, the rest goes on."""
        try:
            self._store(name, write)
        except Exception as error:
            self.problems.append(f"{name} was not written. {self._explain(error)}")

    def _block(self, block: Block) -> dict[str, Any]:
        match block:
            case Plot():
                return self._plot(block)
            case Table():
                return self._table(block)
            case Folded(title, blocks):
                return {"kind": "folded", "title": title, "blocks": [*map(self._block, blocks)]}
            case Note(text):
                return {"kind": "note", "text": text}
        return {"kind": "text", "text": block}

    def _plot(self, plot: Plot) -> dict[str, Any]:
        self._before_plot(plot.name)
        try:
            rendered = render(plot)
        except Exception as error:
            self.problems.append(f"Figure {plot.name} was not drawn: {self._explain(error)}")
            return self._block(Note(self.problems[-1]))
        name = self._unique("figures", plot.name)
        self._save(f"figures/{name}.pdf", rendered.pdf)
        return {
            "kind": "plot",
            "number": len(self._names["figures"]),
            "caption": plot.caption,
            "png": base64.b64encode(rendered.png).decode(),
            "width_percent": round(100 * min(1, plot.width_in / _PAGE_WIDTH_IN)),
            "link": quote(f"figures/{name}"),
        }

    def _table(self, table: Table) -> dict[str, Any]:
        name, rows = self._unique("tables", table.name), shown_rows(table)
        columns = {header: [row[i] for row in table.rows] for i, header in enumerate(table.headers)}
        self.write_file(f"tables/{name}.csv", lambda path: write_table(path, columns))
        self._save(f"tables/{name}.tex", to_latex(table, name).encode(errors="replace"))
        return {
            "kind": "table",
            "number": len(self._names["tables"]),
            "caption": table.caption,
            "headers": table.headers,
            "rows": rows[:_MOST_ROWS],
            "rows_left_out": max(0, len(rows) - _MOST_ROWS),
            "numeric": numeric_columns(rows, len(table.headers)),
            "link": quote(f"tables/{name}"),
        }

    def _unique(self, kind: str, name: str) -> str:
        """A file name not used yet, even where the file system ignores case."""
        taken = self._names[kind]
        name = candidate = safe_file_name(name.replace(" ", "-"))
        count = 1
        while candidate.casefold() in taken:
            count += 1
            candidate = f"{name}-{count}"
        taken.append(candidate.casefold())
        return candidate

    def _save(self, name: str, content: bytes) -> None:
        self.write_file(name, lambda path: path.write_bytes(content))

    def _store(self, name: str, write: Callable[[Path], object]) -> Path:
        path = write_result(self.folder / name, write)
        self.written.append(path)
        if path != self.folder / name:
            self.notes.append(
                f"{name} is open in another program, and stays as it was. "
                f"The new one is {path.name}, beside it."
            )
        return path
