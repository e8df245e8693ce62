"""Excel workbooks, as the text that their sheets would be saved as."""

import csv
import io
import warnings
import zipfile
from pathlib import Path
from typing import Any

from chansounder import InputError
from chansounder.storage._text._decoding import LARGEST_TEXT_MB, plain


def read_sheets(path: Path) -> dict[str, str]:
    """Each sheet that is not empty, with tabs between cells and a line for each row."""
    from openpyxl import load_workbook

    try:
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            with zipfile.ZipFile(file) as archive:
                if sum(member.file_size for member in archive.infolist()) > LARGEST_TEXT_MB * 1e6:
                    raise InputError(f"{path} unpacks to over {LARGEST_TEXT_MB} MB. Split it.")
            book = load_workbook(file, read_only=True, data_only=True, keep_links=False)
            sheets = {sheet.title: _as_text(sheet) for sheet in book.worksheets}
    except InputError:
        raise
    except Exception as error:  # A damaged file makes the library raise nearly anything.
        raise InputError(
            f"{path} is not a readable workbook ({' '.join(str(error).split())[:100]}). "
            "If it is cut off, copy or save it again."
        ) from error
    return {name: text for name, text in sheets.items() if text.strip()}


def _as_text(sheet: Any) -> str:
    sheet.reset_dimensions()  # Some programs state too small a size, which would cut the table.
    rows = [[_cell(value) for value in row] for row in sheet.iter_rows(values_only=True)]
    for row in rows:
        while row and not row[-1]:
            row.pop()
    width = max(map(len, rows), default=0)
    if width == 1:  # A text file that the spreadsheet did not split.
        return "".join(f"{''.join(row)}\n" for row in rows)
    text = io.StringIO()
    padded = (row and row + [""] * (width - len(row)) for row in rows)
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(padded)
    return text.getvalue()


def _cell(value: Any) -> str:
    return "" if value is None else " ".join(plain(str(value)).split())
