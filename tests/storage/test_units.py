"""A unit that is written is honoured, and one that the values leave open is asked for."""

import re
from dataclasses import replace

import numpy as np
import pytest
from lab_files import rows, save, sweep, touchstone

from chansounder import Antenna, Geometry, InputError
from chansounder.storage import ImportOptions, export_scans, import_scans, read_paths, write_session

GHZ = np.linspace(28, 30, 201)
PHASE = -2 * np.pi * (GHZ - 28) * 10
CIR = np.eye(2, 64, 5, complex)


def choices(read, *arguments):
    """The names that the refusal offers."""
    with pytest.raises(InputError, match="has no unit") as refusal:
        read(*arguments)
    return re.findall(r"`--columns \W?([^`]+?)\W?`", str(refusal.value))


@pytest.mark.parametrize(("scale", "choice"), [(180 / np.pi, 0), (1, 1)])
def test_an_unwrapped_phase_may_be_either_unit(tmp_path, scale, choice):
    path = save(
        tmp_path / "a.csv", "f_ghz,S21_db,S21_phase\n" + rows([GHZ, 0 * GHZ, PHASE * scale])
    )
    (scan,) = import_scans(path, ImportOptions(columns=(choices(import_scans, path)[choice],)))
    np.testing.assert_allclose(scan.s21[0], np.exp(1j * PHASE), atol=1e-9)


def test_a_fieldfoxs_phase_is_in_degrees(tmp_path):
    head = "! DATA Freq,S21,S21 Phase\n! FREQ UNIT GHz\n! DATA UNIT dB\nBEGIN\n"
    (scan,) = import_scans(save(tmp_path / "a.csv", f"{head}{rows([GHZ, -GHZ, PHASE])}END\n"))
    np.testing.assert_allclose(np.angle(scan.s21[0], deg=True), PHASE, atol=1e-9)


@pytest.mark.parametrize(
    ("header", "value", "field"),
    [("Level (mW)", 1e-6, 1e-3), ("Rx [W]", 0.04, 0.2), ("Level (dBµV)", 0.5, 10**0.025)],
)
def test_watts_are_powers_and_every_decibel_is_one(tmp_path, header, value, field):
    path = save(tmp_path / "a.csv", f"f_ghz,{header}\n" + rows([GHZ, 0 * GHZ + value]))
    np.testing.assert_allclose(import_scans(path)[0].s21, field)


def test_a_delay_axis_and_a_rate_are_not_guessed(tmp_path):
    np.savez(path := tmp_path / "a.npz", cir=CIR, delay=np.arange(64) * 1e-3)
    options = ImportOptions(carrier_hz=28e9)
    in_microseconds = replace(options, columns=(choices(import_scans, path, options)[1],))
    assert import_scans(path, in_microseconds)[0].frequency_hz[0] == pytest.approx(27.5e9)
    np.savez(path, cir=CIR, fs=2000)
    with pytest.raises(InputError, match="--sample-rate-mhz"):
        import_scans(path, options)
    assert import_scans(path, ImportOptions(speed_m_s=343))[0].s21.shape == (2, 32)
    np.savez(path, cir=CIR, fs=2e9, carrier_hz=0)
    assert import_scans(path)[0].frequency_hz[0] == 0


def test_radians_in_names_and_elevations(tmp_path):
    for angle in (0, 0.5, 1):
        save(tmp_path / f"scan/az_{angle:.1f}rad.s2p", touchstone(sweep()))
    assert import_scans(tmp_path / "scan")[0].pointing.azimuth_rad == pytest.approx([0, 0.5, 1])
    tilts = np.radians([-40, -20, 0, 20, 40])
    np.savez(tmp_path / "a.npz", f_ghz=GHZ, s21=np.full((5, 201), 1j), az=0, el=tilts)
    assert import_scans(tmp_path / "a.npz")[0].metadata["notes"][0].code == "unit-assumed"


@pytest.mark.parametrize("levels", [(5, 0.2), (0.5, -0.2)])
def test_a_paths_level_may_be_either_unit(tmp_path, levels):
    path = save(tmp_path / "a.csv", "delay_ns,az,power\n" + rows([[1, 2], [0, 9], levels]))
    in_db = choices(read_paths, path)[:1]
    assert read_paths(path, columns=in_db).power_db == pytest.approx(levels)


def test_a_loss_that_is_a_gain_is_refused(tmp_path):
    with pytest.raises(InputError, match="power_db=loss"):
        read_paths(save(tmp_path / "a.csv", "delay_ns,az,loss\n1,0,-60\n2,9,-70\n"))


def test_gains_survive_a_table_and_no_option_is_dropped(tmp_path):
    (scan,) = import_scans(path := save(tmp_path / "a.s2p", touchstone(sweep())))
    scan = replace(scan, geometry=Geometry(antenna=Antenna(25), far_antenna=Antenna(3)))
    export_scans(scan, tmp_path / "b.csv", "csv")
    assert import_scans(tmp_path / "b.csv")[0].geometry == scan.geometry
    with pytest.raises(InputError, match="--calibration"):
        import_scans(path, ImportOptions(attenuation_db=30))
    with pytest.raises(InputError, match="copied as it is"):
        import_scans(write_session(tmp_path / "s", [scan]).path, ImportOptions(clockwise=True))
