import os
import socket
import subprocess
import sys
import threading
import time
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import filelock
import pytest
from report_sessions import crash_on_p2, scan_at, where_am_i

from chansounder.processing.pipeline import (
    BackgroundEstimator,
    ProcessingCancelled,
    ProcessSettings,
    _dask,
    _scans,
    _workers,
    load_results,
    process_session,
)
from chansounder.processing.pipeline._scans import ScanJob, prepare, run_scan_job
from chansounder.processing.pipeline._workers import Watcher
from chansounder.storage import write_session


@pytest.fixture
def session(tmp_path):
    return write_session(tmp_path / "session", [scan_at(step) for step in range(3)])


def test_jobs_go_to_separate_processes_with_one_thread_each(monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "4")
    answers = [answer for _, answer in _workers.run_on_workers(where_am_i, [1, 2], Watcher(), 2)]
    assert len({pid for pid, *_ in answers} - {os.getpid()}) == 2
    assert [threads for _, threads, _ in answers] == [1, 1]


def test_a_crashing_worker_costs_only_its_own_scan(session, monkeypatch):
    monkeypatch.setattr(_scans, "run_scan_job", crash_on_p2)
    results = process_session(session, ProcessSettings(workers=1))
    assert [scan.position.name for scan in results.scans] == ["p1", "p3"]
    (problem,) = results.problems
    assert (problem.code, problem.values["files"]) == ("scan-failed", ["p2_28ghz.h5"])
    assert "status 3" in problem
    assert problem in results.report_path.read_text("utf-8")


def test_cancelling_ends_a_worker_in_the_middle_of_its_job():
    polls, threads = iter(range(10)), threading.active_count()
    watcher = Watcher(cancel=SimpleNamespace(is_set=lambda: next(polls) > 2))
    with pytest.raises(ProcessingCancelled):
        list(_workers.run_on_workers(time.sleep, [3600, 3600], watcher, 1))
    assert threading.active_count() <= threads


def test_a_single_small_scan_starts_no_process(tmp_path, monkeypatch):
    monkeypatch.delattr(_workers, "Worker")
    assert len(process_session(write_session(tmp_path, [scan_at(0)])).paths) == 5


def test_a_script_needs_no_main_guard(session, tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "from chansounder.processing.pipeline import *\n"
        "print('started')\n"
        "def stop_after_scans(step):\n"
        "    if step.done == step.total:\n"
        "        raise SystemExit\n"
        "process_session('session', ProcessSettings(workers=1), progress=stop_after_scans)\n"
    )
    assert subprocess.check_output([sys.executable, script], cwd=tmp_path).split() == [b"started"]
    assert len(load_results(session).scans) == 3


def test_the_background_estimator_fills_the_cache_and_survives_a_bad_file(session):
    found, failed, release = [], [], threading.Event()

    def on_result(result):
        release.wait(60)
        found.append(result)

    files = [summary.path for summary in session.summaries]
    with BackgroundEstimator(
        on_result=on_result, on_error=lambda *error: failed.append(error)
    ) as estimator:
        for path in [files[0], session.path / "scans" / "absent.h5", *files[1:]]:
            estimator.submit(path)
        assert not found
        release.set()
    assert [(r.position.name, len(r.paths)) for r in found] == [("p1", 5), ("p2", 5), ("p3", 5)]
    assert [path.name for path, _ in failed] == ["absent.h5"]
    assert process_session(session).reused == 3


def test_an_interrupted_background_estimator_drops_its_queue(session):
    heard = []
    estimator = BackgroundEstimator(on_result=heard.append, on_error=lambda *e: heard.append(e))
    with pytest.raises(KeyboardInterrupt), estimator:
        estimator.submit(session.summaries[0].path)
        raise KeyboardInterrupt
    assert heard == []


def test_a_wait_for_the_background_estimator_ends_when_another_thread_closes_it(session):
    estimator = BackgroundEstimator()
    for summary in session.summaries:
        estimator.submit(summary.path)
    waiting = threading.Thread(target=estimator.close, daemon=True)
    waiting.start()
    estimator.close(wait=False)
    waiting.join(60)
    assert not waiting.is_alive()


@pytest.mark.skipif(not hasattr(os, "nice"), reason="Windows has priority classes instead")
def test_a_low_priority_worker_is_nice():
    with closing(_workers.Worker(low_priority=True)) as worker:
        assert worker.call(where_am_i)[2] == min(19, os.nice(0) + 10)


def test_a_worker_finds_a_function_by_its_name():
    with closing(_workers.Worker()) as worker:
        assert worker.call("math:hypot", 3, 4) == 5
        assert "absent" in worker.call("absent:function").reason
        assert worker.call("os:getpid") != os.getpid()


@pytest.fixture(scope="module")
def cluster():
    distributed = pytest.importorskip("distributed")
    with (
        pytest.importorskip("dask").config.set({"distributed.scheduler.allowed-failures": 0}),
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            silence_logs=50,
        ) as running,
    ):
        yield running


def test_a_dask_cluster_gives_what_this_process_gives(session, cluster, cli):
    status, _, err = cli("process", session.path, "--scheduler", cluster.scheduler_address)
    assert (status, err) == (0, "")
    assert cluster.scheduler.n_tasks == 3
    remote = load_results(session).paths
    local = process_session(session, ProcessSettings(workers=0, force=True)).paths
    assert remote.delay_s == pytest.approx(local.delay_s, abs=1e-15)


def test_the_rig_travels_to_dask_workers(tmp_path, cluster):
    session = write_session(tmp_path, [scan_at(step, "horn") for step in range(2)])
    settings = ProcessSettings(scheduler=cluster.scheduler_address, sub_bands=1)
    results = process_session(session, settings)
    assert [scan.rig.positions for scan in results.scans] == [("p1", "p2")] * 2


def test_dask_workers_that_cannot_see_a_scan_are_sent_it(session, cluster, monkeypatch):
    monkeypatch.chdir(session.path)  # The workers stay where they were started.
    job = ScanJob(Path("scans/p1_28ghz.h5"), ProcessSettings().estimator)
    ((_, records),) = _dask.run_on_cluster(
        run_scan_job, [job], Watcher(), cluster.scheduler_address
    )
    assert records[1].summary.path.parent != job.path.parent
    assert len(records[1].paths) == 5


def test_a_crashing_dask_worker_costs_only_its_own_scan(session, cluster, monkeypatch):
    monkeypatch.setattr(_scans, "run_scan_job", crash_on_p2)
    results = process_session(session, ProcessSettings(scheduler=cluster.scheduler_address))
    assert [scan.position.name for scan in results.scans] == ["p1", "p3"]
    assert [(p.code, p.values["files"]) for p in results.problems] == [
        ("scan-failed", ["p2_28ghz.h5"])
    ]


def test_a_missing_extra_says_what_to_install(session, cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    status, _, err = cli("process", session.path, "--scheduler", "tcp://127.0.0.1:1")
    assert status == 2
    assert 'pip install "dask[distributed]"' in err


def test_a_scheduler_that_does_not_answer_is_named(session, cli, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(_dask, "_CONNECT_TIMEOUT_S", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        status, _, err = cli("process", session.path, "--scheduler", address)
    assert status == 1
    assert f"No dask scheduler answers at {address}" in err
    assert cli("process", session.path, "--scheduler", "nonsense://")[0] == 2


def test_kernels_are_compiled_under_a_lock_that_other_workers_wait_for(tmp_path, monkeypatch):
    def warm_up():
        (lock,) = tmp_path.glob("*.lock")
        with pytest.raises(filelock.Timeout):
            filelock.FileLock(lock).acquire(blocking=False)
        calls.append(lock)

    calls = []
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    monkeypatch.setattr("chansounder.processing.estimation._estimate.warm_up", warm_up)
    prepare.__wrapped__()
    assert len(calls) == 1
