"""FieldFox and Anritsu CSV, CITI, MDIF and wide tables, however they were saved."""

import re

import numpy as np
import pytest
import skrf
from hypothesis import given, settings
from hypothesis import strategies as st
from lab_files import (
    FREQUENCY_HZ,
    assert_read_or_refused,
    db_deg,
    keysight,
    padded,
    rows,
    save,
    save_workbook,
    sweep,
    sweeps,
)

from chansounder import InputError
from chansounder.storage import ImportOptions, import_scans

S, H, GHZ = sweep(), sweeps(6), FREQUENCY_HZ / 1e9
DB, DEG = db_deg(S)
PARTS = np.column_stack([H.real, H.imag]).reshape(12, 21)
LEVELS = db_deg(H)[0]
AZIMUTHS = [350, 0, 10, 20, 30, 40]
GRID = [[350, 0, 10] * 2, [5, 5, 5, 0, 0, 0]]


def fieldfox(name, unit, values, axis=("Hz", FREQUENCY_HZ)):
    return (
        f"! FILETYPE CSV\n! MODEL N9918A\n! DATA Freq,{name}\n! FREQ UNIT {axis[0]}\n"
        f"! DATA UNIT {unit}\nBEGIN\n{rows([axis[1], *values])}END\n"
    )


def anritsu(parameters, header, columns):
    body = rows([np.arange(1, 22), *columns])
    return (
        f"MS4644B\n!CHANNEL.1\n!PARAMETER:,{parameters}\n!IF.BANDWIDTH: 1KHZ\nPNT,{header}\n{body}"
    )


def citi(form, parts):
    axis = f"VAR_LIST_BEGIN\n{rows([FREQUENCY_HZ])}VAR_LIST_END\n"
    return (
        f"CITIFILE A.01.00\nNAME DATA\nVAR freq MAG 21\nDATA S[1,1] RI\nDATA S[2,1] {form}\n{axis}"
        f"BEGIN\n{rows([GHZ, GHZ])}END\nBEGIN\n{rows(parts)}END\n"
    )


def mdif(
    head,
    block,
    variables=("angle = 350", "angle = 0", "angle = 10", "angle = 20", "angle = 30", "angle = 40"),
):
    return "".join(
        f"! a comment\nVAR {own}\nBEGIN ACDATA\n{head}\n{rows(block(row), ' ')}END\n"
        for own, row in zip(variables, H, strict=False)
    )


def two_port(row):
    return [GHZ, -GHZ, GHZ, *db_deg(row), -GHZ, GHZ, -GHZ, GHZ]


def header(pattern, angles=(-10, 0, 10, 20, 30, 40)):
    return ",".join(pattern.format(angle) for angle in angles)


# The text, the sweeps in it, their azimuths and elevations, and what is left out.
FILES = {
    "fieldfox.csv": (
        fieldfox("S11", "dB", [GHZ - 60]) + fieldfox("S21", "dB", [DB - DB.max() + 0.05]),
        [abs(S) / abs(S).max() * 10 ** (0.05 / 20)],
        [],
        "S11",
    ),
    "fieldfox-phase.csv": (
        fieldfox("S21", "dB", [DB], ("GHz", GHZ)) + fieldfox("S21", "Degrees", [DEG], ("GHz", GHZ)),
        [S],
        [],
        "",
    ),
    "fieldfox-traces.csv": (
        fieldfox("S11,S21,S22", "dB", [DB - 1, DB, DB - 2]),
        [abs(S)],
        [],
        "S22",
    ),
    "spaces.csv": (keysight(S).replace("END", "  END ").replace("BEGIN", " BEGIN"), [S], [], ""),
    "anritsu.csv": (
        anritsu(
            "S11,S21",
            "FREQ1.GHZ,LOGMAG1,PHASE1.DEG,FREQ2.GHZ,LOGMAG2,PHASE2.DEG",
            [GHZ, DB + 9, -DEG, GHZ, DB, DEG],
        ),
        [S],
        [],
        "S11 LOGMAG1",
    ),
    "anritsu-parts.csv": (
        anritsu(
            "S22,S21", "FREQ1.GHZ,SWR1,FREQ2.GHZ,REAL2,IMAG2", [GHZ / 2, GHZ, GHZ, S.real, S.imag]
        ),
        [S],
        [],
        "S22 SWR1",
    ),
    "anritsu-split.csv": (
        anritsu(
            "S21,S21,S21",
            "FREQ1.GHZ,SWR1,FREQ2.GHZ,LOGMAG2,FREQ3.GHZ,PHASE3.DEG",
            [GHZ, GHZ, GHZ, DB, GHZ, DEG],
        ),
        [S],
        [],
        "SWR1",
    ),
    "anritsu-axes.csv": (
        anritsu("S11,S21", "FREQ1.MHZ,LOGMAG1,FREQ2.GHZ,LOGMAG2", [GHZ * 9, DB + 9, GHZ, DB]),
        [abs(S)],
        [],
        "S11",
    ),
    "spectrum.csv": (
        fieldfox("SA Clear-Write,SA Blank,SA Blank", "dBm", [DB, 0 * DB, 0 * DB]),
        [abs(S)],
        [],
        "SA Blank",
    ),
    "again.csv": (
        "az,-10,0,10,20,30,-10\nf (GHz)" + ",dB" * 6 + "\n" + rows([GHZ, *LEVELS]),
        abs(H),
        [[*AZIMUTHS[:5], 350]],
        "",
    ),
    "anritsu-turned.csv": (
        anritsu("S11,S21", "FREQ2.GHZ,LOGMAG2,FREQ1.GHZ,LOGMAG1", [GHZ, DB, GHZ, DB + 9]),
        [abs(S)],
        [],
        "S11",
    ),
    "unlabelled.csv": (
        f"f_ghz,mean,{header('{}')}\n" + rows([GHZ, DB, *LEVELS]),
        abs(H),
        [AZIMUTHS],
        "mean",
    ),
    "phases.csv": (
        "f (GHz),S11 (dB),Phase,S21 (dB),Phase\n" + rows([GHZ, DB + 9, -DEG, DB, DEG]),
        [S],
        [],
        "S11",
    ),
    "stacked.csv": (
        "Freq,S11,,S21,\nGHz,real,imag,real,imag\n" + rows([GHZ, GHZ, GHZ, S.real, S.imag]),
        [S],
        [],
        "S11 real",
    ),
    "ma.cit": (citi("MA", [abs(S), DEG]), [S], [], "S[1,1]"),
    "db.cit": (citi("DB", [DB, DEG]), [S], [], "S[1,1]"),
    "dbangle.cti": (citi("DBANGLE", [DB, DEG]) + citi("RI", [GHZ, GHZ]), [S], [], "S[2,1] (2)"),
    "mag.cti": (citi("MAG", [abs(S)]), [abs(S)], [], "S[1,1]"),
    "s2p.mdf": (
        mdif("# GHz S DB R 50\n%F n11x n11y n21x n21y n12x n12y n22x n22y", two_port),
        H,
        [AZIMUTHS],
        "S12",
    ),
    "old.mdf": (
        mdif("# AC ( GHz S DB R 50 FC 1 0 )", two_port)
        + "BEGIN NDATA\n# GHz S MA R 50\n%F nfmin\n1 2\nEND\n",
        H,
        [AZIMUTHS],
        "NDATA",
    ),
    "general.mdif": (
        mdif(
            "% freq(real) PortZ[1](complex)\n% S[2,1](complex)",
            lambda row: [FREQUENCY_HZ, GHZ, GHZ, row.real, row.imag],
        ),
        H,
        [AZIMUTHS],
        "PortZ",
    ),
    "three-rows.csv": (
        "EL (deg),5,5,5,0,0,0\nAZ (deg),-10,0,10,-10,0,10\nf (GHz)"
        + ",trans (dB)" * 6
        + "\n"
        + rows([GHZ, *LEVELS]),
        abs(H),
        GRID,
        "",
    ),
    "merged.csv": (
        "Hall\nf (GHz)" + ",dB" * 6 + "\nEL,5,,,0,,\nAZ,-10,0,10,-10,0,10\n" + rows([GHZ, *LEVELS]),
        abs(H),
        GRID,
        "",
    ),
    "two-rows.csv": (
        "el,5,5,5,0,0,0\naz,-10,0,10,-10,0,10\n" + rows([FREQUENCY_HZ, *LEVELS]),
        abs(H),
        GRID,
        "",
    ),
    "pairs.csv": (
        f"az,{header('{},')}\nf_GHz" + ",re,im" * 6 + "\n" + rows([GHZ, *PARTS]),
        H,
        [AZIMUTHS],
        "",
    ),
    "own-axes.csv": (
        header("{} deg,")
        + "\n"
        + ",".join(["f_GHz,S21 (dB)"] * 6)
        + "\n"
        + rows([c for level in LEVELS for c in (GHZ, level)]),
        abs(H),
        [AZIMUTHS],
        "",
    ),
    "corner.csv": (
        f"frequency_ghz,{header('{}')}\n" + rows([GHZ, *LEVELS]),
        abs(H),
        [AZIMUTHS],
        "",
    ),
    "blank.csv": (f",{header('{}°')}\n" + rows([FREQUENCY_HZ, *LEVELS]), abs(H), [AZIMUTHS], ""),
    "zero.csv": (f"0,{header('{}')}\n" + rows([FREQUENCY_HZ, *LEVELS]), abs(H), [AZIMUTHS], ""),
    "turned.csv": (
        f"Angle\\Freq,{header('{}', FREQUENCY_HZ)}\n" + rows([AZIMUTHS, *LEVELS.T]),
        abs(H),
        [AZIMUTHS],
        "",
    ),
    "turned-units.csv": (
        f"az,{header('S21 {:.1f}GHz (dB)', GHZ)}\n" + rows([AZIMUTHS, *LEVELS.T]),
        abs(H),
        [AZIMUTHS],
        "",
    ),
    "names.csv": (
        f"n,Freq (GHz),{header('S21_az{0}_re,S21_az{0}_im')}\n" + rows([GHZ, GHZ, *PARTS]),
        H,
        [AZIMUTHS],
        "'n'",
    ),
    "numbered.csv": ("f_GHz" + ",re,im" * 6 + "\n" + rows([GHZ, *PARTS]), H, [], ""),
}


def check(path, name):
    _, values, angles, left_out = FILES[name]
    (scan,) = import_scans(path)
    np.testing.assert_allclose(scan.frequency_hz, FREQUENCY_HZ, rtol=1e-12)
    np.testing.assert_allclose(scan.s21, values, rtol=1e-9)
    known = [a for a in scan.pointing.axes().values() if np.isfinite(a).all()]
    np.testing.assert_allclose(np.degrees(known), angles, atol=1e-9)
    note = "".join(note for note in scan.metadata["notes"] if note.startswith("Left out"))
    assert left_out.lower() in note.lower() if left_out else not note


@pytest.mark.parametrize("name", FILES)
def test_each_form_however_it_is_saved(tmp_path, name):
    text = FILES[name][0]
    forms = [
        (text, "utf-8"),
        (text.replace("\n", "\r\n"), "utf-16"),
        (text.replace("\n", "\r").upper(), "cp1252"),
        (text.lower(), "utf-8-sig"),
    ]
    if name.endswith(".csv"):
        continental = re.sub(r"(?<=\d)\.(?=\d)", ",", padded(text, ";"))
        forms += [(form, "utf-8") for form in (padded(text), padded(text, "\t"), continental)]
        check(save_workbook(tmp_path / "a.xlsx", data=text), name)
    for form, encoding in forms:
        check(save(tmp_path / name, form, encoding), name)


@settings(max_examples=120)
@given(st.sampled_from(sorted(FILES)), st.integers(0, 260), st.integers(0, 30), st.data())
def test_a_mangled_file_is_read_or_refused(tmp_path_factory, name, start, length, data):
    pieces = [*'09.,;\t \n"#!%=()-e', "END\n", "BEGIN\n", "az", "deg", "VAR ", "nan", "1e999"]
    patch = "".join(data.draw(st.lists(st.sampled_from(pieces), max_size=4)))
    text = FILES[name][0]
    path = save(
        tmp_path_factory.getbasetemp() / name, text[:start] + patch + text[start + length :]
    )
    assert_read_or_refused(path)


def test_mdif_agrees_with_scikit_rf(tmp_path):
    frequency = skrf.Frequency.from_f(FREQUENCY_HZ, unit="Hz")
    networks = [
        skrf.Network(
            frequency=frequency,
            s=(H[:4] * size).T.reshape(21, 2, 2),
            name=f"n{size}",
            params={"size": size},
        )
        for size in (1, 2)
    ]
    skrf.io.Mdif.write(skrf.networkSet.NetworkSet(networks), str(tmp_path / "a.mdf"))
    scans = import_scans(tmp_path / "a.mdf")
    assert ["size=2" in scan.position.name for scan in scans] == [False, True]
    for scan, network in zip(scans, networks, strict=True):
        np.testing.assert_allclose(scan.s21[0], network.s[:, 1, 0], rtol=1e-9)


def test_any_trace_can_be_asked_for(tmp_path):
    for name, parameter, expected in (
        ("anritsu.csv", "S11", S.conj() * 10 ** (9 / 20)),
        ("fieldfox-traces.csv", "s22", abs(S) * 10 ** (-2 / 20)),
        ("dbangle.cti", "S[2,1] (2)", GHZ + 1j * GHZ),
    ):
        (scan,) = import_scans(
            save(tmp_path / name, FILES[name][0]), ImportOptions(parameter=parameter)
        )
        np.testing.assert_allclose(scan.s21[0], expected)


def test_the_sheet_with_the_sweeps_is_taken_and_the_others_are_named(tmp_path):
    sheets = {"About": "Hall,2021\n", "Door": keysight(S), "Wall": keysight(2 * S)}
    path = save_workbook(tmp_path / "a.xlsx", **sheets)
    (door,), (wall,) = import_scans(path), import_scans(path, ImportOptions(sheet="wall"))
    np.testing.assert_allclose([door.s21[0], wall.s21[0]], [S, 2 * S])
    assert door.metadata["notes"] == ["Left out: 'sheet About', 'sheet Wall'."]
    with pytest.raises(InputError, match="--sheet as one of 'About', 'Door', 'Wall'"):
        import_scans(path, ImportOptions(sheet="Roof"))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.xls", b"\xd0\xcf\x11\xe0" + bytes(99), "Excel 97.*not read"),
        ("a.dat", b"TDSm" + bytes(99), "TDMS.*not read"),
        ("a.csa", bytes(range(99)), "analyser's state.*not read"),
        ("a.bin", bytes(99), "its format is not read"),
        ("a.xlsx", b"PK\x03\x04" + bytes(99), "not a readable workbook"),
        ("a.cti", citi("POLAR", [DB, DEG]).encode(), "format POLAR, which is not read"),
        ("a.mdf", mdif("# GHz Y DB R 50", two_port).encode(), "MDIF without S-parameters"),
        ("a.mdf", FILES["s2p.mdf"][0][:-9].encode(), "cut off"),
        ("a.csv", b"f,az0_re,az0_im,az5_re\n1,2,3,4\n2,3,4,5\n", "column 4.*does not fit"),
    ],
)
def test_what_is_not_read_is_named(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        import_scans(tmp_path / name)


def test_a_row_above_the_header_says_only_what_its_title_says(tmp_path):
    text = "Points,21\nAzimuth,30\nf_ghz,re,im\n" + rows([GHZ, S.real, S.imag])
    (scan,) = import_scans(save(tmp_path / "a.csv", text))
    assert np.degrees(scan.pointing.azimuth_rad) == pytest.approx([30])
    text = "Run,1,2,3,4,5,6\nf_ghz" + ",dB" * 6 + "\n" + rows([GHZ, *LEVELS])
    (scan,) = import_scans(save(tmp_path / "a.csv", text))
    assert len(scan.s21) == 6 and np.isnan(scan.pointing.azimuth_rad).all()


def test_mdif_with_a_real_column_and_named_sites(tmp_path):
    head, sites = "% freq(real) tau(real) S21(complex)", ['Site = "Door"', 'Site = "Wall"']
    text = mdif(head, lambda row: [FREQUENCY_HZ, GHZ, row.real, row.imag], sites)
    scans = import_scans(save(tmp_path / "a.mdf", text))
    assert [scan.position.name for scan in scans] == ["Site=Door", "Site=Wall"]
    np.testing.assert_allclose([scan.s21[0] for scan in scans], H[:2])


@pytest.mark.parametrize("order", [(0, 1), (1, 0)])
def test_citi_with_as_many_angles_as_frequencies(tmp_path, order):
    axes = [("ANGLE", [0, 10, 20, 30, 40, 50]), ("FREQ", FREQUENCY_HZ[:6])]
    values = H[:, :6].transpose(order).ravel()
    text = "CITIFILE A.01.00\n" + "".join(f"VAR {axes[i][0]} MAG 6\n" for i in order)
    text += "DATA S[2,1] RI\n"
    text += "".join(f"VAR_LIST_BEGIN\n{rows([axes[i][1]])}VAR_LIST_END\n" for i in order)
    text += f"BEGIN\n{rows([values.real, values.imag])}END\n"
    (scan,) = import_scans(save(tmp_path / "a.cti", text))
    np.testing.assert_array_equal(scan.s21, H[:, :6])
    assert np.degrees(scan.pointing.azimuth_rad) == pytest.approx(axes[0][1])


def test_a_faulty_column_matters_only_if_it_is_needed(tmp_path):
    text = "f_ghz,S11_db,S21_db\n28,-9,-60\n29,overload,-61\n"
    (scan,) = import_scans(path := save(tmp_path / "a.csv", text))
    assert 20 * np.log10(abs(scan.s21[0])) == pytest.approx([-60, -61])
    with pytest.raises(InputError, match="line 3: 'overload'"):
        import_scans(path, ImportOptions(parameter="S11"))


@pytest.mark.parametrize("start", ["28", "27"])
def test_the_second_of_two_like_blocks_can_be_asked_for(tmp_path, start):
    second = keysight(2 * S).replace("\n28000000000", f"\n{start}000000000")
    path = save(tmp_path / "a.csv", keysight(S) + second)
    (first,) = import_scans(path)
    (other,) = import_scans(path, ImportOptions(parameter="S21 from line 36"))
    np.testing.assert_allclose([first.s21[0], other.s21[0]], [S, 2 * S])
    assert other.frequency_hz[0] == float(start) * 1e9
