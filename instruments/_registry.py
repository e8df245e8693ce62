"""Drivers by name: ours, and those that other packages add by entry point."""

from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any

from chansounder import InputError
from chansounder._internal import suggest
from chansounder.instruments._options import InstrumentOptions

_GROUP = "chansounder.drivers"
# Each as module:class in `_drivers`, and its title.
_BUILT_IN = {
    "keysight-pna": ("keysight_pna:KeysightPna", "Keysight PNA, Streamline, PXI or E5080 analyser"),
    "rohde-schwarz-vna": ("rohde_schwarz:Zna", "Rohde & Schwarz ZNA, ZVA or ZNB analyser"),
    "keysight-ena": ("ena:KeysightEna", "Keysight ENA analyser"),
    "copper-mountain": ("ena:CopperMountain", "Copper Mountain analyser"),
    "anritsu-vectorstar": ("anritsu:VectorStar", "Anritsu VectorStar analyser"),
    "anritsu-shockline": ("anritsu:ShockLine", "Anritsu ShockLine analyser"),
    "nanovna": ("nanovna:NanoVna", "NanoVNA, -H or -H4"),
    "nanovna-v2": ("nanovna_v2:NanoVnaV2", "NanoVNA V2 or LiteVNA"),
    "keysight-e8257d": ("keysight_e8257d:KeysightE8257d", "Keysight E8257D generator"),
    "newport-esp": ("newport_esp:NewportEsp", "Newport ESP300 or ESP301 rotator"),
    "ets-lindgren": ("ets_lindgren:EtsLindgren", "ETS-Lindgren 2090 or EMCenter turntable"),
    "maturo": ("maturo_innco:Maturo", "maturo NCD or FCU turntable"),
    "innco": ("maturo_innco:Innco", "innco CO3000 turntable"),
    "grbl": ("grbl:Grbl", "GRBL rotator"),
    "zaber": ("zaber:Zaber", "Zaber rotator"),
    "thorlabs-apt": ("thorlabs_apt:ThorlabsApt", "Thorlabs APT rotator"),
    "manual": ("manual:Manual", "Rotator turned by hand"),
    "newport-esp-linear": ("newport_esp:NewportEspLinear", "Newport ESP300 or ESP301 linear stage"),
    "grbl-linear": ("grbl:GrblLinear", "GRBL linear stage"),
    "zaber-linear": ("zaber:ZaberLinear", "Zaber linear stage"),
    "thorlabs-apt-linear": ("thorlabs_apt:ThorlabsAptLinear", "Thorlabs APT linear stage"),
    "manual-linear": ("manual:ManualLinear", "Linear stage moved by hand"),
    "mini-circuits-rc": ("mini_circuits:MiniCircuitsRc", "Mini-Circuits RC switch"),
    "fibre-feedback": ("fibre_feedback:FibreFeedback", "Radio over fibre, with feedback"),
}


@cache
def _plug_ins() -> dict[str, EntryPoint]:
    return {point.name: point for point in entry_points(group=_GROUP)}


def driver_names() -> list[str]:
    """List the drivers.

    Returns:
        The values that `driver` may have in a campaign: ours, then those of installed packages.
    """
    return list(dict.fromkeys([*_BUILT_IN, *_plug_ins()]))


def driver_titles() -> dict[str, str]:
    """Name the instruments that there are drivers for.

    Returns:
        Makers and models, by driver. Another package's driver has its name as its title.
    """
    return {name: _BUILT_IN[name][1] if name in _BUILT_IN else name for name in driver_names()}


def load_driver(name: str) -> Any:
    """Find a driver.

    Args:
        name: One of `driver_names()`.

    Returns:
        Its class, which is built as `Driver(Driver.Options(...), DriverContext(name))`.
    """
    if name in _BUILT_IN:
        return EntryPoint(name, f"{__package__}._drivers.{_BUILT_IN[name][0]}", _GROUP).load()
    if name not in _plug_ins():
        raise InputError(f"there is no driver {name!r}. {suggest(name, driver_names())}")
    try:
        driver = _plug_ins()[name].load()
        if not issubclass(driver.Options, InstrumentOptions):
            raise TypeError("its Options must derive from one of chansounder's")
    except Exception as error:
        raise InputError(f"driver {name!r} fails to load ({error}). Mend its package.") from error
    return driver
