"""What import-linter cannot see: circles among single modules, and the names that are imported."""

import ast
from functools import cache
from graphlib import TopologicalSorter
from importlib import import_module
from importlib.util import resolve_name
from pathlib import Path

ROOT = Path(__file__).parents[1]
FOLDERS = ("storage", "instruments", "processing", "acquisition", "simulators", "gui", "cli")


@cache
def modules():
    found = {}
    for folder in ("core", *FOLDERS):
        for path in (ROOT / folder).rglob("*.py"):
            parts = path.relative_to(ROOT).with_suffix("").parts[folder == "core" :]
            name = ".".join(("chansounder", *parts)).removesuffix(".__init__")
            found[name] = parse(path, ".".join(("chansounder", *parts[:-1])))
    return found


def parse(path, package):
    """With absolute imports. Those of a lazy module stand in the stub that lazy_loader reads."""
    stub = path.with_suffix(".pyi")
    tree = ast.parse((stub if stub.exists() else path).read_bytes())
    for statement in statements(tree):
        if isinstance(statement, ast.ImportFrom):
            relative = "." * statement.level + (statement.module or "")
            statement.module = resolve_name(relative, package)
    return tree


def statements(node):
    for part in ("body", "orelse", "handlers", "finalbody", "cases"):
        for child in getattr(node, part, ()):
            yield child
            yield from statements(child)


def imports(node):
    """Each (module, name) of ours, even inside a function or for types alone."""
    for statement in statements(node):
        if isinstance(statement, ast.ImportFrom) and statement.module in modules():
            yield from ((statement.module, alias.name) for alias in statement.names)


def run_time_imports(tree):
    """Without those for types alone."""
    for statement in tree.body:
        for_types = isinstance(statement, ast.If) and ast.unparse(statement.test) == "TYPE_CHECKING"
        if not for_types:
            yield from imports(ast.Module([statement], []))


def folder_of(module):
    return next((f for f in FOLDERS if f"{module}.".startswith(f"chansounder.{f}.")), "core")


def test_no_modules_import_each_other_in_a_circle():
    graph = {
        module: {
            f"{home}.{name}" if f"{home}.{name}" in modules() else home
            for home, name in run_time_imports(tree)
            # A module's own package is loaded already, so naming it runs nothing.
            if not module.startswith(f"{home}.{name}.")
        }
        for module, tree in modules().items()
    }
    assert len(list(TopologicalSorter(graph).static_order())) == len(modules())


def test_a_name_from_another_folders_package_is_public():
    private = [
        f"{module} takes {name} from {home}"
        for module, tree in modules().items()
        for home, name in imports(tree)
        if folder_of(home) != folder_of(module)
        and not home.endswith("._internal")
        and f"{home}.{name}" not in modules()
        and name not in import_module(home).__all__
    ]
    assert private == []


def test_every_lazy_name_loads():
    stubs = [stub for folder in ("core", *FOLDERS) for stub in (ROOT / folder).rglob("*.pyi")]
    assert stubs
    for stub in stubs:
        parts = [part for part in stub.relative_to(ROOT).with_suffix("").parts if part != "core"]
        module = ".".join(("chansounder", *parts)).removesuffix(".__init__")
        for home, name in imports(modules()[module]):
            assert getattr(import_module(module), name) is getattr(import_module(home), name)


def test_the_scripts_that_no_test_runs_import_names_that_exist():
    for path in [*ROOT.glob("benchmarks/*.py"), *ROOT.glob("docs/scripts/*.py")]:
        for home, name in imports(ast.parse(path.read_bytes())):
            if not home.startswith("chansounder.gui"):
                exists = f"{home}.{name}" in modules() or hasattr(import_module(home), name)
                assert exists, f"{path.name} takes {name} from {home}"
