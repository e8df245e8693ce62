"""What the acquisition benchmarks share: a campaign, served by a separate `simulate` process."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from chansounder.acquisition import Campaign, load_campaign, load_preset


def route_uca(positions: int = 1, **changes: Any) -> Campaign:
    """The preset, cut to its first positions. Keys are dotted with a double underscore."""
    preset = load_preset("route-uca")
    kept = [{"name": p.name, "tx_m": p.tx_m, "rx_m": p.rx_m} for p in preset.positions[:positions]]
    dotted = {key.replace("__", "."): value for key, value in changes.items()}
    ideal = {"simulation.rig": "ideal", "simulation.environment": "ideal"}
    return preset.edited({"routes": None, "positions": kept, **ideal, **dotted})


@contextmanager
def served(campaign: Campaign, folder: Path, speed: float = 0) -> Iterator[Campaign]:
    """Yields the campaign with the simulators' addresses, which is also `folder/served.toml`."""
    campaign.save(folder / "campaign.toml", overwrite=True)
    arguments = [folder / "campaign.toml", "--write", folder / "served.toml", "--speed", speed]
    command = [sys.executable, "-m", "chansounder.cli", "simulate", *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as server:
        try:
            assert server.stdout is not None
            server.stdout.readline()
            yield load_campaign(folder / "served.toml")
        finally:
            server.terminate()
