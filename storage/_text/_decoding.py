"""Turning the files that people save into text."""

import locale
import unicodedata
from pathlib import Path
from typing import Any

from charset_normalizer import from_bytes

from chansounder import InputError

LARGEST_TEXT_MB = 500
START_BYTES = 16384
# UTF-16 and UTF-32 are known by their byte-order mark. Without it, any other text could be one.
_UNICODE = ["ascii", "utf_8", "utf_16", "utf_32"]
# The library scores samples as prose. That rejects tables of numbers, and takes names such as Łódź
# in UTF-8 for a code page. With a sample of one byte, the first encoding that fits all bytes wins.
_UNSCORED: dict[str, Any] = {"steps": 1, "chunk_size": 1, "threshold": 1e9}


def read_text(path: Path, limit_mb: float = LARGEST_TEXT_MB) -> str:
    """A file's text with LF line ends: UTF-8, UTF-16, UTF-32, or a Windows code page."""
    data = read_bytes(path, int(limit_mb * 1e6) + 1)
    if len(data) > limit_mb * 1e6:
        raise InputError(f"{path} is larger than the limit of {limit_mb:g} MB. Split it.")
    text = decode(data)
    if text.count("\0", 0, 4096) > min(8, len(text) / 4):
        raise InputError(
            f"{path} is not a text file in a known encoding, and its format is not read. "
            "Save it as plain text or CSV, in UTF-8."
        )
    return text.replace("\0", "\ufffd")


def read_start(path: Path, size: int = START_BYTES) -> str:
    """Enough of a file to tell what kind it is."""
    return decode(read_bytes(path, size))


def read_bytes(path: Path, most: int) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(min(most, path.stat().st_size or most))  # A pipe has no size.
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the name.") from error


def decode(data: bytes) -> str:
    """Bytes that fit none of the encodings give NULs, as a binary file does."""
    own = locale.getencoding()
    # Nothing tells Windows' single-byte pages apart, so the computer's own replaces the Western.
    encodings = [*_UNICODE, own, own if own.startswith("cp125") else "cp1252"]
    match = from_bytes(data, cp_isolation=encodings, preemptive_behaviour=False, **_UNSCORED)
    text = str(match.best() or "\0").lstrip("\ufeff").removesuffix("\x1a")
    return plain(text.replace("\r\n", "\n").replace("\r", "\n"))


def plain(text: str) -> str:
    """Names that look the same become the same: accents are composed, and spaces ordinary."""
    return unicodedata.normalize("NFC", text.replace("\xa0", " ").replace("\u202f", " "))
