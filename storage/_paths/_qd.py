"""Path lists in the two forms of the NIST Q-D realization software: JSON, and text for ns-3."""

import json
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from chansounder import InputError, PathTable
from chansounder._internal import FloatArray
from chansounder.storage._notes import Account, reading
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
    text, account = read_text(path), Account("NIST Q-D", source=path)
    account.take("paths", *KEYS)
    with reading(path, "Q-D output file"):
        lists = _json_steps(text, link, account) if text.lstrip()[:1] in "[{" else _text_steps(text)
        steps = [np.array([np.ravel(row) for row in rows], float) for rows in lists]
        if not np.isfinite(every := np.hstack(steps)).all() or np.any(every[1] > 1000):
            raise ValueError(f"every path needs a finite number for each of {', '.join(KEYS)}")
    delay, gain, phase, zod, aod, zoa, aoa = every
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


def _json_steps(text: str, link: Sequence[int] | None, account: Account) -> Iterator[Sequence[Any]]:
    """From JSON Lines or one JSON array, however they are indented."""
    array = text if text.lstrip()[0] == "[" else "[" + re.sub(r"}\s*{", "},{", text) + "]"
    records = json.loads(array)
    if not all(isinstance(record, dict) and set(KEYS) <= set(record) for record in records):
        raise account.error(
            f"is not Q-D output, whose records have {', '.join(KEYS)}. Other JSON is not read; "
            "save the data as CSV."
        )
    links = [[record.get(key, 0) for key in _LINK_KEYS] for record in records]
    wanted = list(link or ())
    chosen = next((i for i, ends in enumerate(links) if ends[: len(wanted)] == wanted), None)
    if chosen is None:
        held = ", ".join(dict.fromkeys(f"{tx} {rx}" for tx, rx, *_ in links[:12]))
        raise account.error(f"has no such link. Give --link as one of: {held}.")
    names = ["link {} {}, arrays {} {}".format(*ends) for ends in links]
    account.held += [*(key for key in records[chosen] if key not in _LINK_KEYS), *names]
    account.take("link", names[chosen])
    lists = (records[chosen][key] for key in KEYS)
    return zip(*(own if isinstance(own, list) else [own] for own in lists), strict=True)


def _text_steps(text: str) -> Iterator[Sequence[Any]]:
    split = ((n, line.replace(",", " ").split()) for n, line in enumerate(text.split("\n"), 1))
    lines = ((number, cells) for number, cells in split if cells)
    for number, cells in lines:
        rows = [[] if cells == ["0"] else next(lines, (0, []))[1] for _ in KEYS]
        if any([str(len(row))] != cells for row in rows):
            raise ValueError(f"line {number} is not a number of paths with seven such lines below")
        yield rows
