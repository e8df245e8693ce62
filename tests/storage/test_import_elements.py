"""Arrays given by their elements' positions, in the forms that labs keep them."""

import json
from dataclasses import replace

import h5py
import numpy as np
import pytest
from scipy.io import savemat
from typer.testing import CliRunner

from chansounder import Antenna, GaussianPattern, Geometry, InputError, Pointing
from chansounder.cli._app import app
from chansounder.storage import ImportOptions, Scan, export_scans, import_scans, import_session

F = np.linspace(27e9, 29e9, 17)
X, Y = np.array([100.0, 105, 110, 115]), np.array([-15.0, -10, -5])
GRID = np.stack(np.meshgrid(X, Y, [0.0], indexing="ij"), axis=-1)[:, :, 0]
MM = GRID.reshape(-1, 3)


def sweeps(mm):
    """Each sweep says where it was taken, so that no mix-up of rows goes unseen."""
    return (mm[..., :1] + 1j * mm[..., 1:2] + 1e3 * mm[..., 2:]) * np.ones(len(F))


def assert_placed(scan, count=12):
    assert scan.geometry.kind == "array"
    assert len(scan.s21) == count
    said = np.column_stack([scan.s21[:, 0].real, scan.s21[:, 0].imag, np.zeros(count)])
    np.testing.assert_allclose(scan.pointing.element_m * 1e3, said - said.mean(axis=0), atol=1e-9)


def imported(path, **options):
    (scan,) = import_scans(path, ImportOptions(**options))
    return scan


def notes(scan):
    return " ".join(scan.metadata["notes"])


def saved(tmp_path, suffix=".npz", **arrays):
    path, arrays = tmp_path / f"table{suffix}", {"frequency_hz": F, "s21": sweeps(MM), **arrays}
    if suffix == ".h5":
        with h5py.File(path, "w") as file:
            file.update(arrays)
    else:
        savemat(path, arrays) if suffix == ".mat" else np.savez(path, **arrays)
    return path


@pytest.mark.parametrize("suffix", [".npz", ".mat", ".h5"])
@pytest.mark.parametrize(
    "arrays",
    [
        {"element_m": MM / 1e3},
        {"element_m": MM.T / 1e3, "s21": sweeps(MM).T},
        {"positions_mm": MM[:, :2]},
        {"x_cm": MM[:, 0] / 10, "y_mm": MM[:, 1], "z_m": 1.5},
        {"x_mm": X, "y_mm": Y, "s21": sweeps(GRID)},
        {"x_mm": X, "y_mm": Y, "s21": sweeps(GRID).T},
        {"X_mm": GRID[..., 0].T, "Y_mm": GRID[..., 1].T, "s21": sweeps(GRID).swapaxes(0, 1)},
        {"element_mm": GRID, "s21": sweeps(GRID)},
    ],
)
def test_array_files(tmp_path, arrays, suffix):
    scan = imported(saved(tmp_path, suffix, **arrays))
    assert_placed(scan)
    assert "mirror image" in notes(scan)
    assert "Left out" not in notes(scan)


def test_two_columns_are_level_unless_named(tmp_path):
    path = saved(tmp_path, element_mm=MM[:, :2])
    assert "xz_mm=element_mm" in notes(imported(path))
    upright = imported(path, columns=("xz_mm=element_mm",)).pointing.element_m
    np.testing.assert_allclose(np.ptp(upright, axis=0), [0.015, 0, 0.01])


def test_square_grid_says_its_order_and_takes_another(tmp_path):
    path = saved(tmp_path, x_mm=X[:3], y_mm=Y, s21=sweeps(GRID[:3]).swapaxes(0, 1))
    assert "order x, y" in notes(imported(path))
    assert "--columns y_mm=y_mm,x_mm=x_mm" in notes(imported(path))
    assert_placed(imported(path, columns=("y_mm=y_mm", "x_mm=x_mm")), 9)


def test_a_unit_is_never_guessed(tmp_path):
    path = saved(tmp_path, x=MM[:, 0], y=MM[:, 1])
    assert imported(path).geometry.kind == "none"
    assert "--columns x_mm=x,y_mm=y" in notes(imported(path))
    assert_placed(imported(path, columns=("x_mm=x", "y_mm=y")))


@pytest.mark.parametrize(
    ("scale", "kind", "said"),
    [(1, "none", "484 wavelengths"), (1e-2, "array", "grating"), (1e-6, "array", "spans only")],
)
def test_implausible_sizes(tmp_path, scale, kind, said):
    scan = imported(saved(tmp_path, element_m=MM * scale, repeat=np.arange(12)))
    assert scan.geometry.kind == kind
    assert said in notes(scan)


@pytest.mark.parametrize(
    ("arrays", "options", "said"),
    [
        ({"element_mm": MM[1:]}, {}, "11 x 3, and the sweeps are 12"),
        ({"element_mm": MM, "s21": sweeps(GRID)}, {}, "4 x 3 x 3"),
        ({"x_mm": X, "y_mm": Y}, {}, "4 x coordinates"),
        ({"element_mm": np.where(MM == 105, np.nan, MM)}, {}, "sweep 4: the element's position"),
        ({"element_mm": MM[[0, *range(11)]]}, {}, "same place"),
        ({"element_mm": MM, "hpbw_deg": 60}, {}, "where that faces"),
        ({"element_mm": MM}, {"side": "+x"}, "extends along"),
        ({"element_mm": MM}, {"side": "left"}, "Unknown side"),
        ({}, {"side": "+y"}, "no positions"),
    ],
)
def test_refusals(tmp_path, arrays, options, said):
    with pytest.raises(InputError, match=said):
        imported(saved(tmp_path, **arrays), **options)


@pytest.mark.parametrize("facing", [{"azimuth_deg": 270}, {"side": "-y"}])
def test_directional_element(tmp_path, facing):
    scan = imported(saved(tmp_path, x_mm=np.arange(12) * 5.0, hpbw_deg=60, **facing))
    np.testing.assert_allclose(np.degrees(scan.pointing.azimuth_rad), 270)
    np.testing.assert_allclose(scan.aperture.layout.side, [0, -1, 0], atol=1e-12)


def test_a_circle_with_its_radius_stays_one(tmp_path):
    path = saved(tmp_path, x_mm=MM[:, 0], azimuth_deg=np.arange(12) * 30, radius_m=0.1)
    assert imported(path).geometry.kind == "uca"
    assert "Left out: 'x_mm'" in notes(imported(path))


def folder_of(tmp_path, name, mm=MM):
    (folder := tmp_path / "scan").mkdir()
    for number, place in enumerate(mm, 1):
        value = sweeps(place)[0]
        lines = (f"{f} 0 0 {value.real} {value.imag} 0 0 0 0\n" for f in F)
        path = folder / f"{name.format(*place, n=number)}.s2p"
        path.parent.mkdir(exist_ok=True)
        path.write_text("# Hz S RI R 50\n" + "".join(lines))
    return folder


@pytest.mark.parametrize(
    ("name", "pattern"),
    [
        ("x{:g}mm_y{:g}mm", None),
        ("run3_X_{:.1f}mm_Y_{:+.1f}mm_28GHz", None),
        ("x{:g}mmy{:g}mm", None),
        ("y{1:g}mm/x{0:g}mm", None),
        ("{n}_x{:g}mm_y{:g}mm_z1500mm", None),
        ("{:g}_{:g}", "{x_mm}_{y_mm}"),
    ],
)
def test_file_names(tmp_path, name, pattern):
    assert_placed(imported(folder_of(tmp_path, name), names=pattern))


@pytest.mark.parametrize(
    ("name", "said"), [("x{:g}_y{:g}", "have no unit"), ("x-{:g}mm_y{:g}mm", "may be signs")]
)
def test_unclear_file_names(tmp_path, name, said):
    with pytest.raises(InputError, match=said):
        imported(folder_of(tmp_path, name))


def test_files_metres_apart_are_positions(tmp_path):
    assert len(import_scans(folder_of(tmp_path, "x{:g}m_y{:g}m"))) == 12


def listing(path, header, row, order=range(12)):
    path.write_text("\n".join([header, *(row.format(*MM[i], n=i + 1) for i in order)]))
    return path


def test_table_among_the_files(tmp_path):
    folder = folder_of(tmp_path, "meas{n}")
    row = "C:\\lab\\MEAS{n}.s2p;{:g};{:g}"
    listing(folder / "where.csv", "File;X (mm);Y (mm)", row, range(11, -1, -1))
    (folder / "meas12.s2p").rename(folder / "meas13.s2p")
    scan = imported(folder)
    assert_placed(scan, 11)
    assert "MEAS12" in notes(scan)
    assert "not listed: meas13.s2p" in notes(scan)


def test_table_by_number_and_by_order(tmp_path):
    folder, table = folder_of(tmp_path, "meas{n}"), tmp_path / "where.csv"
    listing(table, "index,x_mm,y_mm", "{n},{:g},{:g}", range(11, -1, -1))
    assert_placed(imported(folder, elements=table))
    listing(table, "x_mm,y_mm", "{:g},{:g}")
    for source in (folder, saved(tmp_path)):
        assert_placed(scan := imported(source, elements=table))
        assert "in order" in notes(scan)
    with pytest.raises(InputError, match="11 rows"):
        imported(folder, elements=listing(table, "x_mm,y_mm", "{:g},{:g}", range(11)))
    with pytest.raises(InputError, match="with their unit"):
        imported(folder, elements=listing(table, "x,y", "{:g},{:g}"))


def test_long_table(tmp_path):
    rows = "\n".join(f"{x},{y},{f},{x},{y}" for f in F for x, y, _ in MM)
    (path := tmp_path / "long.csv").write_text(f"X [mm],Y [mm],freq_hz,re,im\n{rows}")
    assert_placed(imported(path))
    path.write_text(f"x,y,freq_hz,re,im\n{rows}")
    with pytest.raises(InputError, match="--columns x_mm=x,y_mm=y"):
        imported(path)


@pytest.mark.parametrize("format", ["npz", "mat", "csv", "touchstone"])
@pytest.mark.parametrize("positions", [1, 2])
def test_export_comes_back(tmp_path, format, positions):
    antenna = Antenna(pattern=GaussianPattern(np.radians(60), np.radians(40)))
    geometry = Geometry("array", scanned_end="tx", antenna=antenna, side="-z")
    scattered = np.random.default_rng(1).uniform(-0.01, 0.01, (12, 3)) * [1, 1, 0]
    scan = Scan(
        frequency_hz=F, s21=sweeps(MM), geometry=geometry, pointing=Pointing.at(scattered, 1.0)
    )
    scans = [replace(scan, position=replace(scan.position, name=n)) for n in "ab"[:positions]]
    export_scans(scans, tmp_path / "out", format)
    back = import_scans(tmp_path / "out")
    assert len(back) == positions
    assert back[-1].geometry == geometry
    np.testing.assert_allclose(back[-1].s21, scan.s21)
    np.testing.assert_allclose(back[-1].pointing.element_m, scan.pointing.element_m, atol=1e-15)
    np.testing.assert_allclose(back[-1].pointing.azimuth_rad, 1.0)


def test_unfinished_export_keeps_its_reference_point(tmp_path):
    array = {"geometry": Geometry("array"), "pointing": Pointing.at(MM / 1e3)}
    scan = Scan(frequency_hz=F, s21=sweeps(MM), done=np.arange(12) < 5, **array)
    export_scans(scan, tmp_path / "part.npz", "npz")
    back = imported(tmp_path / "part.npz")
    np.testing.assert_array_equal(back.pointing.element_m, scan.pointing.element_m[:5])


def test_commands(tmp_path):
    run, session = CliRunner().invoke, str(tmp_path / "session")
    source = str(saved(tmp_path, element_mm=MM))
    assert run(app, ["import", source, "-o", session, "--side", "-z"]).exit_code == 0
    (scan,) = json.loads(run(app, ["info", session, "--json"]).stdout)["scans"]
    assert (scan["array"]["shape"], scan["array"]["side"]) == ("plane", [0, 0, -1])
    assert scan["array"]["length_m"] == pytest.approx([0.015, 0.01])
    assert "towards -z" in run(app, ["info", session]).stdout


def test_a_line_reports_the_side_of_the_other_antenna(tmp_path):
    ends = {"rx_m": [0, 0, 1], "tx_m": [1, -4, 1]}
    np.savez(tmp_path / "a.npz", f=F, s21=np.full((4, 17), 1j), x_mm=X, **ends)
    session = import_session(tmp_path / "a.npz", tmp_path / "s")
    for scan in (session.scans[0], session.summaries[0]):
        np.testing.assert_allclose(scan.aperture.layout.side, [0, -1, 0], atol=1e-12)
