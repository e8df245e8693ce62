"""Putting complex traces together from columns or variables named like `S21(DB)` and `im:S21`."""

import re
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from chansounder import InputError
from chansounder._internal import ComplexArray, quoted
from chansounder.storage._text._headers import words

# The first part that a name mentions is the one it holds: "magnitude (dB)" is in dB.
_PART_WORDS = {
    "other": {"swr", "vswr", "gdelay", "delay", "ohm", "ohms", "impedance", "admittance", "ns"},
    "real": {"re", "real", "i", "inphase"},
    "imag": {"im", "imag", "imaginary", "q", "quadrature"},
    "db": {"db", "dbm", "dbi", "dbd", "logmag", "mlog", "log"},
    "rad": {"rad", "radian", "radians"},
    "deg": {"deg", "degree", "degrees"},
    "phase": {"phase", "pha", "ph", "ang", "angle", "arg", "phi"},
    "linear": {"lin", "linear", "linmag", "mlin", "abs"},
    "power": {"power", "pwr", "pdp"},
    "level": {"mag", "magnitude", "amplitude", "amp", "gain", "level"},
}
_FILLERS = {"part", "u", "v", "of", "in", "value", "received", "unwrapped"}
_PHASES = ("rad", "deg", "phase")
_LEVELS = ("db", "linear", "power", "level", "whole")
_GLUED = re.compile(
    r"(re|im|db|mag|ang|real|imag|abs|phase)(s\d\d|h)|(s\d\d|h|cir|mag|phase|power|gain)"
    r"(re|im|dbm?|dbi|mag|ang|real|imag|phase|deg|rad)|(logmag|linmag|phase|real|imag|mag|re|im|v?swr|gdelay)(\d+)"
)
_CAMEL = re.compile(r"(?<=[a-z]{2})(?=[A-Z])(?!(?<=d)B)")

Trace = dict[str, str]
"""The name that holds each part."""


def group_traces(names: Iterable[str]) -> dict[str, Trace]:
    """Names by the trace that they belong to. A name without a part is a `whole` trace."""
    traces: dict[str, Trace] = {}
    for name in names:
        tokens = [token for word in words(_CAMEL.sub(" ", name)) for token in _unglued(word)]
        part = next((part for part, own in _PART_WORDS.items() if own & set(tokens)), "whole")
        rest = [t for t in tokens if t not in _FILLERS.union(*_PART_WORDS.values())]
        traces.setdefault("_".join(rest), {}).setdefault(part, name)
    for key in [key for key, trace in traces.items() if set(trace) <= set(_PHASES)]:
        if (level := _level_for(key, traces)) is not None:
            traces[level] |= traces.pop(key)
    return traces


def _level_for(phase: str, traces: dict[str, Trace]) -> str | None:
    """The trace that a lone phase completes: `Trc1_S21[dB]` for `Trc2_S21[deg]` or for `Phase`."""
    levels = [key for key, trace in traces.items() if set(trace) <= set(_LEVELS)]
    ports = s_parameter(phase)
    if not ports and phase.strip("0123456789"):
        return None
    found = [key for key in levels if s_parameter(key) == (ports or (2, 1))]
    found = [key for key in found if "whole" not in traces[key]] or found
    others = [key for key in levels if "whole" not in traces[key] or s_parameter(key)]
    found = found or [key for key in others if not (ports and s_parameter(key))]
    return found[0] if len(found) == 1 else None


def _unglued(word: str) -> list[str]:
    match = _GLUED.fullmatch(word)
    return [group for group in match.groups() if group] if match else [word]


def s_parameter(name: str) -> tuple[int, int] | None:
    """The ports that a name such as `Trc2_S21`, `S[2,1]` or `S10_3` mentions."""
    plain = "_".join(words(name))
    match = re.search(r"(?:^|_)s(?:(\d)(\d)|_?(\d{1,3})_(\d{1,3}))(?:_|$)", plain)
    ports = [int(group) for group in match.groups() if group] if match else None
    return (ports[0], ports[1]) if ports else None


def has_phase(trace: Trace) -> bool:
    return {"real", "imag"} <= set(trace) or (
        any(part in trace for part in _PHASES) and any(part in trace for part in _LEVELS)
    )


def lacks_phase(values: ComplexArray) -> bool:
    """Whether complex values are magnitudes in disguise."""
    return not (np.any(values.imag) or np.any(values.real < 0))


def parts_of(trace: Trace) -> list[str]:
    """The names that `assemble` takes."""
    if "real" in trace and "imag" in trace:
        return [trace["real"], trace["imag"]]
    firsts = (next((p for p in parts if p in trace), "") for parts in (_LEVELS, _PHASES))
    return [trace[part] for part in firsts if part]


def is_usable(trace: Trace) -> bool:
    return has_phase(trace) or any(part in trace for part in _LEVELS)


def choose_trace(names: Iterable[str], wanted: str | None, source: Path) -> tuple[str, list[str]]:
    """The trace asked for, or else S21, the first transmission, or the only one; with any note."""
    names = list(names)
    ports = {name: s_parameter(name) for name in names}
    held = ", ".join(n.upper() if ports[n] else repr(n) for n in names[:16])
    if wanted is not None:
        found = [n for n in names if words(n) == words(wanted)]
        found = found or [n for n in names if ports[n] and ports[n] == s_parameter(wanted)]
        found = found or [n for n in names if set(words(wanted) or [""]) <= set(words(n))]
        if found:
            return found[0], []
        if len(names) > 1 or ports[names[0]]:
            raise InputError(f"{source} has no {wanted}. Give --parameter as one of: {held}.")
        return names[0], [f"The only trace has no label; it is taken as {wanted}."]
    through = [name for name, pair in ports.items() if pair and pair[0] != pair[1]]
    through.sort(key=lambda name: (ports[name] != (2, 1), ports[name][0] < ports[name][1]))  # type: ignore[index]
    if not through and len(names) > 1:
        raise InputError(f"{source} has several traces. Give --parameter as one of: {held}.")
    chosen = (through or names)[0]
    if len(through) > 2 or (through and ports[chosen] != (2, 1)):
        return chosen, [f"{chosen.upper()} is taken; --parameter chooses another trace."]
    if ports[chosen] and not through:
        return chosen, [f"The only trace is labelled {chosen.upper()}; it is taken as the channel."]
    return chosen, []


def assemble(
    trace: Mapping[str, str], load: Callable[[str], NDArray[Any]], source: Path
) -> tuple[ComplexArray, bool, list[str]]:
    """A trace's complex values, whether they lack phase, and what had to be assumed."""
    if "real" in trace and "imag" in trace:
        values = load(trace["real"]) + 1j * load(trace["imag"])
        return values, lacks_phase(values), []
    part = next(part for part in _LEVELS if part in trace)
    level = load(trace[part])
    if np.iscomplexobj(level):
        return level.astype(complex), lacks_phase(level), []
    magnitude, notes = _magnitude(level.astype(float), part, trace[part], source)
    part = next((part for part in _PHASES if part in trace), "")
    if not part:
        return magnitude.astype(complex), True, notes
    phase = load(trace[part]).astype(float)
    if part == "phase" and 0 < np.max(np.abs(np.nan_to_num(phase))) <= 2 * np.pi + 1e-3:
        part = "rad"
        notes.append(f"{trace['phase']!r} has no unit and stays within 2 pi, so is taken as rad.")
    values = magnitude * np.exp(1j * (phase if part == "rad" else np.radians(phase)))
    return values, not phase.any(), notes


def _magnitude(level: NDArray[Any], part: str, name: str, source: Path) -> tuple[Any, list[str]]:
    notes = []
    if part != "db" and np.any(level < 0):
        if part == "linear" or -np.nanmin(level) < 3:
            raise InputError(
                f"{source}: {name!r} has negative values, and no imaginary part beside it. "
                f"Add that part or, if it is in dB, give `--columns {quoted(f'db={name}')}`."
            )
        part, notes = "db", [f"{name!r} has no unit and is negative, so is taken as dB."]
    elif part not in ("db", "linear") and np.any(level > 1):
        notes = [
            f"{name!r} has no unit, and is taken as linear. If it is in dB, give "
            f"`--columns {quoted(f'db={name}')}`."
        ]
    if part == "db":
        is_loss = re.search("loss|atten", name, re.IGNORECASE) and np.nanmean(level) > 0
        notes += [f"{name!r} is positive, and is taken as a loss."] if is_loss else []
        return 10 ** ((-level if is_loss else level) / 20), notes
    return np.sqrt(level) if part == "power" else level, notes
