"""What MkDocs needs to build the manual from pages that also read well as plain Markdown."""

import re
import shutil
import tomllib
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[2]


def on_startup(**_: Any) -> None:
    """Docstrings are read without importing, so the folders must lie as they do once installed."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    tree = ROOT / "build" / "api"
    shutil.rmtree(tree, ignore_errors=True)
    for package, folder in project["tool"]["setuptools"]["package-dir"].items():
        target = tree.joinpath(*package.split("."))
        shutil.copytree(ROOT / folder, target, ignore=shutil.ignore_patterns("__pycache__"))


def on_files(files: Files, config: Any) -> Files:
    """The README is the home page, and the examples lie beside the pages."""
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    files.append(File.generated(config, "index.md", content=readme.replace("](docs/", "](")))
    for path in sorted((ROOT / "examples").glob("*.*")):
        files.append(File.generated(config, f"examples/{path.name}", abs_src_path=str(path)))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    return re.sub(r"\]\(\.\./((?:\.\./)*examples/)", r"](\1", markdown)
