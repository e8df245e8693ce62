import errno
import shutil
import sys
import threading
from dataclasses import replace
from functools import partial
from pathlib import Path

import h5py
import numpy as np
import pytest
from report_sessions import position, scan_at, true_paths

from chansounder import InputError
from chansounder.processing.estimation import EstimatorSettings
from chansounder.processing.pipeline import (
    ProcessingCancelled,
    ProcessSettings,
    _scans,
    _stages,
    load_analysis,
    load_results,
    process_session,
)
from chansounder.storage import read_paths, write_session
from chansounder.storage._disk import _durable

HERE = ProcessSettings(workers=0)
ROOM = '[room]\nsize_m = [9, 6, 3]\nmaterial = "{}"\n'


@pytest.fixture
def session(tmp_path):
    return write_session(tmp_path / "session", [scan_at(step) for step in range(3)])


def stages_run(session, settings=HERE):
    steps = []
    results = process_session(session, settings, progress=steps.append)
    return results, list(dict.fromkeys(step.stage for step in steps))


def snapshot(folder):
    return {p: (p.read_bytes(), p.stat().st_mtime_ns) for p in folder.rglob("*") if p.is_file()}


def test_a_route_gives_its_true_paths_in_tracks_and_leaves_the_scans_alone(tmp_path):
    session = write_session(tmp_path, [scan_at(step, "horn") for step in range(3)])
    before = snapshot(session.path / "scans")
    results = process_session(session, HERE)
    assert results.problems == ()
    written = read_paths(session.results_path / "paths.csv")
    for step, scan in enumerate(results.scans):
        truth = true_paths(position(step))
        found = written[written.position == scan.position.name]
        assert np.sort(found.delay_s) == pytest.approx(np.sort(truth.delay_s), abs=0.1e-9)
        assert scan.gain_db == pytest.approx(10 * np.log10(truth.power.sum()), abs=0.3)
    assert len({scan.paths.track[0] for scan in results.scans}) == 1
    assert written.track.tolist() == results.paths.track.tolist()
    assert snapshot(session.path / "scans") == before


def test_nothing_is_redone_or_rewritten_when_nothing_changed(session):
    first, stages = stages_run(session)
    assert (first.reused, stages) == (0, ["scans", "analysis", "report"])
    before = snapshot(session.results_path)
    second, stages = stages_run(session)
    assert (second.reused, stages) == (3, ["scans"])
    assert snapshot(session.results_path) == before
    assert second.paths.cluster.tolist() == first.paths.cluster.tolist()
    assert second.paths.amplitude.tolist() == first.paths.amplitude.tolist()


@pytest.mark.parametrize(
    ("change", "reused"),
    [
        ({"estimator": EstimatorSettings(max_paths=2)}, 0),
        ({"force": True}, 0),
        ({"cluster_method": "one-pass"}, 3),
        ({"detail": "p2"}, 3),
    ],
)
def test_a_changed_setting_redoes_what_depends_on_it(session, change, reused):
    process_session(session, HERE)
    results, stages = stages_run(session, replace(HERE, **change))
    assert (results.reused, stages[-1]) == (reused, "report")


def test_stored_results_give_their_settings_figures_and_fits(session, tmp_path):
    assert load_results(session).settings is None
    (tmp_path / "room.toml").write_text(ROOM.format("concrete"))
    estimator = EstimatorSettings(dynamic_range_db=41, max_elevation_rad=np.radians(25))
    chosen = ProcessSettings(
        estimator=estimator, threshold_db=30, detail=["p2"], room=tmp_path / "room.toml"
    )
    process_session(session, replace(chosen, workers=0))
    stored = load_results(session)
    assert stored.settings == chosen
    assert stages_run(session, stored.settings)[1] == ["scans"]
    (group,) = stored.scenarios
    loss_db = [-10 * np.log10(true_paths(position(step)).power.sum()) for step in range(3)]
    assert group.path_loss.loss_db == pytest.approx(loss_db, abs=0.3)
    assert group.headlines[0].value == group.path_loss.line.exponent
    assert group.distributions["delay_spread"].count == 3
    first = stored.scans[0]
    assert first.figures.profile.threshold_db == pytest.approx(30)
    assert first.budget.paths > 0.99
    assert np.isnan(first.bounce_points_m).all()


def test_changed_sweeps_or_software_are_noticed_and_a_copy_is_not_redone(session, monkeypatch):
    first = process_session(session, HERE)
    copy = shutil.copytree(session.path, session.path.parent / "b", copy_function=shutil.copy)
    with h5py.File(copy / "scans" / "p2_28ghz.h5", "r+") as file:
        file["s21"][...] *= 10
    assert [scan.position.name for scan in load_results(copy).scans] == ["p1", "p3"]
    second = process_session(copy, HERE)
    assert second.reused == 2
    assert second.scans[1].gain_db == pytest.approx(first.scans[1].gain_db + 20)
    monkeypatch.setattr(_scans, "ScanJob", partial(_scans.ScanJob, software="newer"))
    assert len(load_results(copy).scans) == 3
    assert process_session(copy, HERE).reused == 0


def test_damaged_cache_files_and_deleted_results_are_made_again(session):
    first = process_session(session, HERE)
    cut, flipped, pickled = sorted((session.results_path / "cache" / "scans").glob("*.npz"))
    cut.write_bytes(cut.read_bytes()[:500])
    content = flipped.read_bytes()
    at = len(content) // 2
    flipped.write_bytes(content[:at] + bytes([content[at] ^ 1]) + content[at + 1 :])
    np.savez(pickled, Source=np.array([{}], object))
    (session.results_path / "cache" / "session.npz").write_text("not an archive")
    second = process_session(session, HERE)
    assert second.reused == 0
    assert second.paths.delay_s.tolist() == first.paths.delay_s.tolist()
    (session.results_path / "paths.csv").unlink()
    assert process_session(session, HERE).reused == 3
    assert len(read_paths(session.results_path / "paths.csv")) == len(first.paths)


def test_a_result_that_is_open_in_excel_is_written_beside_it(session, monkeypatch):
    process_session(session, HERE)
    table, rename = session.results_path / "paths.csv", Path.replace

    def as_windows_does(source, target):
        if target == table:
            raise PermissionError(errno.EACCES, "Access is denied")
        return rename(source, target)

    with table.open("rb"), monkeypatch.context() as patch:
        patch.setattr(_durable, "_PATIENCE_S", 0)
        if sys.platform != "win32":
            patch.setattr(Path, "replace", as_windows_does)
        results = process_session(session, replace(HERE, cluster_method="one-pass"))
    assert results.problems == ()
    assert [(n.code, n.values["new_file"]) for n in results.notes] == [
        ("result-in-use", "paths.new.csv")
    ]
    assert len(read_paths(table.with_name("paths.new.csv"))) == len(results.paths)
    assert process_session(session, replace(HERE, cluster_method="one-pass")).notes == ()
    assert [path.name for path in table.parent.glob("paths*")] == ["paths.csv"]


def test_results_that_no_longer_apply_go_and_the_users_files_stay(session):
    process_session(session, HERE)
    figures = session.results_path / "figures"
    (figures / "mine.pdf").write_text("my own")
    (figures / "responses_p3_28ghz.pdf").write_text("edited")
    process_session(session, replace(HERE, detail=["p1"]))
    assert not (figures / "responses_p2_28ghz.pdf").exists()
    assert (figures / "responses_p3_28ghz.pdf").read_text() == "edited"
    assert (figures / "mine.pdf").exists()


def test_bad_scans_are_named_and_the_rest_is_processed(tmp_path, cli):
    scans = [scan_at(0), scan_at(1), scan_at(2, s21=np.full((2, 101), np.nan))]
    session = write_session(tmp_path, [*scans, scan_at(3, done=False)])
    session.scan_path("p2", "28ghz").write_bytes(b"\x89HDF\r\n and then rubbish")
    status, out, err = cli("process", tmp_path, "--workers", 0)
    page = (session.results_path / "report.html").read_text("utf-8")
    assert status == 1
    assert "[1/2] p1, 28ghz: 5 paths" in out
    for name in ("p2_28ghz.h5: left out", "p3_28ghz.h5: left out"):
        assert name in err
        assert name in page
    assert "p4" not in err
    assert "not measured yet: p4, 28ghz" in page
    assert set(read_paths(session.results_path / "paths.csv").position) == {"p1"}


def test_a_failed_stage_is_named_and_tried_again(session, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(_stages, "track_clusters", lambda *_, **__: 1 / 0)
        results = process_session(session, HERE)
    assert [(p.code, p.values["stage"]) for p in results.problems] == [("stage-failed", "tracking")]
    assert "ZeroDivisionError" in results.report_path.read_text("utf-8")
    assert results.paths.cluster is not None
    results = process_session(session, HERE)
    assert results.problems == ()
    assert results.paths.track is not None


def test_cancelling_keeps_the_finished_scans(session):
    cancel = threading.Event()
    with pytest.raises(ProcessingCancelled):
        process_session(session, HERE, progress=lambda p: p.done and cancel.set(), cancel=cancel)
    so_far = load_results(session)
    assert (len(so_far.scans), so_far.report_path, so_far.paths.cluster) == (1, None, None)
    results = process_session(session, HERE)
    assert results.reused == 1
    assert load_results(session).paths.track.tolist() == results.paths.track.tolist()


def test_the_campaigns_room_is_compared_and_a_change_to_it_is_noticed(session):
    session.campaign_path.write_text('name = "lab"\n[simulation]\nroom = "room.toml"\n')
    (session.path / "room.toml").write_text(ROOM.format("concrete"))
    assert process_session(session, HERE).problems == ()
    predicted = session.results_path / "raytracing" / "predicted-paths.csv"
    concrete = read_paths(predicted).power.sum()
    (session.path / "room.toml").write_text(ROOM.format("metal"))
    assert process_session(session, HERE).reused == 3
    assert read_paths(predicted).power.sum() > 2 * concrete


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--room", "absent.toml"], "absent.toml"),
        (["--fit-materials"], "--room"),
        (["--cluster-method", "kpowermean"], "'kpowermeans'"),
        (["--track-method", "gredy"], "'greedy'"),
        (["--detail", "p9"], "position 'p9'"),
        (["--workers", "-1"], "0 or more"),
        (["--sub-bands", "0"], "1 or more"),
        (["--workers", "2", "--scheduler", "tcp://127.0.0.1:1"], "--workers or --scheduler"),
    ],
)
def test_a_wrong_request_is_refused_before_any_work(session, cli, flags, message):
    status, _, err = cli("process", session.path, *flags)
    assert status == 2
    assert message in err
    assert not session.results_path.exists()


def test_a_session_with_nothing_usable_says_why(tmp_path, session):
    with pytest.raises(InputError, match="no measured sweeps"):
        process_session(write_session(tmp_path / "empty", [scan_at(0, done=False)]))
    with pytest.raises(InputError, match="method 'uca'"):
        process_session(session, replace(HERE, estimator=EstimatorSettings(method="uca")))


def test_the_stored_analysis_is_the_reports(session):
    assert load_analysis(session).scans == ()
    results = process_session(session, replace(HERE, threshold_db=30))
    before = snapshot(session.path)
    analysis = load_analysis(session)
    assert analysis.paths.track.tolist() == results.paths.track.tolist()
    assert (analysis.settings["threshold_db"], analysis.scans[0].threshold_db) == (30, 30)
    assert snapshot(session.path) == before
