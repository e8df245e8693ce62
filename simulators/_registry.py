"""The simulator that answers each driver."""

from chansounder.simulators._devices.anritsu import ShockLine, VectorStar
from chansounder.simulators._devices.apt import Apt
from chansounder.simulators._devices.e8257d import E8257d
from chansounder.simulators._devices.ena import CopperMountain, Ena
from chansounder.simulators._devices.esp import Esp
from chansounder.simulators._devices.ets import Ets
from chansounder.simulators._devices.grbl import Grbl
from chansounder.simulators._devices.maturo import Maturo
from chansounder.simulators._devices.nanovna import NanoVna
from chansounder.simulators._devices.nanovna_v2 import NanoVnaV2
from chansounder.simulators._devices.pna import Pna
from chansounder.simulators._devices.zaber import Zaber
from chansounder.simulators._devices.zna import Zna
from chansounder.simulators._wire import Device

# None is an instrument without a wire.
DEVICES: dict[str, type[Device] | None] = {
    "keysight-pna": Pna,
    "rohde-schwarz-vna": Zna,
    "keysight-ena": Ena,
    "copper-mountain": CopperMountain,
    "anritsu-vectorstar": VectorStar,
    "anritsu-shockline": ShockLine,
    "nanovna": NanoVna,
    "nanovna-v2": NanoVnaV2,
    "keysight-e8257d": E8257d,
    "newport-esp": Esp,
    "ets-lindgren": Ets,
    "maturo": Maturo,
    "innco": Maturo,
    "grbl": Grbl,
    "zaber": Zaber,
    "thorlabs-apt": Apt,
    "manual": None,
    "newport-esp-linear": Esp,
    "grbl-linear": Grbl,
    "zaber-linear": Zaber,
    "thorlabs-apt-linear": Apt,
    "manual-linear": None,
    "fibre-feedback": None,
}
