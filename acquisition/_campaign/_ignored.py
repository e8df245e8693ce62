"""Settings of a campaign that will not have the effect that their author expects."""

from collections.abc import Iterator

from chansounder.acquisition._campaign._schema import CampaignTable
from chansounder.instruments import GeneratorOptions, load_driver
from chansounder.instruments._internal import AxisOptions, ConnectedOptions, is_serial


def ignored_settings(table: CampaignTable) -> Iterator[str]:
    driver = table.analyser.driver
    for band in table.bands:
        for key in getattr(load_driver(driver), "IGNORES", ()):
            if key in band.model_fields_set:
                yield f"Band {band.name!r}: {key} is ignored, since a {driver} cannot set it."
    for name, options in table.of_kind(ConnectedOptions).items():
        for key, reason in _idle_keys(options):
            if name == table.scan.continuous_axis and key.startswith("overshoot"):
                continue  # It is the least run-up.
            if getattr(options, key) != type(options).model_fields[key].default:
                yield f"Instrument {name!r}: {key} is ignored, since {reason}."
    scan = table.scan
    asked = scan.bands_in_one_turn and "bands_in_one_turn" in scan.model_fields_set
    if asked and scan.motion == "continuous" and len(table.bands) > 1:
        yield "bands_in_one_turn is ignored, since continuous motion takes a turn for each band."
    if table.calibration.kind == "none" and table.calibration.attenuation_db:
        yield "The calibration's attenuation_db is ignored, since its kind is 'none'."


def _idle_keys(options: ConnectedOptions) -> Iterator[tuple[str, str]]:
    if is_serial(options.address):
        yield "visa_library", "serial ports do not go through VISA"
    else:
        yield "baud_rate", "its address is no serial port"
    if isinstance(options, AxisOptions) and options.approach == "either":
        yield f"overshoot_{options.UNIT.name}", "its approach is 'either'"
    if isinstance(options, GeneratorOptions):
        of_the_other = ["handshake", "address_for_analyser"]
        if options.control == "analyser":
            of_the_other = [key for key in ("stepping",) if hasattr(options, key)]
        yield from ((key, f"the {options.control} controls it") for key in of_the_other)


def is_left_uncalibrated(table: CampaignTable) -> bool:
    """Known without asking. The user's own set-up commands may recall a calibration."""
    analyser = table.analyser
    amended = analyser.setup_commands or analyser.skip_commands
    return getattr(analyser, "preset", False) and not amended and table.calibration.kind == "none"


def preset_warnings(table: CampaignTable, corrected: bool | None) -> Iterator[str]:
    """`corrected` is what the analyser says of its own calibration, if it has been asked."""
    if is_left_uncalibrated(table):
        yield (
            "The preset drops any calibration of the analyser's, and the campaign has none, so "
            "delays and powers include the cables'. Set preset = false, or add a [calibration]."
        )
    elif corrected and getattr(table.analyser, "preset", False):
        yield "The analyser has a calibration on, which the preset drops. Save it, if you need it."
