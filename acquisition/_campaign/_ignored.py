"""Settings of a campaign that will not have the effect that their author expects."""

from collections.abc import Iterator

from chansounder import Diagnostic
from chansounder.acquisition._campaign._schema import CampaignTable
from chansounder.instruments import GeneratorOptions, capabilities_of
from chansounder.instruments._internal import AxisOptions, ConnectedOptions, is_serial


def ignored_settings(table: CampaignTable) -> Iterator[Diagnostic]:
    for owner, key, reason in _ignored(table):
        text = f"{owner}: {key} is ignored, since {reason}."
        yield Diagnostic("setting-ignored", text, "warning", key=key)


def _ignored(table: CampaignTable) -> Iterator[tuple[str, str, str]]:
    """Each key's table, its name, and the reason."""
    driver, scan = table.analyser.driver, table.scan
    for band in table.bands:
        for key in sorted(band.model_fields_set.intersection(capabilities_of(driver).ignores)):
            yield f"Band {band.name!r}", key, f"a {driver} cannot set it"
    for name, options in table.of_kind(ConnectedOptions).items():
        given = options.model_dump(exclude_defaults=True)
        for key, reason in _idle_keys(options):
            # In a fly scan, the overshoot is the least run-up.
            if key in given and not (name == scan.continuous_axis and "overshoot" in key):
                yield f"Instrument {name!r}", key, reason
    asked = scan.bands_in_one_turn and "bands_in_one_turn" in scan.model_fields_set
    if asked and scan.motion == "continuous" and len(table.bands) > 1:
        yield "The scan", "bands_in_one_turn", "continuous motion takes a turn for each band"
    if table.calibration.kind == "none" and table.calibration.attenuation_db:
        yield "The calibration", "attenuation_db", "its kind is 'none'"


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
