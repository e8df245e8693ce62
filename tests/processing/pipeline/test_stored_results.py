"""What is stored comes back whole, is only data, and harms nothing of the user's."""

import json
import shutil
import sys
from dataclasses import dataclass, fields, replace

import h5py
import numpy as np
import pytest
from report_sessions import scan_at

from chansounder import Diagnostic, InputError, PathTable
from chansounder._internal import ComplexArray
from chansounder.processing import ExportOptions, estimate_paths, export_data
from chansounder.processing.analysis._records import read_record, write_records
from chansounder.processing.estimation import Echo, Estimate
from chansounder.processing.pipeline import ProcessSettings, load_results, process_session
from chansounder.storage import read_paths, write_session
from chansounder.storage._internal import write_scan

HERE = ProcessSettings(workers=0)
needs_links = pytest.mark.skipif(sys.platform == "win32", reason="links need a privilege")


@pytest.fixture
def session(tmp_path):
    return write_session(tmp_path / "session", [scan_at(step) for step in range(2)])


@dataclass(frozen=True)
class Novel:
    gains: dict[str, ComplexArray]
    echoes: tuple[Echo, ...]
    paths: PathTable | None
    notes: tuple[Diagnostic, ...] = ()
    limit: float = np.inf


def test_any_dataclass_travels_by_its_type_hints(tmp_path):
    paths = PathTable(delay_s=[1e-9], amplitude=[2j], position="室", extra={"kind": ["a"]})
    note = Diagnostic("code", "Text.", "warning", level_db=np.float32(2), scans=["a"])
    write_records(tmp_path / "r", Novel({"v": np.array([1j])}, (Echo(1, np.nan),), paths, (note,)))
    back = read_record(tmp_path / "r", Novel)
    assert (back.gains["v"], back.echoes[0].delay_s, back.limit) == (1j, 1, np.inf)
    assert np.isnan(back.echoes[0].power_db)
    assert (back.paths.amplitude, back.paths.position, back.paths.extra) == (2j, "室", paths.extra)
    assert back.notes[0].as_dict() == note.as_dict()
    write_records(tmp_path / "r", Novel({"v": "no array"}, (), None))
    assert read_record(tmp_path / "r", Novel) is None


def test_a_stored_result_is_the_whole_estimate(tmp_path):
    session = write_session(tmp_path, [scan := scan_at(0, "horn")])
    process_session(session, HERE)
    (result,), estimate = load_results(session).scans, estimate_paths(scan)
    for item in fields(Estimate):
        value = getattr(estimate, item.name)
        if isinstance(value, np.ndarray | float | str) and item.name != "residual":
            assert getattr(result, item.name) == pytest.approx(value)
    assert (result.budget, result.notes) == (estimate.budget, estimate.notes)
    assert result.paths.amplitude == pytest.approx(estimate.paths.amplitude)
    assert result.read_residual() == pytest.approx(estimate.residual, rel=1e-6)


def test_edited_results_are_kept_even_without_the_cache(session, cli):
    process_session(session, HERE)
    edited = [session.results_path / name for name in ("paths.csv", "report.html", "settings.json")]
    for path in edited:
        path.write_text("my own")
    shutil.rmtree(session.results_path / "cache")
    status, out, _ = cli("process", session.path, "--workers", 0, "--threshold-db", 31, "--json")
    found = [own for own in json.loads(out)["diagnostics"] if own["code"] == "result-edited"]
    assert (status, [own["file"] for own in found]) == (0, [path.name for path in edited])
    assert [path.read_text() for path in edited] == ["my own"] * 3
    stored = load_results(session)
    assert (stored.report_path.name, stored.settings.threshold_db) == ("report.new.html", 31)
    assert len(read_paths(session.results_path / "paths.new.csv")) == 10


@needs_links
@pytest.mark.parametrize(
    "name",
    [
        "cache",
        "cache/scans",
        "cache/session.npz",
        "cache/scans/p1_28ghz.npz",
        "tables",
        "paths.csv",
    ],
)
def test_no_link_under_results_is_followed(session, tmp_path, name):
    process_session(session, HERE)
    inner, outer = session.results_path / name, tmp_path / "outside" / "thing"
    outer.parent.mkdir()
    inner.rename(outer)
    inner.symlink_to(outer)
    files = [path for path in outer.parent.rglob("*") if path.is_file()]
    before = [(path.read_bytes(), path.stat().st_mtime_ns) for path in files]
    try:
        results = process_session(session, replace(HERE, threshold_db=20))
        assert results.reused == (1 if "p1" in name else 2)
    except InputError as error:
        assert "is a link" in str(error)
    assert [path for path in outer.parent.rglob("*") if path.is_file()] == files
    assert [(path.read_bytes(), path.stat().st_mtime_ns) for path in files] == before


def test_a_session_from_elsewhere_names_no_room_outside_itself(session, tmp_path, monkeypatch):
    (room := tmp_path / "room.toml").write_text('[room]\nsize_m = [9, 6, 3]\nmaterial = "metal"\n')
    process_session(session, replace(HERE, room=room))
    assert load_results(session).settings.room == room
    monkeypatch.setenv("CHANSOUNDER_HOME", str(tmp_path / "colleague"))
    assert load_results(session).settings.room is None
    session.campaign_path.write_text('[simulation]\nroom = "../room.toml"\n')
    assert [problem.code for problem in process_session(session, HERE).problems] == [
        "session-damaged"
    ]
    assert not list(session.results_path.glob("raytracing/*"))


@pytest.mark.parametrize("format", ["npz", "paths"])
def test_a_scan_that_fails_late_costs_an_export_only_that_scan(session, tmp_path, format):
    with h5py.File(session.scan_path("p1", "28ghz"), "r+") as file:
        file["s21"][...] = np.nan
    output = tmp_path / ("out" if format == "npz" else "out.csv")
    assert [note.code for note in export_data(session.path, output, format)] == ["scan-damaged"]
    assert set(read_paths(output).position) == {"p2"} if format == "paths" else output.exists()


@pytest.mark.parametrize(("paths_only", "cached"), [(False, True), (True, True), (True, False)])
def test_an_export_has_the_scans_that_were_measured_since_processing(
    session, tmp_path, paths_only, cached
):
    def exported(name):
        export_data(session.path, tmp_path / name, "paths", ExportOptions(paths_only=paths_only))
        paths = read_paths(tmp_path / name)
        return {position: paths[rows].power.sum() for position, _, rows in paths.scan_rows()}

    process_session(session, HERE)
    before = exported("a.csv")
    with h5py.File(session.scan_path("p1", "28ghz"), "r+") as file:
        file["s21"][...] *= 10
    write_scan(session.scan_path("p3", "28ghz"), scan_at(2), order=2)
    if not cached:
        shutil.rmtree(session.results_path / "cache")
    after = exported("b.csv")
    assert list(after) == ["p1", "p2", "p3"]
    assert [after["p1"], after["p2"]] == pytest.approx([100 * before["p1"], before["p2"]], rel=1e-3)


def test_results_that_cannot_be_loaded_do_not_pass_for_none(session):
    assert not load_results(session).problems
    process_session(session, HERE)
    shutil.rmtree(session.results_path / "cache")
    results = load_results(session)
    assert ([own.code for own in results.problems], results.scans) == (["results-outdated"], ())
