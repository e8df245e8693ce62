"""The base of every table in a campaign, room or model file."""

import difflib
from collections.abc import Mapping
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel, ConfigDict, model_validator
from pydantic_core import PydanticCustomError

Location = tuple[str | int, ...]


class Table(BaseModel):
    """A TOML table: frozen, finite, and with unknown keys answered by the nearest known one."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _read_as_typed(cls, data: Any) -> Any:
        """A choice among words may be in any letter case."""
        if not isinstance(data, Mapping):
            return data
        known = {field.alias or name: field.annotation for name, field in cls.model_fields.items()}
        table = dict(data)
        for key, value in data.items():
            if key not in known and cls.model_config.get("extra") == "forbid":
                raise key_error((key,), f"unknown key. {suggest(str(key), list(known))}")
            if isinstance(value, str) and get_origin(known.get(key)) is Literal:
                choices = {str(choice).lower(): choice for choice in get_args(known[key])}
                table[key] = choices.get(value.lower(), value)
        return table


def key_error(location: Location, message: str) -> PydanticCustomError:
    """Raise this from a validator to blame a key below the table being checked."""
    return PydanticCustomError("key", "{message}", {"message": message, "below": location})


def suggest(word: str, known: list[str]) -> str:
    nearest = difflib.get_close_matches(word.lower(), known, n=1, cutoff=0.5)
    return f"Did you mean {nearest[0]!r}?" if nearest else f"Choose from: {', '.join(known)}."
