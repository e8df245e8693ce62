"""Delay-only estimation: sweeps that share their paths' delays, each with its own amplitudes."""

from chansounder.processing.estimation._delay._estimate import estimate_delays

__all__ = ["estimate_delays"]
