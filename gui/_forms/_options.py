"""A form for a dataclass of options, in the units and under the names of the command's flags."""

import ast
import dataclasses
import inspect
import math
import re
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Any, Generic, TypeVar, get_type_hints

from pydantic import Field, create_model

from chansounder import InputError
from chansounder._internal import Table
from chansounder.gui._forms._form import Form, FormPlan
from chansounder.gui._forms._values import plain_types, title_and_unit
from chansounder.gui._services import UiServices
from chansounder.storage._internal import SettingsError, validate

OptionsT = TypeVar("OptionsT")
# An attribute's ending in SI units, that of its flag, and the size of the flag's unit.
_FLAG_UNITS = (
    ("_rate_hz", "_rate_mhz", 1e6),
    ("_hz", "_ghz", 1e9),
    ("_rad", "_deg", math.pi / 180),
)
# A whole command is matched only so that its flags, which are to be typed, stay as they are.
_FLAG = re.compile(r"\bchansounder [a-z]+ .*|(?<![\w-])--([a-z][a-z-]*[a-z])")


def _flag_of(name: str) -> tuple[str, float | None]:
    """An attribute's key in the form, and the size of its unit there."""
    si, flag, unit = next((u for u in _FLAG_UNITS if name.endswith(u[0])), ("", "", None))
    return name.removesuffix(si) + flag, unit


def _shown(value: Any, unit: float | None) -> Any:
    if isinstance(value, tuple | list):
        return [_shown(item, unit) for item in value]
    if unit is not None and value is not None:
        return float(f"{value / unit:.12g}")
    return str(value) if isinstance(value, Path) else value


def _meant(value: Any, unit: float | None) -> Any:
    if isinstance(value, tuple):
        return tuple(_meant(item, unit) for item in value)
    return value if unit is None else value * unit


@cache
def _options_of(kind: type) -> dict[str, str]:
    """The attributes, by key. One that holds further options gets a form of its own."""
    plain = (f.name for f in dataclasses.fields(kind) if f.default is not dataclasses.MISSING)
    return {_flag_of(name)[0]: name for name in plain}


@cache
def _schema_of(kind: type) -> type[Table]:
    hints, helps, keys = get_type_hints(kind), _attribute_docs(kind), dict[str, Any]()
    for key, name in _options_of(kind).items():
        hint = tuple[str, ...] if hints[name] == Sequence[str] else hints[name]
        hint = str | Path if Path in plain_types(hint) else hint
        default = _shown(getattr(kind, name), _flag_of(name)[1])
        keys[key] = hint | None, Field(default, description=helps.get(name, ""))
    return create_model(kind.__name__, __base__=Table, **keys)


def _attribute_docs(kind: type) -> dict[str, str]:
    docs = {}
    with suppress(OSError):  # Installed without its sources.
        (definition,) = ast.parse(inspect.getsource(kind)).body
        for first, second in pairwise(getattr(definition, "body", ())):
            match first, second:
                case ast.AnnAssign(ast.Name(name)), ast.Expr(ast.Constant(str(text))):
                    docs[name] = re.sub(r"\bNone\b", "Empty", " ".join(text.split()))
    return {name: text.replace("`", "") for name, text in docs.items()}


def reword_flags(text: str, *kinds: type) -> str:
    """Name the fields for these options in place of the command line's flags."""
    keys = {key for kind in kinds for key in _options_of(kind)}

    def title(match: re.Match[str]) -> str:
        return f"“{title_and_unit(key)[0]}”" if (key := _key_of(match)) in keys else match[0]

    return _FLAG.sub(title, text).replace("`", "")


def _key_of(flag: re.Match[str]) -> str:
    return (flag[1] or "").replace("-", "_")


class OptionsForm(Form, Generic[OptionsT]):
    """A value that the user leaves alone stays exactly what it was."""

    def __init__(
        self,
        ui: UiServices,
        title: str,
        start: OptionsT,
        *,
        choices: Mapping[str, Sequence[str]] | None = None,
        unfolded: Collection[str] | None = None,
    ) -> None:
        kind: type = type(start)
        self._start, self._schema, self._names = start, _schema_of(kind), _options_of(kind)
        self._given = {
            key: _shown(getattr(start, name), _flag_of(name)[1])
            for key, name in self._names.items()
            if getattr(start, name) != getattr(kind, name)
        }
        keys, options = [*(unfolded or ()), *self._names], choices or {}
        plan = FormPlan(title, (), self._schema, keys, (), options, unfolded=unfolded, narrow=True)
        super().__init__(ui, plan, self._given)

    def options(self) -> OptionsT | None:
        """None if something is wrong, which the form then shows."""
        self.show_problems(())
        edits = {k: v for k, v in self.values.items() if v != self._given.get(k)}
        try:
            typed, changes = validate(self._schema, edits, ""), {}
            for key in edits:
                name, value = self._names[key], getattr(typed, key)
                default = getattr(type(self._start), name)
                changes[name] = default if value is None else _meant(value, _flag_of(name)[1])
            return dataclasses.replace(self._start, **changes)  # type: ignore[type-var]
        except SettingsError as error:
            self.show_problems(error.problems)
        except InputError as error:
            self.show_problem((), self.reword_flags(str(error)))
        return None

    def reword_flags(self, text: str) -> str:
        """Advice names flags. Here those are fields, which are unfolded if need be."""
        for key in self.fields.keys() & map(_key_of, _FLAG.finditer(text)):
            self.fields[key].show()
        return reword_flags(text, type(self._start))
