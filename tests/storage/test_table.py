import csv
import subprocess
import sys
import unicodedata

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from lab_files import keysight, save, sweep

from chansounder import InputError
from chansounder.storage._text import _table
from chansounder.storage._text._decoding import read_text
from chansounder.storage._text._headers import DECIBELS, METRES
from chansounder.storage._text._table import Column, parse_table, read_table, write_table

DISTANCE = Column(("distance", "d"), METRES, "m")
LOSS = Column(("path loss", "pl"), DECIBELS, "db")
CLEAN = "place,distance_m,path_loss_db\nSalle é,1.5,-61.25\nB,1200,80\n"
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


def read(tmp_path, text, encoding="utf-8"):
    return read_table(save(tmp_path / "t.csv", text, encoding), [DISTANCE, LOSS])


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        *((CLEAN, e) for e in ("utf-8-sig", "utf-16", "utf-32", "cp1252")),
        ("\ufeff" + CLEAN, "utf-16-be"),
        *(
            (text, "utf-8")
            for text in (
                CLEAN.replace("\n", "\r\n"),
                CLEAN.replace("\n", "\r"),
                CLEAN.replace(",", "\t"),
                CLEAN.replace(",", " , "),
                CLEAN.replace("\n", ",\n\n") + ",,,\n  \n",
                CLEAN.replace("distance_m,path_loss_db", "DISTANCE [M],Path Loss (dB)"),
                CLEAN.replace("distance_m,path_loss_db", "d,PL\n,m,dB"),
                CLEAN.replace("_m,", "_km,").replace("1.5", "0.0015").replace("1200", "1.2"),
                CLEAN.replace("-", "\u2212").replace("1200", '"1,200.0"'),
                CLEAN.replace("1.5", '"1,5"').replace("-61.25", '"-61,25"'),
                CLEAN.replace("\nB", "\n# moved the cart\nB"),
                unicodedata.normalize("NFD", CLEAN),
                "Path loss,2021\nDistance,as taped\n\n" + CLEAN,
                "# " + CLEAN,
                CLEAN.replace(",", ",\t"),
                CLEAN.replace("Salle ", "Salle\xa0"),
                SEMICOLONS,
                SEMICOLONS.replace(",5", ",500").replace(",25", ",250"),
                "sep=;\n" + SEMICOLONS.replace("1200", "1.200"),
                SEMICOLONS.replace("1200", "1\xa0200,0"),
            )
        ),
    ],
)
def test_dialects_give_the_clean_values(tmp_path, text, encoding):
    table = read(tmp_path, text, encoding)
    assert table.values(DISTANCE) == pytest.approx([1.5, 1200])
    assert table.values(LOSS).tolist() == [-61.25, 80]
    assert table.text(0).tolist() == ["Salle é", "B"]


def test_columns_between_spaces(tmp_path):
    table = read(tmp_path, "% Distance (km)  PL (dB)\n  1.5   60\n  2  70\n")
    assert table.values(DISTANCE).tolist() == [1500, 2000]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("title\n\nd,pl\n1,2\n\n3,about 4\n", "line 6: 'about 4' in 'pl' is not a number"),
        ("d,pl\n1,NaN\n", "line 2: 'NaN' in 'pl' is not a finite"),
        ("d,pl\n1,\n2,3\n", "line 2: 'pl' is empty"),
        ("d,pl\n1,5,60,5\n", "line 2: 4 cells"),
        ("d,pl,x\n1,2,3\n4,5", "line 3.*cut off"),
        ("x,d,pl,y\na,1,62,3\nb,4,6", "line 3.*cut off"),
        ("d\tpl\n1\t1,234\n", "line 2.*decimal or a thousands"),
        ("d;pl\n1,5;1.234\n", "line 2.*decimal or a thousands"),
        ("x,d,pl\na,1,2\nTotal,1,2\n", "line 3.*summary row"),
        ('d,pl\n1,"2\n3,4\n', "a quote is left open"),
        ('x,d,pl\n"a\nb",1,2\nc,3,many\n', "line 4: 'many'"),
        ("d,pl,pl\n1,2,3\n", "two columns 'pl'"),
        ("d,power\n1,2\n", "no path loss column.*'power'.*path_loss_db"),
        (" \n", "is empty"),
        ("\0" * 50, "not a text file"),
    ],
)
def test_what_cannot_be_read_is_named(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text).values(LOSS)


def test_a_remark_may_follow_a_row_of_numbers(tmp_path):
    table = read(tmp_path, "1 60  # by the door, 2 m up\n2 70\n")
    assert [table.numbers(index).tolist() for index in (0, 1)] == [[1, 2], [60, 70]]


def test_missing_values_may_be_allowed(tmp_path):
    table = read(tmp_path, "d,pl\n1,n/a\n2,\n3,#N/A\n4,7\n")
    np.testing.assert_array_equal(table.values(LOSS, missing_ok=True), [np.nan] * 3 + [7])


def test_a_foreign_code_page_leaves_the_numbers_right(tmp_path):
    table = read(tmp_path, CLEAN.replace("Salle é", "Коридор"), "cp1251")
    assert table.values(LOSS).tolist() == [-61.25, 80]


@given(
    st.lists(st.sampled_from(["Büro", "(°)", "µs", "é", "S21(DB)", "±3", "€"]), min_size=1),
    st.lists(st.floats(-1e9, 1e9), max_size=40),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"]),
)
def test_text_that_is_no_prose_is_decoded_exactly(tmp_path_factory, names, numbers, encoding):
    text = ";".join(names) + "\n" + "".join(f"{number:e};\n" for number in numbers)
    assert read_text(save(tmp_path_factory.getbasetemp() / "t", text, encoding)) == text


@given(st.text(st.characters(categories=["L", "N", "P", "S"]), min_size=1), st.integers(1, 300))
def test_utf_8_is_never_taken_for_a_code_page(tmp_path_factory, name, count):
    text = f"{name},-1.5,2\n" * count
    path = save(tmp_path_factory.getbasetemp() / "t", text)
    assert read_text(path) == unicodedata.normalize("NFC", text)


@pytest.mark.parametrize(
    ("page", "name"), [("cp1251", "Коридор"), ("cp1253", "Διάδρομος"), ("cp932", "廊下")]
)
def test_the_computers_own_code_page(tmp_path, monkeypatch, page, name):
    monkeypatch.setattr("locale.getencoding", lambda: page)
    for encoding in (page, "utf-8"):
        assert read(tmp_path, CLEAN.replace("Salle é", name), encoding).text(0)[0] == name


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
def test_utf_16_without_its_mark_is_refused_with_the_remedy(tmp_path, encoding):
    with pytest.raises(InputError, match="in UTF-8"):
        read(tmp_path, CLEAN, encoding)


def test_a_pattern_in_text_loads_no_heavy_library(tmp_path):
    path = save(tmp_path / "a.csv", "az,gain_dbi\n-10,2\n0,5\n10,2\n")
    code = "import sys, chansounder.storage as s; s.read_pattern(sys.argv[1]); print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", code, path], capture_output=True, check=True)
    assert not {b"pandas", b"scipy", b"skrf"} & set(done.stdout.split())


def test_size_limits(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="limit of"):
        read_text(save(tmp_path / "t", "x" * 2000), limit_mb=0.001)
    monkeypatch.setattr(_table, "MOST_CELLS", 5)
    with pytest.raises(InputError, match="more than 5 cells"):
        read(tmp_path, CLEAN)


_TEXT = st.text(st.sampled_from("=+-@'\" \t\n,;#!%|aé1.走"), max_size=8) | st.sampled_from(
    ["Total", "END", "-3.5", "=cmd|' /C calc'!A0", "name", "```"]
)


@given(st.lists(st.tuples(_TEXT, st.floats(allow_nan=False), _TEXT), min_size=1, max_size=6))
@example([("\n%", 0.0, "")])
@example([("", 0.0, ";1")])
@example([("```", np.inf, "")])
def test_written_cells_come_back_exactly(tmp_path_factory, cells):
    path = tmp_path_factory.getbasetemp() / "written.csv"
    first, numbers, last = map(list, zip(*cells, strict=True))
    write_table(path, {"name": first, "d": numbers, "pl": numbers, "=note": last})
    table = read_table(path, [DISTANCE, LOSS])
    assert table.headers == ("name", "d", "pl", "=note")
    assert table.numbers(1, missing_ok=True).tolist() == numbers
    assert (table.text(0).tolist(), table.text(3).tolist()) == (first, last)


def test_formulas_are_disarmed_and_negative_numbers_are_not(tmp_path):
    texts = ["=1+1", "@SUM(A1)", "-2+3", "+x", "-3.5"]
    write_table(tmp_path / "t.csv", {"text": texts, "number": np.full(5, -1.5)})
    cells = list(csv.reader((tmp_path / "t.csv").read_text().splitlines()))[1:]
    assert cells == [[t, "-1.5"] for t in ("'=1+1", "'@SUM(A1)", "'-2+3", "'+x", "-3.5")]


@given(st.text(st.sampled_from('dpl01.,;\t"\n #-e\0'), max_size=60))
def test_any_text_is_read_or_refused(tmp_path_factory, text):
    try:
        table = parse_table(text, tmp_path_factory.getbasetemp(), [DISTANCE, LOSS])
        columns = [table.numbers(index) for index in range(len(table.headers))]
    except InputError:
        return
    assert all(column.shape == (len(table),) and np.isfinite(column).all() for column in columns)


@pytest.mark.parametrize(
    "name", ["scans/p01_band.h5", "az_10.S2P", "old.mat", "trace.csv", "results/trace.csv"]
)
def test_a_result_never_replaces_a_measurement(tmp_path, name):
    path = save(tmp_path / name, keysight(sweep()))
    with pytest.raises(InputError, match="never overwritten"):
        write_table(path, {"a": [1]})
    assert path.read_text() == keysight(sweep())
