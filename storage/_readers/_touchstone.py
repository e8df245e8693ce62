"""Touchstone 1 and 2. The layout is checked here, to name lines; scikit-rf gives the values."""

import io
import json
import re
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from chansounder import InputError
from chansounder.storage._formats import OPTION_LINE, TOUCHSTONE_SUFFIX
from chansounder.storage._readers._import_options import ImportOptions
from chansounder.storage._readers._recording import Recording
from chansounder.storage._readers._traces import choose_trace, lacks_phase, s_parameter
from chansounder.storage._readers._variables import find_angles
from chansounder.storage._text._decoding import read_any_text

OWN_COMMENT = "! chansounder "
_OPTIONS = (("ghz", "hz", "khz", "mhz"), ("s", "y", "z", "g", "h"), ("ma", "db", "ri"))
_NOISE_VALUES = 5

Lines = list[tuple[int, str]]


def read_touchstone(path: Path, options: ImportOptions) -> Recording:
    text = read_any_text(path)[0]
    keywords, data = _split(text, path)
    ports = _port_count(keywords, data, path)
    full = "full" in keywords.get("[matrix format]", "full")
    starts, records = _records(data, 1 + ports * (2 * ports if full else ports + 1), path)
    stated = keywords.get("[number of frequencies]", str(len(records)))
    if stated != str(len(records)):
        raise InputError(
            f"{path}, line {data[-1][0]}: {len(records)} of {stated} frequencies. "
            "If the file is cut off, copy it again."
        )
    numbered = list(zip(starts, records, strict=True))
    parsed = _parse(keywords, ports, numbered, path)
    printed = [record.split(None, 1)[0] for record in records]
    frequencies = [_number(cell, path, line) for cell, line in zip(printed, starts, strict=True)]
    labels = _analyser_ports(text[:5000], ports)
    (row, column), notes = _choose(parsed.s, labels, options, path)
    held = [_name(a, b).upper() for b in labels for a in labels]
    noise = "[noise data]" in keywords or (
        data[-1][0] > starts[-1] and len(data[-1][1].split()) == _NOISE_VALUES
    )
    if (kind := keywords.get("#", "ghz s").split()[1]) != "s":
        notes.append(f"The {kind.upper()}-parameters are converted to S-parameters.")
    if "[mixed-mode order]" in keywords:
        notes.append("These are mixed-mode parameters; the numbers count rows and columns.")
    if (ohms := float(parsed.z0[0, 0].real)) != 50:
        notes.append(f"The data is referred to {ohms:g} ohm, and is kept so.")
    if "#" not in keywords:
        notes.append("There is no option line, so the standard's `# GHz S MA R 50` applies.")
    values = parsed.s[None, :, row, column]
    variables = _own_variables(text)
    return Recording(
        source=path,
        frequency_hz=np.array(frequencies) * parsed.frequency_mult,
        values=values,
        magnitude_only=lacks_phase(values),
        angles={key: angle.ravel()[:1] for key, angle in find_angles(variables).items()},
        coordinates={a: variables[f"{a}_m"].ravel()[:1] for a in "xyz" if f"{a}_m" in variables},
        variables=variables,
        notes=tuple(notes),
        format="Touchstone",
        held=(*held, *["noise parameters"] * (noise and ports == 2)),
        used={_name(labels[row], labels[column]).upper(): "response"},
        printed_frequencies=printed,
        point_lines=np.array(starts),
    )


def _split(text: str, path: Path) -> tuple[dict[str, str], Lines]:
    """The option line and keywords, in lower case, and the numbered lines of network data."""
    keywords: dict[str, str] = {}
    data: Lines = []
    section = ""
    usual = OPTION_LINE.search(text, 0, 100_000)
    titles = text.count("\n", 0, usual.end()) if usual else 0
    for number, whole in enumerate(text.split("\n"), 1):
        line = whole.partition("!")[0].strip()
        if number <= titles and not line.startswith("["):
            continue
        if line.startswith("#"):
            keywords["#"] = keywords.get("#") or option_line(line, f"{path}, line {number}")
        elif line.startswith("["):
            name, _, value = " ".join(line.lower().split()).partition("]")
            keywords[section := f"{name}]"] = value.strip()
        elif line and section == "[reference]":
            keywords[section] += f" {line}"
        elif line and section in ("", "[network data]"):
            data.append((number, line))
    if not data:
        raise InputError(f"{path} holds no data. Save it again.")
    return keywords, data


def option_line(line: str, place: str) -> str:
    """In the usual order and with the defaults filled in; the standard allows any order."""
    given = line[1:].lower().replace(",", ".")
    ohms = re.search(r"\br\s*(\(?[0-9][0-9.ej+)\s-]*)", given)
    tokens = (given.replace(ohms[0], " ") if ohms else given).split()
    if unknown := set(tokens).difference(*_OPTIONS):
        raise InputError(
            f"{place}: {min(unknown)[:20]!r} has no place in an option line such as "
            "`# GHz S RI R 50`. Correct it; comments start with `!`."
        )
    chosen = (next((t for t in tokens if t in choices), choices[0]) for choices in _OPTIONS)
    return f"{' '.join(chosen)} r {ohms[1] if ohms else 50}"


def _port_count(keywords: dict[str, str], data: Lines, path: Path) -> int:
    suffix = TOUCHSTONE_SUFFIX.fullmatch(path.suffix)
    count = keywords.get("[number of ports]") or (suffix and suffix[1])
    if len(data[0][1].split()) == 3 and len(data[:2][-1][1].split()) == 3:
        return 1  # Some analysers save a single trace under any suffix.
    if not count and len(data[0][1].split()) == 9:
        return 2
    if not count or not re.fullmatch("[1-9][0-9]{0,2}", count):
        raise InputError(f"{path} does not say how many ports it has. Rename it, as in `.s4p`.")
    return int(count)


def _records(data: Lines, size: int, path: Path) -> tuple[list[int], list[str]]:
    """Each frequency's first line number, and its numbers on one line."""
    starts: list[int] = []
    records: list[str] = []
    missing = 0
    for index, (number, line) in enumerate(data):
        line = line.replace(",", ".") if "." not in line else line.replace(",", " ")
        count = len(line.split())
        if not missing:
            if (
                size == 9
                and records
                and count == _NOISE_VALUES
                and _is_noise(data[index:], records)
            ):
                break
            starts.append(number)
            records.append("")
            missing = size
        elif count % 2:
            break
        records[-1] += f" {line}"
        if (missing := missing - count) < 0:
            break
    if missing:
        raise InputError(
            f"{path}, line {starts[-1]}: this frequency does not have its {size} numbers. "
            "Correct the line or, if the file is cut off, copy it again."
        )
    return starts, records


def _is_noise(rest: Lines, records: list[str]) -> bool:
    """Version 1 appends noise parameters without a keyword: the frequency starts again."""
    with suppress(ValueError):
        restarts = float(rest[0][1].split()[0]) <= float(records[-1].split()[0])
        return restarts and all(len(line.split()) == _NOISE_VALUES for _, line in rest)
    return False


def _parse(keywords: dict[str, str], ports: int, records: Lines, path: Path) -> Any:
    # Not `skrf.Network`, which tries to unpickle whatever file it is given.
    from skrf.io.touchstone import Touchstone

    passed = ("[version]", "#", "[two-port data order]", "[reference]", "[matrix format]")
    head = [f"{key} {keywords[key]}" for key in passed if key in keywords]
    # Counting the points keeps scikit-rf from taking a descending sweep for noise data.
    body = (f"{index} {record.split(None, 1)[1]}" for index, (_, record) in enumerate(records))
    stream = io.StringIO("\n".join([*head, *body]))
    stream.name = f"data.s{ports}p"
    try:
        with warnings.catch_warnings(action="ignore"):
            return Touchstone(stream)
    except (ValueError, IndexError, np.linalg.LinAlgError) as error:
        for number, record in records:
            for cell in record.split():
                _number(cell, path, number)
        reason = " ".join(str(error).split())[:100]
        raise InputError(f"{path} is not valid Touchstone ({reason}). Correct that.") from error


def _number(cell: str, path: Path, line: int) -> float:
    try:
        return float(cell)
    except ValueError:
        raise InputError(
            f"{path}, line {line}: {cell[:20]!r} is not a number. Correct it."
        ) from None


def _analyser_ports(comments: str, count: int) -> list[int]:
    """The analyser's own numbers for the file's ports, where the comments give them."""
    for pattern in (r"Measurements?:(.*)", r"PortSelection:(.*)", r"PHYS_PORTS=(.*)", "(re:S.*)"):
        lines = " ".join(re.findall(pattern, comments))
        ports = [int(digit) for digit in dict.fromkeys(re.findall("[1-9]", lines))]
        if len(ports) == count:
            return ports
    return list(range(1, count + 1))


def _choose(
    matrix: Any, ports: list[int], options: ImportOptions, path: Path
) -> tuple[tuple[int, int], list[str]]:
    if len(ports) == 1:
        return (0, 0), ["This is a one-port file; its only trace is taken as the channel."]
    # An analyser fills the parameters that it did not measure with zero or -200 dB.
    measured = ~np.all(np.abs(matrix) < 1.1e-10, axis=0)
    links = {
        _name(a, b): (i, j)
        for j, b in enumerate(ports)
        for i, a in enumerate(ports)
        if measured[i, j] or not measured.any()
    }
    wanted = s_parameter(options.parameter or "")
    if wanted and not set(wanted) <= set(ports) and {*wanted} <= {*range(1, len(ports) + 1)}:
        return (wanted[0] - 1, wanted[1] - 1), []
    name, notes = choose_trace(links, options.parameter, path)
    return links[name], notes


def _name(to_port: int, from_port: int) -> str:
    return f"s{to_port}{'_' * (max(to_port, from_port) > 9)}{from_port}"


def _own_variables(text: str) -> dict[str, Any]:
    """What `export` wrote in a comment, since Touchstone has no place for angles or geometry."""
    if text.startswith(OWN_COMMENT):
        with suppress(ValueError, AttributeError, RecursionError):
            stored = json.loads(text[len(OWN_COMMENT) : text.index("\n")])
            return {name: np.asarray(value) for name, value in stored.items()}
    return {}
