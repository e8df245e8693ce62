import sys

import numpy as np
import pytest
from lab_files import FREQUENCY_HZ, sweep, sweeps

from chansounder import PathTable, Pointing, Position
from chansounder.storage import Calibration, Scan, write_session

SCAN = Scan(
    frequency_hz=FREQUENCY_HZ,
    s21=sweeps(3),
    pointing=Pointing([0.0, 1.0, 2.0]),
    position=Position("<b>hall"),
    done=[True, True, False],
    calibration=Calibration(sweep(9), 30.0),
)


def test_paths_as_a_dataframe():
    paths = PathTable(delay_s=[1e-9, 2e-9], amplitude=[0.1, 0.01j], extra={"wall": ["a", "b"]})
    frame = paths.to_dataframe()
    assert frame.query("power_db < -30")[["delay_s", "wall"]].values.tolist() == [[2e-9, "b"]]


def test_a_scan_as_a_dataset(monkeypatch):
    data = SCAN.to_xarray()
    assert (
        data.s21.swap_dims(sweep="azimuth_rad").sel(azimuth_rad=1, frequency_hz=29e9)
        == sweep(1)[10]
    )
    assert np.isnan(data.s21[2]).all()
    np.testing.assert_array_equal(data.calibration_through, sweep(9))
    assert data.attrs["position"] == "<b>hall"
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(ImportError, match="pip install xarray"):
        SCAN.to_xarray()


def test_a_sessions_summary_keeps_names_as_text(tmp_path):
    html = write_session(tmp_path / "s", [SCAN])._repr_html_()
    assert "&lt;b&gt;hall" in html
    assert "2 of 3 sweeps; 21 points from 28 to 30 GHz" in html
