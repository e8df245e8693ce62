"""Showing a table's cells as text, and writing it as LaTeX."""

import re
import unicodedata

from chansounder.processing.reports._document._blocks import Cell, Table, cell_text

DASH = "\N{EN DASH}"
_ROWS_PER_PAGE = 70
_NUMERIC = re.compile(r"[<>]? ?[-+\N{MINUS SIGN}]?[\d.,]+(e[-+]?\d+)?%?|\N{EN DASH}|\N{INFINITY}|")
_GREEK = {
    letter: unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda")
    for letter in "αβγδεζηθκλμνξπρστφχψω"
} | {"Δ": "Delta", "Θ": "Theta", "Φ": "Phi", "Ω": "Omega"}
_LATEX = str.maketrans(
    {
        **{letter: f"\\{letter}" for letter in "&%$#_{}"},
        # After a row's closing \\, these would be read as its options.
        **{letter: f"{{{letter}}}" for letter in "[]*"},
        **{letter: f"${letter}$" for letter in "<>|"},
        **{letter: f"$\\{name}$" for letter, name in _GREEK.items()},
        "\\": r"\textbackslash{}",
        '"': "''",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        DASH: "--",
        "\N{MINUS SIGN}": "$-$",
        "\N{DEGREE SIGN}": r"$^\circ$",
        "\N{PLUS-MINUS SIGN}": r"$\pm$",
        "\N{MULTIPLICATION SIGN}": r"$\times$",
        "\N{LESS-THAN OR EQUAL TO}": r"$\le$",
        "\N{GREATER-THAN OR EQUAL TO}": r"$\ge$",
        "\N{ALMOST EQUAL TO}": r"$\approx$",
        "\N{INFINITY}": r"$\infty$",
    }
)


def shown_rows(table: Table) -> list[list[str]]:
    formats = table.number_formats
    return [[*map(_shown, row, formats)] for row in table.rows]


def numeric_columns(rows: list[list[str]], count: int) -> list[bool]:
    """Which columns hold nothing but numbers, and are therefore aligned on the right."""
    return [all(_NUMERIC.fullmatch(row[index]) for row in rows) for index in range(count)]


def _shown(cell: Cell, float_format: str) -> str:
    text = cell_text(cell, float_format)
    return text if isinstance(cell, str) else re.sub("^-", "\N{MINUS SIGN}", text) or DASH


def to_latex(table: Table, name: str) -> str:
    """Set a table for LaTeX's \\input.

    Args:
        table: One of a section's.
        name: For its label.

    Returns:
        A float that shrinks to the page's width, or a longtable.
    """
    rows = shown_rows(table)
    columns = "".join("r" if right else "l" for right in numeric_columns(rows, len(table.headers)))
    head, *body = (" & ".join(map(_escape, row)) + r" \\" for row in [table.headers, *rows])
    label = re.sub("[^A-Za-z0-9-]", "-", name)
    caption = rf"\caption{{{_escape(table.caption)}}}\label{{tab:{label}}}"
    if len(body) > _ROWS_PER_PAGE:
        lines = [
            r"% Needs \usepackage{booktabs,longtable}",
            rf"{{\scriptsize\begin{{longtable}}{{{columns}}}",
            rf"{caption} \\",
            *(rf"\toprule {head} \midrule {end}" for end in (r"\endfirsthead", r"\endhead")),
            *body,
            r"\bottomrule",
            r"\end{longtable}}",
        ]
    else:
        lines = [
            r"% Needs \usepackage{booktabs,graphicx}",
            r"\begin{table*}\centering\footnotesize",
            caption,
            r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
            rf"\begin{{tabular}}{{{columns}}}",
            rf"\toprule {head} \midrule",
            *body,
            r"\bottomrule",
            r"\end{tabular}}",
            r"\end{table*}",
        ]
    return "\n".join(lines) + "\n"


def _escape(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text).translate(_LATEX)
