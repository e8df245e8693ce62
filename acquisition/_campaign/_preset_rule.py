"""Whether the analyser is preset, which drops its own calibration."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from chansounder import Diagnostic
from chansounder.acquisition._campaign._campaign import Campaign
from chansounder.acquisition._campaign._schema import CampaignTable


def preset_key(table: CampaignTable) -> bool | None:
    """None leaves it to the calibration. An analyser without that key is never preset."""
    preset: bool | None = dict(table.analyser).get("preset", False)
    return preset


def as_begun(campaign: Campaign, plan: Mapping[str, Any]) -> Campaign:
    """Earlier releases preset by default, and a session must go on as its `plan` says it began."""
    for name in campaign.settings.instruments:
        begun = plan.get(f"instruments.{name}.preset")
        if begun is not None and preset_key(campaign.settings) is None:
            edited = campaign.edited({("instruments", name, "preset"): begun})
            return replace(edited, dry_run=campaign.dry_run)
    return campaign


def is_left_uncalibrated(table: CampaignTable) -> bool:
    """Known without asking. The user's own set-up commands may recall a calibration."""
    amended = table.analyser.setup_commands or table.analyser.skip_commands
    return bool(preset_key(table)) and not amended and table.calibration.kind == "none"


def preset_warnings(table: CampaignTable, corrected: bool | None) -> Iterator[Diagnostic]:
    """`corrected` is what the analyser says of its own calibration, if it has been asked."""
    preset = preset_key(table)
    if is_left_uncalibrated(table):
        text = (
            "The preset drops any calibration of the analyser's, and the campaign has none, so "
            "delays and powers include the cables'. For a new session, set preset = false, or add "
            "a [calibration]."
        )
        yield Diagnostic("no-calibration", text, "warning")
    elif corrected and (table.calibration.kind != "none" if preset is None else preset):
        text = "The analyser has a calibration on, which the preset drops. Save it, if you need it."
        yield Diagnostic("preset-drops-calibration", text, "warning")
