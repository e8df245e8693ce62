"""Draws docs/images/processing.png: two of the report's figures, for a simulated hall."""

import io
import tempfile
from pathlib import Path

import numpy as np
from PIL import Image

from chansounder import Geometry, Pointing, Position, synthesize
from chansounder.processing.analysis._pictures._scan import picture_fit
from chansounder.processing.analysis._scan import scan_result
from chansounder.processing.estimation import estimate_paths
from chansounder.processing.raytracing import Room, trace_paths
from chansounder.processing.reports._document._figures import render
from chansounder.processing.reports._sections._responses import scan_figures
from chansounder.storage import Scan, write_session


def main(folder: Path) -> None:
    place = Position("p01", tx_m=(1.5, 2.2, 1.6), rx_m=(6.0, 4.1, 1.3))
    paths = trace_paths(Room.box((9.0, 6.0, 3.0), max_reflections=2), [place], frequency_hz=29e9)
    frequency_hz = np.linspace(28e9, 30e9, 500)
    geometry, pointing = Geometry("uca", 0.25), Pointing(np.radians(np.arange(360.0)))
    s21 = synthesize(paths, frequency_hz, geometry, pointing)
    noise = np.random.default_rng(1).normal(0, 4e-5, (2, *s21.shape))
    s21 += noise[0] + 1j * noise[1]
    scan = Scan(frequency_hz=frequency_hz, s21=s21, pointing=pointing, geometry=geometry)
    estimate, (summary,) = estimate_paths(scan), write_session(folder, [scan]).summaries
    plots = scan_figures(scan_result(summary, scan, estimate), picture_fit(scan, estimate))
    rows = [np.asarray(Image.open(io.BytesIO(render(plot).png))) for plot in plots]
    picture = Image.fromarray(np.vstack(rows))
    picture.thumbnail((900, 900))
    picture.quantize(256, Image.Quantize.MAXCOVERAGE).save(
        Path(__file__).parents[1] / "images" / "processing.png", optimize=True
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
