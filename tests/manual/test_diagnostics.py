"""The page of diagnostics lists every code that the source gives, and no other."""

import ast
import re
from pathlib import Path

from chansounder.acquisition._notes import TEXTS
from chansounder.processing.analysis import _doubts
from chansounder.processing.estimation import _notes

ROOT = Path(__file__).resolve().parents[2]
FOLDERS = (
    "core",
    "storage",
    "instruments",
    "processing",
    "acquisition",
    "simulators",
    "gui",
    "cli",
)
# `Diagnostic` itself, and the helpers that take a code and a sentence for one.
MAKERS = re.compile(r"(^|\.)_?(Diagnostic|note|doubt|warning|warn)$")
CODE = re.compile(r"[a-z]+(-[a-z]+)*")


def text_of(node):
    return node.value if isinstance(node, ast.Constant) and isinstance(node.value, str) else ""


def test_the_page_and_the_source_have_the_same_codes():
    made, literals = (
        {*_doubts._TEXTS, *_notes.TEXTS, *(name.partition("/")[0] for name in TEXTS)},
        set(),
    )
    for path in (path for folder in FOLDERS for path in (ROOT / folder).rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_bytes())):
            literals.add(text_of(node))
            if (
                isinstance(node, ast.Call)
                and node.args[1:]
                and MAKERS.search(ast.unparse(node.func))
            ):
                made.add(text_of(node.args[0]))
    lines = (ROOT / "docs" / "diagnostics.md").read_text("utf-8").splitlines()
    heads = (line.partition(": ")[0] for line in lines if line.startswith("- "))
    listed = [code for head in heads for code in re.findall(r"`(.+?)`", head)]
    assert len(listed) == len(set(listed))
    assert sorted(set(filter(CODE.fullmatch, made)) - set(listed)) == [], "missing from the page"
    assert sorted(set(listed) - literals) == [], "no longer in the source"
