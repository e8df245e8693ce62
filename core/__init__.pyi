from ._antenna import Antenna as Antenna
from ._aperture import Aperture as Aperture
from ._band import Band as Band
from ._diagnostic import Diagnostic as Diagnostic
from ._errors import ChansounderError as ChansounderError
from ._errors import ChansounderWarning as ChansounderWarning
from ._errors import InputError as InputError
from ._errors import InstrumentError as InstrumentError
from ._errors import StorageError as StorageError
from ._geometry import Geometry as Geometry
from ._geometry import Pointing as Pointing
from ._geometry import Position as Position
from ._link import AntennaArray as AntennaArray
from ._link import channel_coefficients as channel_coefficients
from ._paths import PathTable as PathTable
from ._patterns import FieldPattern as FieldPattern
from ._patterns import GaussianPattern as GaussianPattern
from ._patterns import OmniPattern as OmniPattern
from ._patterns import PolarisedPattern as PolarisedPattern
from ._patterns import TablePattern as TablePattern
from ._quality import Quality as Quality
from ._signal import synthesize as synthesize
from ._units import SPEED_OF_LIGHT as SPEED_OF_LIGHT

__version__: str
