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
from typing import Any, Generic, TypeVar, get_args, get_type_hints

from pydantic import Field, create_model

from chansounder import InputError
from chansounder._internal import Table, split_names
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


@dataclasses.dataclass(frozen=True)
class _Option:
    name: str
    key: str
    unit: float | None
    annotation: Any
    default: Any
    help: str

    @property
    def is_file(self) -> bool:
        return Path in plain_types(self.annotation)

    @property
    def is_names(self) -> bool:
        return any(get_args(kind)[:1] == (str,) for kind in plain_types(self.annotation))

    @property
    def typed_as(self) -> Any:
        return str | None if self.is_file or self.is_names else self.annotation

    def shown(self, value: Any) -> Any:
        if value is None or self.is_names:
            return ", ".join(value or ()) or None
        if isinstance(value, tuple):
            return [self.shown(item) for item in value]
        if self.unit is not None:
            return float(f"{value / self.unit:.12g}")
        return str(value) if self.is_file else value

    def meant(self, value: Any) -> Any:
        if value is None:
            return self.default
        if self.is_names:
            return tuple(split_names(value))
        if isinstance(value, tuple):
            return tuple(self.meant(item) for item in value)
        return value if self.unit is None else value * self.unit


@cache
def _options_of(kind: type) -> dict[str, _Option]:
    """By key. An attribute that holds further options gets a form of its own."""
    hints, helps, options = get_type_hints(kind), _attribute_docs(kind), {}
    for field in dataclasses.fields(kind):
        name = field.name
        if not dataclasses.is_dataclass(hints[name]):
            si, flag, unit = next((u for u in _FLAG_UNITS if name.endswith(u[0])), ("", "", None))
            key = name.removesuffix(si) + flag
            options[key] = _Option(name, key, unit, hints[name], field.default, helps.get(name, ""))
    return options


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
        options = _options_of(type(start))  # type: ignore[arg-type]
        fields: dict[str, Any] = {
            key: (o.typed_as | None, Field(o.shown(o.default), description=o.help))
            for key, o in options.items()
        }
        given = {key: getattr(start, option.name) for key, option in options.items()}
        plan = FormPlan(
            title=title,
            location=(),
            schema=create_model(title, __base__=Table, **fields),
            keys=[*(unfolded or ()), *options],
            options=choices or {},
            files=[key for key, option in options.items() if option.is_file],
            unfolded=unfolded,
            narrow=True,
        )
        values = {k: options[k].shown(v) for k, v in given.items() if v != options[k].default}
        super().__init__(ui, plan, values)
        self._start, self._options, self._schema = start, options, plan.schema
        self._given = values

    def options(self) -> OptionsT | None:
        """None if something is wrong, which the form then shows."""
        self.show_problems(())
        edits = {k: v for k, v in self.values.items() if v != self._given.get(k)}
        try:
            typed = validate(self._schema, edits, "")
            options = [self._options[key] for key in edits]
            changes = {option.name: option.meant(getattr(typed, option.key)) for option in options}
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
