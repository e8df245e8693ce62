"""The ENA, Anritsu and NanoVNA V2 drivers in campaigns, against what can go wrong with them."""

import threading

import numpy as np
import pytest
import small_bench as sb

from chansounder import InputError, InstrumentError
from chansounder.acquisition import run_campaign, run_selftest
from chansounder.acquisition._internal import connected_rig
from chansounder.instruments._drivers import nanovna_v2
from chansounder.simulators import SimulatedBench

SCPI = ["keysight-ena", "copper-mountain", "anritsu-vectorstar", "anritsu-shockline"]
V2 = "nanovna-v2"
KEEP = {"instruments.vna.preset": False}


def analyser(driver, elements=2, **keys):
    address = "COM3" if driver == V2 else sb.SOCKET.format("vna")
    table = {"driver": driver, "address": address, "noise_floor_dbm_hz": -124, **keys}
    band = {"name": "b", "start_ghz": 2, "stop_ghz": 3, "points": 64}
    scan = {"scan.elements": elements, "scan.radius_m": 0.1, "scan.closing_sweep": False}
    return {"instruments.vna": table, "bands.0": band, **scan}


def in_turn(kinds):
    """Each fault strikes at a row of its own."""
    return sb.faults(*({"kind": kind, "at_sweeps": [2 * n + 3]} for n, kind in enumerate(kinds)))


@pytest.mark.parametrize("driver", [*SCPI, V2])
def test_no_fault_spoils_a_row(tmp_path, driver, monkeypatch):
    monkeypatch.setattr(nanovna_v2, "_LONGEST_POINT_S", 0)
    kinds = ["late-reply", "drop-connection", "power-cycle", "non-finite", "halted-sweep"]
    kinds += ["fragments", "slow-sweep"]
    if driver != V2:
        kinds += ["wrong-sweep-type", "wrong-data-format", "missing-measurement"]
    changes = [analyser(driver, len(kinds) + 5, timeout_s=0.3), in_turn(kinds), sb.BACK_TO_BACK]
    with SimulatedBench(sb.campaign(tmp_path, *changes)) as bench:
        scan = sb.assert_right(run_campaign(bench.campaign, tmp_path / "s"))
        assert set(bench.faults_struck) == set(kinds)
        assert not bench.rf_on
    assert np.count_nonzero(scan.retries) == len(kinds) - 2


@pytest.mark.parametrize("driver", SCPI)
def test_a_kept_set_up_is_named_and_its_calibration_watched(tmp_path, driver):
    left = ["panel-corrections", "old-firmware", "wrong-data-format", "wrong-byte-order"]
    faults = [{"kind": kind, "at_sweeps": [0]} for kind in left]
    faults.append({"kind": "calibration-lost", "at_sweeps": [6]})
    changes = [analyser(driver), KEEP, sb.LINK, {"bands.0.averages": 2}, sb.faults(*faults)]
    with SimulatedBench(sb.campaign(tmp_path, *changes, {"scan.elements": 6})) as bench:
        bench._devices[0].respond("FDH2")
        with pytest.raises(InstrumentError, match="was on for band 'b', and is now off"):
            run_campaign(bench.campaign, tmp_path / "s")
    log = (tmp_path / "s" / "session.log").read_text()
    assert "on, which alters the sweeps" in log
    assert " 0 of 6 sweeps are safe" not in log


@pytest.mark.parametrize("driver", [*SCPI, V2])
def test_the_self_test_passes(tmp_path, driver):
    with SimulatedBench(sb.campaign(tmp_path, analyser(driver, 12), sb.BACK_TO_BACK)) as bench:
        steps = run_selftest(bench.campaign, tmp_path / "test.txt", confirm=None)
        assert not bench.rf_on
    assert [str(step) for step in steps if step.outcome == "failed"] == []
    floor = next(step.figures for step in steps if step.name == "noise floor")
    assert floor["noise_floor_dbm_hz"] == pytest.approx(-124, abs=2)


@pytest.mark.parametrize("driver", ["keysight-ena", "anritsu-vectorstar", V2])
def test_two_bands_alternate_without_a_retry(tmp_path, driver):
    upper = {"name": "upper", "start_ghz": 3.5, "stop_ghz": 4.4, "points": 50, "averages": 2}
    both = {"bands.1": upper, "scan.bands_in_one_turn": True}
    for scan in sb.measure(tmp_path, analyser(driver), both)[0].scans:
        assert (sb.worst_error_db(scan) < -38, scan.retries.any()) == (True, False)


@pytest.mark.parametrize("driver", ["copper-mountain", "anritsu-vectorstar"])
def test_rf_that_stays_on_is_reported(tmp_path, driver):
    with pytest.raises(InstrumentError, match="RF may still be on"):
        sb.measure(tmp_path, analyser(driver), sb.strike("rf-stuck", 2, lasts=99))


def test_an_anritsu_is_silenced_once_its_sweep_lets_it(tmp_path):
    with SimulatedBench(sb.campaign(tmp_path, analyser("anritsu-shockline"))) as bench:
        with connected_rig(bench.campaign) as rig:
            rig.sweeper.select(bench.campaign.settings.bands[0])
            started, begin = threading.Event(), bench._bench.begin_sweep
            bench._bench.begin_sweep, bench.speed = lambda: (begin(), started.set()), 1
            rig.wiring.connections[bench.campaign.settings.analyser.address].write("TRIG:SING")
            assert started.wait(20)
            assert rig.make_safe() == []
        assert not bench.rf_on


def test_an_anritsu_that_cannot_turn_rf_off_in_a_hold_costs_a_note(tmp_path):
    with SimulatedBench(sb.campaign(tmp_path, analyser("anritsu-shockline"))) as bench:
        bench._devices[0].lacking = lambda: (":SYSTem:HOLD",)
        scan = sb.assert_right(run_campaign(bench.campaign, tmp_path / "s"))
    assert "its source may stay on" in " ".join(scan.metadata["notes"])


@pytest.mark.parametrize(
    ("driver", "key", "value", "warning"),
    [
        ("keysight-ena", "dwell_s", 1e-3, "dwell_s is ignored"),
        ("anritsu-shockline", "power_dbm", -10, "two powers, and uses LOW for -10 dBm"),
        (V2, "if_bandwidth_hz", 100, "if_bandwidth_hz is ignored"),
    ],
)
def test_no_setting_is_ignored_without_a_warning(tmp_path, driver, key, value, warning):
    _, events = sb.measure(tmp_path, analyser(driver), {f"bands.0.{key}": value})
    assert warning in sb.warnings_of(events)


@pytest.mark.parametrize("driver", ["copper-mountain", V2])
def test_what_cannot_sweep_one_point_is_refused_a_generator(tmp_path, driver):
    with pytest.raises(InputError, match="cannot work with a generator"):
        sb.campaign(tmp_path, analyser(driver), {"instruments.gen": sb.GENERATOR})


def test_a_nanovna_v2_splits_a_long_sweep_or_names_the_points_that_never_come(tmp_path):
    long = {"bands.0.points": 1500, "recovery.retries": 0}
    sb.assert_right(sb.measure(tmp_path, analyser(V2), long)[0])
    with pytest.raises(InstrumentError, match=r"never sends point 1024 of 1500.*segment_points"):
        sb.measure(tmp_path, analyser(V2, segment_points=2000), long, name="whole")


def test_a_nanovna_v2_is_refused_what_only_a_litevna_reaches(tmp_path):
    high = {"bands.0.start_ghz": 5.2, "bands.0.stop_ghz": 5.8}
    with pytest.raises(InputError, match=r"4\.4 GHz"):
        sb.measure(tmp_path, analyser(V2), high)
    session, events = sb.measure(tmp_path, analyser(V2), high, sb.strike("litevna", 0))
    assert "dynamic range" not in sb.warnings_of(events)
    with SimulatedBench.replaying(session) as bench:
        sb.assert_right(run_campaign(bench.campaign, tmp_path / "again"))
    _, events = sb.measure(tmp_path, analyser(V2), {"bands.0.stop_ghz": 4}, name="weak")
    assert "little dynamic range above 3 GHz" in sb.warnings_of(events)


@pytest.mark.parametrize(("start_ghz", "segment_points"), [(2, 20), (2, 2), (0.01, 1024)])
def test_the_wrong_first_point_of_old_v2_firmware_is_not_kept(tmp_path, start_ghz, segment_points):
    band = {"bands.0.start_ghz": start_ghz, "bands.0.averages": 2}
    vna = analyser(V2, segment_points=segment_points)
    sb.assert_right(sb.measure(tmp_path, vna, band, sb.strike("old-firmware", 0))[0])


def test_a_copper_mountain_server_that_passes_over_formats_serves(tmp_path):
    session, _ = sb.measure(tmp_path, analyser("copper-mountain"), sb.strike("linux-server", 0))
    assert not sb.assert_right(session).retries.any()


def test_a_read_back_that_silences_its_whole_line_costs_a_note(tmp_path):
    with SimulatedBench(sb.campaign(tmp_path, analyser("copper-mountain", timeout_s=0.3))) as bench:
        device, respond = bench._devices[0], bench._devices[0].respond
        device.respond = lambda line: b"" if "FORM:DATA?" in line else respond(line)
        scan = sb.assert_right(run_campaign(bench.campaign, tmp_path / "s"))
    assert "'FORM:DATA?'" in " ".join(scan.metadata["notes"])


def test_a_nanovna_v2_record_that_is_damaged_costs_a_retry(tmp_path):
    with SimulatedBench(sb.campaign(tmp_path, analyser(V2, setup_commands=["20 40 04"]))) as bench:
        device = bench._devices[0]

        def flip_a_bit(count):
            del device._read_queue
            records = bytearray(device._read_queue(count))
            records[18] ^= 0x40
            return bytes(records)

        device._read_queue = flip_a_bit
        assert sb.assert_right(run_campaign(bench.campaign, tmp_path / "s")).retries[0] == 1
        assert device._registers[0x40] == 4
