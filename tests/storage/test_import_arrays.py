import io
import zipfile

import numpy as np
import pytest
from lab_files import FREQUENCY_HZ, db_deg, delay_profile, rows, save, save_matlab_73, sweep, sweeps
from scipy.io import savemat

from chansounder import InputError
from chansounder.processing.calibration import calibrate
from chansounder.storage import ImportOptions, import_scans

H = sweeps(6)
ANGLES = np.arange(6) * 60.0
PLAIN = {"frequency_hz": FREQUENCY_HZ, "s21": H, "azimuth_deg": ANGLES}


def scan_of(tmp_path, variables, **options):
    savemat(tmp_path / "hall.mat", variables)
    (scan,) = import_scans(tmp_path / "hall.mat", ImportOptions(**options))
    return scan


def struct_array():
    items = np.empty(6, [("angle", object), ("S21", object), ("freq", object)])
    items[:] = [(angle, row, FREQUENCY_HZ) for angle, row in zip(ANGLES, H, strict=True)]
    return items


@pytest.mark.parametrize(
    "variables",
    [
        PLAIN,
        PLAIN | {"s21": H.T, "S11": 2 * H.T, "note": "hall"},
        {"f": FREQUENCY_HZ[:, None] / 1e9, "H": H, "phi_rad": np.radians(ANGLES), "cal": H[0]},
        {"meas": {"Freq_MHz": FREQUENCY_HZ / 1e6, "data": H.T, "Angles": ANGLES}},
        {"meas": struct_array()},
        {"freq": FREQUENCY_HZ, "H_re": H.real, "H_im": H.imag, "theta": ANGLES},
        {"freq": FREQUENCY_HZ, "S21_dB": db_deg(H)[0], "phase": db_deg(H)[1], "az": ANGLES},
        PLAIN | {"frequency_hz": FREQUENCY_HZ.astype("f4"), "azimuth_deg": ANGLES.astype("u2")},
    ],
)
def test_names_structs_and_orientation(tmp_path, variables):
    scan = scan_of(tmp_path, variables)
    np.testing.assert_allclose(scan.s21, H, rtol=1e-12)
    np.testing.assert_allclose(scan.frequency_hz, FREQUENCY_HZ, rtol=1e-7)
    np.testing.assert_allclose(np.diff(scan.frequency_hz, 2), 0, atol=1e-3)
    np.testing.assert_allclose(np.degrees(scan.pointing.azimuth_rad), ANGLES)
    assert (scan.position.name, scan.geometry.kind, scan.magnitude_only) == ("hall", "none", False)


def test_npz_and_matlab_73(tmp_path):
    np.savez(tmp_path / "a.npz", **PLAIN, radius_m=0.25)
    save_matlab_73(tmp_path / "b.mat", {f"m.{k}": v for k, v in PLAIN.items()} | {"hpbw_deg": 10})
    array, horn = import_scans(tmp_path)
    assert (array.geometry.kind, array.geometry.radius_m) == ("uca", 0.25)
    assert horn.geometry.kind == "horn"
    assert horn.geometry.antenna.pattern.hpbw_rad == pytest.approx(np.radians(10))
    np.testing.assert_array_equal([array.s21, horn.s21], [H, H])


def test_options_supply_what_the_file_lacks(tmp_path):
    known = {"variable": "b", "frequency_hz": (28e9, 30e9), "radius_m": 0.1}
    scan = scan_of(tmp_path, {"a": 2 * H, "b": H.T}, **known, clockwise=True)
    np.testing.assert_array_equal(scan.s21, H)
    np.testing.assert_allclose(np.degrees(scan.pointing.azimuth_rad), -ANGLES % 360)
    assert "one turn from 0 in steps of 60 deg" in scan.metadata["notes"][0]
    scan = scan_of(tmp_path, {"b": H}, **known, azimuth_rad=(1, 0.5))
    np.testing.assert_allclose(scan.pointing.azimuth_rad, 1 + np.arange(6) / 2)


def test_the_sweep_axis_is_guessed_aloud_and_can_be_set(tmp_path):
    matrix, band = {"H": np.full((720, 201), 1j)}, (1e9, 2e9)
    scan = scan_of(tmp_path, matrix, frequency_hz=band)
    assert scan.s21.shape == (720, 201)
    assert scan.metadata["notes"][0].code == "sweep-axis-assumed"
    assert scan_of(tmp_path, matrix, frequency_hz=band, sweep_axis=0).s21.shape == (201, 720)


def test_a_grid_of_azimuths_and_zenith_angles(tmp_path):
    cube = H.reshape(2, 3, 21).transpose(2, 0, 1)
    scan = scan_of(tmp_path, {"f": FREQUENCY_HZ, "H": cube, "az": [0, 5, 10], "zenith": [90, 60]})
    np.testing.assert_array_equal(scan.s21, H)
    assert np.degrees(scan.pointing.azimuth_rad) == pytest.approx([0, 5, 10] * 2)
    assert np.degrees(scan.pointing.elevation_rad) == pytest.approx([0] * 3 + [30] * 3)


def test_a_matrix_of_s_parameters(tmp_path):
    variables = {"f": FREQUENCY_HZ, "s": H[:4].T.reshape(21, 2, 2)}
    np.testing.assert_array_equal(scan_of(tmp_path, variables).s21, H[2:3])
    np.testing.assert_array_equal(scan_of(tmp_path, variables, parameter="S12").s21, H[1:2])


def test_repeats_and_a_closing_sweep_are_numbered(tmp_path):
    twice = scan_of(tmp_path, PLAIN | {"azimuth_deg": [0, 0, 5, 5, 9, 9]})
    assert twice.repeat.tolist() == [0, 1] * 3
    closed = scan_of(tmp_path, PLAIN | {"azimuth_deg": np.linspace(0, 360, 6)})
    assert closed.repeat.tolist() == [0] * 5 + [1]


def test_a_separate_calibration_is_stored_beside_the_raw_sweeps(tmp_path):
    system, path = sweep(9), tmp_path / "through.npz"
    np.savez(path, frequency_hz=FREQUENCY_HZ, s21=system / 100)
    scan = scan_of(tmp_path, PLAIN | {"s21": H * system}, calibration=path, attenuation_db=40)
    np.testing.assert_array_equal(scan.s21, H * system)
    np.testing.assert_allclose(calibrate(scan).s21, H)
    np.savez(path, frequency_hz=FREQUENCY_HZ + 1e7, s21=system)
    with pytest.raises(InputError, match=r"through.npz, point 1: the frequency is 28.01 GHz"):
        scan_of(tmp_path, PLAIN, calibration=path)


@pytest.mark.parametrize("levels", [{"s21": abs(H)}, {"s21": db_deg(H)[0]}, {"s21": abs(H) + 0j}])
def test_magnitudes_are_marked(tmp_path, levels):
    scan = scan_of(tmp_path, PLAIN | levels)
    assert scan.magnitude_only
    np.testing.assert_allclose(scan.s21, abs(H))


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"H": H}, "--frequency-ghz START STOP"),
        ({"a": H, "b": H, "f": FREQUENCY_HZ}, r"a \(6 x 21\), b \(6 x 21\).*--variable"),
        (PLAIN | {"frequency_hz": FREQUENCY_HZ[1:]}, "6 x 21, but its axis has 20"),
        (PLAIN | {"azimuth_deg": ANGLES[1:]}, "there are 5 azimuth angles"),
        (PLAIN | {"azimuth_deg": [0, 1, 2, 1, 4, 5]}, "sweep 4 has the same angle as .*sweep 2"),
        (PLAIN | {"azimuth_deg": [0, 1, np.nan, 3, 4, 5]}, "sweep 3: the azimuth is nan"),
        (PLAIN | {"s21": np.where(H[2, 4] == H, np.nan, H)}, "point 5 of sweep 3 is NaN"),
        (PLAIN | {"s21": H.real}, "no imaginary part"),
        ({"f": FREQUENCY_HZ, "mag": abs(H), "angle": np.angle(H)}, "changes within a sweep"),
        (PLAIN | {"radius_m": -1}, "radius_m"),
        (PLAIN | {"radius_m": np.nan}, "radius_m"),
        (PLAIN | {"hpbw_deg": 0}, "hpbw_deg"),
    ],
)
def test_what_does_not_fit_is_named(tmp_path, variables, message):
    with pytest.raises(InputError, match=f"hall.mat.*{message}"):
        scan_of(tmp_path, variables)


def test_cut_off_files(tmp_path):
    np.savez(tmp_path / "a.npz", **PLAIN)
    savemat(tmp_path / "b.mat", PLAIN)
    save_matlab_73(tmp_path / "c.mat", PLAIN)
    for path in list(tmp_path.iterdir()):
        path.write_bytes(path.read_bytes()[:1500])
        with pytest.raises(InputError, match=f"{path.name}.*cut off"):
            import_scans(path)


def test_a_matlab_tag_that_would_crash_scipy_is_refused(tmp_path):
    savemat(tmp_path / "a.mat", {"s21": H})
    data = bytearray((tmp_path / "a.mat").read_bytes())
    data[data.index(b"s21") + 4] = 200
    (tmp_path / "a.mat").write_bytes(data)
    with pytest.raises(InputError, match="no known type"):
        import_scans(tmp_path / "a.mat")


def test_a_huge_declared_size_is_refused_before_it_is_allocated(tmp_path):
    header = io.BytesIO()
    declared = {"descr": "<c16", "fortran_order": False, "shape": (10**6, 10**6)}
    np.lib.format.write_array_header_1_0(header, declared)
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive:
        archive.writestr("s21.npy", header.getvalue())
    with pytest.raises(InputError, match="limit of 100,000,000 values"):
        import_scans(tmp_path / "a.npz")


def test_brno_links(public_data):
    options = ImportOptions(frequency_hz=(55e9, 65e9))
    scans = import_scans(public_data / "brno-60ghz-4x4", options)
    assert [scan.position.name for scan in scans] == ["CTF", "CTF2"]
    scan = scans[0]
    assert (scan.s21.shape, scan.geometry.kind) == ((16, 1001), "none")
    assert np.isnan(scan.pointing.azimuth_rad).all()
    delays, levels = zip(*(delay_profile(scan, row) for row in range(16)), strict=True)
    assert delays[0][np.argmax(levels, axis=1)] == pytest.approx([8.29] * 16, abs=0.015)
    assert np.mean(np.max(levels, axis=1)) == pytest.approx(-67.0, abs=0.2)


@pytest.mark.parametrize(
    ("angles", "doubted"),
    [(np.radians(ANGLES), True), (np.arange(6) * 0.25, False), (ANGLES, False)],
)
def test_azimuths_that_look_like_radians_get_a_note(tmp_path, angles, doubted):
    scan = scan_of(tmp_path, {"frequency_hz": FREQUENCY_HZ, "s21": H, "angle": angles})
    assert any(note.code == "unit-assumed" for note in scan.metadata["notes"]) == doubted


def test_an_array_file_can_say_where_it_was_measured(tmp_path):
    place = {"tx_m": [0, 0, 1], "rx_m": [3, 4, 1], "route_m": 2, "scenario": "los", "band": "ka"}
    scan = scan_of(tmp_path, PLAIN | place)
    assert (scan.position.distance_m, scan.position.route_m) == (5, 2)
    assert (scan.position.scenario, scan.band) == ("los", "ka")


@pytest.mark.parametrize("suffix", [".csv", ".mat"])
def test_tables_and_array_files_share_their_names_and_units(tmp_path, suffix):
    columns = {"az": ANGLES.repeat(21), "f": np.tile(FREQUENCY_HZ, 6), "re": H.real, "im": H.imag}
    columns = {name: values.ravel() for name, values in columns.items()}
    sizes = {"radius_mm": 250, "hpbw_rad": 0.2}
    savemat(tmp_path / "a.mat", columns | sizes)
    columns |= {name: np.full(H.size, value) for name, value in sizes.items()}
    save(tmp_path / "a.csv", ",".join(columns) + "\n" + rows(list(columns.values())))
    (scan,) = import_scans(tmp_path / f"a{suffix}")
    np.testing.assert_array_equal(scan.s21, H)
    np.testing.assert_allclose(np.degrees(scan.pointing.azimuth_rad), ANGLES)
    assert (scan.geometry.radius_m, scan.geometry.antenna.pattern.hpbw_rad) == pytest.approx(
        (0.25, 0.2)
    )


def test_of_equal_axes_time_comes_after_the_receivers(tmp_path):
    cube = sweeps(16).reshape(4, 4, 21)
    scan = scan_of(tmp_path, {"f": FREQUENCY_HZ, "s21": cube, "time_s": np.arange(4) / 10})
    np.testing.assert_array_equal(scan.s21[scan.pointing.time_s == 0], cube[:, 0])
