"""Putting complex traces together from columns or variables named like `S21(DB)` and `im:S21`."""

import re
from collections.abc import Callable, Iterable

import numpy as np

from chansounder._internal import ComplexArray, listed, quoted
from chansounder.storage._notes import Account, naming
from chansounder.storage._text._headers import words

_DECIBELS = {f"db{of}" for of in ("", "m", "w", "v", "mv", "uv", "c", "fs", "i", "ic", "il", "d")}
# The first part that a name mentions is the one it holds: "magnitude (dB)" is in dB.
_PART_WORDS = {
    "other": {"swr", "vswr", "gdelay", "delay", "ohm", "ohms", "impedance", "admittance", "ns"},
    "real": {"re", "real", "i", "inphase"},
    "imag": {"im", "imag", "imaginary", "q", "quadrature"},
    "db": {*_DECIBELS, "logmag", "mlog", "log", "db10", "db20", "db10normalize"},
    "rad": {"rad", "radian", "radians"},
    "deg": {"deg", "degree", "degrees"},
    "phase": {"phase", "pha", "ph", "ang", "angle", "arg", "cang"},
    "power": {"power", "pwr", "pdp", "mw", "uw", "watt", "watts"},
    "linear": {"lin", "linear", "linmag", "mlin", "abs"},
    "level": {"mag", "magnitude", "amplitude", "amp", "gain", "level"},
}
PART_WORDS = {"part", "of", "in", "value", "received", "unwrapped"}.union(*_PART_WORDS.values())
_PHASES = ("rad", "deg", "phase")
_LEVELS = ("db", "linear", "power", "level", "whole")
_GLUED = re.compile(
    r"(re|im|db|mag|ang|real|imag|abs|phase)(s\d\d|h)"
    r"|(s\d\d|h|cir|mag|phase|power|gain)(re|im|dbm?|dbi|mag|ang|real|imag|phase|deg|rad)"
    r"|(logmag|linmag|phase|real|imag|mag|re|im|v?swr|gdelay)(\d+)"
    r"|(realized|peak|)(gain|dir)(total|theta|phi|[lr]hcp|l3[xy]|)"
)
_CAMEL = re.compile(r"(?<=[a-z]{2})(?=[A-Z])(?!(?<=d)B)")
_FIELD_UNIT = re.compile(r"(?i)(db)?[mu]?v/m\b|\bmv\b|(?<=\[)[uv](?=\s*\])|\(u\)")

Trace = dict[str, str]
"""The name that holds each part."""


def name_words(name: str) -> list[str]:
    """Also those that are run together, as in `ReS21`, and without the units of fields."""
    name = re.sub(
        r"(?i)w/m\^?2|[(\[]w[)\]]|(\^|\*\*)2\b|\xb2|squared", " power", _FIELD_UNIT.sub(r"\1", name)
    )
    split = ((word, _GLUED.fullmatch(word)) for word in words(_CAMEL.sub(" ", name)))
    said = [part for word, glued in split for part in (glued.groups() if glued else [word]) if part]
    # In `S21_phi` it is the phase; in `Phase(Phi)` and `GainPhi`, a component of the field.
    is_phase = not set(said) & PART_WORDS - _PART_WORDS["deg"] - _PART_WORDS["rad"]
    return ["phase" if word == "phi" and is_phase and "dir" not in said else word for word in said]


def group_traces(names: Iterable[str], complex_ones: Iterable[str] = ()) -> dict[str, Trace]:
    """Names by the trace that they belong to. A name without a part is a `whole` trace."""
    traces = {name: {"complex": name} for name in complex_ones}
    for name in [name for name in names if name not in traces]:
        said = name_words(name)
        part = next((part for part, own in _PART_WORDS.items() if own & set(said)), "whole")
        key = "_".join(word for word in said if word not in PART_WORDS)
        traces.setdefault(key, {}).setdefault(part, name)
    for key in [key for key, trace in traces.items() if set(trace) <= set(_PHASES)]:
        if (level := _level_for(key, traces)) is not None:
            traces[level] |= traces.pop(key)
    return traces


def _level_for(phase: str, traces: dict[str, Trace]) -> str | None:
    """The trace that a lone phase completes: `Trc1_S21[dB]` for `Trc2_S21[deg]` or for `Phase`."""
    if not (ports := s_parameter(phase)) and phase.strip("0123456789"):
        return None
    levels = [key for key, trace in traces.items() if set(trace) <= set(_LEVELS)]
    said = [key for key in levels if "whole" not in traces[key]]
    same = [key for key in levels if s_parameter(key) == (ports or (2, 1))]
    others = [key for key in levels if (not ports if s_parameter(key) else key in said)]
    found = [key for key in same if key in said] or same or others
    return found[0] if len(found) == 1 else None


def s_parameter(name: str) -> tuple[int, ...]:
    """The two ports that a name such as `Trc2_S21`, `S[2,1]` or `S10_3` mentions, or none."""
    match = re.search(r"(?:^|_)s(?:(\d)(\d)|_?(\d{1,3})_(\d{1,3}))(?:_|$)", "_".join(words(name)))
    return tuple(int(group) for group in match.groups() if group) if match else ()


def parts_of(trace: Trace) -> list[str]:
    """The names that `assemble` takes: none, a level, or two parts."""
    if "real" in trace and "imag" in trace:
        return [trace["real"], trace["imag"]]
    levels, phases = ([trace[p] for p in own if p in trace] for own in (_LEVELS, _PHASES))
    return [trace["complex"]] if "complex" in trace else levels and levels[:1] + phases[:1]


def has_phase(trace: Trace) -> bool:
    return "complex" in trace or len(parts_of(trace)) == 2


def lacks_phase(values: ComplexArray) -> bool:
    """Whether complex values are magnitudes in disguise."""
    return not (np.any(values.imag) or np.any(values.real < 0))


def choose_trace(names: Iterable[str], wanted: str | None, account: Account) -> str:
    """The trace asked for, or else S21, the first transmission, or the only one."""
    ports = {name: s_parameter(name) for name in names}
    first, held = next(iter(ports)), listed(ports, 16, lambda n: n.upper() if ports[n] else repr(n))
    if wanted is not None:
        found = [name for name in ports if words(name) == words(wanted)]
        found += [name for name in ports if ports[name] == s_parameter(wanted) != ()]
        found += [name for name in ports if set(words(wanted) or [""]) <= set(words(name))]
        if not found and (len(ports) > 1 or ports[first]):
            raise account.error(f"has no {wanted}. Give --parameter as one of: {held}.")
        if not found:
            account.note("trace-chosen", f"The only trace has no label; it is taken as {wanted}.")
        return (*found, first)[0]
    through = [name for name, pair in ports.items() if len(set(pair)) == 2]
    if not through and len(ports) > 1:
        example = f"`--parameter {quoted(first)}`"
        raise account.error(f"has several traces ({held}). Choose one, as in {example}.")
    through.sort(key=lambda name: (ports[name] != (2, 1), ports[name][0] < ports[name][1]))
    chosen = (*through, first)[0]
    if len(through) > 2 or ports[chosen] not in ((), (2, 1)):
        text = f"{chosen.upper()} is taken as the channel; --parameter chooses another trace."
        account.note("trace-chosen", text, trace=chosen.upper())
    return chosen


def assemble(
    trace: Trace, load: Callable[[str], np.ndarray], account: Account, is_swept: bool = True
) -> ComplexArray:
    """A trace's complex values."""
    names = parts_of(trace)
    parts, (first, *rest) = {trace[part]: part for part in trace}, map(load, names)
    if rest and first.shape != rest[0].shape:
        raise account.error(f": {' and '.join(names)} differ in shape. Save it again.")
    if parts[names[0]] in ("real", "complex"):
        return first + 1j * rest[0] if rest else first.astype(complex)
    magnitude = _magnitude(first.astype(float), parts[names[0]], names[0], account)
    if not rest:
        return magnitude.astype(complex)
    phase, part, name = rest[0].astype(float), parts[names[1]], names[1]
    low, high = np.nanmin(phase), np.nanmax(phase)
    # Along a sweep, wrapped degrees fill most of a turn. Unwrapped, any range may be either unit.
    is_wrapped = 180 < high - low < 360.1 and (
        max(-low, high) < 180.1 or (low >= 0 and high < 360.1)
    )
    if part == "phase" and 0 < max(-low, high) <= 2 * np.pi + 1e-3:
        part, text = "rad", f"{name!r} has no unit and stays within 2 pi, so is taken as rad."
        account.doubt("unit-assumed", text, name=name, unit="rad")
    elif part == "phase" and is_swept and high - low > 2 * np.pi and not is_wrapped:
        raise account.ask_unit(name, f"{name}_deg", f"{name}_rad")
    return magnitude * np.exp(1j * (phase if part == "rad" else np.radians(phase)))


def _magnitude(level: np.ndarray, part: str, name: str, account: Account) -> np.ndarray:
    remedy = f"if it is in dB, give {naming(f'db={name}')}."
    if part != "db" and np.any(level < 0):
        if part == "linear" or -np.nanmin(level) < 3:
            raise account.error(
                f": {name!r} has negative values, and no imaginary part beside it. "
                f"Add that part or, {remedy}"
            )
        part, text = "db", f"{name!r} has no unit and is negative, so is taken as dB."
        account.doubt("unit-assumed", text, name=name, unit="dB")
    elif part != "db" and np.any(level > 1) and not _PART_WORDS["linear"] & set(name_words(name)):
        text = f"{name!r} has no unit, and is taken as linear; {remedy}"
        account.doubt("unit-assumed", text, name=name, unit="linear")
    if part != "db":
        return np.sqrt(level) if part == "power" else level
    if re.search("loss|atten|(?<![a-z])[pi]l(?![a-z])", name.lower()) and np.nanmean(level) > 0:
        account.note("unit-assumed", f"{name!r} is positive, and is taken as a loss.", name=name)
        level = -level
    return 10 ** (level / 20)
