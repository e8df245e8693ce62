"""What the engine and the simulators need, and the authors of drivers do not."""

from chansounder.instruments._connection import Wiring
from chansounder.instruments._options import (
    AxisOptions,
    ConnectedOptions,
    InstrumentOptions,
    in_own_unit,
)
from chansounder.instruments._ports import check_address, endpoint, is_address, is_serial
from chansounder.instruments._protocols import LostReplyError, NoReplyError
from chansounder.instruments._transcript import Transcript
