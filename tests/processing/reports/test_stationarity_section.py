from dataclasses import replace

import numpy as np
import pytest
from planted_scans import BAND, horn, scan_of, sounded, taps, turn

from chansounder import Band, Geometry, PathTable, Position
from chansounder.processing.analysis._records import write_records
from chansounder.processing.analysis._scan import ScanResult, cache_path
from chansounder.processing.analysis._session import SessionAnalysis
from chansounder.processing.analysis._stationarity import analyse_scan
from chansounder.processing.calibration import calibrate
from chansounder.processing.estimation import EstimatorSettings
from chansounder.processing.models import generate_paths, load_model
from chansounder.processing.reports._document._blocks import Figure, File, Folded, Note, Table
from chansounder.processing.reports._document._figures import render
from chansounder.processing.reports._sections._stationarity import stationarity
from chansounder.processing.spectra import delay_profile
from chansounder.storage import write_session

NO_PATHS = PathTable.concatenate([])
SETTINGS = EstimatorSettings(dynamic_range_db=20)


def section_of(scans, folder, sub_bands=None):
    session = write_session(folder / "session", scans)
    analysed = []
    for scan, summary in zip(scans, session.summaries, strict=True):
        write_records(cache_path(summary.path), analyse_scan(calibrate(scan), SETTINGS, sub_bands))
        profile = None if scan.magnitude_only else delay_profile(scan)
        result = ScanResult(summary=summary, paths=NO_PATHS, gain_db=0, profile=profile)
        analysed.append(result)
    return list(stationarity(SessionAnalysis(session=session, scans=analysed)))


def named(section, kind):
    folded = [b for block in section if isinstance(block, Folded) for b in block.blocks]
    return {block.name: block for block in [*section, *folded] if isinstance(block, kind)}


def test_a_horn_scan_gives_classes_plots_and_three_models(tmp_path):
    pointing = turn(24, [-15, 0, 15])
    gain_db = np.tile(np.repeat([-50, -70, -100], [4, 8, 12]), 3)
    sweeps = sum(taps([d] * 72, gain_db - d / 3) for d in (1, 4, 16, 20, 33))
    scan = scan_of(
        sweeps, pointing, horn(gain_dbi=25), noise_db=-130, position=Position("a", "x/y")
    )
    section = section_of([scan], tmp_path)
    published = [row for row in named(section, Table)["markov chains"].rows if "published" in row]
    assert [row[-1] for row in published] == pytest.approx([4 / 24, 12 / 24, 8 / 24])
    assert len(named(section, Figure)) == 5
    assert all(render(plot).png.startswith(b"\x89PNG") for plot in named(section, Figure).values())
    kinds = ("angular", "markov", "beams")
    assert list(named(section, File)) == [f"models/x%2Fy_60ghz_{kind}.toml" for kind in kinds]
    for file in named(section, File).values():
        file.write(tmp_path / "model.toml")
        assert len(generate_paths(load_model(tmp_path / "model.toml")))


def test_sub_bands_are_estimated_unasked_only_where_they_differ(tmp_path):
    steady = PathTable(delay_s=[20e-9, 23e-9, 70e-9], amplitude=1e-3, azimuth_rad=[1, 1.1, 3])
    moved = steady.with_columns(delay_s=[20e-9, 23e-9, 100e-9], amplitude=[5e-4, 5e-4, 2e-3])
    changing = PathTable.concatenate(
        [
            steady.with_columns(from_hz=0, to_hz=60.333e9),
            moved.with_columns(from_hz=60.333e9, to_hz=1e11),
        ]
    )
    for index, (paths, asked, fitted) in enumerate(
        [(steady, None, False), (changing, 1, False), (steady, 2, True), (changing, None, True)]
    ):
        scans = sounded(paths.with_columns(position="a"), horn(30), turn(18), noise_db=-90)
        section = section_of(scans, tmp_path / str(index), asked)
        assert ("models/60ghz_wideband.toml" in named(section, File)) == fitted
    assert render(named(section, Figure)["sub-band paths_60ghz"]).png
    refused = section_of(scans, tmp_path / "many", 300)
    assert any("fewer sub-bands" in b.text for b in refused if isinstance(b, Note))


def test_a_route_of_arrays_keeps_to_two_plots(tmp_path):
    scans = [
        scan_of(
            taps([delay] * 16),
            turn(16),
            Geometry("uca", 0.01),
            position=Position(f"p{i}", route_m=i),
        )
        for i, delay in enumerate([20, 20, 50, 50])
    ]
    section = section_of(scans, tmp_path)
    assert list(named(section, Figure)) == ["stationarity regions", "frequency correlation"]
    assert "Route (m)" in [p.y.name for p in named(section, Figure)["stationarity regions"].panels]


@pytest.mark.parametrize("geometry", [Geometry(), horn(), Geometry("uca", 0.1)])
def test_odd_scans_give_what_they_can(geometry, tmp_path):
    usual, tiny = scan_of(taps([20] * 5), turn(5), geometry), Band("tiny", 1e9, 2e9, 8)
    scans = [
        usual.select([0]),
        usual.select([0, 1]),
        replace(usual, s21=0 * usual.s21),
        replace(usual, s21=np.abs(usual.s21), magnitude_only=True),
        replace(usual, frequency_hz=np.geomspace(1e9, 3e9, BAND.points), band="uneven"),
        scan_of(taps([2] * 5, band=tiny), turn(5), geometry, band=tiny),
        scan_of(taps([20] * 5), None, geometry),
    ]
    scans = [replace(scan, position=Position(f"p{index}")) for index, scan in enumerate(scans)]
    rows = named(section_of(scans, tmp_path), Table)["stationarity regions"].rows
    assert {"p0", "p3", "p6"} <= {row[0] for row in rows}
