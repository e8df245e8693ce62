from dataclasses import replace

import h5py
import numpy as np
import pytest
import skrf
from lab_files import FREQUENCY_HZ, save, sweep, sweeps
from scipy.io import loadmat

from chansounder import (
    Antenna,
    GaussianPattern,
    Geometry,
    InputError,
    Pointing,
    Position,
    TablePattern,
)
from chansounder.processing.calibration import calibrate
from chansounder.storage import (
    Calibration,
    Scan,
    archive_session,
    export_scans,
    import_scans,
    write_session,
)

FORMATS = ["npz", "mat", "csv", "touchstone"]
HORN = Antenna(pattern=GaussianPattern(np.radians(10)))
ARRAY = Scan(
    frequency_hz=FREQUENCY_HZ,
    s21=sweeps(4),
    pointing=Pointing(np.radians([0, 270.0012345, 180, 90])),
    geometry=Geometry("uca", 0.25),
    position=Position("=hall/1"),
    band="28 GHz",
)
SCANS = {
    "array": ARRAY,
    "horns": replace(
        ARRAY,
        pointing=Pointing(*np.radians([[5, 5, 5, 9], [-3, -3, 3, 3], [7, 7, 8, 8], [0, 0, 1, 1]])),
        repeat=[0, 1, 0, 0],
        geometry=Geometry("horn", 0.05, antenna=HORN, far_antenna=HORN),
    ),
    "links": replace(ARRAY, pointing=Pointing(np.full(4, np.nan)), geometry=Geometry()),
    "one sweep": replace(ARRAY.select([1]), geometry=Geometry()),
    "levels": replace(ARRAY, s21=abs(ARRAY.s21), magnitude_only=True),
}


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("kind", SCANS)
def test_export_then_import_gives_the_same_scans(tmp_path, kind, format):
    scans = [SCANS[kind], replace(SCANS[kind], band="other", frequency_hz=FREQUENCY_HZ / 3)]
    export_scans(scans, tmp_path / "out", format)
    for back, scan in zip(import_scans(tmp_path / "out"), scans, strict=True):
        np.testing.assert_array_equal(back.frequency_hz, scan.frequency_hz)
        np.testing.assert_allclose(back.s21, scan.s21, rtol=1e-14 if kind == "levels" else 0)
        np.testing.assert_allclose(*(list(s.pointing.axes().values()) for s in (back, scan)))
        assert back.repeat.tolist() == scan.repeat.tolist()
        for name in ("position", "band", "geometry", "magnitude_only"):
            assert getattr(back, name) == getattr(scan, name)


@pytest.fixture
def raw():
    pattern = TablePattern(np.radians([-90.0, 0, 90]), np.zeros(1), np.array([[0.1j, 1, 0.2]]))
    reference = sweep(7)
    return replace(
        ARRAY,
        geometry=Geometry("uca", 0.25, "tx", Antenna(4.5, pattern), Antenna(6)),
        position=Position("p1", "hall", (0, 0, 1), (3, 4, 1), 2.5),
        calibration=Calibration(sweep(8), 30),
        feedback=reference * np.exp(-4j * np.pi * np.outer(np.arange(4) * 1e-12, FREQUENCY_HZ)),
        feedback_reference=reference,
        done=[True, True, True, False],
        time_s=np.arange(4.0),
        depth_db=25.0,
    )


@pytest.mark.parametrize("format", ["npz", "mat"])
def test_raw_arrays_keep_all_that_calibration_needs(tmp_path, raw, format):
    export_scans(raw, tmp_path / f"a.{format}", format)
    (back,) = import_scans(tmp_path / f"a.{format}")
    np.testing.assert_array_equal(back.s21, raw.s21[:3])
    np.testing.assert_array_equal(calibrate(back).s21, calibrate(raw).s21)
    np.testing.assert_array_equal(*(s.geometry.antenna.pattern.field for s in (back, raw)))
    assert back.depth_db == 25
    assert (back.position, back.geometry.scanned_end) == (replace(raw.position, name="a"), "tx")


def test_other_readers_open_the_exports(tmp_path):
    for format, name in zip(FORMATS, ("a.npz", "a.mat", "a.csv", "ts"), strict=True):
        export_scans(ARRAY, tmp_path / name, format)
    with np.load(tmp_path / "a.npz", allow_pickle=False) as file:
        np.testing.assert_array_equal(file["s21"], ARRAY.s21)
    assert loadmat(tmp_path / "a.mat")["radius_m"] == 0.25
    table = np.genfromtxt(tmp_path / "a.csv", delimiter=",", names=True)
    np.testing.assert_array_equal(table["s21_re"] + 1j * table["s21_im"], ARRAY.s21.ravel())
    network = skrf.Network(tmp_path / "ts/az_180.s2p")
    np.testing.assert_array_equal([network.f, network.s[:, 1, 0]], [FREQUENCY_HZ, ARRAY.s21[2]])
    with pytest.raises(InputError, match="never overwritten"):
        export_scans(ARRAY, tmp_path / "a.npz", "npz")


def datasets(path):
    found = {}
    with h5py.File(path) as file:
        file.visititems(lambda n, d: found.update({n: d[()]} if hasattr(d, "shape") else {}))
        return found | dict(file.attrs)


def test_an_archive_is_a_compressed_session_that_lost_nothing(tmp_path, raw):
    session = write_session(tmp_path / "s", [raw])
    original = session.summaries[0].path
    with h5py.File(original, "r+") as file:
        file["closing/s21"][0] = sweep(5)
    save(session.path / "results/paths.csv", "kept")
    archive_session(session, tmp_path / "copy")
    copy = tmp_path / "copy/scans" / original.name
    np.testing.assert_equal(datasets(copy), datasets(original))
    with h5py.File(copy) as file:
        assert file["s21"].compression == "gzip"
    assert (tmp_path / "copy/results/paths.csv").read_text() == "kept"
    archive_session(session, tmp_path / "copy.zip")
    np.testing.assert_array_equal(import_scans(tmp_path / "copy.zip")[0].s21, raw.s21)
    with pytest.raises(InputError, match="within the session"):
        archive_session(session, session.path / "copy")
