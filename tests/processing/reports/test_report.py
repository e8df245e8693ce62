import csv
import json
import re
from dataclasses import replace

import array_scenes
import numpy as np
import pytest
from report_sessions import position, scan_at, true_paths
from two_ended_scans import blocked_link, noisy, scan_of

from chansounder import Geometry, InputError, PathTable, Position, Quality, synthesize
from chansounder.processing.analysis import Dots, Words, picture_scan
from chansounder.processing.analysis._doubts import (
    _other_is_behind,
    find_doubts,
)
from chansounder.processing.analysis._pictures._scan import picture_fit
from chansounder.processing.analysis._scan import scan_result
from chansounder.processing.calibration import calibrate
from chansounder.processing.depth._direct_path import degrees_astray
from chansounder.processing.estimation import EstimatorSettings, estimate_paths
from chansounder.processing.models import generate_paths, load_model
from chansounder.processing.pipeline import (
    ProcessSettings,
    ScanResult,
    SessionResults,
    _scans,
    load_analysis,
    load_results,
    process_session,
)
from chansounder.processing.reports import Report, channel_blocks
from chansounder.processing.reports._document import _figures, _page
from chansounder.storage import write_session
from chansounder.storage._sessions._scan_writer import ScanWriter

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")


@pytest.fixture(autouse=True)
def quick_figures(monkeypatch):
    """Every figure is drawn, but small and only once: test_page.py covers layout and PDF."""

    def render(plot):
        with _figures._drawn(plot) as figure:
            figure.set_layout_engine(None)
            return _figures.Rendered(_figures._png(figure), b"")

    monkeypatch.setattr(_figures, "SCREEN_DPI", 40)
    monkeypatch.setattr(_page, "render", render)


def report(folder, scans, **settings):
    session = write_session(folder, scans) if scans else folder
    results = process_session(session, ProcessSettings(workers=0, **settings))
    assert results.problems == ()
    page = results.report_path.read_text("utf-8")
    figures = {path.stem for path in (folder / "results" / "figures").glob("*.pdf")}
    assert page.count('src="data:image/png;base64,iVBOR') == len(figures)
    return page, figures


def codes(folder):
    return {doubt.code for doubt in load_results(folder).doubts}


def table(folder, name):
    with (folder / "results" / "tables" / f"{name}.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_a_route_gets_every_figure_and_a_model_that_generates(tmp_path):
    scans = [scan_at(step, "horn", snr_db=30.0) for step in range(8)]
    estimator = EstimatorSettings(dynamic_range_db=41)
    page, figures = report(tmp_path, scans, estimator=estimator, detail=["p2"])
    assert figures >= {
        *(f"{name}_p2_28ghz" for name in ("responses", "angle-delay", "directions")),
        *(f"distributions-{name}" for name in ("composite", "cluster", "track")),
        *("quality", "delay-profiles", "angle-delay-all_28ghz", "clusters", "tracks_28ghz"),
        *("track-variation", "path-loss", "floor-plan"),
    }
    (plan,) = Report(load_analysis(tmp_path)).section("Overview")[-1].panels
    names = {layer.text: [layer.x, layer.y] for layer in plan.layers if isinstance(layer, Words)}
    assert names["p8"] == pytest.approx(position(7).rx_m[:2]) and plan.bar.view == (-35, 0)
    assert not re.search(r'(src|href)="(https?:)?//|<script|<link|url\(', page)
    assert not {"sooner-than-light", "profile-disagrees"} & codes(tmp_path)
    distance_db = [10 * np.log10(position(step).distance_m) for step in range(8)]
    loss_db = [-10 * np.log10(true_paths(position(step)).power.sum()) for step in range(8)]
    truth, row = true_paths(position(0)), table(tmp_path, "channels")[0]
    spread_s = np.sqrt(np.cov(truth.delay_s, aweights=truth.power, bias=True))
    assert float(row["Delay spread (ns)"]) == pytest.approx(spread_s * 1e9, rel=0.03)
    assert float(row["Path loss (dB)"]) == pytest.approx(loss_db[0], abs=0.1)
    floating = table(tmp_path, "path-loss")[1]
    assert float(floating["n"]) == pytest.approx(np.polyfit(distance_db, loss_db, 1)[0], abs=0.03)
    assert any(name.startswith("cai-") for name in table(tmp_path, "parameters_room_28ghz")[0])
    assert len(generate_paths(load_model(tmp_path / "results" / "models" / "room_28ghz.toml")))
    summary = {row["Quantity"]: row for row in table(tmp_path, "summary_room_28ghz")}
    assert summary["Path-loss exponent"]["Value"] == floating["n"]
    assert float(summary["Delay spread (ns)"]["TR 38.901 LoS"]) == pytest.approx(19.65, abs=0.01)
    assert "Azimuth s.e. (deg)" in table(tmp_path, "strongest-paths")[0]
    settings = json.loads((tmp_path / "results" / "settings.json").read_text())
    assert settings["estimator"]["dynamic_range_db"] == 41
    assert "estimator.dynamic_range_db" in page

    kept = Report(load_analysis(tmp_path))
    channels = next(own for own in kept.tables if own.name == "channels")
    assert channels.columns["Path loss (dB)"][0] == float(row["Path loss (dB)"])
    *_, dots = kept.section("Tracks along the route")[0].panels[0].layers
    assert isinstance(dots, Dots) and set(dots.keys) == {f"p{n}" for n in range(1, 9)}
    (tmp_path / "scans" / "p8_28ghz.h5").rename(tmp_path / "aside.h5")
    assert len(Report(load_analysis(tmp_path)).section("Statistics")[0].rows) == 7, "none is stale"


def test_an_unfinished_session_reports_its_quality(tmp_path):
    scan = scan_at(0, "horn", name="<i>$1", time_s=np.arange(18.0), snr_db=21.0)
    drift_s = np.linspace(0, 17e-12, 18)
    one_way = np.exp(-2j * np.pi * np.outer(drift_s, scan.frequency_hz))
    scan = replace(
        scan,
        s21=scan.s21 * one_way,
        feedback=one_way**2,
        feedback_reference=np.ones(101, complex),
        position=replace(scan.position, tx_m=(-5.0, 2.2, 1.5)),
        metadata={"simulated": True},
        done=np.arange(18) < 13,
        flags=np.where(np.arange(18) == 3, Quality.OVERLOAD, 0),
    )
    session = write_session(tmp_path, [scan])
    session.campaign_path.write_text('bands = [{name = "28ghz"}]\npositions = [{name = "later"}]')
    writer = ScanWriter(session.summaries[0].path)
    writer.write_closing(0, scan.s21[0], -31.0)
    writer.close()
    page, figures = report(tmp_path, None)
    (row,) = table(tmp_path, "scans")
    assert float(row["Drift (ps)"]) == pytest.approx(12)
    assert (row["SNR (dB)"], row["Closing (dB)"], row["Flags"]) == ("21.0", "-31.0", "overload (1)")
    assert "as far as measured: &lt;i&gt;$1, 28ghz" in page
    assert "not measured yet: later, 28ghz" in page
    assert {"sooner-than-light", "simulated", "scan-unfinished", "scan-flagged"} <= codes(tmp_path)
    assert "quality" in figures


def test_magnitudes_give_directions_and_path_loss(tmp_path):
    scans = [scan_at(step, "double") for step in range(4)]
    scans = [replace(scan, s21=np.abs(scan.s21), magnitude_only=True) for scan in scans]
    page, figures = report(tmp_path, scans, detail=["p1"])
    assert "Turning horns at both ends" in page
    assert figures >= {"directions_p1_28ghz", "path-loss"}
    assert float(table(tmp_path, "path-loss")[0]["n"]) == pytest.approx(2, abs=0.15)
    assert not (tmp_path / "results" / "paths.csv").exists()
    assert "no phase" in load_results(tmp_path).scans[0]._repr_html_()


def test_path_loss_says_when_its_distances_are_only_delays(tmp_path):
    scans = [replace(scan_at(step), position=Position(f"p{step}")) for step in range(2)]
    page, figures = report(tmp_path, scans)
    assert "path-loss" in figures
    assert "any cable that was not calibrated out" in page
    assert "Tracks mean nothing unless" in page


def test_noise_alone_still_gets_a_report(tmp_path):
    scan = scan_at(0)
    page, figures = report(tmp_path, [replace(scan, s21=scan.s21 - scan_at(0, seed=1).s21)])
    assert "found 0 paths" in page
    assert "responses_p1_28ghz" in figures


def test_the_brno_measurement_is_reported_without_angles(tmp_path, public_data, cli):
    source = public_data / "brno-60ghz-4x4" / "CTF.mat"
    assert cli("import", source, "--frequency-ghz", 55, 65, "-o", tmp_path)[0] == 0
    _, figures = report(tmp_path, None)
    first = table(tmp_path, "strongest-paths")[0]
    assert float(first["Delay (ns)"]) == pytest.approx(8.29, abs=0.02)
    assert "Azimuth (deg)" not in first
    (row,) = table(tmp_path, "channels")
    assert float(row["Path loss (dB)"]) == pytest.approx(64.0, abs=0.1)
    assert float(row["Delay spread (ns)"]) == pytest.approx(4.6, rel=0.05)
    assert not any(name.startswith("angle-delay") for name in figures)


def test_a_threshold_that_cuts_the_channel_short_is_said_to_disagree(tmp_path, monkeypatch):
    monkeypatch.setattr(_page, "render", lambda plot: _figures.Rendered(b"\x89PNG", b""))
    report(tmp_path, [scan_at(0)], threshold_db=5)
    (row,) = table(tmp_path, "channels")
    assert float(row["Profile threshold (dB)"]) == pytest.approx(5)
    assert float(row["Profile delay spread (ns)"]) < 1 < 3 < float(row["Delay spread (ns)"])
    assert "profile-disagrees" in codes(tmp_path)


@pytest.mark.parametrize(
    ("delays_ns", "levels_db", "code"),
    [
        ([20, 24, -5], [0, -3, -12], "power-before-onset"),
        ([-4, 2], [0, -3], "begins-before-zero"),
        ([5, 8, 84], [0, -3, -20], "lone-late-arrival"),
        ([20, 24], [0, -35], "k-factor-bound"),
        ([20, 24], [0, -3], None),
    ],
)
def test_what_would_mislead_is_named_among_the_doubts(tmp_path, delays_ns, levels_db, code):
    paths = PathTable(
        delay_s=np.multiply(delays_ns, 1e-9), amplitude=1e-3 * 10 ** (np.array(levels_db) / 20)
    )
    scan = scan_at(0, position=Position("p"))
    scan = replace(
        scan, s21=synthesize(paths, scan.frequency_hz) + scan.s21 - scan_at(0, seed=1).s21
    )
    estimate, (summary,) = estimate_paths(scan), write_session(tmp_path, [scan]).summaries
    result = scan_result(summary, scan, estimate)
    doubts = SessionResults(paths=result.paths, scans=(result,)).doubts
    assert code in [doubt.code for doubt in doubts] if code else doubts == ()


def test_single_reflections_bounce_on_the_walls(tmp_path):
    (summary,) = write_session(tmp_path, [scan_at(0, "horn")]).summaries
    paths = true_paths(position(0)).strongest_first()
    direct, *points = ScanResult(summary=summary, paths=paths, gain_db=0).bounce_points_m
    assert np.isnan(direct).all()
    to_walls_m = np.abs([[x, x - 9, y, y - 6] for x, y, _ in points])
    assert sorted(to_walls_m.argmin(axis=1)) == [0, 1, 2, 3]
    assert to_walls_m.min(axis=1) == pytest.approx(0, abs=1e-6)


def test_an_arrays_pictures_put_the_direct_path_where_it_is_and_leave_noise():
    scan = calibrate(scan_at(0, "uca"))
    estimate, direct = estimate_paths(scan), true_paths(position(0)).strongest_first()
    spectra, in_window = (
        picture_fit(scan, estimate).spectra,
        picture_scan(scan, estimate=estimate).spectrum,
    )
    for drawing in (spectra["Measured"], spectra["Reconstructed"], in_window):
        picture = drawing.picture
        rows, columns = np.nonzero(picture.shades == picture.shades.max())
        height, width = picture.shades.shape
        azimuth_deg = np.interp(rows.mean() + 0.5, (0, height), picture.rows)
        delay_ns = np.interp(columns.mean() + 0.5, (0, width), picture.columns)
        assert azimuth_deg == pytest.approx(np.degrees(direct.azimuth_rad[0]), abs=1)
        assert delay_ns == pytest.approx(direct.delay_s[0] * 1e9, abs=0.4)
        assert picture.values.max() == pytest.approx(direct.power_db[0], abs=0.6)
        assert picture.levels == in_window.picture.levels
        assert drawing.x.view == pytest.approx(in_window.x.view, abs=0.1), "to a delay's step"
    assert spectra["Residual"].picture.peak < direct.power_db[0] - 50


def test_a_scenario_with_an_excess_delay_of_zero_is_drawn_beside_a_fitted_one(tmp_path):
    order = np.arange(14)
    many = PathTable(
        delay_s=12e-9 + 5e-9 * order, azimuth_rad=1.7 * order, amplitude=2e-4 * 0.8**order
    )
    few = PathTable(
        delay_s=[25e-9, 41e-9, 60e-9], azimuth_rad=[3.7, 2.3, 0.3], amplitude=[2e-5, 9e-5, 3e-5]
    )
    scans = []
    for paths, name in ((many, "hall"), (few, "blocked")):
        scan = scan_at(0, "uca", position=Position(name, name))
        noise = scan.s21 - scan_at(0, "uca", seed=1).s21
        scans.append(
            replace(
                scan, s21=noise + synthesize(paths, scan.frequency_hz, scan.geometry, scan.pointing)
            )
        )
    assert "distributions-cluster" in report(tmp_path, scans, sub_bands=1, detail=["hall"])[1]


@pytest.mark.parametrize(
    "counts", [{"x": 24}, {"z": 24}, {"x": 6, "z": 6}, {"x": 4, "y": 4, "z": 3}]
)
def test_an_array_passes_no_folded_direction_off_as_true(tmp_path, counts):
    """The reflection comes from the wall at y = -2, on the side that a line does not report."""
    image_m = np.array([[3, 1, 0], [3, -5, 0]])
    length_m = np.linalg.norm(image_m, axis=1)
    paths = PathTable(
        delay_s=length_m / array_scenes.LIGHT,
        amplitude=[2e-4, 1e-4],
        azimuth_rad=np.arctan2(image_m[:, 1], image_m[:, 0]),
        distance_m=length_m,
    )
    scan = array_scenes.measure(paths, array_scenes.grid(**counts), np.linspace(27e9, 29e9, 101))
    scan = replace(scan, position=Position("p", tx_m=(3, 1, 0), rx_m=(0, 0, 0)))
    page, figures = report(tmp_path, [scan], sub_bands=1)
    assert {"array_p_band", "angle-delay_p_band"} <= figures
    assert "directions_p_band" not in figures
    assert {"Distance (m)", "Distance s.e. (m)"} <= table(tmp_path, "strongest-paths")[0].keys()
    assert scan.aperture.layout.ambiguity in page
    (result,) = load_results(tmp_path).scans
    summary = {row["Quantity"]: row for row in table(tmp_path, "summary_band")}
    if len(counts) == 3:
        assert result.bounce_points_m[1] == pytest.approx([1.2, -2, 0], abs=0.05)
        assert "Azimuth spread (deg)" in summary
    else:
        assert np.isnan(result.bounce_points_m).all()
        assert "Azimuth spread (deg)" not in summary
    if folded := summary.get("Azimuth spread, folded (deg)"):
        assert not folded["TR 38.901 LoS"]
    assert bool(folded) == ("x" in counts and "y" not in counts)


@pytest.mark.parametrize(
    ("kind", "end", "tx_m", "words"),
    [
        ("line", "rx", (3, 4, 0), set()),
        ("line", "rx", (3, 3.2, 2.4), set()),
        ("line", "tx", (-3, -4, 0), set()),
        ("line", "rx", (-3, 4, 0), {"mirrors or turns"}),
        ("line", "rx", (3, -4, 0), {"shown as its mirror"}),
        ("line", "rx", (-1.5, 2, 0), set()),
        ("circle", "rx", (2.4, 3.2, -3), set()),
        ("circle", "rx", (3, -4, 0), {"mirrors or turns"}),
    ],
)
def test_a_direct_path_that_contradicts_the_coordinates_is_doubted(
    tmp_path, kind, end, tx_m, words
):
    """One path of 5 m arrives from (3, 4, 0). From an antenna at 2.5 m, it is a reflection."""
    paths = PathTable(
        delay_s=[5 / array_scenes.LIGHT], amplitude=1.7e-4, azimuth_rad=np.arctan(4 / 3)
    )
    scan = scan_at(0, "uca")
    if kind == "line":
        scan = array_scenes.measure(paths, array_scenes.grid(x=8), scan.frequency_hz)
        # Unless it is stated, the coordinates choose the side.
        scan = replace(scan, geometry=replace(scan.geometry, side="+y"))
    geometry, place = replace(scan.geometry, scanned_end=end), Position("p", "", tx_m, (0, 0, 0))
    (summary,) = write_session(
        tmp_path, [replace(scan, geometry=geometry, position=place)]
    ).summaries
    result = ScanResult(summary=summary, paths=paths, gain_db=0)
    checks = {
        "mirrors or turns": degrees_astray(paths, place, result.aperture) > 0,
        "shown as its mirror": _other_is_behind(result, result.aperture.near),
    }
    assert {text for text, applies in checks.items() if applies} == words


def test_polarisation_a_matrix_and_time_get_their_sections(tmp_path):
    four = [(0, 0), (0, 90), (90, 0), (90, 90)]
    scans = {"ports": scan_of("none", slants=four)[0], "time": blocked_link(320)}
    _, figures = report(tmp_path, [replace(s, band=name) for name, s in scans.items()], snr_db=20)
    assert figures >= {"polarisation_p01_ports", "mimo_p01_ports", "time_p01_time"}
    assert codes(tmp_path) == {"mean-over-time", "spread-unresolved"}
    polarised, _ = table(tmp_path, "channels")
    assert float(polarised["Path loss (dB)"]) == pytest.approx(79.02, abs=0.1)
    assert float(polarised["Profile XPR (dB)"]) == pytest.approx(13.2, abs=0.1)
    matrices = scans["ports"].s21.T.reshape(-1, 2, 2)
    gram = np.eye(2) + 50 * matrices @ matrices.conj().mT / np.mean(np.abs(matrices) ** 2)
    (row,), (fade,) = table(tmp_path, "mimo"), table(tmp_path, "fades")
    capacity = np.log2(np.linalg.det(gram).real).mean()
    assert float(row["Capacity (bit/s/Hz)"]) == pytest.approx(capacity)
    assert float(fade["Depth (dB)"]) == pytest.approx(22, abs=1)


def test_a_noisy_matrix_and_missing_sweeps_are_marked(tmp_path, monkeypatch):
    monkeypatch.setattr(_page, "render", lambda plot: _figures.Rendered(b"\x89PNG", b""))
    clean, gappy = scan_of("line", "line")[0], blocked_link(48).select(np.arange(48) % 4 > 0)
    scans = {"clean": clean, "noisy": replace(clean, s21=noisy(clean.s21, 5e-5)), "time": gappy}
    scans = [replace(scan, band=name) for name, scan in scans.items()]
    page, _ = report(tmp_path, scans, sub_bands=1, estimator=EstimatorSettings(plain=True))
    assert [bool(row["Remarks"]) for row in table(tmp_path, "mimo")] == [False, True]
    assert "the Doppler spread reads high" in page


def test_a_horn_is_doubted_for_what_it_does_not_cover(tmp_path):
    whole = scan_at(0, "horn", name="whole")
    sector = replace(whole.select(slice(0, 6)), position=Position("sector"))
    unknown = replace(whole, position=Position("unknown"), geometry=Geometry(), magnitude_only=True)
    session = write_session(tmp_path, [whole, sector, unknown])
    jobs = (_scans.ScanJob(s.path, EstimatorSettings(max_paths=3), 1) for s in session.summaries)
    doubts = find_doubts([_scans.run_scan_job(job)[1] for job in jobs])
    scans = {doubt.code: doubt.values["scans"] for doubt in doubts}
    assert scans["sector-only"] == ["sector, 28ghz"]
    assert scans["pattern-unknown"] == ["unknown, 28ghz"]


@pytest.mark.parametrize(
    ("kind", "rows"), [("uca", np.r_[0:60:3, 1:60:12]), ("horn", np.r_[0:18:6, 9:12])]
)
def test_a_scan_that_ended_at_its_depth_is_reported_as_finished(tmp_path, kind, rows):
    scan = scan_at(0, kind)
    scan = replace(scan, done=np.isin(np.arange(len(scan.s21)), rows), depth_db=27.2)
    page, figures = report(tmp_path, [scan], estimator=EstimatorSettings(plain=True, max_paths=5))
    assert f"{len(rows)} of {len(scan.s21)} sweeps: the paths are known to 27 dB" in page
    assert "resume --complete" in page and "angle-delay_p1_28ghz" in figures
    assert float(table(tmp_path, "scans")[0]["Known to (dB)"]) == pytest.approx(27.2)
    assert not {"scan-unfinished", "sector-only", "azimuths-aliased"} & codes(tmp_path)


def test_drawn_channels_get_figures_only_where_their_paths_add_up():
    def tables(name, count=2):
        paths = generate_paths(model := load_model(name), count=count)
        return paths, {getattr(own, "name", ""): own for own in channel_blocks(model, paths)}

    paths, blocks = tables("cai-hall")
    loss_db = [-10 * np.log10(paths.power[rows].sum()) for *_, rows in paths.scan_rows()]
    assert blocks["drawn-channels"].columns["Path loss (dB)"] == pytest.approx(loss_db)
    assert "drawn-channels" not in tables("tan-wideband-29ghz")[1]
    with pytest.raises(InputError, match="outage"):
        channel_blocks(load_model("tan-beams"), PathTable.concatenate([]))
