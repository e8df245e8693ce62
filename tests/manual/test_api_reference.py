"""Every public name is on a page of the API reference, with a docstring on how to call it."""

import ast
import inspect
import re
from importlib import import_module
from itertools import pairwise
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
FOLDERS = ("storage", "instruments", "processing", "acquisition", "simulators", "gui", "cli")
PACKAGES = ["chansounder"] + [
    ".".join(("chansounder", *file.parent.relative_to(ROOT).parts))
    for folder in FOLDERS
    for file in sorted((ROOT / folder).rglob("__init__.py"))
    if not any(part.startswith("_") for part in file.parent.relative_to(ROOT).parts)
]


def test_every_package_with_public_names_is_on_one_page():
    """A line `::: package` is filled with all that the package's `__all__` lists."""
    pages = "\n".join(page.read_text("utf-8") for page in (ROOT / "docs" / "api").glob("*.md"))
    shown = re.findall(r"^::: (\S+)$", pages, re.MULTILINE)
    assert sorted(shown) == sorted(name for name in PACKAGES if import_module(name).__all__)


def own_docstring(item):
    """A dataclass without one is given its signature, and a subclass inherits its parent's."""
    text = vars(item).get("__doc__") if inspect.isclass(item) else item.__doc__
    return "" if not text or text.startswith(f"{getattr(item, '__name__', '')}(") else text


def gaps_in_call(function, text):
    signature = inspect.signature(function)
    described = re.findall(r"^\s+\**(\w+):", text.partition("Args:")[2], re.MULTILINE)
    for name in signature.parameters:
        if name not in ("self", "cls", *described) and not name.startswith("_"):
            yield f"no `{name}` under Args"
    returns = signature.return_annotation not in (None, "None", signature.empty)
    if returns and "Returns:" not in text and "Yields:" not in text:
        yield "no Returns"


def gaps(name, item):
    if not (text := own_docstring(item)):
        yield f"{name}: no docstring"
    if not inspect.isclass(item):
        yield from (f"{name}: {gap}" for gap in gaps_in_call(item, text))
        return
    for key, member in vars(item).items():
        member = getattr(member, "__func__", member)
        if (
            key == "__init__"
            and member.__code__.co_filename.endswith(".py")
            and "typing" not in member.__module__
        ):
            both = text + (member.__doc__ or "")
            yield from (f"{name}: {gap}" for gap in gaps_in_call(member, both))
        elif inspect.isfunction(member) and not key.startswith("_"):
            described = "".join(
                getattr(c, key).__doc__ or "" for c in item.__mro__ if key in vars(c)
            )
            if not described:
                yield f"{name}.{key}: no docstring"
            elif len(inspect.signature(member).parameters.keys() - {"self", "cls"}):
                yield from (f"{name}.{key}: {gap}" for gap in gaps_in_call(member, described))


def documented_constants(package):
    folder = Path(import_module(package).__file__).parent
    for file in folder.rglob("*.py"):
        body = ast.parse(file.read_bytes()).body
        for statement, following in pairwise(body):
            if isinstance(statement, ast.Assign | ast.AnnAssign) and isinstance(
                following, ast.Expr
            ):
                yield ast.unparse(statement).split()[0].rstrip(":")


@pytest.mark.parametrize("package", PACKAGES)
def test_every_public_name_has_a_whole_docstring(package):
    module, missing = import_module(package), []
    for name in module.__all__:
        item = getattr(module, name)
        if inspect.isclass(item) or inspect.isfunction(item):
            missing += gaps(name, item)
        elif name != "__version__" and name not in documented_constants(package):
            missing.append(f"{name}: no docstring")
    assert not missing, "\n".join(missing)
