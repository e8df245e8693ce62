"""Which faults are waiting to strike."""

from collections import Counter

import numpy as np

from chansounder import InputError
from chansounder._internal import suggest
from chansounder.acquisition._internal import FAULT_VICTIMS, CampaignTable
from chansounder.instruments import AnalyserOptions


class Faults:
    """A fault is armed as a sweep starts, and strikes at its instrument's next chance."""

    def __init__(self, table: CampaignTable) -> None:
        self._settings = table
        self._rng = np.random.default_rng([table.simulation.seed, 1])
        self._planned = [(f, self._victim(f.kind, f.instrument)) for f in table.simulation.faults]
        self._armed: Counter[tuple[str, str]] = Counter()
        self.struck: Counter[str] = Counter()
        self._lasting: set[tuple[str, str]] = set()
        self.running_away: set[str] = set()
        """While an axis does, time must not skip to the end of a move."""
        self._sweeps = -1
        self.count_sweep()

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
        self.struck[kind] += 1
        return True

    def suffers(self, kind: str, instrument: str) -> bool:
        """For a fault that stays, once it has struck."""
        if (kind, instrument) not in self._lasting and self.strikes(kind, instrument):
            self._lasting.add((kind, instrument))
        return (kind, instrument) in self._lasting

    def _victim(self, kind: str, instrument: str | None) -> str:
        if kind not in FAULT_VICTIMS:
            raise InputError(f"There is no fault {kind!r}. {suggest(kind, list(FAULT_VICTIMS))}")
        if (victim := FAULT_VICTIMS[kind]) is None:
            return ""
        instruments = self._settings.instruments.items()
        if isinstance(victim, tuple):
            able = [name for name, o in instruments if o.driver.removesuffix("-linear") in victim]
        else:
            able = [name for name, o in instruments if isinstance(o, victim)]
        # By default the wire's faults strike the analyser.
        able.sort(key=lambda name: name not in self._settings.of_kind(AnalyserOptions))
        if not able or instrument not in (None, *able):
            whom = f"only {', '.join(able)}" if able else "no instrument of this bench"
            raise InputError(f"The fault {kind!r} can strike {whom}. Change or remove it.")
        return instrument or able[0]
