"""What a campaign asks that its instruments cannot do, or will not do as expected."""

from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np

from chansounder import Diagnostic
from chansounder.acquisition._bench._sweeper import generator_frequencies, generator_power_dbm
from chansounder.acquisition._campaign._schema import CampaignTable
from chansounder.acquisition._campaign._schema_parts import BandTable
from chansounder.acquisition._notes import warning
from chansounder.instruments import GeneratorOptions, Limits, capabilities_of
from chansounder.instruments._internal import AxisOptions, ConnectedOptions, is_serial

_OR_EXTENDERS = ", or give the extenders_ghz of any frequency extenders"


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
                    text = (
                        f"Band {band.name!r} asks {name!r} for {what} {value / scale:g}{unit}, "
                        f"beyond its limits of {span[0] / scale:g} to {span[1] / scale:g}{unit}. "
                        f"Change the band{_OR_EXTENDERS if what == 'frequency' else ''}."
                    )
                    about = {"band": band.name, "instrument": name}
                    yield Diagnostic("beyond-instrument-limits", text, "warning", **about)


def _demands(table: CampaignTable, name: str, band: BandTable) -> Iterator[tuple[str, float]]:
    options, generator = table.instruments[name], table.generator
    ends_hz = np.array([band.band.start_hz, band.band.stop_hz])
    if isinstance(options, GeneratorOptions):
        ends_hz = generator_frequencies(options, ends_hz)
        yield "power", generator_power_dbm(options, band)
        yield "point count", band.points
    else:
        yield "IF bandwidth", band.if_bandwidth_hz
        if table.analyser.extenders_ghz:
            # The analyser only drives the heads, whose band the campaign has been held to.
            ends_hz = ends_hz[:0]
        elif generator is None or generator.role != "transmitter":
            yield "power", band.power_dbm
        if generator is None or generator.control == "analyser":
            yield "point count", band.points
    for frequency_hz in ends_hz:
        yield "frequency", float(frequency_hz)


def preset_warnings(table: CampaignTable, corrected: bool | None) -> Iterator[Diagnostic]:
    """`corrected` is what the analyser says of its own calibration, if it has been asked."""
    switched = any(a.switch and a.port_count > 1 for _, a in table.antennas)
    if switched and table.calibration.kind == "none":
        yield warning("switch-uncalibrated")
    if table.is_left_uncalibrated:
        yield warning("no-calibration/preset")
    elif corrected and (table.calibration.kind != "none" if table.preset is None else table.preset):
        yield warning("preset-drops-calibration")


def ignored_settings(table: CampaignTable) -> Iterator[Diagnostic]:
    driver, scan, ignored = table.analyser.driver, table.scan, partial(warning, "setting-ignored")
    for band in table.bands:
        for key in sorted(band.model_fields_set.intersection(capabilities_of(driver).ignores)):
            yield ignored(owner=f"Band {band.name!r}", key=key, reason=f"a {driver} cannot set it")
    for name, options in table.of_kind(ConnectedOptions).items():
        given = options.model_dump(exclude_defaults=True)
        for key, reason in _idle_keys(options):
            # In a fly scan, the overshoot is the least run-up.
            if key in given and not (name == scan.continuous_axis and "overshoot" in key):
                yield ignored(owner=f"Instrument {name!r}", key=key, reason=reason)
    asked = scan.bands_in_one_turn and "bands_in_one_turn" in scan.model_fields_set
    if asked and scan.is_timed and len(table.bands) > 1:
        reason = "a scan in motion or over time takes band after band"
        yield ignored(owner="The scan", key="bands_in_one_turn", reason=reason)
    if table.calibration.kind == "none" and table.calibration.attenuation_db:
        yield ignored(owner="The calibration", key="attenuation_db", reason="its kind is 'none'")


def _idle_keys(options: ConnectedOptions) -> Iterator[tuple[str, str]]:
    if is_serial(options.address):
        yield "visa_library", "serial ports do not go through VISA"
    else:
        yield "baud_rate", "its address is no serial port"
    if isinstance(options, AxisOptions) and options.approach == "either":
        yield f"overshoot_{options.UNIT.name}", "its approach is 'either'"
    if isinstance(options, GeneratorOptions):
        by_us = options.control == "computer"
        for key in ("handshake", "address_for_analyser") if by_us else ("stepping",):
            yield key, f"the {options.control} controls it"
