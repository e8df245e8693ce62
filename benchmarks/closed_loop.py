"""The whole loop: cai-hall -> simulated bench -> estimate -> cluster -> track -> fit.

The columns part the causes of bias. "drawn" fits the generated paths with their true clusters and
tracks, so it differs from the table by chance. "regrouped" clusters and tracks those same paths
afresh. "measured" does so with the paths estimated from the bench's scans.

    python benchmarks/closed_loop.py [--positions 50] [--keep FOLDER]
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from published_models import compare

from chansounder import PathTable
from chansounder.acquisition import Campaign, load_preset, run_campaign
from chansounder.processing.clustering import cluster_paths
from chansounder.processing.estimation import estimate_paths
from chansounder.processing.models import fit_model, load_model, save_model
from chansounder.processing.models._laws import ClusterModel
from chansounder.processing.statistics import ChannelStatistics, channel_statistics
from chansounder.processing.tracking import track_clusters
from chansounder.simulators import SimulatedBench
from chansounder.storage import write_paths

MODEL = "cai-hall"


def hall_campaign(model: ClusterModel, count: int, seed: int) -> Campaign:
    """The paper's sounder, along the model's own route."""
    positions = [
        {"name": p.name, "scenario": "hall", "tx_m": p.tx_m, "rx_m": p.rx_m, "route_m": p.route_m}
        for p in model.default_positions(count)
    ]
    changes = {"routes": None, "positions": positions, "simulation": {"model": MODEL, "seed": seed}}
    ideal = {"simulation.rig": "ideal", "simulation.environment": "ideal"}
    return load_preset("route-uca").edited(changes).edited(ideal)


def measure(campaign: Campaign, folder: Path) -> tuple[PathTable, PathTable]:
    """The paths that the bench played, and those estimated from its scans."""
    with SimulatedBench(campaign, speed=0) as bench:
        session = run_campaign(bench.campaign, folder)
        played = [bench.true_paths(p.name, campaign.bands[0].name) for p in campaign.positions]
    found = [estimate_paths(scan).paths for scan in session.scans]
    return PathTable.concatenate(played), PathTable.concatenate(found)


def print_comparison(model: ClusterModel, stages: dict[str, ChannelStatistics]) -> None:
    assert model.published is not None
    columns = [compare(model.published, statistics) for statistics in stages.values()]
    print(f"{'':50}    put in", *(f"{stage:>9}" for stage in stages))
    for figure, (theirs, _) in columns[0].items():
        print(f"{figure:50} {theirs:9.2f}", *(f"{column[figure][1]:9.2f}" for column in columns))
    for key in ("composite.path_count", "cluster.count", "direct.delay_spread"):
        means = (np.mean(statistics.distributions[key].samples) for statistics in stages.values())
        print(f"{key + ' mean':60}", *(f"{mean:9.2f}" for mean in means))
    lives = (statistics.distributions["track.life_duration"] for statistics in stages.values())
    print(f"{'fleeting share':60}", *(f"{np.mean(life.samples == 0):9.2f}" for life in lives))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--positions", type=int, default=50)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--keep", type=Path, help="a folder for the paths and the fitted model")
    options = parser.parse_args()
    model = load_model(MODEL)
    assert isinstance(model, ClusterModel)
    campaign = hall_campaign(model, options.positions, options.seed)
    with tempfile.TemporaryDirectory() as folder:
        played, found = measure(campaign, Path(folder) / "session")
    tables = {
        "drawn": played,
        "regrouped": track_clusters(cluster_paths(played), positions=campaign.positions),
        "measured": track_clusters(cluster_paths(found), positions=campaign.positions),
    }
    stages = {
        stage: channel_statistics(paths, positions=campaign.positions, bands=campaign.bands)[0]
        for stage, paths in tables.items()
    }
    if options.keep:
        for stage, paths in tables.items():
            write_paths(options.keep / f"{stage}.csv", paths)
    print_comparison(model, stages)
    fitted = fit_model(stages["measured"], name="closed-loop")
    print(f"The fitted {fitted.kind} model assumes {list(fitted.assumed) or 'nothing'}.")
    if options.keep:
        save_model(options.keep / "fitted.toml", fitted)


if __name__ == "__main__":
    main()
