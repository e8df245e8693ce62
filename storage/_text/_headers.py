"""What the name of a column or a variable says: its quantity, its unit, and any angle in it."""

import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any, Self

import numpy as np

from chansounder import InputError
from chansounder._internal import FloatArray

HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "thz": 1e12}
SECONDS = {"s": 1.0, "sec": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "nsec": 1e-9, "ps": 1e-12}
# Of a clock. A finer time is a delay.
CLOCK = {"s": 1.0, "sec": 1.0, "ms": 1e-3}
METRES = {
    **dict.fromkeys(("m", "meter", "meters", "metre", "metres"), 1.0),
    **dict.fromkeys(("ft", "feet"), 0.3048),
    **{"km": 1e3, "cm": 1e-2, "mm": 1e-3},
}
LENGTHS = {**METRES, "um": 1e-6, **dict.fromkeys(("in", "inch", "inches"), 0.0254)}
ANGLES = {
    **dict.fromkeys(("deg", "degs", "degree", "degrees"), math.pi / 180),
    **dict.fromkeys(("rad", "radian", "radians"), 1.0),
}
DECIBELS = {"db": 1.0}
LEVELS = {"db": 1.0, "dbm": 1.0}
KNOWN_UNITS = frozenset(
    {*HERTZ, *SECONDS, *METRES, *ANGLES, *LEVELS, "dbi", "dbd", "lin", "linear"}
)
# 300 km. Shorter delays without a unit can only be seconds.
LONGEST_DELAY_S = 1e-3


@dataclass(frozen=True, eq=False)
class Column:
    """A quantity to look for. Letter case, spaces and punctuation in a header do not matter."""

    names: tuple[str, ...]
    """Without the unit, best first."""
    units: Mapping[str, float] = field(default_factory=dict)
    """Each unit's spelling in lower case, with its factor to SI."""
    usual_unit: str | None = None
    """Assumed for a header without a unit. With None, such a header has to be given one."""

    @classmethod
    def of(cls, names: str, *units: Any) -> Self:
        """From names with commas between them."""
        return cls(tuple(names.split(", ")), *units)

    @cached_property
    def _spellings(self) -> re.Pattern[str]:
        names = "|".join(f"({''.join(words(name))})" for name in self.names)
        return re.compile(f"(?:{names})(?:(?:in)?({'|'.join(self.units)}))?")

    def match(self, header: str) -> tuple[int, str] | None:
        """The rank of the name that the header gives, and its unit or ""."""
        if not (found := self._spellings.fullmatch("".join(words(header)))):
            return None
        *names, unit = found.groups("")
        # A one-letter unit must stand apart: "delays" does not say seconds.
        glued = len(unit) == 1 and words(header)[-1] != unit
        return None if glued else (names.index(max(names)), unit)

    def find(self, headers: Sequence[str]) -> int | None:
        matches = ((self.match(header), index) for index, header in enumerate(headers))
        ranked = [(not match[1], match[0], index) for match, index in matches if match]
        return min(ranked)[2] if ranked else None

    def unit(self, header: str) -> str | None:
        match = self.match(header)
        return (match and match[1]) or self.usual_unit

    def lacks_unit(self, header: str) -> bool:
        return not (self.match(header) or (0, ""))[1]

    def scale(self, header: str) -> float:
        return self.units.get(self.unit(header) or "", 1.0)

    @property
    def example(self) -> str:
        """A header that would be recognised."""
        unit = self.usual_unit or next((u for u in ("ns", "hz") if u in self.units), "")
        return "_".join([*words(self.names[0]), unit]).rstrip("_")


@lru_cache(maxsize=4096)
def words(header: str) -> tuple[str, ...]:
    plain = unicodedata.normalize("NFKC", header.replace("\xba", "\xb0")).casefold()
    return tuple(re.findall(r"[^\W_]+", plain.replace("\xb0", " deg ").replace("\u03bc", "u")))


def angle_column(names: str) -> Column:
    return Column.of(names, ANGLES, "deg")


FREQUENCY = Column.of(
    "frequency, freq, frequencies, freqs, f, stimulus, freq axis, f axis, frequency axis, fvec, "
    "freq vec, freq1, data freq",
    HERTZ,
)
DELAY = Column.of("delay, delays, tau, toa, excess delay, path delay", SECONDS)
PHASE = angle_column("phase")
POWER = Column.of(
    "power, path power, gain, path gain, amplitude, magnitude, powers, gains, amplitudes, amp, "
    "pwr, received power, rx power",
    LEVELS | dict.fromkeys(("lin", "linear", "mw"), 1.0),
    "db",
)
LOSS = Column.of("path loss, pl, loss, measured path loss, attenuation", DECIBELS, "db")
DISTANCE = Column.of(
    "distance, dist, d, 3d distance, tx rx distance, separation, range", METRES, "m"
)
TIME = Column((*DELAY.names, "time", "t"), SECONDS)
ANGLE_COLUMNS = {
    "azimuth": angle_column(
        "azimuth, az, azim, azi, azimuths, azimuth angle, arrival azimuth, aoa, aoa az, "
        "rx azimuth, rx az, rx angle, phi, angle, angles"
    ),
    "elevation": angle_column(
        "elevation, el, elev, elevations, elevation angle, arrival elevation, eoa, rx elevation, "
        "rx el"
    ),
    "zenith": angle_column("zenith, zenith angle, arrival zenith, zoa"),
    "theta": angle_column("theta"),
    "departure_azimuth": angle_column(
        "departure azimuth, aod, aod az, tx azimuth, tx az, tx angle"
    ),
    "departure_elevation": angle_column("departure elevation, eod, tx elevation, tx el"),
    "departure_zenith": angle_column("departure zenith, zod"),
}
AXES = {"frequency": FREQUENCY, "time": TIME, **ANGLE_COLUMNS}

_LABELS = [name for column in (FREQUENCY, *ANGLE_COLUMNS.values()) for name in column.names]
_NAMES = "|".join(name.replace(" ", "[ _]?") for name in sorted(_LABELS, key=len, reverse=True))
_UNITS = "|".join(sorted({*ANGLES, *HERTZ, "\xb0"}, key=len, reverse=True))
_LABEL = re.compile(
    rf"(?<![a-z0-9.])(?:(?P<name>{_NAMES}) ?(?:[(\[](?P<early>{_UNITS})[)\]])?(?P<link>[=:_' ]*))?"
    r"(?P<sign>[-+\u2212]|minus|neg|m)?(?P<number>\d{1,12}(?:[.,p]\d+)?(?:e[+-]?\d{1,2})?)"
    rf"(?:[ _]?(?P<unit>{_UNITS}))?(?![a-z0-9])'?",
    re.IGNORECASE,
)


def axis_of(name: str) -> str | None:
    """The key in `AXES` of the quantity that a name gives."""
    return next((key for key, column in AXES.items() if column.match(name)), None)


def look_like_radians(angles: FloatArray) -> bool:
    """For angles without a unit. A few degrees go in round steps, and do not end at pi or 2 pi."""
    distinct = np.unique(angles[np.isfinite(angles)])
    if len(distinct) < 3 or np.abs(distinct).max() > 6.3:
        return False
    steps, half_turns = np.diff(distinct), np.abs(distinct).max() / np.pi
    at_pi = abs(half_turns - round(half_turns)) < 1e-3
    is_odd = not np.allclose(steps, np.round(steps, 2), rtol=0, atol=1e-5)
    if np.ptp(distinct) < 1:  # A narrow sector; or else the scatter of one angle in degrees.
        halves = 2 * np.degrees(steps)
        return is_odd and np.allclose(halves, np.round(halves).clip(1), rtol=0, atol=0.02)
    return at_pi or is_odd


def split_labels(names: Sequence[str]) -> tuple[list[str], dict[str, FloatArray]]:
    """Take the angles and frequencies out of names such as `S21_az-10` and `Gain Phi='90deg'`.

    Returns what is left of each name, and the labels under the header that their column would
    have, with NaN for a name without them. There are none unless they tell names apart.
    """
    split = [_split(name) for name in names]
    found = [labels for _, labels in split if labels]
    distinct = {tuple(labels.values()) for labels in found}
    if len(distinct) < 2 or any(labels.keys() != found[0].keys() for labels in found):
        return list(names), {}
    counting = distinct == {(n + 1.0,) for n in range(len(distinct))}
    if counting and any(key.startswith(("angle", "phi")) for key in found[0]):
        return list(names), {}  # As in `angle1, angle2`, which count phases.
    keys = {key: np.array([labels.get(key, np.nan) for _, labels in split]) for key in found[0]}
    angles = [m for name in names for m in _LABEL.finditer(name) if _is_angle(m)]
    if angles and all(m["name"] and m["sign"] == "-" and not m["link"] for m in angles):
        if not are_unsigned([own for key, own in keys.items() if not FREQUENCY.match(key)]):
            raise InputError(
                f"The hyphen in {angles[0].string!r} may be a sign or not. "
                "Write the angles as in az=-10 or az=10."
            )
        keys = {key: np.abs(values) for key, values in keys.items()}
    return [rest for rest, _ in split], keys


def are_unsigned(angles_deg: Sequence[FloatArray]) -> bool:
    """For angles that all follow a hyphen, as in `az-10`. Hardly anyone writes -0, or -270."""
    return any(np.any((own == 0) | (np.abs(own) > 180)) for own in angles_deg)


def _is_angle(label: re.Match[str]) -> bool:
    name, unit = label["name"] or "", (label["unit"] or label["early"] or "").lower()
    return bool(name or unit) and unit not in HERTZ and not FREQUENCY.match(name)


def _split(text: str) -> tuple[str, dict[str, float]]:
    labels = {}

    def take(match: re.Match[str]) -> str:
        name = (match["name"] or "").lower()
        unit = (match["unit"] or match["early"] or "").lower()
        value = float(re.sub("[,pP]", ".", match["number"]))
        value = value if match["sign"] in (None, "+") else 0.0 - value
        if unit in HERTZ:
            labels["frequency (hz)"] = round(value * HERTZ[unit], 3)
        elif FREQUENCY.match(name) and "=" in match["link"]:
            labels["frequency"] = value
        elif _is_angle(match):
            labels[f"{name or 'angle'} ({'rad' if 'rad' in unit else 'deg'})"] = value
        else:
            return match[0]
        return " "

    rest = re.sub(r"[(\[][ ,;]*[)\]]", "", _LABEL.sub(take, text)).strip(" -_,;:@")
    return rest if labels else text, labels
