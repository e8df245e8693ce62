import h5py
import numpy as np
import pytest

from chansounder import Aperture, Geometry, InputError, Pointing
from chansounder.storage import Scan, import_session, read_scan
from chansounder.storage._sessions._scan_file import write_scan

CHOICES = "Unknown geometry 'ula'. Choose from: uca, horn, array, none"


@pytest.mark.parametrize(
    ("geometry", "answers"),
    [
        (Geometry(), (False, False, False, None, "No geometry")),
        (Geometry("horn", 0.1, "tx"), (False, True, False, None, "Turning horn at Tx")),
        (Geometry("uca", 0.5), (True, False, True, 0.5, "Circular array at Rx, radius 0.5 m")),
    ],
)
def test_an_aperture_says_what_it_resolves_with_or_without_sweeps(geometry, answers):
    for a in (Aperture.of(geometry), Aperture.of(geometry, Pointing(np.arange(4.0)))[1:]):
        resolves = a.resolves_by_phase, a.resolves_by_beam, a.confuses_up_and_down
        assert (*resolves, a.circle_radius_m, a.label) == answers


def test_an_unknown_kind_is_refused_wherever_it_comes_from(tmp_path):
    with pytest.raises(InputError, match=CHOICES):
        Geometry("ula")
    arrays = {"frequency_hz": np.linspace(1e9, 2e9, 9), "s21": np.full((4, 9), 1 + 1j)}
    write_scan(tmp_path / "scan.h5", Scan(**arrays, pointing=Pointing(np.arange(4.0))))
    with h5py.File(tmp_path / "scan.h5", "r+") as file:
        file["geometry"].attrs["kind"] = "ula"
    with pytest.raises(InputError, match=f"scan.h5: {CHOICES}"):
        read_scan(tmp_path / "scan.h5")
    np.savez(tmp_path / "line.npz", **arrays, geometry="ula")
    with pytest.raises(InputError, match=CHOICES):
        import_session([tmp_path / "line.npz"], tmp_path / "session")
