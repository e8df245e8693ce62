"""How far the antennas' coordinates can be trusted."""

import math

SURVEY_ERROR_M = 0.5
"""What a tape measure, the antennas' own lengths and a calibration's planes leave of a distance."""
ALIGNMENT_RAD = math.radians(5)
"""How well an axis is lined up with the room by eye."""
