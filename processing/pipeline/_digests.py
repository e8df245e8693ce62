"""Short stand-ins for files, settings and the software, to tell whether any has changed."""

import hashlib
import json
from functools import cache
from pathlib import Path
from typing import Any

import chansounder
from chansounder import storage


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def fingerprint(*values: Any) -> str:
    return hashlib.sha256(json.dumps(values, sort_keys=True, default=str).encode()).hexdigest()


@cache
def software_fingerprint() -> str:
    """Changes with any edit to the code, since results then may, whatever the version says."""
    digest = hashlib.sha256(chansounder.__version__.encode())
    folders = {
        Path(chansounder.__file__).parent: "*",
        Path(storage.__file__).parent: "**/*",
        Path(__file__).parents[1]: "**/*",
    }
    for folder, pattern in folders.items():
        for path in sorted(folder.glob(pattern)):
            if path.suffix in (".py", ".toml", ".j2", ".css"):
                digest.update(path.read_bytes())
    return digest.hexdigest()
