"""Path lists in cells and structs, HDF5 by dataset name, and WAV impulse responses."""

import contextlib
import wave
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lab_files import (
    FREQUENCY_HZ,
    cell_of,
    db_deg,
    delay_profile,
    save,
    save_workbook,
    struct_array,
    sweep,
    sweeps,
)
from scipy.io import matlab, savemat, wavfile

from chansounder import SPEED_OF_LIGHT, ChansounderWarning, InputError, PathTable
from chansounder.processing.raytracing._scene._room_file import read_coordinates
from chansounder.storage import (
    ImportOptions,
    export_paths,
    export_scans,
    import_scans,
    read_paths,
    read_pattern,
)
from chansounder.storage._readers._array_files import load_variables

pytestmark = pytest.mark.filterwarnings("ignore::chansounder.ChansounderWarning")
H, ANGLES = sweeps(6), np.arange(6) * 60.0
# Delay in ns, azimuth in deg and power in dB, of three positions with 4, 1 and 2 paths.
PATHS = np.array(
    [
        [10, 20, 35, 50, 12, 14, 44],
        [5, 100, 200, 300, 15, 25, 181],
        [-60, -70, -75, -80, -62, -64, -77.0],
    ]
).T
LISTS = np.split(PATHS, [4, 5])
FILLED = np.array(
    [np.pad(own, ((0, 4 - len(own)), (0, 0)), constant_values=np.nan) for own in LISTS]
)
NAMES = ("delay_ns", "azimuth_deg", "power_db")
MAPPING = ["delay_ns=t", "azimuth_deg=doa", "power_db=p"]
NUMBERS = ["delay_ns=1", "azimuth_deg=2", "power_db=3"]


def fields(own, names=("t", "doa", "p")):
    return dict(zip(names, own.T, strict=True))


LAYOUTS = {
    "struct array": ({"mpc": struct_array([fields(own) for own in LISTS])}, MAPPING),
    "cell of structs": ({"mpc": cell_of(*(fields(own, NAMES) for own in LISTS))}, None),
    "a struct per path": (
        {"mpc": cell_of(*(struct_array([fields(path) for path in own]) for own in LISTS))},
        MAPPING,
    ),
    "parallel cells": (
        {name: cell_of(*(own[:, i] for own in LISTS)) for i, name in enumerate(("t", "doa", "p"))},
        MAPPING,
    ),
    "named structs": ({name: fields(own) for name, own in zip("abc", LISTS, strict=True)}, MAPPING),
    "nested": (
        {
            "m": struct_array(
                [{"t": t, "rx": {"a": a}, "p": p} for t, a, p in (own.T for own in LISTS)]
            )
        },
        ["t=delay_ns", "azimuth_deg=rx.a", "power_db=p"],
    ),
    "a column of a field": (
        {"m": struct_array([{"t": own[:, 0], "rest": own[:, 1:]} for own in LISTS])},
        ["delay_ns=t", "azimuth_deg=rest(1)", "power_db=rest(2)"],
    ),
    "cell of matrices": ({"c": cell_of(*LISTS), "note": "hall"}, NAMES),
    "matrices on their sides": ({"c": cell_of(*(own.T for own in LISTS))}, NUMBERS),
    "cell of cells": ({"c": cell_of(*(cell_of(*own.T) for own in LISTS))}, NUMBERS),
    "padded": (dict(zip(NAMES, np.moveaxis(FILLED, -1, 0), strict=True)), None),
    "si and linear": (
        {
            "s": struct_array(
                [
                    {"tau": t * 1e-9, "aoa": np.radians(a), "power": 10 ** (p / 10)}
                    for t, a, p in (own.T for own in LISTS)
                ]
            )
        },
        None,
    ),
    "complex": (
        {
            "s": struct_array(
                [
                    {"tau": t * 1e-9, "aoa": a, "alpha": 1j * 10 ** (p / 20)}
                    for t, a, p in (own.T for own in LISTS)
                ]
            )
        },
        None,
    ),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_path_lists_in_matlab(tmp_path, name):
    variables, columns = LAYOUTS[name]
    savemat(tmp_path / "a.mat", variables)
    paths = read_paths(tmp_path / "a.mat", columns=columns)
    found = np.c_[paths.delay_s * 1e9, np.degrees(paths.azimuth_rad), paths.power_db]
    np.testing.assert_allclose(found, PATHS)
    assert [len(rows) for *_, rows in paths.scan_rows()] == [4, 1, 2]


def test_other_fields_are_kept_or_named(tmp_path):
    items = [
        fields(own, NAMES) | {"route_m": m, "site": "hall", "pose": np.eye(3)}
        for m, own in enumerate(LISTS)
    ]
    savemat(tmp_path / "a.mat", {"s": struct_array(items), "delay": 3.0})
    with pytest.warns(ChansounderWarning, match=r"Left out: 's.pose', 'delay'"):
        paths = read_paths(tmp_path / "a.mat")
    assert (paths.route_m.tolist(), set(paths.extra["site"])) == ([0] * 4 + [1, 2, 2], {"hall"})


@pytest.mark.parametrize("rows", [slice(None), slice(1), [0, 4]])
def test_our_sionna_export_reads_back(tmp_path, rows):
    amplitude = 10 ** (PATHS[:, 2] / 20) * np.exp(1j * np.arange(7))
    paths = PathTable(delay_s=PATHS[:, 0] * 1e-9, amplitude=amplitude, position=list("aaaabcc"))[
        rows
    ]
    export_paths(paths, tmp_path / "cir.npz", "sionna", frequency_hz=28e9)
    back = read_paths(tmp_path / "cir.npz")
    assert back.position.tolist() == paths.position.tolist()
    np.testing.assert_allclose(back.delay_s, paths.delay_s, rtol=1e-6)
    np.testing.assert_allclose(back.amplitude, paths.amplitude, rtol=1e-3)


def test_path_tables_with_named_clusters_linear_levels_and_in_workbooks(tmp_path):
    text = "delay_ns,az,amplitude,cluster\n1,0,0.1,LOS\n2,90,0.01,wall\n3,95,0.001,wall\n4,9,0.1,\n"
    for path in (save(tmp_path / "a.csv", text), save_workbook(tmp_path / "a.xlsx", paths=text)):
        paths = read_paths(path)
        assert paths.power_db == pytest.approx([-20, -40, -60, -20])
        assert paths.cluster.tolist() == [0, 1, 1, -1]
        assert paths.extra["cluster_name"].tolist() == ["LOS", "wall", "wall", ""]


@pytest.mark.parametrize(
    ("variables", "columns"),
    [
        ({"fax": FREQUENCY_HZ / 1e9, "rot": ANGLES, "X": H}, ("frequency_ghz=fax", "az=rot")),
        (
            {"f": FREQUENCY_HZ, **{f"S21_az{a:g}": row for a, row in zip(ANGLES, H, strict=True)}},
            None,
        ),
        ({"f": FREQUENCY_HZ, "az": ANGLES, "H": np.stack([H.real, H.imag], -1)}, None),
        (
            {"m": np.c_[ANGLES.repeat(21), np.tile(FREQUENCY_HZ, 6), *db_deg(H.ravel())]},
            ("az", "f", "db", "deg"),
        ),
    ],
)
def test_sweeps_under_any_names(tmp_path, variables, columns):
    savemat(tmp_path / "a.mat", variables)
    (scan,) = import_scans(tmp_path / "a.mat", ImportOptions(columns=columns))
    np.testing.assert_allclose(scan.s21, H)
    np.testing.assert_allclose(scan.frequency_hz, FREQUENCY_HZ)
    np.testing.assert_allclose(np.degrees(scan.pointing.azimuth_rad), ANGLES)
    assert not any("Left out" in note for note in scan.metadata["notes"])


def test_a_matrix_that_begins_with_its_frequencies(tmp_path):
    savemat(tmp_path / "a.mat", {"m": np.c_[FREQUENCY_HZ, sweep().real, sweep().imag]})
    np.testing.assert_allclose(import_scans(tmp_path / "a.mat")[0].s21[0], sweep())


def test_every_variable_is_used_or_named(tmp_path):
    others = {"s11": H, "operator": "x", "ragged": cell_of(np.ones(2), np.ones(3))}
    savemat(
        tmp_path / "a.mat", {"f": FREQUENCY_HZ, "s21": H, "az": ANGLES, "radius_m": 0.1, **others}
    )
    (scan,) = import_scans(tmp_path / "a.mat")
    assert scan.metadata["notes"] == ["Left out: 's11', 'operator', 'ragged{1}', 'ragged{2}'."]
    assert scan.metadata["read"] == {
        "format": "arrays",
        "description": "'radius_m'",
        "frequency": "'f'",
        "azimuth": "'az'",
        "response": "'s21'",
    }
    for format in ("npz", "mat", "csv", "touchstone"):
        export_scans(scan, tmp_path / format, format)
        notes = import_scans(tmp_path / format)[0].metadata["notes"]
        assert notes == ["Left out: 'S11', 'S12', 'S22'."] * (format == "touchstone")


def test_hdf5_by_dataset_name_with_units_in_attributes(tmp_path):
    with h5py.File(tmp_path / "a.hdf", "w") as file:
        for run, size in (("door", 1), ("wall", 2)):
            file[f"{run}/H"] = np.rec.fromarrays([size * H.real, size * H.imag], names="re,im")
            file[f"{run}/freq"] = FREQUENCY_HZ * size / 1e3
            file[f"{run}/freq"].attrs["units"] = "kHz"
        file["wall"].attrs["radius_m"] = 0.25
    (scan,) = import_scans(tmp_path / "a.hdf", ImportOptions(variable="/wall/H"))
    np.testing.assert_allclose(scan.s21, 2 * H)
    np.testing.assert_allclose(scan.frequency_hz, 2 * FREQUENCY_HZ)
    assert scan.geometry.radius_m == 0.25
    assert "'door.H'" in scan.metadata["notes"][-1]


@pytest.mark.parametrize("width", [1, 2, 3, 4])
def test_sound_in_a_wav_file_keeps_its_metres(tmp_path, width):
    samples = np.zeros((512, 3), "<i8")
    samples[[100, 110, 120], [0, 1, 2]] = 2 ** (8 * width - 2)
    with wave.open(str(tmp_path / "a.wav"), "wb") as file:
        file.setparams((3, width, 34_300, 0, "NONE", ""))
        file.writeframes(
            (samples + 128 * (width == 1)).view("u1").reshape(-1, 8)[:, :width].tobytes()
        )
    (scan,) = import_scans(tmp_path / "a.wav")
    for row, distance_m in enumerate((1.0, 1.1, 1.2)):
        delay_ns, level_db = delay_profile(scan, row)
        assert delay_ns[level_db.argmax()] * 1e-9 * SPEED_OF_LIGHT == pytest.approx(
            distance_m, abs=1e-3
        )
        assert level_db.max() == pytest.approx(-6.02, abs=0.01)
    assert scan.metadata["notes"][0].code == "sound-as-radio"


def test_radio_in_a_wav_file_has_i_and_q(tmp_path):
    samples = np.zeros((64, 2), "f4")
    samples[10] = 0.3, 0.4
    wavfile.write(tmp_path / "a.wav", 100_000_000, samples)
    (scan,) = import_scans(tmp_path / "a.wav", ImportOptions(carrier_hz=2e9))
    expected = (0.3 + 0.4j) * np.exp(-2j * np.pi * (scan.frequency_hz - 2e9) * 100e-9)
    np.testing.assert_allclose(scan.s21, [expected], rtol=1e-6)
    (tmp_path / "a.wav").write_bytes((tmp_path / "a.wav").read_bytes()[:-80])
    with pytest.raises(InputError, match="not a readable WAV"):
        import_scans(tmp_path / "a.wav")


@pytest.fixture(scope="module")
def binary_files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("binary")
    wavfile.write(folder / "a.wav", 8000, np.eye(16, 3, dtype="i2"))
    save_workbook(folder / "a.xlsx", one="f_ghz,db\n1,-3\n2,-4\n")
    savemat(folder / "a.mat", LAYOUTS["cell of structs"][0])
    return {path: path.read_bytes() for path in sorted(folder.iterdir())}


@settings(max_examples=60)
@given(st.integers(0, 2), st.integers(0, 5000), st.binary(min_size=1, max_size=3))
def test_damaged_bytes_are_read_or_refused(binary_files, choice, start, patch):
    path, data = list(binary_files.items())[choice]
    start %= len(data)
    path.write_bytes(data[:start] + patch + data[start + len(patch) :])
    with contextlib.suppress(InputError):
        assert len((read_paths if path.suffix == ".mat" else import_scans)(path))


KEYS = st.sampled_from(
    ["delay", "tau", "az", "el", "theta", "power", "gain_dbi", "f", "H", "E", "position", "s21"]
)
ARRAYS = st.builds(
    lambda shape, factor: (np.arange(np.prod(shape)).reshape(shape) + 1) * factor,
    st.sampled_from([(), (0,), (2,), (3,), (9,), (2, 3), (9, 2), (3, 3), (2, 3, 9)]),
    st.sampled_from([1, -20.0, 1e-9, 1e9, 1j, 0, np.nan]),
)
TREES = st.recursive(
    ARRAYS | st.just("text"),
    lambda inner: (
        st.dictionaries(KEYS, inner, min_size=1, max_size=4)
        | st.lists(inner, max_size=3).map(lambda items: cell_of(*items))
    ),
    max_leaves=8,
)


@settings(max_examples=50)
@given(
    st.dictionaries(KEYS, TREES, min_size=1, max_size=4),
    st.sampled_from([None, NAMES, tuple(NUMBERS), ("az=H",)]),
)
def test_any_tree_of_cells_and_structs_is_read_or_refused(tmp_path_factory, variables, columns):
    savemat(path := tmp_path_factory.getbasetemp() / "tree.mat", variables)
    for read in (
        lambda: read_paths(path, columns=columns).delay_s,
        lambda: read_pattern(path).pattern.field,
        lambda: import_scans(path, ImportOptions(columns=columns))[0].s21,
    ):
        with contextlib.suppress(InputError):
            assert np.isfinite(read()).all()


def test_a_rooms_points_can_come_from_a_workbook(tmp_path):
    path = save_workbook(tmp_path / "route.xlsx", points="x,y,z\n1,2,1.5\n3,4,1.5\n")
    assert read_coordinates(path, 3, 10).tolist() == [[1, 2, 1.5], [3, 4, 1.5]]


def test_what_matlab_itself_wrote_is_loaded_or_named():
    files = sorted(Path(matlab.__file__).parent.glob("tests/data/test*_7.4_*.mat"))
    if not files:
        pytest.skip("this SciPy comes without its test files")
    for path in files:
        assert load_variables(path), path.name
    assert "testsparse" in load_variables(files[0].with_name("testsparse_7.4_GLNX86.mat"))


@pytest.mark.parametrize(
    "lists", [[PATHS[:2]], [PATHS[:3].T, PATHS[3:].T], [np.tile(PATHS, (5, 1)).T]]
)
def test_short_and_square_matrices_are_not_turned_by_mistake(tmp_path, lists):
    savemat(tmp_path / "a.mat", {"c": cell_of(*lists)})
    paths = read_paths(tmp_path / "a.mat", columns=NUMBERS)
    assert paths.power_db[:7] == pytest.approx(PATHS[: len(paths), 2])
