"""Touchstone and MDIF as named arrays. scikit-rf reads both, once they are spelt as it expects."""

import io
import json
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from chansounder import InputError
from chansounder.storage._formats import TOUCHSTONE_SUFFIX
from chansounder.storage._notes import reading
from chansounder.storage._readers._import_options import ImportOptions
from chansounder.storage._readers._recording import Recording
from chansounder.storage._readers._states import TURNS, state_of
from chansounder.storage._readers._tables import from_tables
from chansounder.storage._readers._traces import choose_trace, s_parameter
from chansounder.storage._text._decoding import read_text
from chansounder.storage._text._table import table_of

OWN_COMMENT = "! chansounder "
_OPTIONS = (("ghz", "hz", "khz", "mhz"), ("s", "y", "z", "g", "h"), ("ma", "db", "ri"))
_PORT_COMMENTS = (r"Measurements?:(.*)", r"PortSelection:(.*)", r"PHYS_PORTS=(.*)", "(re:S.*)")
_MDIF_VARIABLE = re.compile(r'(?im)^var\s+(.+?)\s*(?:\(\w+\))?\s*=\s*"?([^"\n]*)')


def _option_line(match: re.Match[str]) -> str:
    """The standard allows any order. An older MDIF form is `# AC ( GHz S MA R 50 FC 1 0 )`."""
    said = re.sub(r"\bac\b|[()]|\bfc\b.*", " ", match[1].lower())
    ohms = re.findall(r"\br\s*([\d.]+)", said)
    options = re.sub(r"\br\s*[\d.][-+\d.ej\s]*", " ", said).split()
    for unknown in set(options).difference(*_OPTIONS):
        raise ValueError(f"{unknown[:20]!r} has no place in an option line like `# GHz S RI R 50`")
    chosen = (next((o for o in options if o in choices), choices[0]) for choices in _OPTIONS)
    return f"# {' '.join(chosen)} r {(*ohms, 50)[0]}"


# What is replaced, and by what. In Touchstone, no line is added or lost.
_Respelling = Sequence[tuple[str, str | Callable[[re.Match[str]], str]]]
_EITHER: _Respelling = (
    (r"!.*", ""),
    (r"\n[ \t]+", "\n"),
    (r"^[-+\d#][^,\n]*+,.*", lambda line: line[0].replace(",", " " if "." in line[0] else ".")),
)
_TOUCHSTONE: _Respelling = (
    *_EITHER,
    (r"\A(?s:.*?)^(?=# *[kmg]?hz\s)", lambda titles: re.sub(r"(?m)^[^[\n].*", "", titles[0])),
    (r"#(.*)", _option_line),
    (r"\[begin information\](?s:.*?)^\[end information\]", lambda m: "\n" * m[0].count("\n")),
    (r"\[((noise data|end)\](?s:.*)|mixed-mode order\].*)", ""),
    (r"\[.*?\]", lambda keyword: " ".join(keyword[0].split()) + " "),
)
_MDIF: _Respelling = (
    *_EITHER,
    (r"^#(.*)", _option_line),
    (r"^rem\b.*|\\$| ?\((complex|3)\)", ""),
    (r"\bn(\d\d|\d+_\d+)x\s+n\1y\b", r"s\1"),
    (r"\n(?!#|var\s|begin\s|end\b|[-+.\d%])", " "),
)


def _respelt(text: str, table: _Respelling) -> str:
    text = text.lstrip(" \t")
    for pattern, replacement in table:
        text = re.sub(pattern, replacement, text, flags=re.MULTILINE | re.IGNORECASE)
    return text


def _as_file(text: str, name: str) -> io.StringIO:
    stream = io.StringIO(text)
    stream.name = name
    return stream


def load_touchstone(recording: Recording, options: ImportOptions) -> list[Recording]:
    written = read_text(recording.source)
    with reading(recording.source, "Touchstone file"):
        text = _respelt(written.lower(), _TOUCHSTONE)
        parsed = _parsed(text, recording)
    modes = "".join(re.findall(r"(?im)^\s*\[mixed-mode\s+order\]([^!\n]*)", written))
    names = _parameter_names(parsed.rank, written[:5000], re.findall("[dcs]", modes.lower()))
    links = dict(zip(names, parsed.s.T.reshape(len(names), -1), strict=True))
    if parsed.rank == 1 and options.parameter:  # Some analysers save any one trace as S11.
        links = {"trace": links.popitem()[1]}
    # An analyser fills the parameters that it did not measure with zero or -200 dB.
    measured = [name for name, values in links.items() if not np.all(np.abs(values) < 1.1e-10)]
    # An antenna has a differential and a common row, so S21 may never have left the first one.
    wanted = options.parameter or ("Sdd21" if modes else None)
    name = choose_trace(measured or links, wanted, recording)
    # Touchstone has no place for angles or geometry, so `export` writes them in a comment.
    with suppress(ValueError, AttributeError, RecursionError):
        stored = json.loads(written.partition("\n")[0].removeprefix(OWN_COMMENT))
        recording.variables = {key: np.asarray(value) for key, value in stored.items()}
    recording.variables |= {"frequency (Hz)": parsed.f, name: links[name]}
    recording.format, recording.held = "Touchstone", list(links)
    if parsed.noise is not None or "[noise data]" in written.lower():
        recording.held.append("noise parameters")
    if parsed.parameter != "s" or parsed.z0[0, 0] != 50 or "#" not in text:
        taken = f"{parsed.parameter.upper()}-parameters at {parsed.z0[0, 0].real:g} ohm"
        given = f"{parsed.frequency_unit} and {parsed.format.upper()}"
        text = f"The data is read as {taken}, in {given}. That impedance is kept."
        recording.note("touchstone-options", text)
    return [recording]


def _parameter_names(count: int, comments: str, modes: list[str]) -> list[str]:
    """Column by column, with a second name for mixed modes or for the analyser's own ports."""
    stated = (re.findall("[1-9]", " ".join(re.findall(key, comments))) for key in _PORT_COMMENTS)
    ports = next((list(dict.fromkeys(own)) for own in stated if len(set(own)) == count), [])
    numbers = [modes[: row + 1].count(mode) for row, mode in enumerate(modes)]
    names = []
    for j, i in np.ndindex(count, count):
        name = f"S{i + 1}{'_' if max(i, j) > 8 else ''}{j + 1}"
        if len(modes) == count:
            name += f" (S{modes[i]}{modes[j]}{numbers[i]}{numbers[j]})"
        elif ports and (own := f"S{ports[i]}{ports[j]}") != name:
            name = f"{own} ({name})"
        names.append(name)
    return names


def _parsed(text: str, recording: Recording) -> Any:
    """scikit-rf's result. We add the line of each frequency, and how it is printed."""
    # Not `skrf.Network`, which tries to unpickle whatever file it is given.
    from skrf.io.touchstone import Touchstone

    lines = enumerate(text.split("\n"), 1)
    top = text.count("\n", 0, max(text.find("[network data]"), 0))
    rows = {n: line.split() for n, line in lines if n > top and line.strip()[:1] not in "#["}
    if not rows:
        raise recording.error("holds no data. Save it again.")
    # A frequency has pairs behind it. Some analysers save a single trace under any suffix.
    starts = [number for number, cells in rows.items() if len(cells) % 2]
    second = (*starts, np.inf, np.inf)[1]
    size = sum(len(cells) for number, cells in rows.items() if number < second)
    suffix = TOUCHSTONE_SUFFIX.fullmatch(recording.source.suffix)
    ports = 1 if size == 3 else int((suffix and suffix[1]) or round((size / 2) ** 0.5))
    if re.search(r"^\[matrix format\] +[ul]", text, re.MULTILINE):
        # One triangle has no order, and with 21_12 scikit-rf mirrors the one that it never filled.
        text = re.sub(r"\[two-port data order\].*", "", text)
        text = text.replace("[matrix format]", "[two-port data order] 12_21\n[matrix format]")
    try:
        parsed = Touchstone(_as_file(text, f"data.s{ports}p"))
        if parsed.noise is not None and parsed.noise.shape[1] == 9 and parsed.parameter == "s":
            # Version 1.0 takes a frequency that falls for the start of noise parameters.
            parsed = Touchstone(_as_file(f"[version] 1.1\n{text}", "data.s2p"))
        noise = np.empty((0, 5)) if parsed.noise is None else parsed.noise
        if noise.shape != (len(starts) - len(parsed.f), 5):
            raise ValueError("its lines do not fit its ports")
    except (ValueError, IndexError) as error:
        raise _faulty_line(rows, size, recording) from error
    if parsed.frequency_nb not in (None, len(parsed.f)):
        stated = f"{len(parsed.f)} of {parsed.frequency_nb} frequencies"
        raise recording.error(f"has {stated}. If it is cut off, copy it again.")
    recording.point_lines = np.array(starts[: len(parsed.f)])
    recording.printed_axis = np.array([rows[n][0] for n in starts[: len(parsed.f)]], object)
    return parsed


def _faulty_line(rows: dict[int, list[str]], size: int, recording: Recording) -> InputError:
    widths = {len(cells) for cells in list(rows.values())[: size // 2]}
    problem = "the numbers do not fit the ports. If the file is cut off, copy it again"
    place = next((n for n, cells in rows.items() if len(cells) not in widths), min(rows))
    for number, cell in ((n, cell) for n, cells in rows.items() for cell in cells):
        if not re.fullmatch(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf|nan)", cell):
            place, problem = number, f"{cell[:20]!r} is not a number. Correct it"
            break
    return InputError(f"{recording.source}, line {place}: {problem}.")


def load_mdif(recording: Recording, options: ImportOptions) -> list[Recording]:
    """One long table. Angles tell sweeps apart, and other variables that change, positions."""
    networks, settings, name = [], [dict[str, str]()], ""
    with reading(recording.source, "MDIF file"):
        *blocks, rest = re.split(r"(?im)^end\b.*", _respelt(read_text(recording.source), _MDIF))
        if "begin" in rest.lower():
            raise ValueError("the data stops without END")
        for block, written in zip(map(str.lower, blocks), blocks, strict=True):
            usual = "f s11 s21 s12 s22" if "acdata" in block else ""
            names = ("".join(re.findall("%(.*)", block)) or usual).upper().split()[1:]
            if not any(map(s_parameter, names)) or re.search(r"(?m)^# \w+ [^s]", block):
                recording.held += (kind.upper() for kind in re.findall(r"begin (.*)", block))
                continue
            name = name or choose_trace(filter(s_parameter, names), options.parameter, recording)
            networks.append(_one_port(block, names, name))
            settings.append(settings[-1] | dict(_MDIF_VARIABLE.findall(written)))
            recording.held += names
    if not networks:
        raise recording.error("is MDIF without S-parameters, which is not read. Save those.")
    each = {"sweep": list(map(str, range(len(networks))))}
    for key in settings[-1]:
        values = [own.get(key, "").strip() for own in settings[1:]]
        if state_of(key) in TURNS:
            each[key] = [value.lower().partition("deg")[0] for value in values]
        elif len(set(values)) > 1:
            before = each.get("position", [""] * len(values))
            each["position"] = [f"{a} {key}={b}" for a, b in zip(before, values, strict=True)]
        else:
            recording.held.append(f"VAR {key}")
    lengths = list(map(len, networks))
    columns = {key: np.repeat(np.char.strip(own), lengths) for key, own in each.items()}
    columns["frequency (GHz)"] = np.char.mod("%.15g", np.hstack([n.f for n in networks]) / 1e9)
    columns[name] = np.hstack([network.s[:, 0, 0] for network in networks])
    recording.format = "MDIF"
    return from_tables([table_of(recording.source, columns)], recording, ImportOptions())


def _one_port(block: str, names: list[str], name: str) -> Any:
    """scikit-rf needs a whole matrix and no real column, so it gets one trace as a one-port."""
    from skrf.io.mdif import Mdif

    widths = [1 if re.search(r"\((REAL|INT.*|STRING|[012])\)", own) else 2 for own in names]
    cells = " ".join(re.findall(r"(?m)^[-+.\d].*", block)).split()
    if name not in names or len(cells) % (1 + sum(widths)):
        raise ValueError(f"a block lacks {name}, or some of its numbers")
    at = 1 + sum(widths[: names.index(name)])
    rows = map(" ".join, np.reshape(cells, (-1, 1 + sum(widths)))[:, [0, at, at + 1]])
    lines = ["begin", *re.findall("(?m)^#.*", block), "%f s[1,1]", *rows, "end"]
    return Mdif(_as_file("\n".join(lines), "data")).networks[0]
