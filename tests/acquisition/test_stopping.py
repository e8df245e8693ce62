"""Nothing stands between a stop and the instruments."""

import errno
import signal
import subprocess
import sys
import threading
from contextlib import suppress

import numpy as np
import pytest
import small_bench as sb

from chansounder import InstrumentError
from chansounder.acquisition import RunControl, RunFinished, run_campaign
from chansounder.acquisition._bench import _drive, _guard, _host, _rig
from chansounder.acquisition._internal import connected_rig
from chansounder.instruments import _ports
from chansounder.simulators import SimulatedBench

CREEPING = 1e-6
windows = pytest.mark.skipif(sys.platform != "win32", reason="these are Windows's own calls")


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr(_drive, "_BRAKING_MARGIN_S", 0)
    monkeypatch.setattr(_guard, "_HELD_UP_S", 0)


def bench_with(folder, driver, *changes):
    rotator = {"instruments.rotator.driver": driver, "instruments.rotator.acceleration_deg_s2": 1e4}
    return SimulatedBench(sb.campaign(folder, rotator, *changes))


def set_going(bench, rig):
    rig.sweeper.select(bench.campaign.settings.bands[0])
    bench.speed = CREEPING
    rig.start_move([90])
    assert bench.rf_on and bench.moving


@pytest.mark.parametrize("trouble", ["full", "hung"])
def test_a_transcript_that_cannot_be_written_holds_up_nothing(tmp_path, monkeypatch, trouble):
    over = threading.Event()

    class Disk:
        def write(self, line):
            if trouble == "full":
                raise OSError(errno.ENOSPC, "No space left on device")
            over.wait()

        flush = close = lambda self: None

    monkeypatch.setattr(_rig, "_opened", lambda path: Disk())
    release = [lambda event: isinstance(event, RunFinished) and over.set()]
    session, events = sb.measure(tmp_path, transcript="wire.log", listeners=release)
    sb.assert_right(session)
    assert ("transcript ends here (No space" in sb.warnings_of(events)) == (trouble == "full")


@pytest.mark.parametrize("driver", ["grbl", "newport-esp", "ets-lindgren", "innco"])
def test_after_ctrl_c_in_a_reply_the_stop_is_the_very_next_thing_sent(tmp_path, driver):
    def interrupt(port, wanted):
        raise KeyboardInterrupt

    with bench_with(tmp_path, driver) as bench:
        with connected_rig(bench.campaign, transcript=tmp_path / "wire") as rig:
            set_going(bench, rig)
            rig.wiring.record("rotator", "mark", b"")
            with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
                patch.setattr(_ports.SocketPort, "receive", interrupt)
                rig.axes[0].driver.is_moving()
            assert rig.make_safe() == []
        assert not (bench.rf_on or bench.moving)
    lines = (tmp_path / "wire").read_text().partition("mark")[2].splitlines()
    _, *sent = [line.split(" ", 2)[2] for line in lines if " rotator " in line]
    first = sent[sent[0].endswith("DV\\n'")]
    assert first in ("> '\\x85'", "> '1ST\\r'", "> 'ST\\n'")


@pytest.mark.parametrize("fault", ["drop-connection", "silent-peer"])
def test_a_dead_connection_is_replaced_for_the_stop(tmp_path, fault):
    quick = {"instruments.rotator.timeout_s": 0.3, "instruments.vna.timeout_s": 0.3}
    with bench_with(tmp_path, "grbl", quick) as bench, connected_rig(bench.campaign) as rig:
        set_going(bench, rig)
        for name in ("vna", "rotator"):
            bench.inject(fault, name)
        assert rig.make_safe() == []
        assert not (bench.rf_on or bench.moving)


def test_one_instrument_does_not_wait_for_another(tmp_path):
    with bench_with(tmp_path, "newport-esp") as bench, connected_rig(bench.campaign) as rig:
        set_going(bench, rig)
        axis, vna, silenced = rig.drivers["rotator"], rig.drivers["vna"], threading.Event()
        stop, rf_off, waited = axis.stop, vna.rf_off, []
        axis.stop = lambda: (waited.append(silenced.wait(20)), stop())
        vna.rf_off = lambda: (rf_off(), silenced.set())
        assert rig.make_safe() == []
        assert all(waited)


@pytest.mark.parametrize(
    ("driver", "stops"), [("grbl", True), ("newport-esp", True), ("innco", False)]
)
def test_an_ignored_stop_is_escalated_or_else_reported(tmp_path, driver, stops):
    with bench_with(tmp_path, driver) as bench, connected_rig(bench.campaign) as rig:
        set_going(bench, rig)
        bench.inject("stop-ignored", lasts=999)
        problems = rig.make_safe()
        assert bench.moving != stops
        assert ["ignores the order to stop" in problem for problem in problems] == [True] * (
            not stops
        )
        assert not (bench.rf_on or rig.axes[0].lost)


def test_a_grbl_move_that_is_no_jog_is_stopped_without_losing_the_position(tmp_path):
    with bench_with(tmp_path, "grbl") as bench, connected_rig(bench.campaign) as rig:
        bench.speed = CREEPING
        assert bench._devices[1].respond("G1 X90 F600") == b"ok\r\n"
        assert rig.make_safe() == []
        assert not (bench.moving or rig.axes[0].position_doubt())


def test_rf_that_stays_on_fails_even_a_complete_run(cli, tmp_path):
    sb.campaign(tmp_path, sb.strike("rf-stuck", 12, lasts=99)).save(tmp_path / "c.toml")
    status, _, err = cli("run", tmp_path / "c.toml", "-o", tmp_path / "s", "--simulate")
    assert status == 1
    assert "Error: Attend to 'vna', as RF may still be on" in err
    assert "All 12 sweeps" in err


def test_an_emergency_stop_does_not_wait_for_a_listener(tmp_path):
    control, seen = RunControl(), []
    with bench_with(tmp_path, "newport-esp") as bench:

        def hang():
            bench.speed = CREEPING
            bench._bench.motors["rotator"].move_to(300)
            control.emergency_stop()
            with bench._bench.clock.lock:
                for _ in range(2000):
                    if bench.rf_on or bench.moving:
                        bench._bench.clock.lock.wait(0.01)
            seen.append((bench.rf_on, bench.moving))

        run_campaign(bench.campaign, tmp_path / "s", control=control, listeners=[sb.after(2, hang)])
    assert seen == [(False, False)]


def test_a_ctrl_c_that_something_swallows_still_stops_the_run(tmp_path):
    def swallow():
        with suppress(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)

    # A shell that runs the tests in the background has SIGINT ignored.
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            sb.measure(tmp_path, listeners=[sb.after(2, swallow)])
    finally:
        signal.signal(signal.SIGINT, earlier)
    assert "2 of 12 sweeps" in (tmp_path / "session" / "session.log").read_text()


def test_a_second_run_on_the_same_instruments_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(_rig, "_BRIEF_USE_S", 0)
    refusals = []
    with bench_with(tmp_path, "newport-esp") as bench:
        address = bench.campaign.settings.analyser.address.replace(
            "TCPIP::127.0.0.1", "TCPIP0::localhost"
        )
        other = bench.campaign.edited({"instruments.vna.address": address})

        def intrude():
            with pytest.raises(InstrumentError, match="in use by another chansounder") as refusal:
                run_campaign(other, tmp_path / "second")
            refusals.append(str(refusal.value))

        first = run_campaign(bench.campaign, tmp_path / "s", listeners=[sb.after(3, intrude)])
        assert not (tmp_path / "second").exists()
        sb.assert_right(run_campaign(other, tmp_path / "second"))
    assert "'vna'" in refusals[0]
    assert not np.any(sb.assert_right(first).retries)


@pytest.mark.skipif(sys.platform == "win32", reason="Windows is asked directly")
def test_the_computer_is_kept_awake_for_as_long_as_a_real_run_lasts(tmp_path, monkeypatch):
    started, running, popen = [], [], subprocess.Popen
    monkeypatch.setattr(_host, "_inhibitor", lambda: ["env"])
    monkeypatch.setattr(
        subprocess, "Popen", lambda *a, **k: started.append(popen(*a, **k)) or started[0]
    )
    look = [sb.after(1, lambda: running.append(started[0].poll()))]
    with bench_with(tmp_path, "newport-esp", {"instruments.rotator.settle_s": 0}) as bench:
        run_campaign(bench.campaign.edited({"bench": None}), tmp_path / "s", listeners=look)
    assert (running, started[0].poll()) == ([None], 0)


@windows
@pytest.mark.parametrize("event", ["console closed", "log-off"])
def test_windows_ending_the_session_makes_the_bench_safe_first(tmp_path, monkeypatch, event):
    from chansounder.acquisition._bench import _windows

    handlers, seen = [], []
    kind = "_WindowProcedure" if event == "log-off" else "_ConsoleHandler"
    wrap = getattr(_windows, kind)
    monkeypatch.setattr(_windows, kind, lambda f: handlers.append(wrap(f)) or handlers[0])
    with bench_with(tmp_path, "newport-esp") as bench:

        def end_the_session():
            if event == "console closed":
                handlers[0](2)
            elif window := _windows._user.FindWindowW(None, _windows.WINDOW_TITLE):
                _windows._user.SendMessageW(window, 0x16, 1, 0)
            else:
                # Without a desktop there is no window to send it to.
                handlers[0](None, 0x16, 1, 0)
            seen.append((bench.rf_on, bench.moving))

        run_campaign(bench.campaign, tmp_path / "s", listeners=[sb.after(2, end_the_session)])
    assert seen == [(False, False)]
