"""The estimators' settings."""

import math
from dataclasses import dataclass
from numbers import Integral

from chansounder import Aperture, InputError

# Weaker paths change no statistic, and lie below what any real rig is modelled to.
USUAL_RANGE_DB = 60.0

FALSE_IN_DENSE = 0.05
"""False paths in a scan from dense multipath, where a lower bar is worth more than in noise."""
METHODS = ("auto", "uca", "trajectory", "sage", "noncoherent", "peaks", "delay", "array")
"""What `EstimatorSettings.method` may be."""


def methods_for(aperture: Aperture) -> tuple[str, ...]:
    """The methods that suit an aperture."""
    kinds = [end.resolves_by for end in aperture.ends]
    if not kinds or (len(kinds) == 2 and "phase" in kinds):
        return ("auto", "delay")
    if aperture.layout is not None:
        return ("auto", "array", "delay")
    # The published methods know one polarisation.
    if aperture.resolves_by_phase:
        return ("auto", "uca", *(() if aperture.is_polarised else ("trajectory",)), "delay")
    return ("auto", "sage", *(() if aperture.is_polarised else ("noncoherent", "peaks")), "delay")


@dataclass(frozen=True, kw_only=True)
class EstimatorSettings:
    """The defaults suit most scans. Each estimator reads the settings that apply to it."""

    method: str = "auto"
    """`uca` or `trajectory` for circular arrays; `array` for other arrays; `sage`, `noncoherent` or
    `peaks` for horns; `delay` for any scan. `auto` chooses by the scan."""
    dynamic_range_db: float | None = None
    """Paths this far below the strongest are not listed. None leaves it to the estimator."""
    max_paths: int = 500
    max_elevation_rad: float = math.radians(40)
    """Circular arrays: the highest elevation searched."""
    min_distance_m: float = 1.5
    """Arrays: the nearest wavefront centre searched."""
    window_s: float | None = None
    """Scans over time: each window's length. None is 0.1 s, but from 16 to 128 sweeps."""
    refine_radius: bool = False
    """Fit the array's radius, or a horn's phase-centre offset, to the data."""
    compensate_fibre: bool = True
    plain: bool = False
    """Take the rig as ideal: learn no response, pattern or leakage, and expect no misfit."""

    @property
    def learns_rig(self) -> bool:
        """Whether these settings correct anything that several scans may share."""
        return not self.plain and self.method not in ("peaks", "trajectory", "delay")

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise InputError(
                f"There is no estimation method {self.method!r}. "
                f"Choose one of {', '.join(METHODS)}."
            )
        if self.dynamic_range_db is not None and not 0 < self.dynamic_range_db <= 300:
            raise InputError(
                f"The dynamic range must lie between 0 and 300 dB; got {self.dynamic_range_db}."
            )
        if not isinstance(self.max_paths, Integral) or self.max_paths < 1:
            raise InputError(
                f"The most paths must be a whole number from 1 up; got {self.max_paths}."
            )
        if not 0 <= self.max_elevation_rad <= math.pi / 2:
            raise InputError(
                "The highest elevation must lie between 0 and 90 deg; got "
                f"{math.degrees(self.max_elevation_rad):g} deg."
            )
        if self.window_s is not None and not self.window_s > 0:
            raise InputError(f"A window must be longer than 0 s; got {self.window_s}.")
        if not self.min_distance_m > 0:
            raise InputError(f"The nearest distance must be above 0; got {self.min_distance_m} m.")
