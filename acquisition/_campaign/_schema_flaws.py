"""The keys of `[simulation]` that make the rig and the room less than ideal."""

from collections.abc import Mapping
from math import inf
from typing import Annotated, Any, Literal

from pydantic import Field, model_validator

from chansounder._internal import Table, key_error

Level = Annotated[float, Field(le=0, allow_inf_nan=True)]
"""In dB, where -inf means that there is none."""

_ORDINARY_ROOM = {"path_tilt_db": 1, "path_curvature_deg": 8.6}
_SETS: dict[str, dict[str, dict[str, Any]]] = {
    "rig": {
        "ordinary": {
            "ripple_db": 2,
            "tilt_db": -2,
            "phase_curvature_deg": 57,
            "frequency_exponent": 1,
            "echo_ns": (4,),
            "echo_db": (-25,),
            "horn_side_lobe_db": -12,
            "horn_back_lobe_db": -40,
            "horn_width_ratio": 1.1,
            "mast_db": -20,
            "runout_mm": 0.2,
            "leakage_db": -15,
            "cross_polar_db": -25,
            "switch_isolation_db": -40,
            "drift_db": 0.1,
            "drift_deg": 3,
            "spoilt_percent": 0.3,
        }
    },
    "environment": {
        "ordinary": {**_ORDINARY_ROOM, "dense_percent": 20, "cluster_tail_percent": 10},
        "reverberant": {**_ORDINARY_ROOM, "dense_percent": 85, "dense_elevation_deg": 90},
    },
}


def implied_flaws(simulation: Mapping[str, Any]) -> dict[str, Any]:
    """The values that a table's `rig` and `environment` stand for."""
    chosen = (sets.get(str(simulation.get(key)).lower(), {}) for key, sets in _SETS.items())
    return {key: value for values in chosen for key, value in values.items()}


class Flaws(Table):
    environment: Literal["ideal", "ordinary", "reverberant"] = Field(
        default="ideal", description="Sets the keys below that are left out"
    )
    path_tilt_db: float = Field(default=0, ge=0, le=10, description="Each path's own, RMS")
    path_curvature_deg: float = Field(default=0, ge=0, le=45, description="Each path's own, RMS")
    dense_percent: float = Field(
        default=0, ge=0, lt=100, description="Of the power, in one room-wide tail"
    )
    dense_decay_ns: float = Field(default=40, gt=0, le=1e4, description="To 1/e of the power")
    dense_elevation_deg: float = Field(
        default=20, ge=0, le=90, description="How far above and below level it reaches"
    )
    dense_xpr_db: float = Field(default=8, ge=-40, le=100, description="Of all dense multipath")
    cluster_tail_percent: float = Field(
        default=0, ge=0, lt=100, description="Of the power, in tails behind the clusters"
    )
    cluster_tail_decay_ns: float = Field(default=6, gt=0, le=1e3, description="To 1/e of the power")
    cluster_tail_spread_deg: float = Field(
        default=10, gt=0, le=45, description="RMS, across and up"
    )
    blockage_db: float = Field(default=0, ge=0, le=100, description="The strongest path's loss")
    blockage_deg: tuple[float, float] = Field(
        default=(90, 180), description="From and to which azimuth of the antenna"
    )

    rig: Literal["ideal", "ordinary"] = Field(
        default="ideal", description="Sets the keys below that are left out"
    )
    ripple_db: float = Field(default=0, ge=0, le=20, description="Peak to peak, in every path")
    ripple_period_mhz: float | None = Field(
        default=None, gt=0, description="By default, 0.4 of the band"
    )
    tilt_db: float = Field(
        default=0, ge=-40, le=40, description="From the band's start to its stop"
    )
    phase_curvature_deg: float = Field(
        default=0, ge=-720, le=720, description="At the band's edges, against its centre"
    )
    frequency_exponent: float = Field(
        default=0, ge=-4, le=4, description="The field falls as 1 / f to this power"
    )
    echo_ns: tuple[Annotated[float, Field(gt=0, le=1e6)], ...] = Field(
        default=(), description="Delays after which every path repeats"
    )
    echo_db: tuple[Level, ...] = Field(default=(), description="Each echo's level")
    horn_side_lobe_db: float = Field(
        default=-inf, le=-8, allow_inf_nan=True, description="Makes a Gaussian beam a real aperture"
    )
    horn_back_lobe_db: float = Field(default=-inf, le=-10, allow_inf_nan=True)
    horn_width_ratio: float = Field(
        default=1, ge=0.5, le=2, description="The true beam width over the stated one"
    )
    mast_db: Level = Field(default=-inf, description="A scatterer that turns with the antenna")
    mast_distance_m: float = Field(default=0.06, gt=0, le=1, description="Behind the antenna")
    runout_mm: float = Field(default=0, ge=0, le=50, description="How far the arm runs out of true")
    leakage_db: float = Field(
        default=-inf, le=60, allow_inf_nan=True, description="Against the strongest path"
    )
    leakage_delay_ns: float = Field(default=1, ge=-1e6, le=1e6, description="Where it begins")
    cross_polar_db: Level = Field(default=-inf, description="Of each port, in a polarised scan")
    switch_isolation_db: Level = Field(default=-inf, description="From each neighbouring throw")
    drift_db: float = Field(default=0, ge=0, le=20, description="The gain's amplitude")
    drift_deg: float = Field(default=0, ge=0, le=1e4, description="The phase's amplitude")
    drift_period_s: float = Field(default=600, gt=0)
    spoilt_percent: float = Field(
        default=0, ge=0, le=100, description="Sweeps that lose level and phase"
    )
    spoilt_db: Level = Field(default=-10, description="What is left of them")

    @model_validator(mode="before")
    @classmethod
    def _fill_in(cls, data: Any) -> Any:
        if not isinstance(data, Mapping):
            return data
        no_echo = {"echo_db": ()} if data.get("echo_ns") == [] else {}
        return {**implied_flaws(data), **no_echo, **data}

    def model_post_init(self, context: Any) -> None:
        if self.dense_percent + self.cluster_tail_percent >= 100:
            problem = f"with {self.cluster_tail_percent:g}% in cluster tails, no power is left for"
            raise key_error(("dense_percent",), f"{problem} the paths. Lower one of them.")
        if len(self.echo_ns) != len(self.echo_db):
            problem = f"give one level for each delay in echo_ns, which has {len(self.echo_ns)}."
            raise key_error(("echo_db",), problem)
