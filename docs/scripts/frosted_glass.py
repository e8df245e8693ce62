"""Draw docs/images/frosted-glass.png: one simulated double-horn scan, estimated in two ways."""

import io
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from chansounder import PathTable
from chansounder.acquisition import load_preset, run_campaign
from chansounder.processing.estimation import EstimatorSettings, estimate_paths
from chansounder.processing.reports._document._blocks import Plot
from chansounder.processing.reports._document._figures import render_png
from chansounder.simulators import SimulatedBench

RANGE_DB = 30
POSITION = {"name": "p01", "tx_m": [1, 4.3, 2], "rx_m": [7, 2, 1.5]}


def measure() -> tuple[PathTable, dict[str, PathTable]]:
    campaign = load_preset("double-horn").edited(
        {"routes": None, "positions": [POSITION], "simulation": None}
    )
    with tempfile.TemporaryDirectory() as folder, SimulatedBench(campaign, speed=0) as bench:
        scan = run_campaign(bench.campaign, Path(folder) / "session").scans[0]
        traced = bench.true_paths("p01", scan.band)
    methods = {"Peak detection": "peaks", "SAGE": "sage"}
    return traced, {
        title: estimate_paths(scan, EstimatorSettings(method=m, dynamic_range_db=RANGE_DB)).paths
        for title, m in methods.items()
    }


def in_view(paths: PathTable) -> PathTable:
    """The paths that come within a beam width of the directions that the horns scanned."""
    ahead = np.cos(paths.departure_azimuth_rad) > np.cos(np.radians(45 + 18))
    arrival, departure = np.degrees([paths.elevation_rad, paths.departure_elevation_rad])
    covered = ahead & (np.abs(arrival - 7.5) < 25.5) & (np.abs(departure + 7.5) < 25.5)
    return paths[covered & (paths.power_db > paths.power_db.max() - RANGE_DB)]


def draw(figure: Figure) -> None:
    traced, estimates = measure()
    traced, top_db = in_view(traced), traced.power_db.max()
    panels = figure.subplots(1, 2, sharex=True, sharey=True)
    for axes, (title, paths) in zip(panels, estimates.items(), strict=True):
        paths = paths[::-1]
        places = [(p.delay_s * 1e9, np.degrees(p.azimuth_rad)) for p in (paths, traced)]
        dots = axes.scatter(*places[0], 14, paths.power_db, vmin=top_db - RANGE_DB, vmax=top_db)
        axes.scatter(*places[1], 70, "none", edgecolors="k", linewidths=0.6, label="Traced")
        axes.set(title=f"{title}: {len(paths)} paths", xlabel="Delay (ns)")
    panels[0].set(ylabel="Azimuth of arrival (deg)", ylim=(-15, 375), yticks=range(0, 361, 90))
    panels[1].legend(loc="lower left")
    figure.colorbar(dots, ax=panels, label="Power (dB)")


if __name__ == "__main__":
    picture = Image.open(io.BytesIO(render_png(Plot("frosted-glass", "", draw, 3.0))))
    images = Path(__file__).resolve().parents[1] / "images"
    picture.quantize(128).save(images / "frosted-glass.png", optimize=True)
