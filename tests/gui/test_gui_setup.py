import tomllib

import numpy as np
import pytest
from gui_operator import CAMPAIGN, on_top, write_campaign
from hypothesis import given
from hypothesis import strategies as st
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QLineEdit

from chansounder import SPEED_OF_LIGHT
from chansounder.acquisition import (
    SweepStored,
    check_campaign,
    load_campaign,
    load_preset,
    preset_names,
    run_campaign,
)
from chansounder.acquisition._campaign._schema_parts import (
    AntennaTable,
    BandTable,
    PositionTable,
    RouteTable,
    ScanTable,
)
from chansounder.gui._format import reword_keys
from chansounder.gui._forms._values import read_value, show_value
from chansounder.gui._setup._draft import review_text
from chansounder.gui._setup._positions import PositionList
from chansounder.gui._setup._references import Renamed
from chansounder.gui._setup._sections import SECTIONS
from chansounder.simulators import SimulatedBench

CONTROL = Qt.KeyboardModifier.ControlModifier
POINTS = ("bands", 0, "points")


def comments(text):
    return [line[line.index("#") :] for line in text.splitlines() if "#" in line]


def test_typing_updates_the_check_and_saving_keeps_the_comments(user):
    setup = user.window.setup
    user.open_campaign()
    assert setup.summary.figures.shown["Unambiguous range"] == "30.0 m"
    snr = ("Direct path over noise, farthest", "The same in the delay profile")
    at_one_point_db, in_profile_db = (int(setup.summary.figures.shown[n][:-3]) for n in snr)
    assert in_profile_db - at_one_point_db == pytest.approx(10 * np.log10(101 / 1.5), abs=1)
    user.go_to_section("Bands")
    user.type(POINTS, "")
    assert "required" in user.field(*POINTS).problem.text()
    assert setup.summary.verdict.text() == "1 problem to mend"
    user.type(POINTS, "many")
    assert (
        user.field(*POINTS).problem.isVisible()
        and "whole number" in user.field(*POINTS).problem.text()
    )
    user.go_to_section("Scan")
    user.click("Start")
    user.settle()
    assert "Mend it" in user.message
    assert user.runner is None and user.field(*POINTS).problem.isVisible()

    user.type(POINTS, "11")
    assert not user.field(*POINTS).problem.isVisible() and not user.message
    assert setup.summary.figures.shown["Unambiguous range"] == "3.0 m"
    assert "alias" in setup.summary.warnings.text()
    user.go_to_section("General")
    user.type(("room_m",), "4.05 5 3")
    assert "receiver is outside the room at 'p02'" in setup.summary.warnings.text()
    user.type(("room_m",), "")
    user.go_to_section("Bands")
    user.field(*POINTS).editor.setText("201")
    user.click("Save")
    user.settle()
    assert (user.folder / "lab.toml").read_text() == CAMPAIGN.replace("101 ", "201 ")
    assert not setup.draft.modified


def test_adding_and_removing_tables_and_saving_elsewhere(user, painted):
    user.open_campaign()
    user.go_to_section("Bands")
    user.click("Add a band")
    user.settle()
    user.type(("bands", 1, "stop_ghz"), "31")
    user.click(user.buttons("Remove")[0])
    user.settle()
    user.go_to_section("Scan")
    for kind in ("Circular array", "Turning horn"):
        user.select(("scan", "kind"), kind)
    assert user.field("scan", "azimuth_deg").editor.text() == "0:20:340"

    user.go_to_section("Positions")
    user.click("Add a position")
    user.settle()
    listed = user.window.findChild(PositionList)
    listed.view.edit(listed.view.model().index(2, 3))
    cell = listed.view.findChild(QLineEdit)
    user.qtbot.keyClicks(cell, "6, 3")
    user.settle()
    assert listed.problem.text().startswith("Position 3, Receiver")
    user.qtbot.keyClicks(cell, ", 1.5")
    assert not user.window.close()
    user.click("Cancel")

    (user.folder / "other").mkdir()
    user.click("Save as…")
    user.pick(user.folder / "other" / "copy.toml")
    user.settle()
    saved = load_campaign(user.folder / "other" / "copy.toml")
    assert [(band.name, band.stop_hz) for band in saved.bands] == [("band2", 31e9)]
    assert (saved.positions[2].name, saved.positions[2].rx_m) == ("p03", (6, 3, 1.5))
    assert (saved.folder / tomllib.loads(saved.text)["simulation"]["paths"]).is_file()
    assert comments(saved.text) == [c for c in comments(CAMPAIGN) if "this room" not in c]
    assert (user.folder / "lab.toml").read_text() == CAMPAIGN


def test_a_file_is_replaced_only_with_consent(user):
    path, other = write_campaign(user.folder), user.folder / "other.toml"
    other.write_text("someone's notes")
    user.open_campaign(path)
    user.type(("notes",), "mine")
    path.write_text(CAMPAIGN + "# From another editor.\n")
    user.click("Save")
    user.settle()
    assert "has changed since" in user.message and "another editor" in path.read_text()
    for answer in ("Cancel", "Replace it"):
        assert other.read_text() == "someone's notes"
        user.click("Save as…")
        user.pick(other.with_suffix(""))
        user.click(answer)
        user.settle()
    assert load_campaign(other).settings.notes == "mine" and not user.window.setup.draft.modified


def test_a_taken_name_is_refused_at_its_field_and_a_switch_can_be_left_to_its_default(user):
    setup = user.window.setup
    user.open_campaign()
    user.go_to_section("Instruments")
    editor = setup.findChildren(QLineEdit, "instrument-name")[1]
    editor.selectAll()
    user.qtbot.keyClicks(editor, "vna")
    user.qtbot.keyClick(editor, Qt.Key.Key_Return)
    user.settle()
    assert editor.text() == "vna" and editor.problem.isVisible() and not setup.draft.modified
    for text, value in (("No", False), ("Yes", True), ("", None)):
        user.select(("instruments", "vna", "preset"), text)
        assert setup.draft.review.data["instruments"]["vna"].get("preset") is value


def test_renaming_takes_the_references_along_and_can_be_undone(user):
    path, setup = write_campaign(user.folder), user.window.setup
    text = CAMPAIGN.replace("gain_dbi = 15", "gain_dbi = {28ghz = 15}")
    path.write_text(text)
    user.open_campaign(path)
    assert not setup.undo_button.isEnabled()
    user.go_to_section("Bands")
    for typed in ("", "k", "ka"):
        user.type(("bands", 0, "name"), typed)
    band_renamed = text.replace("28ghz", "ka")
    assert setup.draft.review.text == band_renamed
    user.go_to_section("Instruments")
    editor = setup.findChildren(QLineEdit, "instrument-name")[1]
    editor.selectAll()
    user.qtbot.keyClicks(editor, "table")
    setup.draft.when_reviewed(id)  # As Save and Start do, which do not wait for Enter.
    user.settle()
    both_renamed = band_renamed.replace("rotator", "table")
    assert setup.draft.review.text == both_renamed and setup.summary.verdict.text() == "Ready"

    user.window.activateWindow()
    user.wait(user.window.isActiveWindow)
    user.qtbot.keyClick(user.field("instruments", "vna", "address").editor, "z", CONTROL)
    user.settle()
    assert setup.draft.review.text == band_renamed
    for control, expected in (("Undo", text), ("Redo", band_renamed), ("Redo", both_renamed)):
        user.click(control)
        user.settle()
        assert setup.draft.review.text == expected
        assert setup.draft.modified == (expected != text)
    assert not setup.redo_button.isEnabled()

    user.field("instruments", "link", "driver").editor.setCurrentText("Rotator turned by hand")
    user.click("Undo")
    user.settle()
    assert setup.draft.review.text == both_renamed


def test_removing_or_adding_leaves_no_dangling_name(tmp_path):
    def edited(preset, *edits):
        review = review_text(load_preset(preset).text, tmp_path, edits)
        assert not review.problems
        return review.campaign.settings

    gains = {("antennas", "tx", "gain_dbi"): {"a": 1, "b": 2, "c": 3}}
    names = {("bands", index, "name"): name for index, name in enumerate("abc")}
    band = {"name": "d", "start_ghz": 28, "stop_ghz": 29, "points": 501}
    edits = (names, gains, {("bands", 1): None}, {("bands", 2): band})
    assert edited("multiband-uca", *edits).antennas.tx.gain_dbi == {"a": 1, "c": 3, "d": 3}

    fault = {
        ("simulation", "faults", 0): {"kind": "stall", "instrument": "tx-azimuth", "at_sweeps": [1]}
    }
    table = edited("double-horn", fault, {("instruments", "tx-azimuth"): Renamed("my table")})
    assert table.scan.far.positioner == table.simulation.faults[0].instrument == "my table"
    removals = [
        {("instruments", name): None} for name in ("tx-azimuth", "tx-elevation", "rx-elevation")
    ]
    table = edited("double-horn", fault, *removals)
    assert (table.scan.far, table.scan.elevation_deg, table.simulation.faults) == (None, None, ())

    far = {
        ("scan", "far"): {"azimuth_deg": [40]},
        ("instruments", "link"): {"driver": "fibre-feedback"},
    }
    text = review_text(load_preset("sub-thz").text, tmp_path, [far]).text
    after = review_text(text, tmp_path, [{("instruments", "link"): None}])
    assert after.data["scan"]["far"] == {"azimuth_deg": [40]}, "it named no such instrument"
    table = edited("mimo", {("instruments", "switch"): Renamed("sp4t")})
    assert table.antennas.tx.switch == "sp4t"
    throws = {("antennas", "tx"): {"switch": "switch", "throws": [2]}}
    assert edited("mimo", throws, {("instruments", "switch"): None}).antennas.tx.throws is None

    table = edited("rail", {("instruments", "rail"): Renamed("track")})
    assert table.scan.stages == table.antennas.rx.carried_by == ("track",)
    table = edited("xy-table", {("instruments", "across"): None})
    assert table.scan.stages == ("up",) and len(table.scan.grid_mm) == 1
    points = {("scan", "grid_mm"): None, ("scan", "points_mm"): [[0, 1], [5, 7]]}
    table = edited("xy-table", points, {("instruments", "up"): None})
    assert table.scan.points_mm == ((0,), (5,))
    plain = {("scan",): {"kind": "plain"}}
    table = edited("rail", plain, {("instruments", "rail"): None})
    assert (table.antennas.rx.carried_by, table.antennas.rx.origin_m) == ((), None)


@pytest.mark.parametrize(
    ("location", "value", "words"),
    [
        (POINTS, 1.5, "should be a whole number"),
        (("bands", 0, "start_ghz"), "28,5", "should be a number, with a decimal point"),
        (("scan", "azimuth_deg"), [], "should list at least 1"),
        (("scan", "azimuth_deg"), ["left"], "should be a number"),
        (("scan", "azimuth_deg"), "left", "should be a list"),
        (("positions", 0, "rx_m"), [1], "needs more than 1 value"),
        (("positions", 0, "rx_m"), [1, 2, 3, 4], "should list at most 3"),
        (("positions", 0, "name"), "", "should not be empty"),
        (("antennas", "rx", "gain_dbi"), "high", "should be a number"),
    ],
)
def test_one_mistake_is_one_problem_in_plain_words(tmp_path, location, value, words):
    ((place, message),) = review_text(CAMPAIGN, tmp_path, [{location: value}]).problems
    assert place[: len(location)] == location and "" not in place and message.startswith(words)


def test_problems_and_instruments_are_in_the_users_words(user):
    setup = user.window.setup
    user.open_campaign()
    user.go_to_section("Antennas")
    user.type(("antennas", "rx", "elevation_hpbw_deg"), "400")
    assert setup.summary.problems.text().startswith("Antennas, Receiver, Elevation beam width: ")
    user.type(("antennas", "rx", "elevation_hpbw_deg"), "40")
    user.type(("antennas", "rx", "hpbw_deg"), "")
    for shown in (setup.summary.problems, user.field("antennas", "rx", "hpbw_deg").problem):
        assert "“Elevation beam width” needs this" in shown.text() and "_" not in shown.text()

    user.go_to_section("Instruments")
    assert (
        user.field("instruments", "vna", "driver").editor.currentText().startswith("Keysight PNA")
    )
    for model, driver in (("Zaber rotator", "zaber"), ("Newport ESP", "newport-esp")):
        user.select(("instruments", "rotator", "driver"), model)
        assert setup.draft.review.data["instruments"]["rotator"]["driver"] == driver


@pytest.mark.parametrize(
    ("message", "words"),
    [
        ("Check scan.far.side.", "Check “Far end, Side”."),
        ("with bands[2].points = 3", "with “Band 2, Points” = 3"),
        ("instruments.my-table.zero_deg", "“Instrument my-table, Zero”"),
        ("move them to [scan.far].", "move them to “Far end”."),
        ("Position 'gain_dbi' in /data/rx_m/a.csv, scan.csv or hall_2", None),
        ("paths.csv needs a column azimuth_deg.", None),
    ],
)
def test_keys_become_titles_and_the_users_text_stays(message, words):
    assert reword_keys(message) == (words or message)


def test_both_ends_time_and_walkers_are_set_up_and_drawn(user, painted):
    setup = user.window.setup
    user.open_campaign()
    plots = setup.summary.plots
    assert plots["Floor plan"].isVisible()
    user.go_to_section("Scan")
    assert plots["Receiver"].title.text() == "Receiver: 18 pointings"
    assert not plots["Transmitter"].isVisible()
    user.select(("scan", "kind"), "Over time")
    user.type(("scan", "sweeps"), "50")
    assert "Doppler range" in setup.summary.figures.shown and not plots["Receiver"].isVisible()
    user.go_to_section("Simulation")
    user.click("Add a walker")
    user.settle()
    user.type(("simulation", "walkers", 0, "speed_m_s"), "0.5")
    assert setup.draft.review.campaign.settings.simulation.walkers[0].speed_m_s == 0.5

    user.go_to_section("Antennas")
    setup.draft.open("mimo", then=lambda: None)
    user.wait(plots["Transmitter"].isVisible)
    antenna = setup.draft.review.campaign.settings.antennas.tx
    drawn_mm = np.ptp(on_top(plots["Transmitter"].layers), axis=1)
    assert drawn_mm.max() == pytest.approx(np.ptp(antenna.elements_mm, axis=0).max())


def test_the_snr_that_set_up_foretells_is_the_one_that_live_shows(tmp_path):
    campaign = load_campaign(write_campaign(tmp_path))
    loss_db = 20 * np.log10(4 * np.pi * campaign.positions[1].distance_m * 29e9 / SPEED_OF_LIGHT)
    (tmp_path / "paths.csv").write_text(f"delay_ns,azimuth_deg,power_db\n20,40,{-loss_db}")
    changes = {"calibration": None, "instruments.link": None, "positions.0": None}
    campaign = campaign.edited(
        {**changes, "scan.azimuth_deg": [40], "scan.repeats": 20, "bands.0.power_dbm": -30}
    )
    heard, amplifier_db = [], 20  # The simulated bench has one, which no campaign file tells of.
    with SimulatedBench(campaign) as bench:
        run_campaign(bench.campaign, tmp_path / "s", listeners=[heard.append])
    shown_db = np.mean([event.snr_db for event in heard if isinstance(event, SweepStored)])
    assert check_campaign(campaign).bands[0].direct_profile_snr_db == pytest.approx(
        shown_db - amplifier_db, abs=2
    )


def test_a_broken_file_opens_for_mending(user):
    path, setup = write_campaign(user.folder), user.window.setup
    path.write_text(CAMPAIGN.replace("start_ghz = 28", "start_ghz = 28,5"))
    user.open_campaign(path)
    assert setup.text.isVisible() and "line 22" in setup.summary.problems.text()
    setup.text.setPlainText(CAMPAIGN.replace("attenuation_db", "atenuation_db"))
    user.go_to_section("General")
    assert "Did you mean" in user.field("calibration", "atenuation_db").problem.text()
    user.type(("calibration", "atenuation_db"), "")
    assert setup.summary.verdict.text() == "Ready"

    user.go_to_section("Antennas")
    user.type(("antennas", "tx", "pattern"), "absent.csv")
    assert "absent.csv" in user.field("antennas", "tx", "pattern").problem.text()

    setup.sections.setCurrentRow(len(SECTIONS))
    user.settle()
    setup.text.setPlainText("name = 2026-01-01\nbands = 3\nscan = [1]\n[instruments]\nvna = 4\n")
    for section in SECTIONS:
        user.go_to_section(section)
    assert "problems to mend" in setup.summary.verdict.text()


def test_an_ordinary_rig_shows_its_values_and_takes_others(user):
    setup = user.window.setup
    (action,) = [
        item for item in setup.presets.actions() if item.text().startswith("nanovna:  A sounder")
    ]
    action.trigger()
    user.settle()
    user.go_to_section("Simulation")
    for rig, level in (("ideal", "-inf"), ("ordinary", "-20")):
        user.field("simulation", "rig").editor.setCurrentText(rig)
        user.settle()
        assert user.field("simulation", "mast_db").editor.placeholderText() == level
    user.type(("simulation", "mast_db"), "-inf")
    user.type(("simulation", "echo_ns"), "4, 80")
    assert "one level for each" in user.field("simulation", "echo_db").problem.text()
    user.type(("simulation", "echo_db"), "-25 -10")
    table = setup.draft.review.campaign.settings.simulation
    assert (table.mast_db, table.echo_db, table.ripple_db) == (float("-inf"), (-25, -10), 2)


def test_a_preset_is_simulated_and_looking_changes_nothing(user):
    setup = user.window.setup
    (action,) = [item for item in setup.presets.actions() if item.text().startswith("double-horn:")]
    action.trigger()
    user.settle()
    assert user.window.page == "Set-up" and user.window.runs.simulate
    for section in SECTIONS:
        user.go_to_section(section)
    assert setup.draft.review.text == load_preset("double-horn").text
    assert user.window.close()


@pytest.mark.parametrize("name", preset_names())
def test_retyping_every_value_of_a_preset_gives_the_same_campaign(name, tmp_path):
    campaign = load_preset(name)
    data = tomllib.loads(campaign.text)
    tables = [(("scan",), data["scan"], ScanTable)]
    tables += [(("antennas", e), t, AntennaTable) for e, t in data.get("antennas", {}).items()]
    for key, schema in (("bands", BandTable), ("routes", RouteTable), ("positions", PositionTable)):
        tables += [((key, index), table, schema) for index, table in enumerate(data.get(key, []))]
    retyped = {
        (*place, key): read_value(show_value(value), key, schema.model_fields[key].annotation)
        for place, table, schema in tables
        for key, value in table.items()
        if key not in ("kind", "end", "moving", "direction", "far")
    }
    review = review_text(campaign.text, tmp_path, [retyped])
    assert review.data == data and comments(review.text) == comments(campaign.text)


@pytest.mark.parametrize(
    ("schema", "key", "text", "value"),
    [
        (PositionTable, "tx_m", "1 2 3.5", [1, 2, 3.5]),
        (PositionTable, "tx_m", "[1, 2, 3.5]", [1, 2, 3.5]),
        (PositionTable, "name", " 12 ", "12"),
        (ScanTable, "azimuth_deg", "-90:5:90", {"start": -90, "step": 5, "stop": 90}),
        (ScanTable, "azimuth_deg", "45", [45]),
        (ScanTable, "pointings_deg", "[0, 10]", [[0, 10]]),
        (ScanTable, "stages", "across, tilt table", ["across", "tilt table"]),
        (ScanTable, "stages", "12", ["12"]),
        (ScanTable, "grid_mm", "0:4:8", [{"start": 0, "step": 4, "stop": 8}]),
        (ScanTable, "grid_mm", "0:4:8; 1 3", [{"start": 0, "step": 4, "stop": 8}, [1, 3]]),
        (ScanTable, "points_mm", "0, 0; 12, 7;", [[0, 0], [12, 7]]),
        (BandTable, "start_ghz", "28,5", "28,5"),
        (BandTable, "points", "9#00", "9#00"),
        (BandTable, "if_bandwidth_hz", "1e3", 1000),
        (AntennaTable, "gain_dbi", "{low = 10, high = 14}", {"low": 10, "high": 14}),
        (AntennaTable, "pattern", r"C:\horns\a.csv", r"C:\horns\a.csv"),
    ],
)
def test_what_is_typed(schema, key, text, value):
    assert read_value(text, key, schema.model_fields[key].annotation) == value


@given(
    st.sampled_from(
        ["azimuth_deg", "repeats", "phase_centre_m", "pointings_deg", "stages", "grid_mm"]
    ),
    st.text("0123456789.,;:-[]{}= ae\"'#", max_size=12),
)
def test_any_typing_gives_a_campaign_or_a_problem(tmp_path_factory, key, text):
    value = read_value(text, key, ScanTable.model_fields[key].annotation)
    review = review_text(CAMPAIGN, tmp_path_factory.getbasetemp(), [{("scan", key): value}])
    assert (review.campaign is None) == bool(review.problems)


@pytest.mark.parametrize("typed", ["SENS1:CORR:STAT ON", '"SENS1:CORR:STAT ON"'])
def test_a_typed_command_stays_as_it_was_typed(typed):
    assert read_value(typed, "setup_commands", tuple[str, ...]) == ["SENS1:CORR:STAT ON"]


@pytest.mark.parametrize("text", ["22,5", "-22,5", "0, 22,5, 45", "0:22,5:90", "1; 2,5", "[0,5]"])
@pytest.mark.parametrize("key", ["azimuth_deg", "grid_mm"])
def test_a_decimal_comma_is_not_read_as_two_values(text, key):
    assert read_value(text, key, ScanTable.model_fields[key].annotation) == text


@pytest.mark.parametrize("text", ["0,22,45", "0, 22, 45", "0.0,22 ,45", "0 22 45"])
def test_other_commas_part_values(text):
    assert read_value(text, "azimuth_deg", tuple[float, ...]) == [0, 22, 45]


def test_a_decimal_comma_is_named_at_its_field(user):
    user.open_campaign()
    user.go_to_section("Simulation")
    user.type(("simulation", "band_change_ghz"), "28,5")
    assert "28.5 for one number" in user.field("simulation", "band_change_ghz").problem.text()
    assert user.window.setup.draft.review.campaign is None
