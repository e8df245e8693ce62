"""Draw docs/images/frosted-glass.png: one simulated double-horn scan, estimated in two ways."""

import io
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from PIL import Image

from chansounder import PathTable
from chansounder.acquisition import load_preset, run_campaign
from chansounder.processing.analysis import Dots, Drawing, Scale, with_paths
from chansounder.processing.estimation import EstimatorSettings, estimate_paths
from chansounder.processing.reports import Figure
from chansounder.processing.reports._document._figures import render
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


def panels() -> Iterator[Drawing]:
    traced, estimates = measure()
    traced = in_view(traced)
    x = Scale("Delay", "ns", (0, 1.1e9 * traced.delay_s.max()), "delay_s")
    y = Scale("Azimuth of arrival", "°", (-15, 375), "azimuth_rad")
    rings = Dots(x.place(traced), y.place(traced), "text", "Traced", size=8.5, hollow=True)
    for title, paths in estimates.items():
        yield with_paths(Drawing(f"{title}: {len(paths)} paths", x, y, [rings]), paths)


if __name__ == "__main__":
    picture = Image.open(io.BytesIO(render(Figure("", "", [*panels()], row_mm=71)).png))
    images = Path(__file__).resolve().parents[1] / "images"
    picture.quantize(128).save(images / "frosted-glass.png", optimize=True)
