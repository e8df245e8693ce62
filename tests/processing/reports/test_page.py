import csv
import re
from html.parser import HTMLParser
from urllib.parse import unquote

import matplotlib as mpl
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from report_sessions import write_report

from chansounder import Aperture, Geometry, Pointing
from chansounder.processing.analysis import Dots, Drawing, Lines, Scale
from chansounder.processing.analysis._pictures._rows import Rows
from chansounder.processing.analysis._pictures._shapes import colour_levels, resampled
from chansounder.processing.reports import print_figure
from chansounder.processing.reports._document._blocks import Figure, File, Folded, Note, Table
from chansounder.processing.reports._document._tables import shown_rows, to_latex

AWKWARD = '../<b id="x">$a_{$ & 50% \\end 室'


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], []
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text.append(data)


@given(st.floats(-1e3, 1e3), st.floats(1e-2, 1e3), st.floats(1, 12))
def test_an_axis_has_two_labels_however_narrow(low, width, most):
    assert len(Scale("y", "mm").ticks((low, low + width), most)) >= 2


def test_six_panels_in_one_column_fit_a_page():
    panel = Drawing("", Scale("x"), Scale("y"), [Lines([0, 1], [0, 1])])
    pdf = print_figure(Figure("six", "", [panel] * 6, 3, 50), "pdf", 89)
    size_pt = re.search(rb"/MediaBox \[ 0 0 ([\d.]+) ([\d.]+)", pdf).groups()
    width_mm, height_mm = np.array(size_pt, float) * 25.4 / 72
    assert width_mm == pytest.approx(89) and height_mm < 230


@pytest.mark.filterwarnings("error")
def test_users_text_stays_text_and_files_stay_in_their_folders(tmp_path):
    scale = Scale(AWKWARD, labels=((1, AWKWARD),))
    plot = Figure(AWKWARD, AWKWARD, [Drawing(AWKWARD, scale, scale, [Dots([1], [1], 0, AWKWARD)])])
    table = Table(
        AWKWARD, AWKWARD, [AWKWARD, "x"], [[AWKWARD, 1 / 3], ["=1+1", None]], {"x": ".1f"}
    )
    blocks = [AWKWARD, Note(AWKWARD), Folded(AWKWARD, [plot, table, table])]
    with mpl.rc_context({"text.usetex": True, "savefig.bbox": "tight"}):
        page = Page(write_report(tmp_path / "out", AWKWARD, {AWKWARD: blocks}))
        assert mpl.rcParams["text.usetex"]
    assert not any(attrs.get("id") == "x" for _, attrs in page.tags)
    assert page.text.count(AWKWARD) >= 8
    assert "0.3" in page.text
    links = {unquote(a["href"]) for tag, a in page.tags if tag == "a" and a["href"][0] != "#"}
    files = {
        p.relative_to(tmp_path / "out").as_posix() for p in tmp_path.rglob("?*.*") if p.is_file()
    }
    assert files == links | {"report.html"}
    assert len(links) == 5
    assert b"/FontFile2" in next(tmp_path.rglob("*.pdf")).read_bytes()
    with next((tmp_path / "out" / "tables").glob("*.csv")).open(encoding="utf-8") as file:
        _, first, second = csv.reader(file)
    assert first == [AWKWARD, repr(1 / 3)]
    assert not second[0].startswith("=")


def test_a_figure_that_fails_is_named_and_the_page_is_still_written(tmp_path):
    uneven = Drawing("", Scale("x"), Scale("y"), [Lines([1, 2], [1, 2, 3])])
    path = write_report(tmp_path, "t", {"s": [Figure("odd", "c", [uneven]), "after"]})
    assert "Figure odd was not drawn" in path.read_text("utf-8")
    assert "after" in Page(path).text


def test_a_file_that_cannot_be_replaced_is_named_and_the_others_are_written(tmp_path):
    (tmp_path / "tables" / "t.csv").mkdir(parents=True)
    (tmp_path / "models").write_text("a file where the folder should be")
    file = File("models/m.toml", lambda path: path.write_text(""))
    path = write_report(tmp_path, "t", {"s": [Table("t", "c", ["a"], [[1]]), file]})
    assert "models/m.toml was not written" in path.read_text("utf-8")
    assert ("a", {"href": "tables/t.new.csv"}) in Page(path).tags
    assert (tmp_path / "tables" / "t.tex").is_file()


def test_numbers_are_shown_as_in_print():
    row = [-1.26, -0.01, np.nan, None, np.inf, np.int64(12345)]
    headers = list("abcdef")
    (shown,) = shown_rows(Table("t", "", headers, [row], dict.fromkeys(headers, ".1f")))
    assert shown == ["\u22121.3", "0.0", "\u2013", "\u2013", "∞", "12345"]


@given(st.text(alphabet="\\{}$&#^_~%[]*\n aé", max_size=12))
def test_no_cell_can_act_as_latex(text):
    row = to_latex(Table("t", "c", ["a", "b"], [[text, 1]]), "t").splitlines()[-4]
    assert row.endswith(r" & 1 \\")
    rest = re.sub(r"\\text[a-z]+\{\}|\\[&%$#_{}]|\{[][*]\}", "", row.removesuffix(r" & 1 \\"))
    assert set(rest) <= set(" aé")


def test_shrinking_an_image_keeps_its_peaks_and_shows_its_gaps():
    centres = np.r_[np.arange(0, 100, 0.25), np.arange(200, 360, 0.25)]
    power = np.where(centres == 359.75, 1.0, 1e-3)[:, None]
    rows = Rows.of_sweeps(Aperture.of(Geometry()), Pointing(np.radians(centres)))
    picture = rows.drawing(rows.cells(power), (0, 1), (0, 1), (-50, 0)).picture
    level_db = resampled(picture, (0, 1), (-0.25, 359.75), (360, 1)).values[:, 0]
    assert level_db[[0, 1, 359]] == pytest.approx([0, -30, -30], abs=0.1)
    assert np.flatnonzero(np.isnan(level_db)).tolist() == list(range(101, 199))


@pytest.mark.parametrize(
    ("floor_db", "levels_db"), [(-97, (-95, -60)), (-65, (-80, -60)), (-200, (-110, -60))]
)
def test_colours_reach_from_the_peak_to_the_background(floor_db, levels_db):
    power = np.r_[10**-6.2, np.full(99, 10 ** (floor_db / 10)), np.nan]
    assert colour_levels(power) == levels_db
    assert colour_levels(power, 70) == (-130, -60)
