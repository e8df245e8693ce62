"""Wire-level instruments around one simulated bench, with faults and replay."""

from chansounder.simulators._simulated_bench import SimulatedBench

__all__ = ["SimulatedBench"]
