from ._pictures._scan import ScanPictures as ScanPictures
from ._pictures._scan import picture_scan as picture_scan
from ._pictures._shapes import Curve as Curve
from ._pictures._shapes import Picture as Picture
from ._pictures._shapes import ProfileShape as ProfileShape
from ._pictures._shapes import Scale as Scale
from ._pictures._shapes import Trace as Trace
from ._scan_figures import QUANTITIES as QUANTITIES
