"""Which faults are waiting to strike."""

from collections import Counter
from collections.abc import Mapping
from typing import get_args

import numpy as np

from chansounder import InputError
from chansounder._internal import suggest
from chansounder.acquisition._internal import CampaignTable, FaultKind
from chansounder.instruments import (
    AnalyserOptions,
    GeneratorOptions,
    LinkOptions,
)
from chansounder.instruments._internal import AxisOptions, ConnectedOptions

FAULT_KINDS: tuple[str, ...] = get_args(FaultKind)
_OF_ANY_WIRE = ("late-reply", "drop-connection", "silent-peer", "fragments")
_OF_POSITIONERS = (
    "late-busy",
    "stall",
    "stop-short",
    "hit-limit",
    "position-reset",
    "stop-ignored",
)
_OF_THE_WORLD = ("room-change", "disk-full", "file-held")
_OF_GRBL = ("restart-on-open", "work-offset", "inch-reports", "feed-hold", "alarm-lock")
_OF_DRIVERS = {
    "commands-too-fast": ("maturo", "innco"),
    "streamline": ("keysight-pna",),
    **dict.fromkeys(_OF_GRBL, ("grbl", "grbl-linear")),
}


class Faults:
    """A fault is armed as a sweep starts, and strikes at its instrument's next chance."""

    def __init__(self, table: CampaignTable) -> None:
        self._table = table
        self._rng = np.random.default_rng([table.simulation.seed, 1])
        self._planned = [(f, self._victim(f.kind, f.instrument)) for f in table.simulation.faults]
        self._armed: Counter[tuple[str, str]] = Counter()
        self._struck: Counter[str] = Counter()
        self._sweeps = -1
        self.count_sweep()

    @property
    def struck(self) -> Mapping[str, int]:
        return dict(self._struck)

    def count_sweep(self) -> None:
        self._sweeps += 1
        for fault, victim in self._planned:
            by_chance = self._sweeps > 0 and self._rng.random() < fault.probability
            if by_chance or self._sweeps in fault.at_sweeps:
                self._armed[fault.kind, victim] += fault.lasts

    def arm(self, kind: str, instrument: str | None, lasts: int) -> None:
        self._armed[kind, self._victim(kind, instrument)] += lasts

    def strikes(self, kind: str, instrument: str = "") -> bool:
        if not self._armed.get((kind, instrument)):
            return False
        self._armed[kind, instrument] -= 1
        self._struck[kind] += 1
        return True

    def _victim(self, kind: str, instrument: str | None) -> str:
        if kind not in FAULT_KINDS:
            raise InputError(f"There is no fault {kind!r}. {suggest(kind, list(FAULT_KINDS))}")
        if kind in _OF_THE_WORLD:
            return ""
        able = list(self._table.of_kind(AnalyserOptions))
        if kind in _OF_ANY_WIRE:
            able += [name for name, o in self._table.of_kind(ConnectedOptions).items() if o.address]
        elif kind in _OF_POSITIONERS:
            able = list(self._table.of_kind(AxisOptions))
        elif kind in _OF_DRIVERS:
            able = [n for n, o in self._table.instruments.items() if o.driver in _OF_DRIVERS[kind]]
        elif kind.startswith("generator"):
            able = list(self._table.of_kind(GeneratorOptions))
        elif kind.startswith("feedback"):
            able = list(self._table.of_kind(LinkOptions))
        if not able or instrument not in (None, *able):
            whom = (
                "no instrument of this bench"
                if not able
                else f"only {', '.join(dict.fromkeys(able))}"
            )
            raise InputError(f"The fault {kind!r} can strike {whom}. Change or remove it.")
        return instrument or able[0]
