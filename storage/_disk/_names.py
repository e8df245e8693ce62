"""Users' names as file names that every system takes."""

import hashlib
import re

_UNSAFE = re.compile(r"[^\w.+ -]|^[. -]|[. ]$")
_WINDOWS_DEVICES = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\.|$)", re.IGNORECASE)
# Two such parts stay within the 255 bytes that file systems allow a name.
_LONGEST_BYTES = 100


def safe_file_name(name: str) -> str:
    """The name with separators and other special characters spelt as %XX, so none is lost."""
    safe = _UNSAFE.sub(_escape, name)
    if _WINDOWS_DEVICES.match(safe):
        safe = f"%{ord(safe[0]):02X}{safe[1:]}"
    if len(safe.encode()) > _LONGEST_BYTES:
        digest = hashlib.sha256(safe.encode()).hexdigest()[:12]
        safe = f"{safe.encode()[: _LONGEST_BYTES - 13].decode(errors='ignore')}~{digest}"
    return safe


def scan_file_name(position: str, band: str) -> str:
    return f"{safe_file_name(position)}_{safe_file_name(band)}.h5"


def _escape(match: re.Match[str]) -> str:
    return "".join(f"%{byte:02X}" for byte in match[0].encode(errors="surrogateescape"))
