import pickle

import numpy as np
import pytest
import skrf
from hypothesis import given
from hypothesis import strategies as st
from lab_files import (
    FREQUENCY_HZ,
    assert_read_or_refused,
    db_deg,
    delay_profile,
    keysight,
    rohde,
    rows,
    save,
    sweep,
    sweeps,
    touchstone,
)

from chansounder import InputError
from chansounder.storage import ImportOptions, import_scans
from chansounder.storage._readers._sweep import read_sweep

S = sweep()
PARTS = [S.real, S.imag]
GHZ = FREQUENCY_HZ / 1e9
NOTHING = [GHZ - np.inf, 0 * GHZ]
CITI = (
    "CITIFILE A.01.00\n#NA VERSION\nNAME DATA\nVAR FREQ MAG 21\nDATA S[2,1] RI\n"
    f"SEG_LIST_BEGIN\nSEG 28000000000 30000000000 21\nSEG_LIST_END\nBEGIN\n{rows(PARTS)}END\n"
)
VERSION_2 = (
    "[Version] 2.0\n# GHz S RI R 50\n[Number of Ports] 2\n[Two-Port Data Order] 12_21\n"
    "[Number of Frequencies] 21\n[Reference] 50\n50\n[Network Data]\n"
    f"{rows([GHZ, GHZ, GHZ, GHZ, GHZ, *PARTS, GHZ, GHZ], ' ')}[End]\n"
)
SAME_SWEEP = {
    "plain.s2p": touchstone(S),
    "commas.S2P": touchstone(S).replace(".", ","),
    "noise.s2p": touchstone(S) + "28e9 1 0.5 20 0.3\n29e9 1 0.5 20 0.3\n",
    "descending.s2p": touchstone(S[::-1], FREQUENCY_HZ[::-1]),
    "renamed.txt": touchstone(S),
    "one-port.s1p": "! Gamma\n# db R 75 MHz\n" + rows([GHZ * 1e3, *db_deg(S)], "\t"),
    "unmeasured.s2p": "Title\n# Hz S DB R 50\n"
    + rows([FREQUENCY_HZ, *NOTHING, *db_deg(S), *NOTHING * 2], " "),
    "two.ts": VERSION_2,
    "segments.cti": CITI,
    "keysight.csv": keysight(S),
    "ports.csv": keysight(S, "43"),
    "blocks.csv": keysight(2 * S, "11") + keysight(S).replace("CH1", "CH2"),
    "formatted.csv": keysight(S).replace("(DB)", " Log Mag(dB)").replace("(DEG)", " Phase(°)"),
    "rohde.csv": rohde(S),
    "rohde.dat": rohde(S, "\t").replace(".", ","),
    "formats.csv": "freq[Hz];Trc1_S21[dB];Trc2_S21[°];\n" + rows([FREQUENCY_HZ, *db_deg(S)], ";"),
    "split.csv": "".join(
        f"BEGIN CH1_DATA\nFreq(Hz),S21 {name}\n{rows([FREQUENCY_HZ, part])}END\n"
        for name, part in zip(("Log Mag(dB)", "Phase(°)"), db_deg(S), strict=True)
    ),
    "loss.csv": "FreqGHz,InsertionLossDb,PhaseDeg\n" + rows([GHZ, -db_deg(S)[0], db_deg(S)[1]]),
    "words.csv": "Frequency (GHz),Real,Imaginary\n" + rows([GHZ, *PARTS]),
    "no-unit.csv": "f,S21 (dB),Phase (rad)\n" + rows([GHZ, db_deg(S)[0], np.angle(S)]),
    "angle.csv": "freq_hz,mag,angle\n" + rows([FREQUENCY_HZ, abs(S), db_deg(S)[1]]),
    "glued.txt": "# freq ReS21 ImS21\n" + rows([FREQUENCY_HZ, *PARTS], " "),
    "cells.csv": "f_GHz,H\n" + "".join(f"{f},{s:.17g}\n" for f, s in zip(GHZ, S, strict=True)),
    "bare.csv": rows([FREQUENCY_HZ, *PARTS]),
    "bare-db.csv": rows([FREQUENCY_HZ, *db_deg(S)]),
}


@pytest.mark.parametrize("name", SAME_SWEEP)
def test_one_sweep_in_every_dialect(tmp_path, name):
    frequency_hz, values = read_sweep(save(tmp_path / name, SAME_SWEEP[name]))
    np.testing.assert_allclose(frequency_hz, FREQUENCY_HZ, rtol=1e-14)
    np.testing.assert_allclose(values, S, rtol=1e-11)


def test_the_parameter_is_chosen_or_the_choices_are_listed(tmp_path):
    path = save(tmp_path / "a.csv", rohde(S))
    np.testing.assert_allclose(read_sweep(path, "s11")[1], S.imag + 1j * S.real)
    with pytest.raises(InputError, match=r"no S43.*TRC1_S11, TRC2_S21"):
        read_sweep(path, "S43")


def test_citi_agrees_with_scikit_rf(tmp_path):
    names = [f"DATA S[{i},{j}] MAGANGLE\n" for i in (1, 2) for j in (1, 2)]
    blocks = [f"BEGIN\n{rows([abs(s), db_deg(s)[1]])}END\n" for s in sweeps(4)]
    axis = f"VAR_LIST_BEGIN\n{rows([FREQUENCY_HZ])}VAR_LIST_END\n"
    text = "".join(["CITIFILE A.01.01\nNAME CH1\nVAR Freq MAG 21\n", *names, axis, *blocks])
    path = save(tmp_path / "a.cti", text)
    np.testing.assert_allclose(read_sweep(path)[1], skrf.io.Citi(path).networks[0].s[:, 1, 0])


def without_line(text, number):
    return "".join(line for i, line in enumerate(text.splitlines(True), 1) if i != number)


def long_table(angles=(10, -20, 5), header="Azimuth (deg),Frequency (GHz),S21 re,S21 im"):
    values = sweeps(len(angles)).ravel()
    columns = [np.repeat(angles, 21), np.tile(GHZ, len(angles)), values.real, values.imag]
    return f"{header}\n{rows(columns)}"


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.s2p", touchstone(S)[:-30], "line 23.*cut off"),
        ("a.s2p", touchstone(np.where(GHZ == 29, np.nan, S)), "line 13 is NaN"),
        ("a.s2p", touchstone(S).replace("0.2 ", "0.2.1 "), "line 3: '0.2.1' is not a number"),
        ("a.s2p", touchstone(S, np.minimum(FREQUENCY_HZ, 29.9e9)), "line 23.*repeats"),
        ("a.s2p", touchstone(S).replace("RI", "XY"), "'xy' has no place"),
        ("a.s2p", touchstone(S, GHZ), "end at 30 Hz.*--frequency-ghz"),
        ("a.s999p", touchstone(S), "line 3"),
        ("a.ts", without_line(VERSION_2, 12), "20 of 21 frequencies"),
        ("a.cti", CITI[:-20], "line"),
        ("a.cti", CITI.replace("MAG 21", "MAG 1000000000"), "the limit"),
        ("a.csv", keysight(S)[:-30], "line 27.*cut off"),
        ("a.csv", keysight(np.where(GHZ == 29, np.nan, S)), "line 17: 'nan'"),
        ("a.csv", without_line(long_table(), 30), "line 42: this sweep has 20 frequencies"),
        ("a.csv", long_table().replace("5.0,29.0", "5.0,29.05"), "line 54.*29.05 GHz"),
        ("a.csv", long_table((10, 20, 10)), "line 44 repeats the angle.* of line 2"),
        ("a.csv", long_table(header="az,freq,a,b"), "--columns"),
        ("a.csv", "freq_hz,re\n" + rows([FREQUENCY_HZ, S.real]), "--columns"),
        ("a.csv", "Distance (m),PL (dB)\n1,60\n2,66\n", "chansounder pathloss"),
    ],
    ids=lambda value: value[:12],
)
def test_damage_is_named_with_file_and_line(tmp_path, name, text, message):
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        import_scans(save(tmp_path / name, text))


def test_long_table_in_any_row_order(tmp_path):
    header, *lines = long_table().splitlines(True)
    by_frequency = [lines[i] for i in np.arange(63).reshape(3, 21).T.ravel()]
    (scan,) = import_scans(save(tmp_path / "a.csv", "".join([header, *by_frequency])))
    assert np.degrees(scan.pointing.azimuth_rad) == pytest.approx([10, 340, 5])
    np.testing.assert_array_equal(scan.s21, sweeps(3))


def test_columns_can_be_named(tmp_path):
    path = save(tmp_path / "a.csv", long_table(header="a,b,c,d"))
    (scan,) = import_scans(path, ImportOptions(columns=("az", "f_ghz", "re", "im")))
    np.testing.assert_array_equal(scan.s21, sweeps(3))


def test_levels_without_phase(tmp_path):
    wide = "frequency_ghz,0,10,20\n" + rows([GHZ, *db_deg(sweeps(3))[0]])
    (scan,) = import_scans(save(tmp_path / "a.csv", wide))
    assert scan.magnitude_only
    np.testing.assert_allclose(scan.s21, abs(sweeps(3)))
    path = save(tmp_path / "b.csv", "angle_deg,power_dbm\n0,-60\n90,-80\n180,-100\n")
    (scan,) = import_scans(path, ImportOptions(frequency_hz=(27e9, 29e9)))
    np.testing.assert_allclose(scan.s21[:, 0], [1e-3, 1e-4, 1e-5])
    with pytest.raises(InputError, match="no phase"):
        read_sweep(save(tmp_path / "c.csv", "Freq(Hz),S21(DB)\n1e9,-3\n2e9,-4\n"))


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return type(self.path).touch, (self.path,)


def test_nothing_is_unpickled(tmp_path):
    trap = Trap(tmp_path / "sprung")
    np.savez(tmp_path / "objects.npz", s21=np.array([trap]), frequency_hz=FREQUENCY_HZ)
    for name in ("a.s2p", "a.npz", "a.npy", "a.mat"):
        (tmp_path / name).write_bytes(pickle.dumps(trap))
    for path in list(tmp_path.iterdir()):
        with pytest.raises(InputError):
            import_scans(path)
    assert not trap.path.exists()


@given(st.sampled_from(sorted(SAME_SWEEP)), st.integers(0, 500), st.integers(0, 40), st.data())
def test_a_mangled_file_is_read_or_refused(tmp_path_factory, name, start, length, data):
    text = SAME_SWEEP[name]
    patch = data.draw(st.text(st.sampled_from('09.,; \n"#![]-eE'), max_size=4))
    path = save(
        tmp_path_factory.getbasetemp() / name, text[:start] + patch + text[start + length :]
    )
    assert_read_or_refused(path)


@pytest.mark.parametrize(
    ("name", "delay_ns"),
    [
        ("ares/OutputCableLinMag", 5.498),
        ("scikit-rf/MSL100", 0.709),
        ("hatab-mtrl/Cascade_line_5250u", 0.0398),
    ],
)
def test_delays_of_real_lines(public_data, name, delay_ns):
    (scan,) = import_scans(public_data / f"instrument-exports/{name}.s2p")
    delays, level = delay_profile(scan)
    assert delays[np.argmax(level)] == pytest.approx(delay_ns, rel=3e-3)


def test_real_files_agree_with_scikit_rf(public_data):
    files = sorted((public_data / "instrument-exports").glob("*/*.[sS]?[pP]"))
    assert len(files) == 8
    for path in files:
        theirs = skrf.io.Touchstone(path)
        frequency_hz, values = read_sweep(path)
        np.testing.assert_allclose(frequency_hz, theirs.f, rtol=1e-12)
        np.testing.assert_array_equal(values, theirs.s[:, 1, 0])
        # The resonator was measured on ports 3 and 4, and saved as a two-port.
        if path.stem in ("resonator_36mm", "RS_ZNB8", "Agilent_E5071B"):
            np.testing.assert_array_equal(read_sweep(path, "S43")[1], theirs.s[:, -1, -2])
