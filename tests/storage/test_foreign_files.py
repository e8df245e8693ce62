"""A session from someone else is only data, and no file but our own output is replaced."""

import hashlib
import json
import os
import shutil
import subprocess
import sys
import zipfile
from contextlib import nullcontext

import h5py
import numpy as np
import pytest

from chansounder import ChansounderWarning, Diagnostic, InputError, Pointing, Position
from chansounder.storage import Scan, archive_session, open_session, read_scan, write_session
from chansounder.storage._internal import inside, named_file, new_result, store_result, unlinked
from chansounder.storage._sessions._scan_writer import ScanWriter

links = pytest.mark.skipif(sys.platform == "win32", reason="Links need a privilege there")
PRIVATE = b"PRIVATE-" * 100


def scan(name, **fields):
    return Scan(
        frequency_hz=np.linspace(1e9, 2e9, 4),
        s21=np.ones((3, 4)),
        pointing=Pointing(np.radians([0.0, 10, 20])),
        position=Position(name),
        **fields,
    )


@pytest.fixture
def session(tmp_path):
    (tmp_path / "private").write_bytes(PRIVATE)
    write_session(tmp_path / "other", [scan("secret")])
    return write_session(tmp_path / "s", [scan("bad", done=[True, False, False]), scan("good")])


def external_storage(file, name, folder):
    file.create_dataset(name, (3, 4), complex, external=[(folder / "private", 0, 800)])


def external_link(file, name, folder):
    file[name] = h5py.ExternalLink(folder / "other/scans/secret_band.h5", "s21")


def virtual(file, name, folder):
    layout = h5py.VirtualLayout((3, 4), complex)
    layout[:] = h5py.VirtualSource(folder / "other/scans/secret_band.h5", "s21", (3, 4))
    file.create_virtual_dataset(name, layout)


def link_to_itself(file, name, folder):
    file[name] = h5py.SoftLink(f"/{name}")


def never_stored(file, name, folder):
    file.create_dataset(name, (10**12, 4), complex, chunks=True)


def assert_only_that_scan_is_lost(session, tmp_path, reason="", *, archived=True):
    assert [summary.position.name for summary in session.summaries] == ["good"]
    [(path, message)] = session.damaged.items()
    assert path.name == "bad_band.h5" and path.name in message and reason in message
    with nullcontext() if archived else pytest.raises(InputError, match="lacks 1 scan"):
        archive_session(session, tmp_path / "back")
    assert (tmp_path / "back/scans/bad_band.h5").exists() == archived
    assert [found.position.name for found in open_session(tmp_path / "back").scans] == ["good"]
    assert not any(b"PRIVATE" in file.read_bytes() for file in tmp_path.glob("back/*/*"))


@pytest.mark.parametrize("name", ["s21", "geometry/extra"])
@pytest.mark.parametrize(
    "forge", [external_storage, external_link, virtual, link_to_itself, never_stored]
)
def test_a_scan_holds_its_own_data(session, tmp_path, forge, name):
    with h5py.File(session.scan_path("bad", "band"), "r+") as file:
        file.pop(name, None)
        forge(file, name, tmp_path)
    with pytest.raises(InputError):
        read_scan(session.scan_path("bad", "band"))
    assert_only_that_scan_is_lost(
        session, tmp_path, archived=forge in (link_to_itself, never_stored)
    )


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("frequency_hz", np.zeros(0)),
        ("frequency_hz", np.full(4, np.nan)),
        ("done", np.ones(5, bool)),
        ("done", np.ones(3)),
        ("azimuth_deg", np.array([b"a", b"b", b"c"])),
        ("s21", 1j),
        ("time_s", None),
        ("calibration/through", np.ones(4, complex)),
        ("frequency_hz", np.zeros(4)),
        ("@metadata_json", '{"settings": {"analyser": 1}}'),
        ("@band", 7),
        ("@order", "first"),
        ("@tx_m", [1.0, 2]),
        ("@metadata_json", "[1]"),
        ("@metadata_json", '{"notes": [1]}'),
        ("@metadata_json", "[" * 10**5),
    ],
    ids=lambda value: str(value)[:20],
)
def test_damage_costs_only_that_scan(session, tmp_path, name, value):
    with h5py.File(session.scan_path("bad", "band"), "r+") as file:
        place = file.attrs if name.startswith("@") else file
        place.pop(name.lstrip("@"), None)
        if value is not None:
            place[name.lstrip("@")] = value
    assert_only_that_scan_is_lost(session, tmp_path)


def test_a_zeroed_stretch_of_text_is_refused_and_not_read_for_ever(session):
    content = bytearray((path := session.scan_path("bad", "band")).read_bytes())
    start = content.index(b"GCOL") + 64
    content[start : start + 512] = bytes(512)
    path.write_bytes(content)
    # In a process of its own, since nothing interrupts a loop inside HDF5.
    code = "import sys, chansounder.storage as s; s.read_scan(sys.argv[1])"
    done = subprocess.run([sys.executable, "-c", code, path], capture_output=True, timeout=60)
    assert b"its text is damaged" in done.stderr


@links
@pytest.mark.parametrize("target", ["../../other/scans/secret_band.h5", "bad_band.h5", "a pipe"])
def test_a_linked_scan_is_not_followed(session, tmp_path, target):
    (path := session.scan_path("bad", "band")).unlink()
    os.mkfifo(path) if target == "a pipe" else path.symlink_to(target)
    assert_only_that_scan_is_lost(session, tmp_path, "link", archived=False)


@links
def test_an_archive_takes_nothing_through_a_link(session, tmp_path):
    (session.path / "soft.txt").symlink_to("../private")
    (session.path / "hard.txt").hardlink_to(tmp_path / "private")
    (session.path / "folder").symlink_to("../other")
    (session.path / "own.txt").write_text("kept")
    with pytest.warns(ChansounderWarning) as told:
        archive_session(session, tmp_path / "a.zip")
    with zipfile.ZipFile(tmp_path / "a.zip") as archive:
        held = {name for name in archive.namelist() if not name.endswith("/")}
    assert held == {"a/own.txt", "a/scans/bad_band.h5", "a/scans/good_band.h5"}
    assert len(told) == 3


@links
def test_writing_in_place_changes_no_file_of_another_name(session, tmp_path):
    path = session.scan_path("bad", "band")
    (tmp_path / "backup").hardlink_to(path)
    writer = ScanWriter(path)
    writer.write_row(1, {"s21": np.ones(4)})
    writer.close()
    assert (read_scan(path).done.sum(), read_scan(tmp_path / "backup").done.sum()) == (2, 1)
    for link in (os.link, os.symlink):
        link(tmp_path / "private", log := session.path / f"{link.__name__}.log")
        unlinked(log).write_text("ours")
    assert (tmp_path / "private").read_bytes() == PRIVATE


@pytest.mark.parametrize(
    "name", ["../private", "/etc/hosts", "inputs/../../x", r"\\host\share", "C:x", r"..\x", "a\0"]
)
def test_a_session_names_only_its_own_files(session, name):
    (session.path / "session.json").touch()
    with pytest.raises(InputError, match="outside"):
        named_file(session.path, name)


def test_other_folders_name_what_they_like(session, tmp_path):
    (session.path / "session.json").touch()
    assert named_file(session.path / "inputs", "../a.csv") == session.path.resolve() / "a.csv"
    write_session(tmp_path / "lab/scans/monday", [scan("p1")])
    (tmp_path / "lab/campaign.toml").touch()
    assert named_file(tmp_path / "lab", "../private").read_bytes() == PRIVATE


def write(path, text="ours", kind="table", **options):
    with new_result(path, kind, **options) as temporary:
        temporary.write_text(text)


def test_only_our_unchanged_output_of_that_kind_and_name_is_replaced(tmp_path):
    (path := tmp_path / "a.csv").touch()
    write(path, "first")
    write(path, "second")
    copy = shutil.copy(path, tmp_path / "kept.csv")
    for refused in (
        lambda: write(copy),
        lambda: write(path, kind="model"),
        lambda: write(tmp_path),
    ):
        with pytest.raises(InputError, match="never overwritten"):
            refused()
    path.write_text("second, and edited")
    with pytest.raises(InputError, match="never overwritten"):
        write(path)
    assert (path.read_text(), copy.read_text()) == ("second, and edited", "second")
    write(path, "agreed", agreed=True)
    assert path.read_text() == "agreed"


def test_not_even_agreement_replaces_a_scan(session):
    with pytest.raises(InputError, match="never overwritten"):
        write(session.scan_path("good", "band"), agreed=True)


def test_a_new_folder_spares_a_side_file_of_the_same_name(session, tmp_path):
    (session.path / "wire.log").write_text("theirs")
    (tmp_path / "back").mkdir()
    (tmp_path / "back/wire.log").write_text("mine")
    with pytest.raises(InputError, match="never overwritten"):
        archive_session(session, tmp_path / "back")
    assert [file.read_text() for file in (tmp_path / "back").iterdir()] == ["mine"]


def store(folder, text):
    path, why = store_result(folder, "tables/a.csv", lambda path: path.write_text(text))
    return path.name, why and why.code


def test_an_edited_result_is_kept_wherever_the_session_goes(session, tmp_path):
    store(session.results_path, "first")
    archive_session(session, tmp_path / "moved")
    results = tmp_path / "moved/results"
    assert store(results, "second") == ("a.csv", None)
    (results / "tables/a.csv").write_text("edited")
    for text in ("third", "fourth"):
        assert store(results, text) == ("a.new.csv", "result-edited")
    assert sorted(file.read_text() for file in results.glob("tables/*")) == ["edited", "fourth"]


def test_the_results_of_a_release_without_marks_are_known_from_its_cache(session):
    for folder in ("cache", "tables"):
        (session.results_path / folder).mkdir(parents=True)
    (session.results_path / "tables/a.csv").write_text("old")
    facts = json.dumps({"files": {"tables/a.csv": hashlib.sha256(b"old").hexdigest()}}).encode()
    np.savez(session.results_path / "cache/session", **{"facts/json": np.frombuffer(facts, "u1")})
    assert store(session.results_path, "new") == ("a.csv", None)


@links
@pytest.mark.parametrize("name", ["results", "results/tables", "results/.written"])
def test_no_result_goes_through_a_linked_folder(session, tmp_path, name):
    (tmp_path / "mine").mkdir()
    (session.path / name).parent.mkdir(exist_ok=True)
    (session.path / name).symlink_to(tmp_path / "mine")
    with pytest.raises(InputError, match="link"):
        inside(session.path, f"{name}/a")
    with pytest.raises(InputError, match="link"):
        store(session.path / "results", "ours")
    assert not list((tmp_path / "mine").iterdir())


def test_a_scans_notes_keep_their_codes(tmp_path):
    notes = [Diagnostic("unit-assumed", "Taken as GHz.", unit="GHz"), "From an earlier release."]
    [found] = write_session(tmp_path / "s", [scan("p", metadata={"notes": notes})]).summaries
    coded, plain = found.metadata["notes"]
    assert (coded.as_dict(), plain.code, plain) == (notes[0].as_dict(), "import-note", notes[1])
