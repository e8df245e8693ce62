"""A dataclass of options as its user sees it, so that flags and forms need no list of their own."""

import ast
import inspect
import math
import sys
from contextlib import suppress
from dataclasses import MISSING, fields
from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple, get_type_hints

# An attribute's ending in SI units, that of its flag, and the size of the flag's unit.
_FLAG_UNITS = (
    ("_rate_hz", "_rate_mhz", 1e6),
    ("_hz", "_ghz", 1e9),
    ("_rad", "_deg", math.pi / 180),
    ("", "", None),
)


class Option(NamedTuple):
    name: str
    hint: Any
    default: Any
    help: str
    """The attribute's docstring."""
    unit: float | None
    """That of the flag, in SI units."""

    def shown(self, value: Any) -> Any:
        """In the flag's unit."""
        if isinstance(value, tuple | list):
            return [*map(self.shown, value)]
        return value if None in (value, self.unit) else float(f"{value / self.unit:.12g}")

    def meant(self, value: Any) -> Any:
        """The inverse."""
        if isinstance(value, tuple | list):
            return tuple(map(self.meant, value))
        return value if None in (value, self.unit) else value * self.unit


@cache
def options_of(kind: type) -> dict[str, Option]:
    """By their flags' names, such as `frequency_ghz`. A field that a factory fills is left out."""
    helps = {}
    with suppress(OSError):  # Installed without its sources.
        # Asked for the class alone, `inspect` would parse its module once more.
        module = ast.parse(inspect.getsource(sys.modules[kind.__module__]))
        own = (n for n in module.body if isinstance(n, ast.ClassDef) and n.name == kind.__name__)
        for first, second in pairwise(next(own).body):
            match first, second:
                case ast.AnnAssign(ast.Name(name)), ast.Expr(ast.Constant(str(text))):
                    helps[name] = " ".join(text.split()).replace("`", "")
    hints, options = get_type_hints(kind), {}
    for name, default in ((f.name, f.default) for f in fields(kind) if f.default is not MISSING):
        si, ending, unit = next(row for row in _FLAG_UNITS if name.endswith(row[0]))
        option = Option(name, hints[name], default, helps.get(name, ""), unit)
        options[name.removesuffix(si) + ending] = option
    return options
