"""The base of every table in a campaign, room or model file."""

import difflib
from collections.abc import Mapping
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel, ConfigDict, ValidationInfo, field_validator, model_validator
from pydantic_core import PydanticCustomError

Location = tuple[str | int, ...]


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

    @field_validator("*", mode="before")
    @classmethod
    def _choose_in_any_case(cls, value: Any, info: ValidationInfo) -> Any:
        annotation = cls.model_fields[info.field_name or ""].annotation
        if isinstance(value, str) and get_origin(annotation) is Literal:
            return next((c for c in get_args(annotation) if str(c).lower() == value.lower()), value)
        return value


def key_error(location: Location, message: str) -> PydanticCustomError:
    """Raise this from a validator to blame a key below the table being checked."""
    return PydanticCustomError("key", "{message}", {"message": message, "below": location})


def suggest(word: str, known: list[str]) -> str:
    nearest = difflib.get_close_matches(word.lower(), known, n=1, cutoff=0.5)
    return f"Did you mean {nearest[0]!r}?" if nearest else f"Choose from: {', '.join(known)}."
