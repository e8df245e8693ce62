"""The simulator that answers each driver."""

from typing import Any

from chansounder import instruments
from chansounder.acquisition import Campaign
from chansounder.instruments._internal import ConnectedOptions, InstrumentOptions

# As module:class in `_devices`, for a linear form too. None is an instrument without a wire.
DEVICES = {
    "keysight-pna": "pna:Pna",
    "rohde-schwarz-vna": "zna:Zna",
    "keysight-ena": "ena:Ena",
    "copper-mountain": "ena:CopperMountain",
    "anritsu-vectorstar": "anritsu:VectorStar",
    "anritsu-shockline": "anritsu:ShockLine",
    "nanovna": "nanovna:NanoVna",
    "nanovna-v2": "nanovna_v2:NanoVnaV2",
    "keysight-e8257d": "e8257d:E8257d",
    "newport-esp": "esp:Esp",
    "ets-lindgren": "ets:Ets",
    "maturo": "maturo:Maturo",
    "innco": "maturo:Maturo",
    "grbl": "grbl:Grbl",
    "zaber": "zaber:Zaber",
    "thorlabs-apt": "apt:Apt",
    "manual": None,
    "mini-circuits-rc": "mini_circuits:MiniCircuitsRc",
    "fibre-feedback": None,
}
_STAND_INS: dict[type[InstrumentOptions], str] = {
    instruments.AnalyserOptions: "keysight-pna",
    instruments.GeneratorOptions: "keysight-e8257d",
    instruments.PositionerOptions: "newport-esp",
    instruments.LinearOptions: "newport-esp-linear",
    instruments.SwitchOptions: "mini-circuits-rc",
    instruments.LinkOptions: "fibre-feedback",
}


def with_stand_ins(campaign: Campaign) -> Campaign:
    """Another package's driver has no simulator, so one of ours takes its place."""
    changes: dict[Any, Any] = {}
    for kind, driver in _STAND_INS.items():
        for number, (name, options) in enumerate(campaign.settings.of_kind(kind).items()):
            if options.driver.removesuffix("-linear") not in DEVICES:
                table = options.model_dump(include=set(kind.model_fields), exclude_defaults=True)
                if issubclass(kind, ConnectedOptions):
                    table["address"] = f"TCPIP::{driver}-{number}::5025::SOCKET"
                changes["instruments", name] = table | {"driver": driver}
    return campaign.edited(changes) if changes else campaign
