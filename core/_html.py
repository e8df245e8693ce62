"""The summary that a notebook shows for a value."""

from collections.abc import Mapping, Sequence
from html import escape


def summary_html(title: str, facts: Mapping[str, str], notes: Sequence[str] = ()) -> str:
    """A titled table of facts with notes below it. Every text is escaped."""
    left = 'style="text-align: left; padding-right: 1em"'
    rows = "".join(
        f"<tr><th {left}>{escape(name)}</th><td {left}>{escape(value)}</td></tr>"
        for name, value in facts.items()
    )
    items = "".join(f"<li>{escape(note)}</li>" for note in notes)
    return (
        f"<div><strong>{escape(title)}</strong><table>{rows}</table>"
        f"{f'<ul>{items}</ul>' if items else ''}</div>"
    )
