"""The simulator that answers each driver."""

from chansounder.simulators._devices.e8257d import E8257d
from chansounder.simulators._devices.esp import Esp
from chansounder.simulators._devices.ets import Ets
from chansounder.simulators._devices.grbl import Grbl
from chansounder.simulators._devices.maturo import Maturo
from chansounder.simulators._devices.nanovna import NanoVna
from chansounder.simulators._devices.pna import Pna
from chansounder.simulators._devices.zna import Zna
from chansounder.simulators._wire import Device

# None is an instrument without a wire.
DEVICES: dict[str, type[Device] | None] = {
    "keysight-pna": Pna,
    "rohde-schwarz-vna": Zna,
    "nanovna": NanoVna,
    "keysight-e8257d": E8257d,
    "newport-esp": Esp,
    "ets-lindgren": Ets,
    "maturo": Maturo,
    "innco": Maturo,
    "grbl": Grbl,
    "manual": None,
    "fibre-feedback": None,
}
