import errno
import shutil
import subprocess
import sys
from contextlib import closing
from dataclasses import fields, replace
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from chansounder import (
    Antenna,
    GaussianPattern,
    Geometry,
    InputError,
    Pointing,
    Position,
    StorageError,
    TablePattern,
)
from chansounder.storage import Calibration, Scan, open_session, read_scan, write_session
from chansounder.storage._disk import _durable
from chansounder.storage._disk._names import safe_file_name
from chansounder.storage._sessions._scan_file import open_scan_file
from chansounder.storage._sessions._scan_writer import ScanWriter


def sample(**more):
    s21 = np.arange(12).reshape(3, 4) * (1 + 2j)
    pointing = Pointing(np.radians([350.0, 0, 10]), np.radians([5.0, 5, -5]))
    return Scan(frequency_hz=np.linspace(1e9, 2e9, 4), s21=s21, pointing=pointing, **more)


def test_everything_survives_a_round_trip(tmp_path):
    table = TablePattern(np.array([0.0, 1]), np.array([0.0]), np.array([[1, 0.5j]]))
    geometry = Geometry(
        "horn", 0.1, "tx", Antenna(3, GaussianPattern(0.5, 0.25)), Antenna(4, table)
    )
    position = Position("ö/<b>", "hall", (1, 2, 3), (4, 5, 6), 7.5)
    calibration = Calibration(np.full(4, 2j), 30)
    scan = sample(geometry=geometry, position=position, calibration=calibration, metadata={"a": 1})
    found = write_session(tmp_path / "s", [scan]).scan("ö/<b>")
    assert (found.position, found.metadata) == (position, {"a": 1})
    assert replace(found.geometry, far_antenna=None) == replace(geometry, far_antenna=None)
    np.testing.assert_array_equal(found.geometry.far_antenna.pattern.field, table.field)
    np.testing.assert_array_equal(found.s21, scan.s21)
    np.testing.assert_allclose(found.pointing.elevation_rad, scan.pointing.elevation_rad)
    assert found.calibration.attenuation_db == 30


class Dipole:
    def far_field(self, azimuth_rad, elevation_rad, frequency_hz):
        main = np.cos(elevation_rad + 0 * azimuth_rad)
        return np.stack([main, 0.1j * main * frequency_hz / 1e9], axis=-1)


def test_both_ends_their_cables_and_a_users_pattern_survive_a_round_trip(tmp_path):
    random = np.random.default_rng(0)
    columns = {
        f.name: random.uniform(0, 1, (3, 3) if f.name.endswith("_m") else 3)
        for f in fields(Pointing)
    }
    pointing = Pointing(**columns | {"trigger": [0, 0, 1]})
    geometry = Geometry(
        far_antenna=Antenna(2, Dipole()), far_kind="array", far_side="-y", sweep_s=2
    )
    calibration = Calibration(np.array([[1j] * 4, [2] * 4]), 30, np.array([0, 1, 0]))
    scan = replace(sample(geometry=geometry, calibration=calibration, time_s=7), pointing=pointing)
    session = write_session(tmp_path / "s", [scan])
    found = read_scan(session.summaries[0].path, slice(1, 3))
    for name, values in pointing[1:].columns().items():
        np.testing.assert_allclose(getattr(found.pointing, name), values, atol=1e-9)
    assert found.time_s.tolist() == [7, 7]
    assert found.calibration.per_sweep[:, 0].tolist() == [2, 1j]
    assert replace(found.geometry, far_antenna=None) == replace(geometry, far_antenna=None)
    field = found.geometry.far_antenna.pattern.far_field(0.3, np.pi / 3, 2e9)
    np.testing.assert_allclose(field, [0.5, 0.1j])
    data = found.to_xarray()
    np.testing.assert_allclose(data.far_element_y_m, pointing.far_element_m[1:, 1])
    np.testing.assert_allclose(data.elapsed_s, pointing.time_s[1:])
    with pytest.raises(InputError, match="chain"):
        replace(scan, calibration=replace(calibration, chain=np.array([0, 1, 2])))


def test_plain_h5py_follows_the_writer_and_a_done_row_is_final(tmp_path):
    path = write_session(tmp_path / "s", [sample(done=False)]).summaries[0].path
    writer = ScanWriter(path)
    writer.write_row(1, {"s21": np.full(4, 7j), "azimuth_deg": 12.5})
    with h5py.File(path) as file:
        assert file.attrs["format_version"] == 3
        assert file["done"][()].tolist() == [False, True, False]
        assert file["s21"][1].tolist() == [7j] * 4
        assert file["azimuth_deg"][()].tolist() == [350, 12.5, 10]
        assert read_scan(path).done.sum() == 1
    with pytest.raises(StorageError, match="never overwritten"):
        writer.write_row(1, {"s21": np.zeros(4)})
    writer.close()


def test_a_session_is_never_overwritten_and_names_its_damaged_files(tmp_path):
    scans = [sample(position=Position(name)) for name in ("p10", "p9", "p1")]
    session = write_session(tmp_path / "s", scans)
    with pytest.raises(InputError, match="never overwritten"):
        write_session(tmp_path / "s", scans)
    path = session.scan_path("p1", "band")
    path.write_bytes(path.read_bytes()[:900])
    assert [scan.position.name for scan in open_session(tmp_path / "s").scans] == ["p10", "p9"]
    assert list(session.damaged) == [path]


def test_a_newer_format_asks_for_an_upgrade(tmp_path):
    path = write_session(tmp_path / "s", [sample()]).summaries[0].path
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(InputError, match="Upgrade"):
        read_scan(path)


@given(st.text(min_size=1, max_size=300) | st.sampled_from(["..", "CON", "nul.x", "-r"]), st.text())
def test_file_names_are_safe_and_distinct(name, other):
    safe = safe_file_name(name)
    assert not set(safe) & set('/\\:*?"<>|\0\n')
    assert safe[0] not in ".-"
    assert safe.split(".")[0].lower() not in ("con", "nul")
    assert len(safe.encode()) <= 100
    assert (safe == safe_file_name(other)) == (name == other)


@pytest.mark.parametrize("mishap", ["overwritten", "replaced", "deleted"])
def test_a_row_counts_only_if_it_is_in_the_file_of_that_name(tmp_path, mishap):
    if sys.platform == "win32":
        mishap = "overwritten"  # Windows refuses the other two while the file is open.
    path = write_session(tmp_path / "s", [sample(done=False)]).summaries[0].path
    backup = shutil.copy(path, tmp_path / "backup")
    with closing(ScanWriter(path)) as writer:
        writer.write_row(0, {"s21": np.ones(4)})
        if mishap == "overwritten":
            path.write_bytes(backup.read_bytes())
        else:
            backup.replace(path) if mishap == "replaced" else path.unlink()
        with pytest.raises(StorageError, match="replaced, moved or deleted"):
            writer.write_row(1, {"s21": np.ones(4)})
        assert not writer.done[1]


def test_reading_a_scan_takes_no_lock(tmp_path):
    path = write_session(tmp_path / "s", [sample()]).summaries[0].path
    lock_it_alone = f"import h5py; h5py.File({str(path)!r}, 'r+').close()"
    with open_scan_file(path):
        subprocess.run([sys.executable, "-c", lock_it_alone], check=True)


def test_a_brief_hold_is_ridden_out_and_a_long_one_is_named(tmp_path):
    path, refusals = tmp_path / "held", [PermissionError(errno.EACCES, "denied")]
    path.touch()

    def action():
        if refusals:
            raise refusals.pop()
        return "done"

    assert _durable.patiently(action, path) == "done"
    for code, words in [
        (errno.EACCES, "another program holds it"),
        (errno.ENOLCK, "no file locks"),
        (errno.ENOSPC, "Free some space"),
        (errno.EIO, "drive is connected"),
    ]:
        message = str(_durable.write_failure(path, OSError(code, "")))
        assert words in message
        assert ("space" in message.removeprefix(f"Cannot write {path}")) == (code == errno.ENOSPC)
    denied = OSError(errno.EACCES, "")
    assert "permissions" in str(_durable.write_failure(tmp_path / "absent", denied))


def test_macos_is_asked_for_a_full_sync(monkeypatch):
    asked = []
    fcntl = SimpleNamespace(F_FULLFSYNC=51, fcntl=lambda *arguments: asked.append(arguments))
    monkeypatch.setitem(sys.modules, "fcntl", fcntl)
    monkeypatch.setattr(_durable, "sys", SimpleNamespace(platform="darwin"))
    _durable.sync_data(7)
    assert asked == [(7, 51)]


def test_side_files_leave_a_folder_usable(tmp_path):
    for name in ("wire.log", "session.lock", ".DS_Store", ".1f.partial"):
        (tmp_path / name).touch()
    assert len(write_session(tmp_path, [sample()]).summaries) == 1
