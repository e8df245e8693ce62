"""Path lists in the two forms of the NIST Q-D realization software: JSON, and text for ns-3."""

import json
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from chansounder import InputError, PathTable
from chansounder._internal import FloatArray
from chansounder.storage._notes import Account
from chansounder.storage._text._decoding import read_start, read_text
from chansounder.storage._text._table import read_table

# In the order of the text form. Both "elevations" count from the zenith.
KEYS = ("Delay", "Gain", "Phase", "AODEL", "AODAZ", "AOAEL", "AOAAZ")
_LINK_KEYS = ("TX", "RX", "PAA_TX", "PAA_RX")
_TEXT_START = re.compile(r"\s*(0[, ]*\s+)*\d+[, ]*\n\s*[\d.]+([eE][+-]?\d+)?\s*[,\n]")


def is_qd_file(path: Path) -> bool:
    if not path.is_file():
        return False
    start = read_start(path)
    return bool(re.match(r"\s*(\[\s*)?\{", start) or _TEXT_START.match(start))


def read_qd(path: Path, link: Sequence[int] | None = None) -> tuple[PathTable, Account]:
    """The paths of one link, the first unless (TX, RX) is given. Each time step is a position."""
    text = read_text(path)
    is_json = text.lstrip()[:1] in "[{"
    account = Account("NIST Q-D", used=dict.fromkeys(KEYS, "paths"))
    steps = list(_json_steps(text, path, link, account) if is_json else _text_steps(text, path))
    if not steps:
        raise InputError(f"{path} holds no time step. Check that it is a Q-D output file.")
    delay, gain, phase, zod, aod, zoa, aoa = np.hstack(steps)
    counts, route_m = [step.shape[1] for step in steps], _route_m(path, len(steps))
    paths = PathTable(
        delay_s=delay,
        amplitude=10 ** (gain / 20) * np.exp(1j * phase),
        azimuth_rad=np.radians(aoa),
        elevation_rad=np.radians(90 - zoa),
        departure_azimuth_rad=np.radians(aod),
        departure_elevation_rad=np.radians(90 - zod),
        position=np.repeat(step_names(len(steps)), counts),
        route_m=None if route_m is None else route_m.repeat(counts),
    )
    return paths, account


def step_names(count: int) -> list[str]:
    return [f"step{step:0{max(3, len(str(count - 1)))}}" for step in range(count)]


def _route_m(path: Path, steps: int) -> FloatArray | None:
    """The distance travelled, where the positions of a scenario's two nodes lie beside it."""
    files = sorted(path.parent.glob("NodePosition*.dat"))
    if len(files) != 2:
        return None
    try:
        nodes = [np.column_stack([t.numbers(i) for i in range(3)]) for t in map(read_table, files)]
    except (InputError, IndexError):
        return None
    moves = [np.linalg.norm(np.diff(n, axis=0), axis=1) for n in nodes if len(n) == steps]
    return np.round(np.cumsum([0, *np.max(moves, axis=0)]), 9) if np.any(moves) else None


def _json_records(text: str, path: Path) -> Iterator[Any]:
    """The values of JSON Lines, or the items of one JSON array, however they are indented."""
    decoder, gap, at = json.JSONDecoder(), re.compile(r"\s*"), 0
    while (at := gap.match(text, at).end()) < len(text):  # type: ignore[union-attr]
        try:
            value, at = decoder.raw_decode(text, at)
        except (ValueError, RecursionError) as error:
            raise InputError(
                f"{path} is not valid JSON ({error}). If it is cut off, copy it again."
            ) from error
        yield from value if isinstance(value, list) else [value]


def _json_steps(
    text: str, path: Path, link: Sequence[int] | None, account: Account
) -> Iterator[FloatArray]:
    records = list(_json_records(text, path))
    if not all(isinstance(record, dict) and set(KEYS) <= set(record) for record in records):
        raise InputError(
            f"{path} is not Q-D output, whose records have {', '.join(KEYS)}. Other JSON is not "
            "read; save the data as CSV."
        )
    links = [[record.get(key, 0) for key in _LINK_KEYS] for record in records]
    chosen = [r for r, ends in zip(records, links, strict=True) if _is_link(ends, link)]
    if not chosen:
        held = ", ".join(dict.fromkeys(f"{tx} {rx}" for tx, rx, *_ in links[:12]))
        raise InputError(f"{path} has no such link. Give --link as one of: {held}.")
    account.held += (key for key in chosen[0] if key not in _LINK_KEYS)
    names = ["link {} {}, arrays {} {}".format(*ends) for ends in links]
    account.held += names
    account.used[names[records.index(chosen[0])]] = "link"
    lists = [v if isinstance(v, list) else [v] for v in (chosen[0][key] for key in KEYS)]
    if len({len(values) for values in lists}) > 1:
        raise InputError(f"{path}: {', '.join(KEYS)} differ in length. Export the file again.")
    for step, values in enumerate(zip(*lists, strict=True)):
        yield _step([v if isinstance(v, list) else [v] for v in values], f"{path}, step {step}")


def _is_link(ends: list[Any], link: Sequence[int] | None) -> bool:
    return link is None or ends[: len(link)] == list(link)


def _text_steps(text: str, path: Path) -> Iterator[FloatArray]:
    split = ((n, line.replace(",", " ").split()) for n, line in enumerate(text.split("\n"), 1))
    lines = ((number, cells) for number, cells in split if cells)
    for number, cells in lines:
        place = f"{path}, line {number}"
        if len(cells) != 1 or not re.fullmatch("[0-9]{1,9}", cells[0]):
            raise InputError(f"{place}: a time step starts with its number of paths. Correct it.")
        count = int(cells[0])
        rows = [next(lines, (0, []))[1] if count else [] for _ in KEYS]
        if any(len(row) != count for row in rows):
            raise InputError(
                f"{place}: {count} paths need seven lines of {count} values below this one. "
                "If the file is cut off, copy it again."
            )
        yield _step(rows, place)


def _step(rows: list[Any], place: str) -> FloatArray:
    try:
        values = np.array(rows, dtype=float)
    except (ValueError, TypeError, OverflowError):
        values = np.array(np.nan)
    if values.ndim != 2 or not np.isfinite(values).all() or np.any(values[1] > 1000):
        raise InputError(
            f"{place}: every path needs a finite number for each of {', '.join(KEYS)}. Correct it."
        )
    return values
