"""Decoding the text files that people save."""

import codecs
import locale
import re
import unicodedata
from pathlib import Path

from chansounder import InputError

LARGEST_TEXT_MB = 500

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_UNDECODED = re.compile("[\udc80-\udcff]")
# What Cyrillic or East Asian bytes become in Windows-1252, and Western words never hold.
_NOT_WESTERN = re.compile(r"[^\x00-\x7f\xa0]{4}|[\ufffd\u0192\u02c6\u02dc\xa4\xa6\xa8\xaf\xb8]")


def read_text(path: Path, limit_mb: float = LARGEST_TEXT_MB) -> str:
    """A file's text with LF line ends: UTF-8, UTF-16, UTF-32, or a Windows code page."""
    text, certain = read_any_text(path, limit_mb)
    if not certain:
        for number, line in enumerate(text.split("\n"), 1):
            if _NOT_WESTERN.search(line) and not line.lstrip().startswith("#"):
                raise unknown_encoding(f"{path}, line {number}")
    return text


def read_any_text(path: Path, limit_mb: float = LARGEST_TEXT_MB) -> tuple[str, bool]:
    """The text, and whether its letters beyond ASCII are right. Its numbers always are."""
    text, certain = decode(read_bytes(path, limit_mb))
    if text.count("\0", 0, 4096) > 8:
        raise InputError(
            f"{path} is not a text file, and its format is not read. Save it as plain text or CSV."
        )
    text = text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")
    return plain(text.lstrip("\ufeff")), certain


def plain(text: str) -> str:
    """Names that look the same become the same: accents are composed, and spaces ordinary."""
    return unicodedata.normalize("NFC", text.replace("\xa0", " ").replace("\u202f", " "))


def read_bytes(path: Path, limit_mb: float) -> bytes:
    try:
        if path.stat().st_size <= limit_mb * 1e6:
            with path.open("rb") as file:
                # A pipe reports no size, so the limit is held while reading too.
                data = file.read() if path.is_file() else file.read(int(limit_mb * 1e6) + 1)
            if len(data) <= limit_mb * 1e6:
                return data
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the name.") from error
    raise InputError(f"{path} is larger than the limit of {limit_mb:g} MB. Split it.")


def first_bytes(path: Path, size: int = 16384) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(size)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the name.") from error


def read_start(path: Path, size: int = 16384) -> str:
    """Enough of a file to tell what kind it is."""
    return decode(first_bytes(path, size))[0].replace("\r\n", "\n").replace("\r", "\n")


def unknown_encoding(place: str) -> InputError:
    return InputError(f"{place}: the text's encoding is not recognised. Save the file as UTF-8.")


def decode(data: bytes) -> tuple[str, bool]:
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    wide = marked if marked != "utf-8-sig" else None
    if wide := wide or _unmarked_utf16(data[:400]):
        return data.decode(wide, errors="replace"), True
    try:
        return data.decode("utf-8-sig"), True
    except UnicodeDecodeError:
        return _decode_legacy(data)


def _unmarked_utf16(start: bytes) -> str | None:
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 40:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _decode_legacy(data: bytes) -> tuple[str, bool]:
    partly = data.decode("utf-8-sig", errors="surrogateescape")
    stray = _UNDECODED.subn("", partly)[1]
    if len(partly) - len(partly.encode("ascii", errors="ignore")) >= 3 * stray:
        # UTF-8 into which another editor has put a few bytes of its own.
        return _UNDECODED.sub(_as_western, partly), True
    own_page = codecs.lookup(locale.getencoding()).name
    if own_page not in ("utf-8", "ascii", "cp1252", "iso8859-1"):
        return data.decode(own_page, errors="replace"), True
    text = data.decode("cp1252", errors="replace")
    return text, not _NOT_WESTERN.search(text)


def _as_western(match: re.Match[str]) -> str:
    return match[0].encode(errors="surrogateescape").decode("cp1252", errors="replace")
