from dataclasses import replace

import numpy as np
import pytest
import pyvisa
import small_bench as sb

from chansounder import (
    Antenna,
    GaussianPattern,
    Geometry,
    InputError,
    InstrumentError,
    Pointing,
    Position,
    TablePattern,
)
from chansounder.acquisition import RunControl, SweepStored, resume_session, run_campaign
from chansounder.simulators import SimulatedBench
from chansounder.storage import Scan, open_session, write_session

FEW = {"scan.elements": 3}
RECORDINGS = {
    "uca": [sb.LINK, sb.BACK_TO_BACK, sb.SECOND],
    "horn": [sb.HORN, {"scan.repeats": 3}, sb.LINK],
    "stepped": [{"instruments.gen": sb.GENERATOR, "bands.0.points": 5, "scan.elements": 3}],
    "nanovna": [
        {"instruments.vna": {"driver": "nanovna", "address": "COM3"}},
        {"bands.0": {"name": "b", "start_ghz": 0.7, "stop_ghz": 1, "points": 200, "averages": 2}},
    ],
    "text": [{"instruments.vna.driver": "copper-mountain", "bands.0.averages": 3}, FEW],
    "polarised": [sb.DUAL, sb.BACK_TO_BACK, FEW, {"scan.repeats": 2}],
    "switched": [{"instruments.relay": sb.SWITCH}, sb.switched(2), sb.LINK, sb.BACK_TO_BACK, FEW],
    "extenders": [sb.D_BAND, {"instruments.vna.extenders_name": "WR6.5"}, FEW],
    "time": [sb.OVER_TIME, sb.DUAL, {"scan.interval_s": None}, sb.SECOND],
    "registers": [
        {"instruments.vna": {"driver": "nanovna-v2", "address": "COM3"}},
        {"bands.0": {"name": "b", "start_ghz": 2, "stop_ghz": 3, "points": 100}},
        {"instruments.rotator": sb.ZABER, **FEW},
    ],
}


def assert_identical(first, second):
    assert len(first.scans) == len(second.scans)
    for one, other in zip(first.scans, second.scans, strict=True):
        assert other.done.all()
        assert one.s21.tobytes() == other.s21.tobytes()
        assert one.position == other.position
        np.testing.assert_array_equal(one.pointing.time_s, other.pointing.time_s)


@pytest.mark.parametrize("kind", RECORDINGS)
def test_a_replay_is_bit_identical(cli, tmp_path, kind):
    recorded, _ = sb.measure(tmp_path, *RECORDINGS[kind])
    assert cli("replay", recorded.path, "-o", tmp_path / "again")[0] == 0
    assert_identical(recorded, open_session(tmp_path / "again"))


def test_faults_and_a_resume_on_top_change_no_bit(tmp_path):
    recorded, _ = sb.measure(tmp_path, *RECORDINGS["horn"])
    faults, control = [{"kind": "cut-block", "probability": 0.3}], RunControl()

    def stop_midway(event):
        if isinstance(event, SweepStored) and event.sweeps_done == 5:
            control.stop()

    with SimulatedBench.replaying(recorded, faults=faults) as bench:
        again = run_campaign(
            bench.campaign, tmp_path / "b", control=control, listeners=[stop_midway]
        )
        assert bench.faults_struck["cut-block"]
    with SimulatedBench.for_session(again) as bench:
        assert_identical(recorded, resume_session(again, bench.campaign))


def test_imported_angles_in_any_order_replay_with_their_pattern(tmp_path):
    rng = np.random.default_rng(0)
    table = TablePattern(np.radians([-30.0, 0, 30]), np.zeros(1), np.array([[0.1, 1, 0.2j]]))
    scan = Scan(
        frequency_hz=np.linspace(140e9, 141e9, 21),
        s21=rng.normal(size=(5, 42)).view(complex),
        pointing=Pointing(np.radians([347.5, 3, 120, 3, 60]), np.radians([0, 10, -10, 10, 0])),
        geometry=Geometry("horn", antenna=Antenna(20, table)),
    )
    imported = write_session(tmp_path / "imported", [scan])
    with SimulatedBench.replaying(imported) as bench:
        again = run_campaign(bench.campaign, tmp_path / "again")
    assert_identical(imported, again)
    antenna = again.scans[0].geometry.antenna
    assert antenna.gain_dbi == 20
    assert antenna.response(np.radians(30), 0) == pytest.approx(0.2j)


def _pairs(near, far):
    """Columns for every pairing of two ends' states, the first end's varying fastest."""
    first, second = (len(next(iter(end.values()))) for end in (near, far))
    rows = np.divmod(np.arange(first * second), first)
    return {n: np.array(v, float)[rows[1]] for n, v in near.items()} | {
        n: np.array(v, float)[rows[0]] for n, v in far.items()
    }


CIRCLE, LINE = {"azimuth_rad": [0, 2, 4]}, [[0, -0.01, 0], [0, 0.01, 0]]
SLANTS = {"slant_rad": [0, 1.5, 0, 1.5], "far_slant_rad": [0, 0, 1.5, 1.5]}
IMPORTS = {
    "polarised": (Geometry("uca", 0.01), _pairs(CIRCLE, SLANTS)),
    "circle and line": (Geometry("uca", 0.01), _pairs(CIRCLE, {"far_element_m": LINE})),
    "two lines": (
        Geometry("array"),
        _pairs({"element_m": LINE, "azimuth_rad": [0, 0]}, {"far_element_m": LINE}),
    ),
    "no places": (
        Geometry(),
        _pairs({"azimuth_rad": [np.nan] * 3, "port": [0, 1, 2]}, {"far_port": range(12)}),
    ),
    "time": (
        Geometry(sweep_s=0.004),
        _pairs({"azimuth_rad": [np.nan] * 3, "time_s": [0, 0.1, 7]}, {"slant_rad": [0, 1.5]}),
    ),
}


def imported_session(folder, geometry, pointing):
    s21 = np.random.default_rng(0).normal(size=(len(pointing), 22)).view(complex)
    frequency_hz = np.linspace(28e9, 29e9, 11)
    scan = Scan(frequency_hz=frequency_hz, s21=s21, pointing=pointing, geometry=geometry)
    return write_session(folder / "imported", [scan])


def rows_by_state(scan):
    states = [v for name, v in sorted(scan.pointing.columns().items()) if name != "trigger"]
    return sorted(
        zip(map(str, np.column_stack(states).round(5) + 0), map(bytes, scan.s21), strict=True)
    )


@pytest.mark.parametrize("kind", IMPORTS)
def test_imported_rows_of_two_ends_keep_their_states_and_bits(tmp_path, kind):
    geometry, columns = IMPORTS[kind]
    imported = imported_session(tmp_path, geometry, Pointing(**columns))
    with SimulatedBench.replaying(imported) as bench:
        [again] = run_campaign(bench.campaign, tmp_path / "again").scans
    [scan] = imported.scans
    if "far_element_m" in columns:
        again = replace(again, pointing=replace(again.pointing, departure_azimuth_rad=None))
    assert rows_by_state(again) == rows_by_state(scan)
    assert (again.aperture.label, again.geometry.sweep_s) == (scan.aperture.label, geometry.sweep_s)


def test_an_import_that_lacks_some_pairings_is_refused(tmp_path):
    geometry, columns = IMPORTS["polarised"]
    with pytest.raises(InputError, match="only some pairs"):
        SimulatedBench.replaying(imported_session(tmp_path, geometry, Pointing(**columns)[:9]))


def test_imported_scans_at_other_elevations_are_refused(tmp_path):
    frequency_hz, s21 = np.linspace(28e9, 29e9, 11), np.ones((2, 11), complex)
    scans = [
        Scan(
            frequency_hz=frequency_hz,
            s21=s21,
            pointing=Pointing([0, 1], [tilt, tilt]),
            geometry=Geometry("horn", antenna=Antenna(0, GaussianPattern(0.5))),
            position=Position(f"p{tilt}"),
        )
        for tilt in (0, 1)
    ]
    with pytest.raises(InputError, match="differ in their pointings"):
        SimulatedBench.replaying(write_session(tmp_path / "imported", scans))


def test_the_brno_measurement_replays(cli, tmp_path, public_data):
    source = public_data / "brno-60ghz-4x4" / "CTF.mat"
    assert cli("import", source, "-o", tmp_path / "brno", "--frequency-ghz", 55, 65)[0] == 0
    assert cli("replay", tmp_path / "brno", "-o", tmp_path / "again")[0] == 0
    assert_identical(open_session(tmp_path / "brno"), open_session(tmp_path / "again"))


@pytest.mark.parametrize(
    ("change", "reason"),
    [({"scan.elements": 7}, "no sweep at this angle"), ({"bands.0.stop_ghz": 30}, "frequencies")],
)
def test_what_was_never_measured_is_an_instrument_error(tmp_path, change, reason):
    recorded, _ = sb.measure(tmp_path)
    with SimulatedBench.replaying(recorded) as bench, pytest.raises(InstrumentError, match=reason):
        run_campaign(bench.campaign.edited(change), tmp_path / "other")


def test_any_client_gets_the_row_that_the_rotator_stands_at(tmp_path):
    recorded, _ = sb.measure(tmp_path, {"instruments.rotator.address": sb.SOCKET.format("esp")})
    manager = pyvisa.ResourceManager("@py")
    with SimulatedBench.replaying(recorded) as bench:
        vna, rotator = (
            manager.open_resource(options.address, read_termination="\n")
            for options in bench.campaign.settings.instruments.values()
        )
        assert rotator.query("1MO;1PA90;1MD?").strip() == "1"
        query = "FORM REAL,64;:SENS:SWE:MODE SING;:CALC:DATA? SDATA"
        values = vna.query_binary_values(query, "d", is_big_endian=True)
        vna.close()
    assert np.array(values).view(complex).tolist() == recorded.scans[0].s21[3].tolist()


def test_an_unfinished_session_replays_its_finished_rows(cli, tmp_path):
    control = RunControl()

    def stop_midway(event):
        if isinstance(event, SweepStored) and event.sweeps_done == 5:
            control.stop()

    recorded, _ = sb.measure(tmp_path, sb.SECOND, control=control, listeners=[stop_midway])
    assert cli("replay", recorded.path, "-o", tmp_path / "again")[0] == 0
    again = open_session(tmp_path / "again").scans[0]
    assert again.done.sum() == 5
    assert again.s21.tobytes() == recorded.scans[0].s21.tobytes()
