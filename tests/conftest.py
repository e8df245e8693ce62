import ctypes
import os
import re
import shlex
import sys
import warnings
from pathlib import Path

import matplotlib
import pytest
from hypothesis import settings

os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
if sys.platform == "win32":
    # Off screen, Qt finds no fonts there, and draws wide boxes that no layout would fit.
    os.environ.setdefault("QT_QPA_FONTDIR", str(Path(matplotlib.get_data_path(), "fonts", "ttf")))
settings.register_profile("suite", deadline=None, derandomize=True, max_examples=40, database=None)
settings.load_profile("suite")

try:
    import PySide6.QtWidgets  # noqa: F401
except ImportError as error:
    warnings.warn(f"The GUI is not tested, since Qt cannot be loaded: {error}", stacklevel=1)
    collect_ignore = ["gui"]
else:
    os.environ.setdefault("PYTEST_QT_API", "pyside6")
    pytest_plugins = ["pytestqt.plugin"]


@pytest.fixture(scope="session")
def public_data():
    """The folder of third-party measurements, which the repository does not carry."""
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("CHANSOUNDER_TEST_DATA", default))
    if not folder.is_dir():
        pytest.skip("the public data sets are absent; set CHANSOUNDER_TEST_DATA to their folder")
    return folder


@pytest.fixture(autouse=True, scope="session")
def own_user_folder(tmp_path_factory):
    """What the tests write and agree to is not recorded in the developer's home."""
    os.environ["CHANSOUNDER_HOME"] = str(tmp_path_factory.mktemp("user"))


@pytest.fixture(autouse=True)
def no_sleep_inhibitor(monkeypatch):
    """Tests leave the computer's power management alone."""
    monkeypatch.setattr("chansounder.acquisition._bench._host._inhibitor", list)


@pytest.fixture(autouse=True)
def no_waiting_for_the_disk(request, monkeypatch):
    """A run syncs twice a row, and a report is fifty files. The tests of storage do sync."""
    if request.path.parent.name != "storage":
        for name in ("fsync", "fdatasync"):
            monkeypatch.setattr(os, name, lambda _: None, raising=False)


@pytest.fixture
def cli(capsys):
    """Run a command in this process; returns its exit status, standard output and error."""
    from chansounder.cli import main

    def run(*arguments):
        capsys.readouterr()
        status = main(arguments)
        captured = capsys.readouterr()
        return status, captured.out, captured.err

    return run


@pytest.fixture
def follow(cli):
    """Run a command, and then do what its refusal or its note says between backticks."""

    def run(*arguments, remedy=0, status=2):
        first, _, message = cli(*arguments)
        assert first == status, message
        advice = re.findall("`((?:-|chansounder )[^`]+)`", message)[remedy]
        words = [word.strip('"') for word in shlex.split(advice, posix=False)]
        return cli(*words[1:]) if words[0] == "chansounder" else cli(*arguments, *words)

    return run


def pytest_collection_modifyitems(items):
    """Under Wine, dask's clock spins, and pyserial cannot list the ports, which PyMeasure does.

    The embedded Python used there also ignores PYTHONPATH, by which workers find test helpers.
    """
    words = (
        "dask",
        "pymeasure",
        "separate_processes",
        "a_crashing_worker",
        "a_scheduler_that_does_not_answer_is_named",
    )
    if sys.platform == "win32" and hasattr(ctypes.cdll.ntdll, "wine_get_version"):
        for item in items:
            if any(word in item.name for word in words):
                item.add_marker(pytest.mark.skip(reason="this cannot work under Wine"))
