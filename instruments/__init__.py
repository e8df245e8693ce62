"""Drivers behind five small protocols. These names are what the author of a driver needs."""

from chansounder.instruments._capabilities import (
    Abortable,
    Capabilities,
    MotionLimits,
    ReportsCorrection,
    ReportsDoubt,
    ReportsMotionLimits,
    ReportsResets,
    Tunable,
    capabilities_of,
)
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
    "Abortable",
    "Analyser",
    "AnalyserOptions",
    "Capabilities",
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
    "MotionLimits",
    "PositionLostError",
    "Positioner",
    "PositionerOptions",
    "ReportsCorrection",
    "ReportsDoubt",
    "ReportsMotionLimits",
    "ReportsResets",
    "SweepRequest",
    "SweepSetup",
    "TimedAnalyser",
    "Tunable",
    "capabilities_of",
    "driver_names",
    "load_driver",
]
