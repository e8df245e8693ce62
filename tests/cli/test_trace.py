import csv

import pytest

ROOM = """
frequency_ghz = 28
max_reflections = 3
[room]
size_m = [7.7, 5.9, 3.1]
material = "concrete"
[[positions]]
name = "p01"
tx_m = [1.0, 1.0, 1.5]
rx_m = [4.0, 5.0, 1.5]
"""


@pytest.fixture
def room(tmp_path):
    (tmp_path / "room.toml").write_text(ROOM, encoding="utf-8")
    return tmp_path / "room.toml"


@pytest.mark.parametrize(("flags", "power_db"), [((), -75.37), (("--frequency-ghz", 2.8), -55.37)])
def test_the_smallest_room(cli, room, flags, power_db):
    status, out, _ = cli("trace", room, "-o", room.with_name("paths.csv"), *flags)
    rows = list(csv.DictReader(room.with_name("paths.csv").read_text("utf-8-sig").splitlines()))
    assert (status, len(rows)) == (0, 63)
    assert "63 paths at 1 position " in out
    assert (rows[0]["position"], rows[0]["mechanism"]) == ("p01", "direct")
    found = [float(rows[0][name]) for name in ("delay_ns", "azimuth_deg", "distance_m", "power_db")]
    assert found == pytest.approx([16.678, 233.13, 5, power_db], abs=0.01)


def test_a_position_outside_is_bad_input(cli, room):
    room.write_text(ROOM.replace("4.0, 5.0", "40, 5.0"), encoding="utf-8")
    status, _, err = cli("trace", room, "-o", room.with_name("paths.csv"))
    assert (status, room.with_name("paths.csv").exists()) == (2, False)
    assert "room.toml: Position 'p01': rx_m = [40.0, 5.0, 1.5] lies outside" in err


def test_the_room_file_is_never_the_output(cli, room):
    assert cli("trace", room, "-o", room)[0] == 2
    assert room.read_text(encoding="utf-8") == ROOM


def test_a_position_that_nothing_reaches_is_named(cli, room):
    wall = "[[polygons]]\nvertices_m = [[2, 0, 0], [2, 5.9, 0], [2, 5.9, 3.1], [2, 0, 3.1]]"
    room.write_text(ROOM + wall, encoding="utf-8")
    status, out, _ = cli("trace", room, "-o", room.with_name("paths.csv"))
    assert (status, "No path reaches p01" in out) == (0, True)
