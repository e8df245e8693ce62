"""Routes along which stages carry an antenna, so that nobody has to."""

import numpy as np
import pytest
import small_bench as sb

from chansounder import InputError, InstrumentError, Position
from chansounder.acquisition import RunControl, check_campaign, resume_session, run_campaign
from chansounder.simulators import SimulatedBench

ROUTE = {"moving": "rx", "waypoints_m": [[6.1, 5, 1.2], [6.7, 5, 1.2]], "spacing_m": 0.3}
CARRIED = {
    "instruments.rail": {**sb.RAIL, "settle_s": 0},
    "instruments.rotator.settle_s": 0,
    "antennas.rx": {"carried_by": ["rail"], "origin_m": [6, 5, 1.2]},
    "positions": None,
    "routes": [{**ROUTE, "fixed_m": [2, 2, 1.5]}],
}
FEW = {"scan.elements": 4}


def unattended(bench):
    """Without the simulated operator, as under --yes on real instruments."""
    return bench.campaign.edited({"bench": None})


def stops_mm(bench, name="rail"):
    """A listener, and where it found the stage at each stored sweep, by position."""
    found = {}

    def listener(event):
        if hasattr(event, "row"):
            motor = bench._bench.motors[name]
            found.setdefault(event.position.name, set()).add(round(motor.actual(np.inf), 3))

    return listener, found


@pytest.mark.parametrize(
    "scan", [FEW, sb.HORN, {"scan": {"kind": "plain"}}], ids=["uca", "horn", "plain"]
)
def test_a_rail_carries_any_scan_with_no_operator(tmp_path, scan):
    antenna = {f"antennas.rx.{key}": value for key, value in CARRIED["antennas.rx"].items()}
    changes = {key: value for key, value in CARRIED.items() if key != "antennas.rx"}
    with SimulatedBench(sb.campaign(tmp_path, scan, changes, antenna)) as bench:
        listener, found = stops_mm(bench)
        run_campaign(unattended(bench), tmp_path / "real", listeners=[listener])
        assert found == {"p01": {100}, "p02": {400}, "p03": {700}}
        for scan in run_campaign(bench.campaign, tmp_path / "s").scans:
            assert sb.worst_error_db(scan) < -38


def test_the_bench_feels_where_the_carriage_really_is(tmp_path):
    session, _ = sb.measure(tmp_path, FEW, CARRIED, {"simulation.backlash_mm": 1})
    assert sb.worst_error_db(session.scans[1]) > -20


def test_a_rail_that_scans_too_centres_its_line_on_each_position(tmp_path):
    with SimulatedBench(sb.campaign(tmp_path, CARRIED, sb.LINE)) as bench:
        session = run_campaign(bench.campaign, tmp_path / "s", transcript=tmp_path / "wire")
        duration_s = bench._bench.clock.now()
    assert all(f"1PA{mm}.0" in (tmp_path / "wire").read_text() for mm in (90, 110, 390, 710))
    assert duration_s == pytest.approx(check_campaign(bench.campaign).duration_s, rel=0.02)
    for scan in session.scans:
        assert sb.worst_error_db(scan) < -38
        np.testing.assert_allclose(scan.pointing.element_m[0], [-0.01, 0, 0], atol=1e-9)
    with SimulatedBench.replaying(session) as bench:
        again = run_campaign(bench.campaign, tmp_path / "again")
    np.testing.assert_array_equal(again.scans[2].s21, session.scans[2].s21)


def test_a_table_carries_the_transmitter_and_an_added_position_needs_hands(tmp_path):
    table = {
        "instruments.rail": sb.RAIL,
        "instruments.cross": {**sb.RAIL, "axis": 2, "direction": "-y"},
        "antennas.tx": {"carried_by": ["rail", "cross"], "origin_m": [2, 2.5, 1.5]},
        "positions.1": {"name": "p2", "tx_m": [2.2, 2.4, 1.5], "rx_m": [6, 5, 1.2]},
    }
    control, asked = RunControl(), []
    control.add_position(Position("p3", tx_m=(2.2, 2.3, 1.5), rx_m=(7, 5, 1.2)))
    control.add_position(Position("beyond", tx_m=(4, 2, 1.5), rx_m=(7, 5, 1.2)))
    with SimulatedBench(sb.campaign(tmp_path, FEW, table)) as bench:
        listener, found = stops_mm(bench, "cross")
        options = {"operator": asked.append, "listeners": [listener], "control": control}
        run_campaign(bench.campaign, tmp_path / "s", **options)
    assert found == {"p1": {500}, "p2": {100}, "p3": {200}}
    assert [request.needs_hands for request in asked] == [False, False, True]
    assert "cannot reach 2000 mm" in (tmp_path / "s/session.log").read_text()


def test_an_emergency_stop_halts_a_carriage_on_its_way(tmp_path):
    control = RunControl()
    with SimulatedBench(sb.campaign(tmp_path, FEW, CARRIED)) as bench:
        motor = bench._bench.motors["rail"]
        move_to = motor.move_to

        def stop_in_mid_move(*arguments):
            bench.speed = 1e-6
            move_to(*arguments)
            control.emergency_stop()

        motor.move_to = stop_in_mid_move
        run_campaign(bench.campaign, tmp_path / "s", control=control)
        assert (bench.moving, bench.rf_on) == (False, False)
        assert motor.actual(np.inf) < 1


def test_a_carriage_that_loses_its_position_stops_the_run_and_is_homed(tmp_path):
    reset = sb.strike("position-reset", 7, instrument="rail")
    with SimulatedBench(sb.campaign(tmp_path, FEW, CARRIED, reset)) as bench:
        with pytest.raises(InstrumentError, match="'rail' has lost its position"):
            run_campaign(bench.campaign, tmp_path / "s")
        may_home = bench.campaign.edited({"instruments.rail.home_after_reset": True})
        for scan in resume_session(tmp_path / "s", may_home).scans:
            assert scan.done.all()
            assert sb.worst_error_db(scan) < -38


@pytest.mark.parametrize(
    ("changes", "problem"),
    [
        ({"antennas.rx.origin_m": [6, 5.02, 1.2]}, r"'p01' lies off .* than \[6.1, 5.02, 1.2\]"),
        ({"instruments.rail.direction": "-x"}, "at position 'p01', 'rail' cannot reach -100 mm"),
        ({"antennas.rx.carried_by": ["rotator"]}, "moves in degrees"),
        ({"antennas.rx.origin_m": None}, "go together"),
        ({"positions": [{"name": "nowhere"}]}, "has no rx_m"),
        ({"antennas.tx": CARRIED["antennas.rx"]}, "no other axis uses"),
    ],
)
def test_a_route_that_the_stages_cannot_follow_is_refused(tmp_path, changes, problem):
    with pytest.raises(InputError, match=problem):
        sb.campaign(tmp_path, CARRIED, changes)
