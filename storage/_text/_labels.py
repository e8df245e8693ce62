"""Angles and frequencies that stand within a name, such as `S21_az-10` or `Gain Phi='90deg'`."""

import re
from collections.abc import Sequence

from chansounder.storage._text._headers import ANGLE_COLUMNS, ANGLES, FREQUENCY, HERTZ

Labels = dict[str, float]
"""Values under the header that their column would have."""

_KNOWN = [name for column in (FREQUENCY, *ANGLE_COLUMNS.values()) for name in column.names]
_NAMES = "|".join(name.replace(" ", "[ _]?") for name in sorted(_KNOWN, key=len, reverse=True))
_UNITS = "|".join(sorted({*ANGLES, *HERTZ, "\xb0"}, key=len, reverse=True))
_LABEL = re.compile(
    rf"(?<![a-z0-9.])(?:(?P<name>{_NAMES}) ?(?:[(\[](?P<early>{_UNITS})[)\]])?(?P<link>[=:_' ]*))?"
    r"(?P<sign>[-+\u2212]|minus|neg|m)?(?P<number>\d{1,12}(?:[.,p]\d+)?(?:e[+-]?\d{1,2})?)"
    rf"(?:[ _]?(?P<unit>{_UNITS}))?(?![a-z0-9])'?",
    re.IGNORECASE,
)


def split_labels(names: Sequence[str]) -> list[tuple[Labels, str]]:
    """Each name's labels and the rest of it. There are none unless they tell names apart."""
    split = [_split(name) for name in names]
    found = [labels for labels, _ in split if labels]
    if not found or any(labels.keys() != found[0].keys() for labels in found):
        return [({}, name) for name in names]
    distinct = {tuple(labels.values()) for labels in found}
    # As in `angle1, angle2` and `Trace 1 deg, Trace 2 deg`, which count phases.
    counted = distinct == {(n + 1.0,) for n in range(len(distinct))} and any(
        key.startswith(("angle", "phi")) for key in found[0]
    )
    return split if len(distinct) > 1 and not counted else [({}, name) for name in names]


def _split(text: str) -> tuple[Labels, str]:
    labels: Labels = {}

    def take(match: re.Match[str]) -> str:
        name = (match["name"] or "").lower()
        unit = (match["unit"] or match["early"] or "").lower().replace("\xb0", "deg")
        value = float(re.sub("[,pP]", ".", match["number"]))
        value = value if match["sign"] in (None, "+") else 0.0 - value
        if unit in HERTZ:
            labels["frequency (hz)"] = round(value * HERTZ[unit], 3)
        elif FREQUENCY.match(name):
            if "=" not in match["link"]:
                return match[0]
            labels["frequency"] = value
        elif name or unit:
            labels[f"{name or 'angle'} ({'rad' if 'rad' in unit else 'deg'})"] = value
        else:
            return match[0]
        return " "

    rest = _LABEL.sub(take, text)
    return labels, re.sub(r"[(\[][ ,;]*[)\]]", "", rest).strip(" -_,;:@") if labels else text
