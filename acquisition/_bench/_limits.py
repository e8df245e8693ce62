"""Comparing a campaign's bands with what its instruments can do."""

from collections.abc import Iterator, Mapping

import numpy as np

from chansounder import Diagnostic
from chansounder.acquisition._bench._sweeper import generator_frequencies, generator_power_dbm
from chansounder.acquisition._campaign._schema import CampaignTable
from chansounder.acquisition._campaign._schema_parts import BandTable
from chansounder.instruments import GeneratorOptions, Limits, capabilities_of


def nominal_limits(table: CampaignTable) -> dict[str, Limits]:
    found = {n: capabilities_of(o.driver).nominal_limits for n, o in table.instruments.items()}
    return {name: limits for name, limits in found.items() if limits is not None}


def beyond_limits(table: CampaignTable, limits: Mapping[str, Limits]) -> Iterator[Diagnostic]:
    for name, allowed in limits.items():
        spans = {
            "frequency": (allowed.frequency_hz, 1e9, " GHz"),
            "power": (allowed.power_dbm, 1, " dBm"),
            "IF bandwidth": (allowed.if_bandwidth_hz, 1, " Hz"),
            "point count": (allowed.max_points and (1, allowed.max_points), 1, ""),
        }
        for band in table.bands:
            for what, value in _demands(table, name, band):
                span, scale, unit = spans[what]
                if span and not span[0] <= value <= span[1]:
                    yield Diagnostic(
                        "beyond-instrument-limits",
                        f"Band {band.name!r} asks {name!r} for {what} {value / scale:g}{unit}, "
                        f"beyond its limits of {span[0] / scale:g} to {span[1] / scale:g}{unit}. "
                        "Change the band.",
                        "warning",
                        band=band.name,
                        instrument=name,
                    )


def _demands(table: CampaignTable, name: str, band: BandTable) -> Iterator[tuple[str, float]]:
    options, generator = table.instruments[name], table.generator
    ends_hz = np.array([band.band.start_hz, band.band.stop_hz])
    if isinstance(options, GeneratorOptions):
        ends_hz = generator_frequencies(options, ends_hz)
        yield "power", generator_power_dbm(options, band)
        yield "point count", band.points
    else:
        yield "IF bandwidth", band.if_bandwidth_hz
        if generator is None or generator.role != "transmitter":
            yield "power", band.power_dbm
        if generator is None or generator.control == "analyser":
            yield "point count", band.points
    for frequency_hz in ends_hz:
        yield "frequency", float(frequency_hz)
