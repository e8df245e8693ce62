"""Campaign, room and model files: TOML checked against a pydantic model, with plain errors."""

import difflib
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator
from pydantic_core import ErrorDetails, PydanticCustomError

from chansounder import InputError
from chansounder.storage._text import read_text

Location = tuple[str | int, ...]
ModelT = TypeVar("ModelT", bound=BaseModel)


class Table(BaseModel):
    """A TOML table: frozen, finite, and with unknown keys answered by the nearest known one."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, data: Any) -> Any:
        if isinstance(data, Mapping) and cls.model_config.get("extra") == "forbid":
            known = [field.alias or name for name, field in cls.model_fields.items()]
            for key in data:
                if key not in known:
                    raise key_error((key,), f"unknown key. {suggest(str(key), known)}")
        return data


class SettingsError(InputError):
    """What is wrong in a file, with each problem's place for a form to show it at."""

    def __init__(self, source: str, problems: list[tuple[Location, str]]) -> None:
        self.source, self.problems = source, problems
        location, message = problems[0]
        more = f" ({len(problems) - 1} more after this one.)" if len(problems) > 1 else ""
        super().__init__(": ".join(filter(None, [source, dotted(location), message])) + more)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.source, self.problems)


def key_error(location: Location, message: str) -> PydanticCustomError:
    """Raise this from a validator to blame a key below the table being checked."""
    return PydanticCustomError("key", "{message}", {"message": message, "below": location})


def suggest(word: str, known: list[str]) -> str:
    nearest = difflib.get_close_matches(word.lower(), known, n=1, cutoff=0.5)
    return f"Did you mean {nearest[0]!r}?" if nearest else f"Choose from: {', '.join(known)}."


def dotted(location: Location) -> str:
    """A key's place as users count it: `bands[1].points` is in the first band."""
    parts = (f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in location)
    return "".join(parts).removeprefix(".")


def read_toml(path: Path) -> dict[str, Any]:
    return parse_toml(read_text(path, limit_mb=20), str(path))


def parse_toml(text: str, source: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f"{source} is not valid TOML: {error}. Check that line: text needs straight quotes, "
            "numbers a decimal point, and Windows paths single quotes."
        ) from error


def validate(model: type[ModelT], data: Mapping[str, Any], source: str) -> ModelT:
    try:
        return model.model_validate(data)
    except ValidationError as error:
        raise SettingsError(source, [_explain(detail) for detail in error.errors()]) from error


def _explain(detail: ErrorDetails) -> tuple[Location, str]:
    location = (*detail["loc"], *detail.get("ctx", {}).get("below", ()))
    message = detail["msg"].removeprefix("Value error, ")
    if detail["type"] == "missing":
        return location, "this is required. Add it."
    if detail["type"] in ("key", "value_error"):
        return location, message
    if detail["type"] in ("model_type", "dict_type"):
        message = "should be a table"
    return location, f"{message.removeprefix('Input ')}; got {str(detail['input'])[:60]!r}."
