"""No command replaces a file that is not its own output, or writes through a session's links."""

import shutil
import sys

import pytest
import small_bench as sb

from chansounder.storage import read_paths

links = pytest.mark.skipif(sys.platform == "win32", reason="Links need a privilege there")
MINE = "delay_ns,azimuth_deg,power_db\n1,2,3\n"
ROOM = """
frequency_ghz = 28
max_reflections = 1
room = { size_m = [9, 7, 3] }
positions = [{ tx_m = [1, 1, 1], rx_m = [4, 4, 1] }]
"""


@pytest.fixture(scope="module")
def measured(tmp_path_factory):
    folder = tmp_path_factory.mktemp("measured")
    sb.measure(folder, name="s")
    sb.campaign(folder).save(folder / "c.toml")
    (folder / "room.toml").write_text(ROOM)
    return folder


@pytest.fixture(autouse=True)
def work(measured, tmp_path, monkeypatch):
    shutil.copytree(measured, tmp_path, dirs_exist_ok=True)
    (tmp_path / "mine.csv").write_text(MINE)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    "command",
    [
        "init demo -o",
        "selftest c.toml --simulate -o",
        "run c.toml --simulate -o",
        "simulate c.toml --write",
        "replay s --write",
        "replay s -o",
        "import paths.csv -o",
        "export s -o",
        "export paths.csv --format cdl -o",
        "estimate s -o",
        "estimate s -o new.csv --save-pattern",
        "cluster paths.csv -o",
        "trace room.toml -o",
    ],
)
def test_a_table_of_the_users_own_is_left_alone(cli, tmp_path, command):
    status, _, message = cli(*command.split(), "mine.csv")
    assert status == 2 and "never overwritten" in message
    assert (tmp_path / "mine.csv").read_text() == MINE


def test_a_command_can_be_repeated_and_its_output_worked_on(cli):
    for command in ("trace room.toml", "trace room.toml", "cluster out.csv"):
        assert cli(*command.split(), "-o", "out.csv")[0] == 0
    assert read_paths("out.csv").cluster is not None


@links
@pytest.mark.parametrize("name", ["results", "results/cache", "results/cache/scans"])
def test_process_writes_through_no_linked_folder(cli, tmp_path, name):
    (tmp_path / "outside").mkdir()
    (tmp_path / "s" / name).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / "s" / name).symlink_to(tmp_path / "outside")
    status, _, message = cli("process", "s", "--workers", "0")
    assert status and "is a link" in message
    assert not list((tmp_path / "outside").iterdir())


@links
def test_export_reads_no_table_through_a_link(cli, tmp_path):
    (tmp_path / "s/results").mkdir()
    (tmp_path / "s/results/paths.csv").symlink_to(tmp_path / "mine.csv")
    status, _, message = cli("export", "s", "--format", "paths", "-o", "back.csv")
    assert status == 2 and "is a link" in message
