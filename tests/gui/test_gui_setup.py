import tomllib

import pytest
from gui_operator import CAMPAIGN, write_campaign
from hypothesis import given
from hypothesis import strategies as st
from PySide6.QtWidgets import QLineEdit

from chansounder.acquisition import load_campaign, load_preset, preset_names
from chansounder.acquisition._campaign._schema_parts import (
    AntennaTable,
    BandTable,
    PositionTable,
    RouteTable,
    ScanTable,
)
from chansounder.gui._setup._draft import review_text
from chansounder.gui._setup._positions import PositionList
from chansounder.gui._setup._sections import SECTIONS
from chansounder.gui._setup._values import read_value, show_value

POINTS = ("bands", 0, "points")


def comments(text):
    return [line[line.index("#") :] for line in text.splitlines() if "#" in line]


def test_typing_updates_the_check_and_saving_keeps_the_comments(user):
    setup = user.window.setup
    user.open_campaign()
    assert setup.summary.figures["Unambiguous range"] == "30.0 m"
    user.go_to_section("Bands")
    user.type(POINTS, "")
    assert "required" in user.field(*POINTS).problem.text()
    user.type(POINTS, "many")
    assert (
        user.field(*POINTS).problem.isVisible() and "integer" in user.field(*POINTS).problem.text()
    )
    user.go_to_section("Scan")
    user.click("Start")
    user.settle()
    assert user.window.live.runner is None and user.field(*POINTS).problem.isVisible()

    user.type(POINTS, "11")
    assert not user.field(*POINTS).problem.isVisible()
    assert setup.summary.figures["Unambiguous range"] == "3.0 m"
    assert "alias" in setup.summary.warnings.text()
    user.field(*POINTS).editor.setText("201")
    user.click("Save")
    user.settle()
    assert (user.folder / "lab.toml").read_text() == CAMPAIGN.replace("101 ", "201 ")
    assert not setup.draft.modified


def test_adding_and_removing_tables_and_saving_elsewhere(user):
    user.open_campaign()
    user.go_to_section("Bands")
    user.click("Add a band")
    user.settle()
    user.type(("bands", 1, "stop_ghz"), "31")
    user.click(user.field("bands", 0, "name").parent().remove)
    user.settle()
    user.go_to_section("Scan")
    for kind in ("uca", "horn"):
        user.field("scan", "kind").editor.setCurrentText(kind)
        user.settle()
    assert user.field("scan", "azimuth_deg").editor.text() == "0:20:340"

    user.go_to_section("Positions")
    user.click("Add a position")
    user.settle()
    listed = user.window.findChild(PositionList)
    listed.view.edit(listed.view.model().index(2, 3))
    cell = listed.view.findChild(QLineEdit)
    user.qtbot.keyClicks(cell, "6, 3")
    user.settle()
    assert listed.problem.text().startswith("Row 3, Rx")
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
    (action,) = [item for item in setup.presets.actions() if item.text() == "nanovna"]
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
    table = setup.draft.review.campaign._table.simulation
    assert (table.mast_db, table.echo_db, table.ripple_db) == (float("-inf"), (-25, -10), 2)


def test_a_preset_is_simulated_and_looking_changes_nothing(user):
    setup = user.window.setup
    (action,) = [item for item in setup.presets.actions() if item.text() == "double-horn"]
    action.trigger()
    user.settle()
    assert user.window.page == "Set-up" and user.window.header.simulate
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
        (BandTable, "start_ghz", "28,5", "28,5"),
        (BandTable, "if_bandwidth_hz", "1e3", 1000),
        (AntennaTable, "gain_dbi", "{low = 10, high = 14}", {"low": 10, "high": 14}),
        (AntennaTable, "pattern", r"C:\horns\a.csv", r"C:\horns\a.csv"),
    ],
)
def test_what_is_typed(schema, key, text, value):
    assert read_value(text, key, schema.model_fields[key].annotation) == value


@given(
    st.sampled_from(["azimuth_deg", "repeats", "phase_centre_m", "pointings_deg"]),
    st.text("0123456789.,:-[]{}= ae\"'#", max_size=12),
)
def test_any_typing_gives_a_campaign_or_a_problem(tmp_path_factory, key, text):
    value = read_value(text, key, ScanTable.model_fields[key].annotation)
    review = review_text(CAMPAIGN, tmp_path_factory.getbasetemp(), [{("scan", key): value}])
    assert (review.campaign is None) == bool(review.problems)


@pytest.mark.parametrize("typed", ["SENS1:CORR:STAT ON", '"SENS1:CORR:STAT ON"'])
def test_a_typed_command_stays_as_it_was_typed(typed):
    assert read_value(typed, "setup_commands", tuple[str, ...]) == ["SENS1:CORR:STAT ON"]
