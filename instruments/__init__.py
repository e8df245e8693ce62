"""Drivers behind five small protocols. These names are what the author of a driver needs."""

from chansounder.instruments._connection import Connection, Framing
from chansounder.instruments._context import DriverContext
from chansounder.instruments._continuous import ContinuousPositioner, TimedAnalyser
from chansounder.instruments._options import (
    AnalyserOptions,
    GeneratorOptions,
    LinearOptions,
    LinkOptions,
    PositionerOptions,
)
from chansounder.instruments._protocols import (
    Analyser,
    Generator,
    GeneratorStatus,
    Limits,
    LinearPositioner,
    Link,
    LinkStatus,
    Positioner,
    PositionLostError,
    SweepRequest,
    SweepSetup,
)
from chansounder.instruments._registry import driver_names, load_driver

__all__ = [
    "Analyser",
    "AnalyserOptions",
    "Connection",
    "ContinuousPositioner",
    "DriverContext",
    "Framing",
    "Generator",
    "GeneratorOptions",
    "GeneratorStatus",
    "Limits",
    "LinearOptions",
    "LinearPositioner",
    "Link",
    "LinkOptions",
    "LinkStatus",
    "PositionLostError",
    "Positioner",
    "PositionerOptions",
    "SweepRequest",
    "SweepSetup",
    "TimedAnalyser",
    "driver_names",
    "load_driver",
]
