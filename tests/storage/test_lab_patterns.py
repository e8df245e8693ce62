"""Patterns as chambers and labs save them, against the closed form that they were drawn from."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lab_files import FREQUENCY_HZ, cell_of, padded, rows, save, save_workbook, struct_array, sweeps
from scipy.io import savemat
from small_bench import HORN, campaign

from chansounder import ChansounderWarning, InputError
from chansounder._internal import half_power_widths
from chansounder.storage import ImportOptions, import_scans, read_pattern

pytestmark = pytest.mark.filterwarnings("ignore::chansounder.ChansounderWarning")
SIGNED, TURN, UP = np.arange(-180, 181, 5.0), np.arange(0, 361, 5.0), np.arange(-90, 91, 5.0)


def beam(degrees, width=40):
    """10 dBi, and 3 dB less at half the width."""
    return np.maximum(10 - 12 * (((degrees + 180) % 360 - 180) / width) ** 2, -20)


def long_table(header, *parts):
    return header + "\n" + "".join(rows(np.broadcast_arrays(*part)) for part in parts)


def by_frequency(theta):
    parts = ((theta, 0, mhz, beam(theta, 40 + (2400 - mhz) / 10)) for mhz in (2300, 2400, 2500))
    return long_table("Theta (deg),Phi (deg),Frequency (MHz),Gain (dBi)", *parts)


def two_planes(theta):
    return long_table("theta,phi,gain_dbi", (theta, 0, beam(theta)), (theta, 90, beam(theta, 60)))


def with_gaps(angles, *missing):
    cells = ("" if angle in missing else beam(angle) for angle in angles)
    return "az,gain_dbi\n" + "".join(f"{a},{cell}\n" for a, cell in zip(angles, cells, strict=True))


GAIN = 10 ** (beam(SIGNED) / 10)
SOLVER = "Theta [deg.]  Phi   [deg.]  Abs(Dir.)[dBi   ]   Abs(Theta)[dBi   ]  Phase(Theta)[deg.]\n"
# The text, the gain, and the widths in azimuth and elevation.
TABLES = {
    "signed": (by_frequency(SIGNED), 10, [40]),
    "turn": (by_frequency(TURN), 10, [40]),
    "planes": (two_planes(SIGNED), 10, [40, 60]),
    "turned planes": (two_planes(TURN), 10, [40, 60]),
    "amplitude": (long_table("azimuth_deg,amplitude", (TURN, 10 ** (beam(TURN) / 20))), 0, [40]),
    "linear gain": (long_table("angle,Gain (linear)", (SIGNED, GAIN)), 10, [40]),
    "radians": (long_table("angle,gain_dbi", (np.radians(TURN), beam(TURN))), 10, [40]),
    "said radians": (long_table("phi (rad),gain_dbi", (np.radians(UP), beam(UP))), 10, [40]),
    "gaps": (with_gaps(SIGNED, -180, 5, 100, 105, 175, 180), 10, [40]),
    "columns": (
        long_table(
            "Angle,Gain 2.3GHz (dBi),Gain 2.4GHz (dBi),Gain 2.5GHz (dBi)",
            (TURN, beam(TURN, 50), beam(TURN), beam(TURN, 30)),
        ),
        10,
        [40],
    ),
    "labelled": (
        long_table(
            "Theta [deg],dB(GainTotal) [] - Freq='2GHz' Phi='0deg',"
            "dB(GainTotal) [] - Freq='2GHz' Phi='90deg'",
            (SIGNED, beam(SIGNED), beam(SIGNED, 60)),
        ),
        10,
        [40, 60],
    ),
    "matrix": (
        long_table(
            "el\\az," + ",".join(map(str, SIGNED)),
            (UP, *(beam(UP, 60) + beam(SIGNED)[:, None] - 20)),
        ),
        0,
        [40, 60],
    ),
    "cross": (
        long_table("az,el,gain_dbi", (TURN, 0, beam(TURN)), (0, SIGNED, beam(SIGNED, 60))),
        10,
        [40, 60],
    ),
    "named cuts": (
        "cut,angle,gain_dbi\n"
        + "".join(
            f"{n},{a},{beam(a, w)}\n" for n, w in (("E-plane", 60), ("H-plane", 40)) for a in SIGNED
        ),
        10,
        [40, 60],
    ),
    "solver": (
        SOLVER
        + "-" * 60
        + "\n"
        + "".join(
            rows(
                np.broadcast_arrays(UP + 90, phi, beam(UP + 90, 60 if phi % 180 else 40), -3, 7),
                "  ",
            )
            for phi in (0, 90, 180, 270)
        ),
        10,
        [40, 60],
    ),
}
STRUCTS = {
    "fields": {
        "horn": {
            "Eplane": {"angle": UP, "gain_dBi": beam(UP, 60)},
            "Hplane": {"angle": TURN, "gain_dBi": beam(TURN)},
        }
    },
    "items": {
        "theta": SIGNED,
        "cuts": struct_array(
            [
                {"phi": phi, "freq": f, "gain_dbi": beam(SIGNED, w) - (f != 2e9)}
                for phi, w in ((0, 40), (90, 60))
                for f in (1e9, 2e9, 3e9)
            ]
        ),
    },
    "cells": {
        "c": cell_of(
            {"plane": "H", "angle": TURN, "gain_dbi": beam(TURN)},
            {"plane": "E", "angle": UP, "gain_dbi": beam(UP, 60)},
        )
    },
    "names": {
        f"phi{phi}": {"theta": SIGNED, "gain_dbi": beam(SIGNED, w)}
        for phi, w in ((0, 40), (90, 60))
    },
    "vectors": {"az": TURN, "gain_az_dbi": beam(TURN), "el": UP, "gain_el_dbi": beam(UP, 60)},
    "matrices": {"p": {"H": np.c_[TURN, beam(TURN)], "E": np.c_[UP, beam(UP, 60)], "gain_dbi": 10}},
    "cube": {
        "az": TURN,
        "el": UP,
        "f_ghz": [1, 2, 3],
        "gain_dbi": (beam(TURN)[:, None] + beam(UP, 60) - 10)[..., None] + [-1, 0, 1],
    },
}


def check(path, gain_dbi, widths):
    antenna = read_pattern(path)
    assert antenna.gain_dbi == pytest.approx(gain_dbi, abs=1e-6)
    found = np.degrees(half_power_widths(antenna.pattern))
    assert found[found < 360] == pytest.approx(widths, abs=0.1)
    assert abs(antenna.response(np.radians([0, -20]), 0)) == pytest.approx([1, 10**-0.15], rel=1e-3)
    return antenna


@pytest.mark.parametrize("name", TABLES)
def test_tables(tmp_path, name):
    text, *expected = TABLES[name]
    check(save(tmp_path / "a.csv", text), *expected)
    check(save(tmp_path / "a.csv", text.upper().replace("\n", "\r\n"), "utf-16"), *expected)
    if name != "solver":
        check(save(tmp_path / "a.csv", padded(text, ";")), *expected)
        check(save_workbook(tmp_path / "a.xlsx", pattern=text), *expected)


@pytest.mark.parametrize("name", STRUCTS)
def test_matlab_structures(tmp_path, name):
    savemat(tmp_path / "a.mat", STRUCTS[name])
    check(tmp_path / "a.mat", 10, [40, 60])


def test_gaps_are_filled_across_the_seam_and_said(tmp_path):
    with pytest.warns(ChansounderWarning, match="has gaps"):
        antenna = read_pattern(save(tmp_path / "a.csv", TABLES["gaps"][0]))
    assert abs(antenna.response(np.radians([102, 179]), 0)) == pytest.approx(10**-1.5)
    behind = with_gaps(SIGNED, *SIGNED[abs(SIGNED) > 100])
    assert read_pattern(save(tmp_path / "a.csv", behind)).response(np.pi, 0) == 0


def test_a_dipoles_cut_in_theta_holds_at_every_azimuth(tmp_path):
    text = long_table("theta,phi,amplitude", (SIGNED, 0, abs(np.sin(np.radians(SIGNED)))))
    antenna = read_pattern(save(tmp_path / "a.csv", text))
    assert abs(antenna.response([0, 2, 4], np.radians(60))) == pytest.approx([0.5] * 3)


def test_a_scan_and_a_campaign_take_the_frequency_of_their_band(tmp_path):
    parts = ((TURN, ghz, beam(TURN, 2 * ghz)) for ghz in (10, 20, 30))
    horn = save(tmp_path / "horn.csv", long_table("az,f_ghz,gain_dbi", *parts))
    np.savez(tmp_path / "a.npz", f=FREQUENCY_HZ, s21=sweeps(3), az=[0, 10, 20])
    (scan,) = import_scans(tmp_path / "a.npz", ImportOptions(antenna=horn))
    assert (
        "horn.csv: Of 3 frequencies from 10 to 30 GHz, 30 GHz is taken." in scan.metadata["notes"]
    )
    planned = campaign(tmp_path, HORN, {"antennas.rx": {"pattern": "horn.csv"}}).geometry("b")
    for geometry in (scan.geometry, planned):
        assert np.degrees(half_power_widths(geometry.antenna.pattern)[0]) == pytest.approx(
            60, abs=0.1
        )


@settings(max_examples=60)
@given(st.sampled_from(sorted(TABLES)), st.integers(0, 150), st.integers(0, 3000), st.data())
def test_a_mangled_pattern_is_read_or_refused(tmp_path_factory, name, start, length, data):
    pieces = [*'09.,; \n"-e', "nan", "inf", "el", "theta", ",90", "1e999"]
    patch = "".join(data.draw(st.lists(st.sampled_from(pieces), max_size=4)))
    text = TABLES[name][0]
    path = save(
        tmp_path_factory.getbasetemp() / "a.csv", text[:start] + patch + text[start + length :]
    )
    try:
        antenna = read_pattern(path)
    except InputError as error:
        assert "a.csv" in str(error)
    else:
        assert np.abs(antenna.pattern.field).max() <= 1 + 1e-9
