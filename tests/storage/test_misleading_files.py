"""Files that a careless reader would turn into wrong numbers, with the right ones."""

import numpy as np
import openpyxl
import pytest
from lab_files import save, sweep, touchstone

from chansounder import ChansounderWarning, InputError
from chansounder.processing.raytracing import build_room
from chansounder.processing.statistics import read_path_loss
from chansounder.storage import ImportOptions, import_scans, read_paths, read_pattern

ROWS = "1,2,60\n2,4,66\n3,8,72\n"
CLEAN = "point,distance_m,path_loss_db\n" + ROWS


@pytest.mark.parametrize(
    "text",
    [
        "Point no  distance_m  path_loss_db\n" + ROWS.replace(",", "  "),
        "# columns: point distance_m path_loss_db\n" + ROWS.replace(",", " "),
        CLEAN + "#4,16,130\n",
        "Point,Distance,Path loss\nNo.,cm,dB\n1,200,60\n2,400,66\n3,800,72\n",
        "Distance,Path loss,Heat\n\ncm,dB,°C\n200,60,21\n400,66,21\n800,72,21\n",
    ],
)
def test_a_table_of_losses_keeps_its_columns_rows_and_units(tmp_path, text):
    table = read_path_loss(save(tmp_path / "loss.txt", text))
    assert (table.distance_m.tolist(), table.loss_db.tolist()) == ([2, 4, 8], [60, 66, 72])


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("Point no distance_m path_loss_db\n" + ROWS.replace(",", " "), "no header"),
        (CLEAN + "Mean,4.7,66\nStd,2.5,4.9\n", "line 5: 'Mean' starts a summary"),
        (CLEAN + "Average:,4.7,66\n", "starts a summary"),
        ("name,distance_m,path_loss_db\na,2,60\n#b,4,99\nc,8,72\nd,9,73\n", "start a comment"),
        ("distance_m;path_loss_db\n750;119\n1.000;121\n1.250;123\n", "thousands"),
        ("Distance,Path loss\nyd,dB\n2,60\n4,66\n8,72\n", "no distance column"),
    ],
)
def test_a_table_that_reads_two_ways_is_refused(tmp_path, text, complaint):
    with pytest.raises(InputError, match=complaint):
        read_path_loss(save(tmp_path / "loss.txt", text))


@pytest.mark.parametrize(
    ("header", "cell"),
    [("PL (dB)", "60"), ("IL_dB", "60"), ("|S21|^2", "1e-6"), ("S21", "0,0006+0,0008i")],
)
def test_a_level_is_read_as_its_header_means_it(tmp_path, header, cell):
    text = f"f_ghz;{header}\n" + "".join(f"{ghz};{cell}\n" for ghz in (27, 28, 29))
    (scan,) = import_scans(save(tmp_path / "sweep.csv", text))
    np.testing.assert_allclose(abs(scan.s21), 1e-3)


@pytest.mark.parametrize(
    ("labels", "degrees"),
    [
        ("-0 -10 -20", [0, 10, 20]),
        ("-90 -180 -270", [90, 180, 270]),
        ("-10 0 10", [350, 0, 10]),
        ("=-30 =-20 =-10", [330, 340, 350]),
    ],
)
def test_a_hyphen_in_every_header_is_no_sign(tmp_path, labels, degrees):
    head = ",".join(f"Angle{label} (dB)" for label in labels.split())
    text = f"frequency_ghz,{head}\n27,-40,-41,-42\n28,-40,-41,-42\n"
    (scan,) = import_scans(save(tmp_path / "wide.csv", text))
    np.testing.assert_allclose(np.degrees(scan.pointing.azimuth_rad), degrees)


@pytest.mark.parametrize("cell", ["#DIV/0!", "#NAME?", "#WERT!", "#N/A"])
def test_a_failed_formula_starts_no_comment(tmp_path, cell):
    text = f"delay_ns,azimuth_deg,power_db\n10,0,-60\n{cell},90,-50\n30,180,-70\n"
    with pytest.raises(InputError, match=r"line 3: .* in 'delay_ns'"):
        read_paths(save(tmp_path / "paths.csv", text))


def test_a_hyphen_behind_only_one_label_is_a_sign_and_behind_all_is_in_doubt(tmp_path):
    rows = "\n27,-40,-41\n28,-40,-41\n"
    below = save(tmp_path / "a.csv", "frequency_ghz,az10 el-5 (dB),az20 el-5 (dB)" + rows)
    np.testing.assert_allclose(np.degrees(import_scans(below)[0].pointing.elevation_rad), -5)
    with pytest.raises(InputError, match="may be a sign or not"):
        import_scans(save(tmp_path / "b.csv", "frequency_ghz,az-10 (dB),az-20 (dB)" + rows))


@pytest.mark.parametrize(
    ("labels", "degrees"),
    [("0_0 2_5 5_0 7_5", [0, 2.5, 5, 7.5]), ("0_1 10_2 20_3", [0, 10, 20])],
)
def test_an_underscore_is_a_decimal_point_where_only_that_gives_even_steps(
    tmp_path, labels, degrees
):
    for label in labels.split():
        save(tmp_path / f"az_{label}.s2p", touchstone(sweep()))
    (scan,) = import_scans(tmp_path)
    np.testing.assert_allclose(np.degrees(scan.pointing.azimuth_rad), degrees)


def test_a_narrow_sector_in_bare_radians_is_doubted(tmp_path):
    frequency_hz, turn = np.linspace(28e9, 30e9, 21), np.radians([0, 10, 20, 30])
    np.savez(tmp_path / "a.npz", f=frequency_hz, s21=[sweep()] * 4, phi=turn)
    (scan,) = import_scans(tmp_path / "a.npz")
    assert "unit-assumed" in [note.code for note in scan.metadata["notes"]]


def test_an_elements_table_may_not_lose_an_axis(tmp_path):
    np.savez(tmp_path / "a.npz", f=np.linspace(28e9, 30e9, 21), s21=[sweep()] * 4)
    table = save(tmp_path / "e.csv", "x_mm,Height (mm)\n0,0\n4,0\n0,4\n4,4\n")
    with pytest.raises(InputError, match="'Height"):
        import_scans(tmp_path / "a.npz", ImportOptions(elements=table))


def test_a_position_holds_for_the_rows_that_it_is_merged_over(tmp_path):
    sheet = (book := openpyxl.Workbook()).active
    sheet.append(("position", "delay_ns", "azimuth_deg", "power (mW)"))
    for name in ("P1", None, "P2", None):
        sheet.append((name, 10, 0, 1e-6))
    book.save(tmp_path / "blank.xlsx")
    with pytest.warns(ChansounderWarning, match="2 paths have no position"):
        read_paths(tmp_path / "blank.xlsx")
    sheet.merge_cells("A2:A3")
    sheet.merge_cells("A4:A5")
    book.save(tmp_path / "merged.xlsx")
    paths = read_paths(tmp_path / "merged.xlsx")
    assert paths.position.tolist() == ["P1", "P1", "P2", "P2"]
    np.testing.assert_allclose(paths.power_db, -60)


@pytest.mark.parametrize("line", ["GAIN (dBi) 12.5", "GAIN: 12.5 dBi", "Gain 10,35"])
def test_an_msi_gain_in_any_spelling(tmp_path, line):
    cut = "".join(f"{angle} {min(angle, 360 - angle) / 10}\n" for angle in range(360))
    text = f"NAME a\n{line}\nHORIZONTAL 360\n{cut}VERTICAL 360\n{cut}"
    assert read_pattern(save(tmp_path / "a.msi", text)).gain_dbi == pytest.approx(12.5)


def route_through(tmp_path, text):
    route = {"tx_m": [1, 1, 1], "rx_file": str(save(tmp_path / "rx.csv", text))}
    return build_room({"room": {"size_m": [8, 6, 5]}, "route": route}).positions[0].rx_m


@pytest.mark.parametrize(
    "text",
    [
        "Y (m),X (m),Height (m)\n3.048,1.524,0.3048",
        "Point,PosY,PosX,PosZ\n7,3.048,1.524,0.3048",
        "X (feet),Y (feet),z_inch\n5,10,12",
        "east,north,up\n1.524,3.048,0.3048",
    ],
)
def test_a_table_of_points_follows_its_headers(tmp_path, text):
    assert route_through(tmp_path, text) == pytest.approx((1.524, 3.048, 0.3048))


def test_a_points_number_is_no_coordinate(tmp_path):
    with pytest.raises(InputError, match="x, y and z of each point"):
        route_through(tmp_path, "Point,x,y\n1,2,4")


@pytest.mark.parametrize(
    "text",
    [
        "Ax,Bx,Cx,Ay,By,Cy,Az,Bz,Cz\n0,7,7,0,0,5,1,1,2",
        "X1,y1,z1,x2,Y2,z2,x3,y3,Z3\n0,0,1,7,0,1,7,5,2",
    ],
)
def test_a_table_of_triangles_follows_its_headers(tmp_path, text):
    room = build_room({"triangles": [{"file": str(save(tmp_path / "t.csv", text))}]})
    assert room.surfaces[0].facets_m[0, :3].tolist() == [[0, 0, 1], [7, 0, 1], [7, 5, 2]]


def test_a_materials_table_holds_in_any_letter_case():
    room = build_room(
        {"room": {"size_m": [8, 6, 3]}, "materials": {"Concrete": {"permittivity": 2}}}
    )
    assert room.materials["concrete"].permittivity == 2
