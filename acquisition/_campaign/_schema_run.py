"""The tables of a campaign file that say how a run behaves, and what the simulators do."""

from typing import Any, Literal

from pydantic import Field

from chansounder._internal import Table, key_error
from chansounder.acquisition._campaign._schema_flaws import Flaws
from chansounder.acquisition._campaign._schema_parts import Name, Point, Text
from chansounder.instruments import AnalyserOptions, GeneratorOptions, LinkOptions, SwitchOptions
from chansounder.instruments._internal import AxisOptions, ConnectedOptions


class QualityTable(Table):
    min_snr_db: float = Field(
        default=15, description="The delay profile's peak over its noise floor"
    )
    overload_dbm: float = Field(default=10, description="The most that the receiver takes")
    max_pointing_error_deg: float = Field(default=0.1, gt=0)
    max_position_error_mm: float = Field(default=0.05, gt=0)
    max_drift_deg: float = Field(
        default=45, gt=0, description="Fibre phase, from one sweep to the next"
    )
    max_change_db: float = Field(
        default=-15, description="A closing sweep's difference from its row"
    )

    def largest_error(self, linear: bool) -> float:
        """Of an axis's reading, in its own unit."""
        return self.max_position_error_mm if linear else self.max_pointing_error_deg


class RecoveryTable(Table):
    retries: int = Field(default=4, ge=0, le=1000, description="Further tries at a failed step")
    wait_s: float = Field(
        default=2, ge=0, le=3600, description="Before the first; it triples each time"
    )
    keep_bad_sweeps: bool = Field(
        default=False,
        description="Store, flagged, a sweep that stays unusable, instead of stopping",
    )


class BenchTable(Table):
    address: str = Field(
        pattern=r"^TCPIP::[^:]+::\d{1,5}::SOCKET$", description="Written by `simulate`"
    )


_FAULTS_BY_VICTIM: dict[type | tuple[str, ...] | None, tuple[str, ...]] = {
    ConnectedOptions: ("late-reply", "drop-connection", "silent-peer", "fragments"),
    AnalyserOptions: (
        *("cut-block", "line-feeds-in-block", "no-final-line-feed", "late-status"),
        *("wrong-sweep-type", "wrong-data-format", "wrong-byte-order", "missing-measurement"),
        *("power-cycle", "slow-sweep", "halted-sweep", "non-finite", "overload", "rf-stuck"),
        *("calibration-lost", "panel-corrections", "old-firmware", "reverse-trace"),
        *("two-port-calibration", "three-port-calibration", "four-port-calibration"),
    ),
    AxisOptions: (
        *("late-busy", "stall", "stop-short", "hit-limit", "position-reset", "stop-ignored"),
        *("runaway", "overrun", "homing-ignored"),
    ),
    GeneratorOptions: ("generator-unlocked", "generator-unlevelled", "generator-mistuned"),
    SwitchOptions: ("switch-stuck", "switch-reset"),
    LinkOptions: ("feedback-lost",),
    ("keysight-pna",): ("streamline",),
    ("nanovna-v2",): ("litevna",),
    ("copper-mountain",): ("linux-server",),
    ("maturo", "innco"): ("commands-too-fast",),
    ("grbl",): (
        *("restart-on-open", "work-offset", "inch-reports", "feed-hold", "alarm-lock"),
        "coarse-steps",
    ),
    ("thorlabs-apt",): ("jog-bits", "power-up-homing"),
    ("grbl", "newport-esp"): ("low-top-speed",),
    ("grbl", "newport-esp", "zaber", "maturo", "innco"): ("short-travel",),
    None: ("room-change", "disk-full", "file-held"),
}
FAULT_VICTIMS = {kind: victim for victim, kinds in _FAULTS_BY_VICTIM.items() for kind in kinds}
"""What each can strike: a kind of instrument, those drivers in either form, or None, the bench."""


class FaultTable(Table):
    kind: Literal[*FAULT_VICTIMS]  # type: ignore[valid-type]
    instrument: Name | None = Field(
        default=None, description="By default, the first that can have it"
    )
    at_sweeps: tuple[int, ...] = Field(
        default=(), description="Counted from 1; 0 is before the run"
    )
    probability: float = Field(default=0, ge=0, le=1, description="The chance at each sweep")
    lasts: int = Field(default=1, ge=1, description="How many times in a row it strikes")

    def model_post_init(self, context: Any) -> None:
        if not self.at_sweeps and not self.probability:
            raise key_error(("at_sweeps",), "say when it strikes, with at_sweeps or probability.")


class WalkerTable(Table):
    from_m: Point = Field(description="Where the walker's chest is when the scan starts")
    to_m: Point | None = Field(default=None, description="Where they turn round; else they stand")
    speed_m_s: float = Field(default=1.2, ge=0, le=100)
    width_m: float = Field(default=0.4, ge=0.001, le=100)
    fade_db: float = Field(default=20, ge=0, le=100, description="In the middle of their shadow")
    rcs_dbsm: float = Field(
        default=-5,
        le=60,
        allow_inf_nan=True,
        description="Their echo's cross-section; -inf is none",
    )


class SimulationTable(Flaws):
    seed: int = Field(default=0, ge=0)
    paths: Text | None = Field(default=None, description="A path table")
    room: Text | None = Field(default=None, description="A room file, to be ray-traced")
    model: Text | None = Field(
        default=None, description="A model file, or a published model's name"
    )
    noise_floor_dbm_hz: float | None = Field(
        default=None, le=0, description="The analyser's by default"
    )
    fibre_length_m: float = Field(default=300, ge=0, le=1e5)
    fibre_swing_k: float = Field(default=6, ge=0, le=100, description="The temperature's amplitude")
    fibre_period_s: float = Field(default=4000, gt=0, description="The temperature's period")
    backlash_deg: float = Field(
        default=0, ge=0, le=10, description="Play between motor and antenna"
    )
    pointing_jitter_deg: float = Field(
        default=0, ge=0, le=10, description="Unseen by the controller"
    )
    backlash_mm: float = Field(default=0, ge=0, le=10, description="That of a linear stage")
    position_jitter_mm: float = Field(
        default=0, ge=0, le=10, description="Unseen by a linear stage's controller"
    )
    speed_ripple_percent: float = Field(
        default=0, ge=0, le=50, description="The amplitude, in a move's steady part"
    )
    speed_ripple_period_s: float = Field(default=5, gt=0)
    latency_ms: float = Field(
        default=0, ge=0, le=1000, description="The least round trip to a positioner"
    )
    latency_jitter_ms: float = Field(
        default=0, ge=0, le=1000, description="RMS, on top of every instrument's round trip"
    )
    band_change_ghz: tuple[float, ...] = Field(
        default=(), description="Where the analyser pauses in a sweep, without saying so"
    )
    band_change_ms: float = Field(default=10, ge=0, le=1e4, description="Each such pause")
    pseudo_terminals: bool = Field(
        default=False, description="Serve serial ports as devices, not on TCP"
    )
    walkers: tuple[WalkerTable, ...] = Field(default=(), max_length=100)
    faults: tuple[FaultTable, ...] = ()

    def model_post_init(self, context: Any) -> None:
        super().model_post_init(context)
        given = [key for key in ("paths", "room", "model") if getattr(self, key) is not None]
        if len(given) > 1:
            raise key_error((given[1],), f"the channel comes from {given[0]} already. Keep one.")
