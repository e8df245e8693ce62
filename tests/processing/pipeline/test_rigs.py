import json
import threading
from dataclasses import replace

import numpy as np
import pytest
from report_sessions import WorkerHere, position, scan_at, true_paths

from chansounder import InputError
from chansounder.processing import ExportOptions, export_data
from chansounder.processing.analysis._pictures._scan import FitPictures
from chansounder.processing.analysis._scan import stored
from chansounder.processing.estimation import LearnedAntenna, Mast, Rig, _session
from chansounder.processing.pipeline import (
    BackgroundEstimator,
    ProcessingCancelled,
    ProcessSettings,
    _rigs,
    _workers,
    load_results,
    load_rigs,
    process_session,
    save_rigs,
)
from chansounder.storage import read_paths, write_session

HERE = ProcessSettings(workers=0)


def conjugated(step, *, placed=True):
    """Only coordinates can show this flaw, so a scan without them needs the others' rig."""
    scan = scan_at(step, "horn")
    where = scan.position if placed else replace(scan.position, tx_m=None, rx_m=None)
    return replace(scan, s21=scan.s21.conj(), position=where)


def is_true(paths, step):
    true_s = np.sort(true_paths(position(step)).delay_s)
    return np.sort(paths.delay_s) == pytest.approx(true_s, abs=0.1e-9)


@pytest.fixture
def session(tmp_path):
    return write_session(tmp_path / "session", [conjugated(0), conjugated(1, placed=False)])


@pytest.fixture
def lessons(monkeypatch):
    """The positions that were read, each time that a rig was learned."""
    read = []

    def noting(scans, settings):
        held = list(scans)
        read.append([scan.position.name for scan in held])
        return _session.learn_rigs(held, settings)

    monkeypatch.setattr(_rigs, "learn_rigs", noting)
    return read


def test_the_rig_is_learned_once_stored_and_shown(session, lessons):
    results = process_session(session, HERE)
    assert is_true(results.scans[1].paths, 1)
    for (rig,) in (results.rigs, load_results(session).rigs, load_rigs(session.path)):
        assert (rig.conjugated, rig.positions) == (True, ("p1", "p2"))
    (note,) = rig.notes
    assert note.code == "conjugated"
    assert results.report_path.read_text("utf-8").count(note[:40]) == 1
    drawn = stored(results.scans[1], FitPictures).profiles["Measured"]
    assert drawn.x[drawn.y.argmax()] == pytest.approx(position(1).distance_m / 0.2998, abs=0.5)
    assert process_session(session, HERE).reused == 2
    assert lessons == [["p1", "p2"]]


def test_estimate_and_export_use_the_whole_sessions_rig(session, cli, tmp_path):
    status, out, _ = cli("estimate", session.path, "-o", tmp_path / "all.csv")
    found = read_paths(tmp_path / "all.csv")
    assert (status, " ".join(out.split()).count("sign convention")) == (0, 1)
    assert is_true(found[found.position == "p2"], 1)
    export_data(session.path, tmp_path / "one.csv", "paths", ExportOptions(position="p2"))
    assert is_true(read_paths(tmp_path / "one.csv"), 1)


def test_only_the_scans_that_teach_are_read(tmp_path, lessons, monkeypatch):
    def stop(step):
        if step.done:
            cancel.set()

    monkeypatch.setattr(_session, "MOST_SCANS", 2)
    session, cancel = write_session(tmp_path, map(conjugated, range(4))), threading.Event()
    for _ in range(2):
        cancel.clear()
        with pytest.raises(ProcessingCancelled):
            process_session(session, HERE, progress=stop, cancel=cancel)
    assert lessons == [["p2", "p4"]]


def test_learning_on_a_worker_is_cancelled_and_not_done_here(session, lessons):
    class Soon:
        polls = iter(range(100))

        def is_set(self):
            return next(self.polls) > 1

    with pytest.raises(ProcessingCancelled):
        process_session(session, cancel=Soon())
    assert (lessons, load_results(session).scans) == ([], ())


@pytest.mark.parametrize(("ideal", "reused"), [(True, 2), (False, 1)])
def test_a_result_made_alone_is_kept_if_its_rig_is_the_sessions(
    session, tmp_path, monkeypatch, ideal, reused
):
    if ideal:
        session = write_session(tmp_path / "ideal", [scan_at(step, "horn") for step in range(2)])
    monkeypatch.setattr(_workers, "Worker", WorkerHere)
    with BackgroundEstimator() as estimator:
        for summary in session.summaries:
            estimator.submit(summary.path)
    results = process_session(session, HERE)
    assert results.reused == reused
    assert is_true(results.scans[1].paths, 1)
    session.summaries[0].path.unlink()
    assert process_session(session.path, HERE).reused == ideal


def test_a_failure_costs_only_the_rig_and_is_tried_again(session, cli, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(_rigs, "learn_rigs", lambda *_: 1 / 0)
        results = process_session(session, HERE)
        facts = json.loads(cli("estimate", session.path, "--json")[1])["scans"][0]
    assert [problem.code for problem in results.problems] == ["rig-not-learned"]
    assert facts["diagnostics"][0]["code"] == "rig-not-learned"
    assert is_true(results.scans[0].paths, 0) and results.rigs == ()
    assert process_session(session, HERE).rigs[0].conjugated


def test_a_rig_is_given_to_another_session_and_remembered(tmp_path, cli, lessons):
    lone = write_session(tmp_path / "lone", [conjugated(0)])
    other = write_session(tmp_path / "other", [conjugated(s, placed=False) for s in (1, 2)])
    save_rigs(tmp_path / "rig.npz", process_session(lone, HERE).rigs)
    assert cli("process", other.path, "--workers", 0, "--rig", lone.path)[0] == 0
    results = load_results(other)
    assert is_true(results.scans[0].paths, 1) and results.settings.rig == lone.path
    assert cli("estimate", other.path, "--rig", tmp_path / "rig.npz", "-o", tmp_path / "p")[0] == 0
    assert read_paths(tmp_path / "p").delay_s == pytest.approx(results.paths.delay_s, abs=1e-13)
    assert lessons == []
    with pytest.raises(InputError, match="exists"):
        save_rigs(tmp_path / "rig.npz", [])


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"setup": "another"}, "suits none"),
        ({"response": np.ones(7, complex)}, "each frequency"),
        ({"response": np.ones((101, 2), complex)}, "response"),
        ({"response": np.zeros(101, complex)}, "response"),
        ({"response": np.array(["a"] * 101)}, "response"),
        ({"radius_m": np.nan}, "radius"),
        ({"mirrored": ("up",)}, "axis"),
        ({"antennas": (LearnedAntenna(lobes=np.ones(3)), LearnedAntenna())}, "antenna"),
        ({"antennas": (LearnedAntenna(), LearnedAntenna(stretch=0.0))}, "antenna"),
        ({"antennas": ()}, "no rig file"),
        ({"mast": Mast(offset_m=np.ones(2), delay_s=0.0, shape=99)}, "mast"),
        ({"mast": Mast(offset_m=np.ones(3), delay_s=0.0)}, "mast"),
    ],
)
def test_a_rig_that_cannot_serve_is_refused(session, tmp_path, change, words):
    rig = Rig(setup=_rigs.setup_name(session.summaries[0]))
    save_rigs(tmp_path / "r.npz", [replace(rig, **change)])
    with pytest.raises(InputError, match=words):
        process_session(session, replace(HERE, rig=tmp_path / "r.npz"))
    assert not session.results_path.exists()


def test_a_rig_with_a_reversed_far_stage_is_read_back(tmp_path):
    save_rigs(tmp_path / "r.npz", [Rig(mirrored=("x", "far_y"))])
    assert load_rigs(tmp_path / "r.npz")[0].mirrored == ("x", "far_y")


def test_what_is_no_rig_is_refused(session, cli):
    for given, words in [
        ([session.path], "There is no rig"),
        ([session.summaries[0].path], "no rig file"),
        ([session.path, "--plain"], "--plain"),
    ]:
        status, _, err = cli("estimate", session.path, "--json", "--rig", *given)
        assert (status, words in " ".join(err.split())) == (2, True)


def test_export_takes_the_fresh_paths_beside_an_edited_table(tmp_path):
    session = write_session(tmp_path / "s", [scan_at(0)])
    process_session(session, HERE)
    table = session.results_path / "paths.csv"
    table.write_text("\n".join(table.read_text().splitlines()[:-2]))
    process_session(session, HERE)
    export_data(session.path, tmp_path / "out.csv", "paths")
    assert is_true(read_paths(tmp_path / "out.csv"), 0)


def test_a_scan_with_uneven_noise_is_pictured_with_its_paths(tmp_path):
    scan = scan_at(0, "horn")
    noise = np.random.default_rng(0).normal(size=(18, 202)).view(complex)
    loud = replace(scan, s21=scan.s21 + 1e-3 * noise * (scan.frequency_hz > 28.7e9))
    (result,) = process_session(write_session(tmp_path, [loud]), HERE).scans
    drawn = stored(result, FitPictures).profiles["Measured"]
    assert drawn.y.max() - np.median(drawn.y) > 25
    assert drawn.x[drawn.y.argmax()] == pytest.approx(position(0).distance_m / 0.2998, abs=0.5)
