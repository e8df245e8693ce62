"""What is called stored is on the disk, whatever else uses the folder."""

import errno
import json
import re
import shutil
import sys

import pytest
import small_bench as sb

from chansounder import Position, StorageError
from chansounder.acquisition import add_position, resume_session, run_status
from chansounder.acquisition._engine import _session_folder
from chansounder.simulators import SimulatedBench


def test_a_scan_that_is_put_back_to_an_older_copy_is_counted_from_the_disk(tmp_path):
    scan, copy = tmp_path / "session" / "scans" / "p1_b.h5", tmp_path / "copy"
    listeners = [
        sb.after(3, lambda: shutil.copy(scan, copy)),
        sb.after(7, lambda: scan.write_bytes(copy.read_bytes())),
    ]
    with pytest.raises(StorageError, match=r"(?s)was replaced.*4 of 12 sweeps are safe"):
        sb.measure(tmp_path, listeners=listeners)
    with SimulatedBench.for_session(scan.parents[1]) as bench:
        sb.assert_right(resume_session(scan.parents[1], bench.campaign))


@pytest.mark.skipif(sys.platform == "win32", reason="Windows replaces no open file")
def test_a_scan_that_is_replaced_by_a_finished_one_is_noticed(tmp_path):
    other = sb.measure(tmp_path, name="other")[0].scan_path("p1", "b")
    swap = sb.after(3, lambda: other.replace(tmp_path / "session" / "scans" / other.name))
    with pytest.raises(StorageError, match="was replaced"):
        sb.measure(tmp_path, listeners=[swap])


def test_a_finished_scan_that_vanishes_is_not_called_stored(tmp_path):
    remove = sb.after(15, (tmp_path / "session" / "scans" / "p1_b.h5").unlink)
    with pytest.raises(StorageError, match=r"(?s)Scans of p1 were replaced.*12 of 24"):
        sb.measure(tmp_path, sb.SECOND, listeners=[remove])


def test_a_scan_that_another_program_holds_is_waited_for(tmp_path):
    session, events = sb.measure(tmp_path, sb.strike("file-held", lasts=50))
    assert sb.warnings_of(events).count("another program holds it") == 1
    sb.assert_right(session)


def test_a_run_is_known_to_go_on_to_have_ended_or_to_have_been_cut_off(tmp_path):
    folder, seen = tmp_path / "session", []
    parked = folder / "positioners.json"
    look = sb.after(2, lambda: seen.extend([run_status(folder), parked.read_bytes()]))
    sb.measure(tmp_path, listeners=[look])
    assert (seen[0], run_status(folder)) == ("measuring", "ended")
    parked.write_bytes(seen[1])  # As a kill leaves it.
    assert run_status(folder) == "cut-off"


def test_a_position_that_is_added_between_runs_is_measured(tmp_path):
    session, _ = sb.measure(tmp_path)
    add_position(session.path, Position("late", "", (3, 2, 1.5), (6, 5, 1.2)))
    with SimulatedBench.for_session(session) as bench:
        scans = resume_session(session, bench.campaign).scans
    assert [(scan.position.name, scan.done.all()) for scan in scans] == [
        ("p1", True),
        ("late", True),
    ]


def test_a_drive_without_locks_is_named_and_works(tmp_path, monkeypatch):
    def refuse(*arguments, **options):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(_session_folder, "FileLock", refuse)
    session, events = sb.measure(tmp_path)
    assert "cannot be locked (No locks available)" in sb.warnings_of(events)
    sb.assert_right(session)


def test_our_own_files_leave_the_folder_usable(tmp_path, monkeypatch):
    def killed(*arguments):
        raise KeyboardInterrupt

    wire = tmp_path / "session" / "wire.txt"
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(_session_folder, "copy_inputs", killed)
        sb.measure(tmp_path, transcript=wire)
    (wire.parent / "selftest.txt").write_text("Self-test of 'small', 2026-01-01")
    sb.assert_right(sb.measure(tmp_path, transcript=wire.with_stem("again"))[0])


def test_a_rooms_scene_and_buffers_travel_with_the_session(tmp_path):
    (tmp_path / "meshes").mkdir()
    files = {
        "room.toml": 'scene = "scene.xml"\n[[meshes]]\nfile = "desk.gltf"\n',
        "scene.xml": '<scene><shape><string name="filename" value="meshes/a.ply"/></shape></scene>',
        "desk.gltf": json.dumps({"buffers": [{"uri": "my%20desk.bin"}]}),
        "meshes/a.ply": "wall",
        "my desk.bin": "desk",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    campaign = sb.campaign(tmp_path, {"simulation": {"room": "room.toml"}})
    _session_folder.create_session(tmp_path / "s", campaign, {}, None)
    inputs = tmp_path / "s" / "inputs"
    scene, desk = re.findall('"(.+)"', (inputs / "1-room.toml").read_text())
    [mesh] = re.findall('value="(.+?)"', (inputs / scene).read_text())
    [buffer] = json.loads((inputs / desk).read_text())["buffers"]
    assert [(inputs / name).read_text() for name in (mesh, buffer["uri"])] == ["wall", "desk"]
