"""Compiling ahead of the first scan."""

import numpy as np

from chansounder import Geometry, PathTable, Pointing, synthesize
from chansounder.processing.estimation._estimate import estimate_paths
from chansounder.storage import Scan


def warm_up() -> None:
    """Compile every kernel, or load it from the cache, by estimating a tiny scan."""
    frequency_hz = np.linspace(2e9, 4e9, 32)
    geometry, pointing = Geometry("uca", 0.05), Pointing(np.radians(np.arange(0, 360, 15)))
    path = PathTable(
        delay_s=np.array([5e-9]), amplitude=np.ones(1, complex), azimuth_rad=np.ones(1)
    )
    s21 = synthesize(path, frequency_hz, geometry, pointing)
    estimate_paths(Scan(frequency_hz=frequency_hz, s21=s21, pointing=pointing, geometry=geometry))
