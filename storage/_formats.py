"""Telling a file's format from its first bytes and its name."""

import re
from pathlib import Path
from typing import Literal

from chansounder import InputError
from chansounder.storage._text._decoding import decode, first_bytes

Format = Literal["arrays", "workbook", "wav", "citi", "mdif", "touchstone", "msi", "table"]

TOUCHSTONE_SUFFIX = re.compile(r"\.[syzgh](\d{1,3})p|\.ts|\.snp", re.IGNORECASE)
# Best first, for folders that hold every sweep in two formats.
SUFFIXES: dict[str, Format] = {
    **dict.fromkeys((".cti", ".citi", ".cit"), "citi"),
    **dict.fromkeys((".mdf", ".mdif"), "mdif"),
    **dict.fromkeys((".npz", ".npy", ".mat", ".h5", ".hdf5"), "arrays"),
    ".wav": "wav",
    **dict.fromkeys((".csv", ".tsv", ".prn", ".dat", ".txt"), "table"),
    **dict.fromkeys((".xlsx", ".xlsm"), "workbook"),
}
_LINES = re.IGNORECASE | re.MULTILINE
OPTION_LINE = re.compile(r"^[ \t]*#[ \t]*[kmg]?hz[ \t]+[syzgh][ \t]+(ri|ma|db)\b", _LINES)
_SIGNATURES: dict[Format, bytes] = {
    "arrays": rb"MATLAB \d\.\d MAT|\x93NUMPY|\x89HDF",
    "wav": rb"(RIF[FX]|RF64)....WAVE",
}
_MARKS: dict[Format, re.Pattern[str]] = {
    "citi": re.compile(r'^[ \t"]*CITIFILE', _LINES),
    "mdif": re.compile(r"^[ \t]*BEGIN[ \t]+(ACDATA\b|\S+\s*^([!#].*\s*)*[ \t]*%[ \t]*f)", _LINES),
    "touchstone": OPTION_LINE,
    "msi": re.compile(r"^[ \t]*(HORIZONTAL|VERTICAL)[ \t]+\d+\s*$", _LINES),
}
_AS_SHEET = "Save it as .xlsx or CSV"
_AS_ARRAYS = "Save its arrays as .npz, .mat or CSV"
_AS_SWEEP = "Recall it on the analyser, and save the data as Touchstone or CSV"
_AS_PATTERN = "Export the pattern as a text table of theta, phi and gain"
# What it is, its suffixes, how it starts, and the remedy.
_NOT_READ = (
    ("an Excel 97 or binary workbook", ".xls .xlsb", rb"\xd0\xcf\x11\xe0", _AS_SHEET),
    ("an OpenDocument or Numbers sheet", ".ods .numbers", None, _AS_SHEET),
    ("a Python pickle", ".pkl .pickle .ntwk", rb"\x80[\x02-\x05]", _AS_ARRAYS),
    ("a Parquet or Arrow table", ".parquet .feather", rb"PAR1|ARROW1", _AS_ARRAYS),
    ("a LabVIEW TDMS file", ".tdms", rb"TDSm", _AS_ARRAYS),
    ("a classic NetCDF file", "", rb"CDF[\x01\x02\x05]", _AS_ARRAYS),
    ("a recording of raw samples", ".sigmf .sigmf-data .sigmf-meta .iq .cfile", None, _AS_ARRAYS),
    ("an analyser's state", ".sta .csa .cst .zvx .znx .chx .cha", None, _AS_SWEEP),
    ("a field solver's far field", ".ffd .ffs .ffe .uan", None, _AS_PATTERN),
    ("compressed audio", ".flac .mp3 .ogg", rb"fLaC|OggS", "Save it as WAV"),
    ("a compressed file", ".gz .bz2 .xz .7z .rar .tar", rb"\x1f\x8b|7z\xbc|Rar!", "Unpack it"),
    ("a picture or document", ".pdf .png .jpg .fig .docx", rb"%PDF|\x89PNG", "Give its data"),
    ("XML or HTML", ".xml .html", rb"\s*<(\?xml|!DOCTYPE|html)", _AS_SHEET),
)


def format_of(path: Path) -> Format:
    """A format that is known, and is not read, is refused by name."""
    if path.exists() and not path.is_file() and not path.is_dir():
        return "table"  # A pipe can be read only once.
    start, suffix = first_bytes(path), path.suffix.lower()
    named = SUFFIXES.get(suffix)
    if named == "arrays" or (named == "workbook" and start.startswith(b"PK")):
        return named
    for format, signature in _SIGNATURES.items():
        if re.match(signature, start, re.DOTALL) and suffix != ".fig":
            return format
    text = decode(start)[0].replace("\r", "\n")
    if suffix == ".xls" and "\0" not in text and not text.lstrip().startswith("<"):
        return "table"  # Instruments give this name to plain text.
    if found := next((format for format, mark in _MARKS.items() if mark.search(text)), None):
        return found
    for what, suffixes, other, remedy in _NOT_READ:
        if suffix in suffixes.split() or (other and re.match(other, start)):
            raise InputError(f"{path} is {what}, a format that is not read. {remedy}.")
    if TOUCHSTONE_SUFFIX.fullmatch(suffix):
        return "touchstone"
    if suffix in (".msi", ".pln"):
        return "msi"
    return "table" if named in (None, "workbook") else named
