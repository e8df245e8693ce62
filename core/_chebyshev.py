"""Interpolating what is costly to work out, and smooth, from a few nodes."""

import numpy as np
from numpy.polynomial import chebyshev

from chansounder._arrays import FloatArray


def interpolation(points: FloatArray, rate: float) -> tuple[FloatArray, FloatArray]:
    """Nodes, and their weights at each point, for a function no faster than exp(j rate point)."""
    centre, half = (points.max() + points.min()) / 2, np.ptp(points) / 2
    # The Chebyshev terms of exp(j phase x) are Bessel functions, which die away beyond this order.
    phase = half * rate
    count = int(phase + 2 * np.cbrt(phase)) + 7
    nodes = chebyshev.chebpts1(count)
    wanted = chebyshev.chebvander((points - centre) / (half or 1), count - 1)
    known = chebyshev.chebvander(nodes, count - 1)
    return centre + half * nodes, np.linalg.solve(known.T, wanted.T)
