"""The scenarios of 3GPP TR 38.901, for comparison. Their numbers are in tr38901.toml."""

import math
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from chansounder import InputError
from chansounder._internal import suggest

_SCENARIOS = tomllib.loads(Path(__file__).with_name("tr38901.toml").read_text("utf-8"))
DEFAULT_SCENARIO = "indoor-office"
_LOWEST_GHZ = 0.5


def standard_scenario(name: str) -> dict[str, Any]:
    """By our name or the standard's own, such as UMi."""
    for own, scenario in _SCENARIOS.items():
        if name.lower() in (own, scenario["short"].lower()):
            return scenario
    raise InputError(f"TR 38.901 has no scenario {name!r}. {suggest(name, [*_SCENARIOS])}")


def standard_values(name: str, frequency_hz: float | None) -> tuple[dict[str, float], ...]:
    """With and without line of sight, by keys such as `DS.mean`; none outside its frequencies."""
    scenario, ghz = standard_scenario(name), (frequency_hz or 0) / 1e9
    if not _LOWEST_GHZ <= ghz <= scenario["highest_ghz"]:
        return ()

    def values(table: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, float]]:
        held_ghz = ghz if prefix == "loss." else max(ghz, scenario["held_below_ghz"])
        for key, value in table.items():
            if isinstance(value, dict):
                yield from values(value, f"{prefix}{key}.")
            elif isinstance(value, list):
                a, b, c, *least = value
                yield prefix + key, max([a * math.log10(b + held_ghz) + c, *least])
            else:
                yield prefix + key, float(value)

    both = dict(values(scenario["los"])), dict(values(scenario["nlos"]))
    for own in (own for own in both if "ZSD.mean" in own):
        own["within.ZSD"] = 3 / 8 * 10 ** own["ZSD.mean"]  # Equation 7.5-20.
    return both
