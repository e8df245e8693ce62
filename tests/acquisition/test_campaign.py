"""Campaign files, plans and the dry run."""

import re

import numpy as np
import pytest
import small_bench as sb
from hypothesis import given
from hypothesis import strategies as st

from chansounder import InputError
from chansounder.acquisition import check_campaign, load_campaign, load_preset
from chansounder.simulators import SimulatedBench

TILT = {"instruments.tilt": {"driver": "manual", "sense": "up", "speed_deg_s": 20}}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"scan.radius": 1}, "scan.radius: unknown key. Did you mean 'radius_m'"),
        (
            {"instruments.rotator.setle_s": 1},
            "rotator.setle_s: unknown key. Did you mean 'settle_s'",
        ),
        ({"instruments.vna.driver": "keysight"}, "Did you mean 'keysight-pna'"),
        (
            {"instruments.vna.parameter": "S21';*RST"},
            "vna.parameter: should have only the characters",
        ),
        ({"instruments.vna.address": "vna.lab:5025"}, "address: .* is not an address"),
        ({"instruments.vna": None}, "exactly one network analyser"),
        ({"bands.0.points": 10**9}, r"bands\[1\].points: should be less than or equal to 1000000"),
        ({"bands.0.stop_ghz": 27}, "must lie above start_ghz"),
        ({"bands.0.power_dbm": float("nan")}, "finite"),
        ({"scan.positioner": "rotater"}, "Did you mean 'rotator'"),
        ({"scan.repeats": 60_000, "scan.elements": 60_000}, "exceed the limit"),
        ({"scan.elements": None}, "scan.elements: .* needs this key"),
        ({"instruments.rotator.limits_deg": [0, 180]}, "cannot reach .* limits_deg"),
        ({"positions.1": {"name": "P1"}}, r"positions\[2\].name: .* share its file"),
        (
            {"instruments.b": {"driver": "newport-esp", "address": "ASRL/dev/ttyUSB0::INSTR"}},
            "same axis",
        ),
        (
            {"instruments.rotator.driver": "maturo", "instruments.rotator.home_after_reset": True},
            "cannot home",
        ),
        ({"positions": None}, "positions: give 1 to"),
        ({"antennas.rx.gain_dbi": {"c": 3}}, "gain_dbi.c: there is no such band"),
        ({"scan": sb.HORN["scan"]}, "antennas.rx.hpbw_deg: a horn scan needs"),
        ({**sb.HORN, "scan.azimuth_deg": {"start": 0, "stop": 9, "step": 1e-9}}, "step: this must"),
        ({"simulation.model": "cai-hall"}, "comes from paths already"),
        ({**sb.LINK, "instruments.vna.driver": "nanovna"}, "no receiver for feedback"),
    ],
)
def test_a_mistake_is_named_with_its_key(tmp_path, change, message):
    with pytest.raises(InputError, match=message) as caught:
        sb.campaign(tmp_path, change)
    assert str(caught.value).startswith("small.toml: ")


KEYS = ["name", "scan", "bands", "positions", "routes", "instruments", "antennas.rx.hpbw_deg"]
KEYS += [f"scan.{key}" for key in ("kind", "far", "elements", "pointings_deg", "azimuth_deg")]
KEYS += ["instruments.rotator", "instruments.rotator.zero_deg", "bands.0.name", "calibration.path"]
VALUES = st.recursive(
    st.integers(-5, 400) | st.floats() | st.booleans() | st.text("ab/ ", max_size=3),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.just("driver"), inner),
    max_leaves=4,
)


@given(key=st.sampled_from(KEYS), value=VALUES)
def test_any_value_is_taken_or_refused_plainly(key, value):
    try:
        assert len(load_preset("demo").edited({key: value}).positions) > 0
    except InputError as error:
        assert "\n" not in str(error)


def test_a_saved_campaign_keeps_its_comments_and_finds_its_files(tmp_path):
    (tmp_path / "elsewhere").mkdir()
    path = tmp_path / "elsewhere" / "c.toml"
    sb.campaign(tmp_path, {"name": "renamed"}).save(path)
    path.write_bytes(path.read_text().replace("\n", "\r\n").encode("utf-16"))
    loaded = load_campaign(path)
    assert 'name = "renamed"  # a comment to keep' in loaded.text
    with SimulatedBench(loaded) as bench:
        assert len(bench.true_paths("p1")) == 3
    with pytest.raises(InputError, match="exists already"):
        loaded.save(path)


@given(
    sense=st.sampled_from(["clockwise", "anticlockwise"]),
    direction=st.sampled_from(["clockwise", "anticlockwise"]),
    zero=st.floats(-400, 400),
    start=st.floats(-400, 400),
    low=st.sampled_from([-185, -5, 0, 100]),
)
def test_a_circle_is_one_pass_within_the_limits(sense, direction, zero, start, low):
    rotator = {"sense": sense, "zero_deg": zero, "limits_deg": [low, low + 370]}
    changes = {f"instruments.rotator.{key}": value for key, value in rotator.items()}
    changes |= {"scan.direction": direction, "scan.start_deg": start, "scan.elements": 36}
    plan = load_preset("demo").edited(changes).plan
    visited = plan.targets[plan.order, 0]
    assert low - 1e-6 <= visited.min() < visited.max() <= low + 370 + 1e-6
    assert np.allclose(np.abs(np.diff(visited)), 10)
    assert np.ptp(visited) == pytest.approx(350)
    room = zero + (-1 if sense == "clockwise" else 1) * plan.targets[:, 0]
    assert np.allclose(np.exp(1j * np.radians(room)), np.exp(1j * plan.commanded.azimuth_rad))


@pytest.mark.parametrize(("approach", "travel"), [("either", 3 * 200 + 20), ("increasing", 280)])
def test_a_grid_is_walked_back_and_forth(tmp_path, approach, travel):
    grid = {"scan.elevation_positioner": "tilt", "scan.elevation_deg": [-10, 0, 10]}
    fine = {"scan.azimuth_deg": {"start": 0, "stop": 200, "step": 2}}
    changes = [sb.HORN, TILT, grid, fine if approach == "either" else {}]
    plan = sb.campaign(tmp_path, *changes, {"instruments.rotator.approach": approach}).plan
    steps = np.diff(plan.targets[plan.order], axis=0)
    assert sorted(plan.order) == list(range(len(plan)))
    assert np.abs(steps).sum() == travel
    assert approach == "either" or (steps[:, 0] >= 0).all()


def test_route_uca_has_the_figures_of_its_paper():
    campaign = load_preset("route-uca")
    found = check_campaign(campaign)
    band = found.bands[0]
    assert band.delay_resolution_s == pytest.approx(0.5e-9)
    assert band.unambiguous_range_m == pytest.approx(300, abs=0.5)
    assert band.element_spacing_m == pytest.approx(4.4e-3, abs=5e-5)
    assert band.fraunhofer_distance_m == pytest.approx(50, abs=0.1)
    assert band.sweep_time_s == pytest.approx(1.844)
    assert found.duration_s / found.sweeps == pytest.approx(3, rel=0.03)
    assert (len(campaign.positions), found.warnings) == (50, ())
    assert campaign.positions[-1].route_m == pytest.approx(43.5)


@pytest.mark.parametrize(
    ("change", "warning"),
    [
        ({"scan.radius_m": 0.25}, "above half a wavelength, 5.2 mm.*Use 304 elements"),
        ({"room_m": [20, 10, 3]}, "range, 30 m, is shorter"),
        ({**sb.HORN, "antennas.rx.hpbw_deg": 10}, "steps by 30 deg, wider than the 10 deg beam"),
        ({"bands.0.stop_ghz": 70}, "frequency 70 GHz, beyond its limits of .* to 67 GHz"),
        ({"bands.0.power_dbm": 25}, "power 25 dBm, beyond"),
    ],
)
def test_the_dry_run_warns(tmp_path, change, warning):
    assert re.search(warning, " ".join(check_campaign(sb.campaign(tmp_path, change)).warnings))


def test_connecting_only_asks(tmp_path):
    changes = {"instruments.gen": sb.GENERATOR}
    with SimulatedBench(sb.campaign(tmp_path, changes)) as bench:
        found = check_campaign(bench.campaign, connect=True, transcript=tmp_path / "wire.log")
    assert "N5227A" in found.identities["vna"]
    assert found.limits["gen"].power_dbm == (-110, 20)
    sent = [
        line.split(" > ")[1]
        for line in (tmp_path / "wire.log").read_text().splitlines()
        if " > " in line
    ]
    assert len(sent) >= 5
    assert all("?" in command for line in sent for command in line.split(";"))


def test_a_choice_may_be_written_in_any_case(tmp_path):
    campaign = sb.campaign(tmp_path, {"scan.kind": "UCA", "instruments.rotator.sense": "Clockwise"})
    assert (campaign.geometry("b").kind, campaign.plan.axes[0].sign) == ("uca", -1)


def test_a_position_outside_the_room_is_called_that():
    positions = [
        {"name": "door", "tx_m": [1, 1, 1], "rx_m": [21, 0, 1]},
        {"name": "typo", "tx_m": [1, 1, 1], "rx_m": [4, 3, 15]},
    ]
    campaign = load_preset("demo").edited({"routes": None, "positions": positions})
    (warning,) = check_campaign(campaign).warnings
    assert warning.startswith("The receiver is outside the room at 'typo'.")
