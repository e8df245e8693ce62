"""Analysers' CSV as plain tables: its blocks, and the names and units that stand in comments."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from chansounder import InputError
from chansounder.storage._readers._traces import group_traces
from chansounder.storage._text._headers import AXES, Column
from chansounder.storage._text._table import TextTable, parse_table, table_text

COUNTERS = {
    "sweep": Column(("sweep", "snapshot", "element")),
    "repeat": Column(("repeat", "repetition", "rep")),
}
_EXPECTED = (*AXES.values(), *COUNTERS.values())
_LINES = re.MULTILINE | re.IGNORECASE
# A spreadsheet may have put quotes around a cell, and empty cells behind it.
_BEGIN = re.compile(r'^[ \t"]*BEGIN(?: +(\w+))?[ \t",;|]*$', _LINES)
_END = re.compile(r'^[ \t"]*END(?: +\w+)?[ \t",;|]*$', _LINES)
_NUMBERS = re.compile(r'^[ \t"]*[-+]?\d[\d.eE+-]*[ \t",;|]+[-+]?\d[-+\d.eE \t",;|]*$', _LINES)
_NUMBERED = re.compile(r"([a-z]+)(\d+)(\.\w+)?", re.IGNORECASE)


def read_blocks(path: Path, sheet: str | None) -> tuple[list[TextTable], str]:
    """The whole table, or each of the blocks between BEGIN and END; and the dialect's name."""
    text, certain, others = table_text(path, _EXPECTED, sheet)
    tables, start, dialect = [], 0, "Keysight CSV"
    for begin in _BEGIN.finditer(text):
        if (end := _END.search(text, begin.end())) is None or begin.start() < start:
            line = text.count("\n", 0, len(text.rstrip()) if end is None else begin.start()) + 1
            raise InputError(
                f"{path}, line {line}: the data stops without END, so the file is cut off. "
                "Copy it again."
            )
        above, block = text[start : begin.start()], text[begin.end() : end.start()]
        line = text.count("\n", 0, begin.start()) + 1
        others += _stray_numbers(text, start, begin.start())
        if names := _fieldfox_names(above):
            table, dialect = parse_table(block, path, (), line), "FieldFox CSV"
            fits = len(names) == len(table.headers) and not table.has_header
            tables.append(table.renamed(names) if fits else table)
        else:
            # A bare BEGIN may have its columns' names in a comment above it.
            above = "" if begin[1] else above
            tables.append(parse_table(above + block, path, _EXPECTED, line - above.count("\n")))
        start = end.end()
    if tables:
        others += _stray_numbers(text, start, len(text))
    else:
        table = parse_table(text, path, _EXPECTED)
        headers = _anritsu_names(table.headers, text[:100_000])
        tables = [replace(table, headers=headers)]
        dialect = "table" if headers == table.headers else "Anritsu CSV"
    tables = [replace(table, encoding_certain=certain, left_out=others) for table in tables]
    return _side_by_side(tables), dialect


def _stray_numbers(text: str, start: int, stop: int) -> tuple[str, ...]:
    found = _NUMBERS.search(text, start, stop)
    line = found and text.count("\n", 0, found.start()) + 1
    return (f"numbers outside BEGIN and END, from line {line}",) if found else ()


def _comment(text: str, key: str) -> list[str]:
    """The cells that follow a key in the last comment that has it."""
    lines = re.findall(rf'^[ \t"]*![ \t]*{key}(.*)$', text, _LINES)
    cells = re.split(r"[,;\t|]", lines[-1].rstrip(' \t",;|')) if lines else []
    return [cell.strip(' "') for cell in cells]


def _fieldfox_names(comments: str) -> list[str]:
    """From `! DATA Freq,S21`, `! FREQ UNIT Hz` and `! DATA UNIT dB`."""
    axis, *traces = _comment(comments, r"DATA[ \t]+(?![ \t]|UNIT\b)") or [""]
    units = _comment(comments, r"DATA[ \t]+UNIT\b")
    if not traces or not units:
        return []
    units = units * len(traces) if len(units) == 1 else units + [""] * len(traces)
    axis_unit = "".join(_comment(comments, r"(?!DATA)\w+[ \t]+UNIT\b")[:1])
    names = [f"{axis} ({axis_unit})" if axis_unit else axis]
    for name, unit in zip(traces, units, strict=False):
        # One unit is stated for all traces, so a name such as `S21 Phase` knows better.
        (trace,) = group_traces([name]).values()
        names.append(f"{name} ({unit})" if unit and set(trace) <= {"whole", "level"} else name)
    return names


def _anritsu_names(headers: tuple[str, ...], comments: str) -> tuple[str, ...]:
    """`FREQ2.GHZ,LOGMAG2,PHASE2.DEG` belong to the second trace of the `!PARAMETER:` row."""
    parts = [_NUMBERED.fullmatch(header) for header in headers]
    numbers = [part[2] for part in parts if part and part[1].lower() == "freq" and part[3]]
    numbers.sort(key=lambda number: (len(number), number))
    labels = [cell for cell in _comment(comments, "PARAMETERS?[ \t]*:") if cell]
    traces = dict(zip(numbers, labels if len(labels) == len(numbers) else (), strict=False))

    def name(header: str, part: re.Match[str] | None) -> str:
        if part is None or not numbers:
            return header
        if part[1].lower() == "freq":
            return part[1] + (part[3] or "")
        return f"{traces[part[2]]} {header}" if part[2] in traces else header

    return tuple(map(name, headers, parts))


def _side_by_side(blocks: list[TextTable]) -> list[TextTable]:
    """Blocks over the same frequencies as one table, since level and phase may lie in two."""
    joined: list[TextTable] = []
    for block in blocks:
        first = joined[0] if joined else block
        new = not set(first.headers) & set(block.headers[1:])
        if joined and new and np.array_equal(block.cells[:, :1], first.cells[:, :1]):
            cells = np.hstack([first.cells, block.cells[:, 1:]])
            joined[0] = replace(first, headers=first.headers + block.headers[1:], cells=cells)
        else:
            joined.append(block)
    return joined
