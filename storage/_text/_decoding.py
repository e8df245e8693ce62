"""Turning the files that people save into text."""

import locale
import unicodedata
from pathlib import Path

from charset_normalizer import CharsetMatch, from_bytes

from chansounder import InputError

LARGEST_TEXT_MB = 500
START_BYTES = 16384
# Left to choose among all code pages, the library takes short Western text for something else.
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", locale.getencoding(), "cp1252"]


def read_text(path: Path, limit_mb: float = LARGEST_TEXT_MB) -> str:
    """A file's text with LF line ends: UTF-8, UTF-16, UTF-32, or a Windows code page."""
    data = read_bytes(path, int(limit_mb * 1e6) + 1)
    if len(data) > limit_mb * 1e6:
        raise InputError(f"{path} is larger than the limit of {limit_mb:g} MB. Split it.")
    if is_binary(text := decode(data)):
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
    # Numbers and punctuation look like noise to the library, so no amount of that is too much.
    found = from_bytes(data, cp_isolation=_ENCODINGS, threshold=1e9, preemptive_behaviour=False)
    text = (
        str(min(found, key=_unlikeliness, default="\0" * 99)).lstrip("\ufeff").removesuffix("\x1a")
    )
    return plain(text.replace("\r\n", "\n").replace("\r", "\n"))


def _unlikeliness(match: CharsetMatch) -> tuple[bool, ...]:
    """The library's own ranking is for prose, and takes some tables in UTF-8 for a code page."""
    text, is_utf_8 = str(match), "utf_8" in match.could_be_from_charset
    return is_binary(text), "\n" not in text and "\r" not in text, not is_utf_8


def is_binary(text: str) -> bool:
    return text.count("\0", 0, 4096) > min(8, len(text) / 4)


def plain(text: str) -> str:
    """Names that look the same become the same: accents are composed, and spaces ordinary."""
    return unicodedata.normalize("NFC", text.replace("\xa0", " ").replace("\u202f", " "))
