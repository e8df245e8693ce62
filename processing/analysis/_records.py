"""Dataclasses in an npz file: as JSON, with their arrays beside it. Nothing in it is ever run.

What is read is checked against the type hints, so a new field needs no code here.
"""

import json
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from pydantic import ConfigDict, TypeAdapter

from chansounder import Diagnostic
from chansounder.storage._internal import inside, new_file

Record = TypeVar("Record")


def write_records(path: Path, *records: Any, overwrite: bool = True) -> None:
    """Each is filed under the name of its class."""
    arrays: dict[str, Any] = {}

    def plain(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            arrays[name := str(len(arrays))] = value
            return {"$array": name}
        if isinstance(value, Diagnostic):
            return {"$diagnostic": plain(value.as_dict())}
        if is_dataclass(value):
            value = {item.name: getattr(value, item.name) for item in fields(value) if item.init}
        if isinstance(value, Mapping):
            return {key: plain(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [*map(plain, value)]
        return value.item() if isinstance(value, np.generic) else value

    for record in records:
        text = json.dumps(plain(record))
        arrays[type(record).__name__] = np.frombuffer(text.encode(), np.uint8)
    with new_file(path, overwrite=overwrite) as temporary, temporary.open("wb") as file:
        np.savez(file, **arrays)


def read_record(path: Path, kind: type[Record], **known: Any) -> Record | None:
    """None if the file is absent, a link or damaged, or has no such record. `known` are fields."""
    adapter = _adapter(kind)  # type: ignore[arg-type]

    def revived(item: dict[str, Any]) -> Any:
        if "$array" in item:
            return arrays[item["$array"]]
        return Diagnostic(**item["$diagnostic"]) if "$diagnostic" in item else item

    try:
        with inside(path.parent, path.name).open("rb") as file, np.load(file) as arrays:
            stored = json.loads(arrays[kind.__name__].tobytes(), object_hook=revived)
        return adapter.validate_python([stored | known])[0]
    except Exception:  # Damage shows up as nearly any error of zipfile, numpy or pydantic.
        return None


@cache
def _adapter(kind: Any) -> TypeAdapter[Any]:
    # A dataclass takes no configuration of its own, but inherits a list's.
    return TypeAdapter(list[kind], config=ConfigDict(arbitrary_types_allowed=True))
