import inspect

import numpy as np
import pytest
from gui_operator import on_top, share

from chansounder._internal import options_of
from chansounder.cli._exchange import import_command
from chansounder.cli._export import export
from chansounder.cli._process import process
from chansounder.processing import ExportOptions
from chansounder.processing.estimation import EstimatorSettings
from chansounder.processing.pipeline import ProcessSettings
from chansounder.storage import ImportOptions, open_session, read_paths


def peak_ns(panel):
    delay_ns, level_db = on_top(panel.plots["Delay profile"].layers)
    return delay_ns[level_db.argmax()]


def fill(user, key, text):
    user.window.importing.form.fields[key].editor.setText(text)
    user.settle()


def test_from_the_measured_turntable_to_a_table_and_a_report(user, public_data, quick_processing):
    user.drop(public_data / "turntable-5ghz" / "scan.csv")
    panel = user.window.importing.panel
    assert user.window.page == "Import" and "Azimuths: 72 from 0 to 355" in panel.facts.text()
    assert "S21_re" in panel.facts.text() and "S11_re" in panel.notes.text()
    fill(user, "hpbw_deg", "70")
    assert panel.report.rows[0][1:6] == ("Turning horn at Rx", 72, 501, "4", "6")
    assert peak_ns(panel) == pytest.approx(91.7, abs=0.3)
    user.click(user.window.importing.import_button)
    user.click("Process")
    user.settle()
    assert share(user.window.explore.paths, "Leakage") > 0.1

    user.export("All paths…", user.folder / "paths.csv")
    paths = read_paths(user.folder / "paths.csv")
    assert paths.delay_s[:2] * 1e9 == pytest.approx([91.7, 103.8], abs=0.4)
    assert np.abs((np.degrees(paths.azimuth_rad[:2]) - [355, 196] + 180) % 360 - 180).max() < 8
    user.export("The report…", user.folder / "report.html")
    assert "Delay spread" in (user.folder / "report.html").read_text("utf-8")
    table = user.window.explore.findings.report.tables[0]
    user.export(f"{table.title}…", user.folder / "table.tex")
    assert "tabular" in (user.folder / "table.tex").read_text("utf-8")


def test_what_is_no_session_is_offered_for_import(user, painted):
    frequency_ghz, folder = np.linspace(2, 3, 41), user.folder / "turned"
    sweep = 0.01 * np.exp(-2j * np.pi * frequency_ghz * 12)
    folder.mkdir()
    for angle in (0, 90, 180):
        rows = (
            f"{f} 0 0 {s.real} {s.imag} 0 0 0 0" for f, s in zip(frequency_ghz, sweep, strict=True)
        )
        (folder / f"az_{angle}.s2p").write_text("\n".join(["# GHz S RI R 50", *rows]))
    user.click(user.window.start.tiles["Open a session"])
    user.pick(folder)
    user.settle()
    page = user.window.importing
    assert user.window.page == "Import" and "3 from 0 to 180" in page.panel.facts.text()
    fill(user, "radius_m", "0.1")
    assert not (user.folder / "data").exists(), "a preview writes nothing"

    np.save(user.folder / "bare.npy", sweep)
    user.drop(user.folder / "bare.npy")
    assert "“Frequency”" in page.panel.problem.text() and "--" not in page.panel.problem.text()
    fill(user, "frequency_ghz", "2")
    assert page.form.fields["frequency_ghz"].problem.isVisible()
    fill(user, "frequency_ghz", "3 2")
    assert "below its stop" in page.form.problem.text() and not page.import_button.isEnabled()
    fill(user, "frequency_ghz", "2 3")
    assert not (page.form.problem.isVisible() or page.panel.problem.isVisible())
    assert peak_ns(page.panel) == pytest.approx(12, abs=0.2)
    user.click(page.import_button)
    user.settle()
    (scan,) = open_session(user.folder / "data" / "bare").scans
    assert np.allclose(scan.s21, sweep) and scan.frequency_hz[-1] == 3e9
    assert not scan.geometry.radius_m, "the options of the earlier files are gone"
    assert user.window.page == "Explore" and page.output.text().endswith("bare-2")

    (user.folder / "loss.csv").write_text("distance_m,path_loss_db\n1,60\n2,66\n4,72\n")
    user.drop(user.folder / "loss.csv")
    assert "--frequency-ghz" in page.panel.problem.text(), "a command to type stays whole"

    (user.folder / "rays.csv").write_text("delay_ns,azimuth_deg,power_db\n20,40,-60\n")
    user.drop(user.folder / "rays.csv")
    assert page.panel.verdict.text() == "A path list" and page.panel.plots["Paths"].isVisible()
    user.click(page.import_button)
    user.settle()
    assert read_paths(user.folder / "data" / "rays-paths.csv").power_db == pytest.approx([-60])


@pytest.mark.parametrize(
    ("command", "kinds", "elsewhere"),
    [
        (import_command, [ImportOptions], {"sources", "output", "dry_run", "kind"}),
        (export, [ExportOptions], {"source", "output", "format"}),
        (process, [ProcessSettings, EstimatorSettings], {"session", "as_json"}),
    ],
)
def test_every_flag_has_a_field_of_its_name(command, kinds, elsewhere):
    fields = {key for kind in kinds for key in options_of(kind)}
    assert set(inspect.signature(command).parameters) - fields == elsewhere
