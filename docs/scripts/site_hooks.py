"""What MkDocs needs to build the manual from pages that also read well as plain Markdown."""

import ast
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
    for stub in list(tree.rglob("__init__.pyi")):
        _spell_out(stub)


def _spell_out(stub: Path) -> None:
    """A lazy package's `__all__` exists only at run time, so its page would be empty."""
    module, imports = stub.with_suffix(".py"), stub.read_text(encoding="utf-8")
    lines = [line for line in ast.parse(imports).body if isinstance(line, ast.ImportFrom)]
    names = sorted(alias.name for line in lines for alias in line.names)
    docstring = ast.get_docstring(ast.parse(module.read_bytes()))
    module.write_text(f"{docstring!r}\n{imports}__all__ = {names}\n", encoding="utf-8")
    stub.unlink()


def on_files(files: Files, config: Any) -> Files:
    """The README is the home page, and the changelog and the examples lie beside the pages."""
    for name, page in (("README.md", "index.md"), ("CHANGELOG.md", "changelog.md")):
        text = (ROOT / name).read_text(encoding="utf-8")
        files.append(File.generated(config, page, content=text.replace("](docs/", "](")))
    for path in sorted((ROOT / "examples").glob("*.*")):
        files.append(File.generated(config, f"examples/{path.name}", abs_src_path=str(path)))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    markdown = re.sub(r"\]\((?:\.\./)?((?:\.\./)*)CHANGELOG\.md", r"](\1changelog.md", markdown)
    return re.sub(r"\]\(\.\./((?:\.\./)*examples/)", r"](\1", markdown)
