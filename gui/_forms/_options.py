"""A form for a dataclass of options, in the units and under the names of the command's flags."""

import dataclasses
import re
from collections.abc import Collection, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any, Generic, TypeVar

from pydantic import Field, create_model

from chansounder import InputError
from chansounder._internal import Table, options_of
from chansounder.gui._format import title_and_unit
from chansounder.gui._forms._form import Form
from chansounder.gui._forms._values import plain_types
from chansounder.gui._services import UiServices
from chansounder.storage._internal import SettingsError, validate

OptionsT = TypeVar("OptionsT")
# A whole command is matched only so that its flags, which are to be typed, stay as they are.
_FLAG = re.compile(r"\bchansounder [a-z]+ .*|(?<![\w-])--([a-z][a-z-]*[a-z])")


@cache
def _schema_of(kind: type) -> type[Table]:
    keys = dict[str, Any]()
    for key, option in options_of(kind).items():
        hint = tuple[str, ...] if option.hint == Sequence[str] else option.hint
        hint = str | Path if Path in plain_types(hint) else hint
        words = re.sub(r"\bNone\b", "Empty", option.help)
        keys[key] = hint | None, Field(option.shown(option.default), description=words)
    return create_model(kind.__name__, __base__=Table, **keys)


def reword_flags(text: str, *kinds: type) -> str:
    """Name the fields for these options in place of the command line's flags."""
    keys = {key for kind in kinds for key in options_of(kind)}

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
        self._start, self._schema, self._known = start, _schema_of(kind), options_of(kind)
        self._given = {
            key: option.shown(getattr(start, option.name))
            for key, option in self._known.items()
            if getattr(start, option.name) != option.default
        }
        keys = {key: self._schema.model_fields[key] for key in (*(unfolded or ()), *self._known)}
        named = {key: {name: name for name in names} for key, names in (choices or {}).items()}
        super().__init__(
            ui, title, keys, self._given, options=named, unfolded=unfolded, narrow=True
        )

    def options(self) -> OptionsT | None:
        """None if something is wrong, which the form then shows."""
        self.show_problems(())
        edits = {k: v for k, v in self.values.items() if v != self._given.get(k)}
        try:
            typed, changes = validate(self._schema, edits, ""), {}
            for key in edits:
                option, value = self._known[key], getattr(typed, key)
                changes[option.name] = option.default if value is None else option.meant(value)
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
