"""A campaign's instruments, simulated and listening."""

from collections.abc import Iterable, Mapping
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from pkgutil import resolve_name
from tempfile import TemporaryDirectory
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from chansounder import InputError, PathTable
from chansounder._internal import suggest
from chansounder.acquisition import Campaign
from chansounder.acquisition._internal import (
    DryRun,
    for_simulators,
    last_readings,
    read_state,
    refuse_unagreed,
    replay_terms,
    stored_campaign,
)
from chansounder.instruments._internal import ConnectedOptions
from chansounder.simulators._bench import Bench
from chansounder.simulators._control_address import ControlAddress
from chansounder.simulators._physics import PhysicalBench
from chansounder.simulators._recording import ReplayBench
from chansounder.simulators._registry import DEVICES, with_stand_ins
from chansounder.simulators._replay_campaign import replay_campaign
from chansounder.simulators._servers import LOOPBACK, listen
from chansounder.simulators._wire import Device
from chansounder.storage import Session, open_session


class SimulatedBench:
    """Servers for every instrument of a campaign, around one physical bench.

    They listen from construction until `close`, or the end of a `with` block. Another package's
    driver is replaced by one of ours of its kind.

    Args:
        campaign: Names the instruments, and in `[simulation]` the channel and the faults.
        speed: 0 never waits, and 1 is real time.
        host: The address to listen on.
    """

    def __init__(
        self,
        campaign: Campaign,
        *,
        speed: float = 0.0,
        host: str = LOOPBACK,
        _recorded: Session | None = None,
    ) -> None:
        campaign = for_simulators(campaign)
        simulated = with_stand_ins(campaign)
        kind = PhysicalBench if _recorded is None else partial(ReplayBench, session=_recorded)
        self._bench: Bench = kind(simulated, speed)
        self._devices: list[Device] = []
        self._open = ExitStack()
        try:
            served = simulated.edited(self._serve_all(simulated, host))
        except BaseException:
            self.close()
            raise
        self._bench.table = served.settings
        dry_run = DryRun(campaign, _recorded.path.resolve() if _recorded else None)
        self.campaign = replace(served, dry_run=dry_run)
        """The campaign with the simulators' addresses. Run this one."""

    @classmethod
    def replaying(
        cls,
        session: str | Path | Session,
        *,
        speed: float = 0.0,
        host: str = LOOPBACK,
        faults: Iterable[Mapping[str, Any]] = (),
    ) -> Self:
        """Serve a recorded or imported session.

        Args:
            session: The session, or its folder.
            speed: 1 is real time, and 0 never waits.
            host: The address to listen on; loopback by default.
            faults: Tables as in `[[simulation.faults]]`.

        Returns:
            A bench that is already listening. Close it, or use it in a `with` statement.
        """
        recorded = open_session(session)
        with ExitStack() as stack:
            campaign = replay_campaign(recorded, Path(stack.enter_context(TemporaryDirectory())))
            if faults := list(faults):
                campaign = campaign.edited({"simulation.faults": faults})
            bench = cls(campaign, speed=speed, host=host, _recorded=recorded)
            bench._open.push(stack.pop_all())
        return bench

    @classmethod
    def for_session(cls, session: str | Path | Session, *, speed: float = 0.0) -> Self:
        """Make the bench on which a simulated or replayed session can be resumed.

        Args:
            session: The session, or its folder.
            speed: 1 is real time, and 0 never waits.

        Returns:
            A bench that is already listening. Close it, or use it in a `with` statement.
        """
        opened = open_session(session)
        replay_of = read_state(opened).replay_of
        refuse_unagreed(replay_terms(opened.path, replay_of), opened.path)
        campaign = stored_campaign(opened)
        # A fault at a given sweep has happened; counting from 1 again would repeat it for ever.
        recurring = [
            fault.model_dump(exclude={"at_sweeps"}, exclude_none=True)
            for fault in campaign.settings.simulation.faults
            if fault.probability
        ]
        campaign = campaign.edited({"simulation.faults": recurring or None})
        bench = cls(campaign, speed=speed, _recorded=open_session(replay_of) if replay_of else None)
        # Past a damaged scan the axes stay at zero, which the resume treats as a lost position.
        with suppress(InputError):
            for name, reading in last_readings(campaign, opened).items():
                bench._bench.motors[name].turn_by_hand(reading)
        return bench

    @property
    def speed(self) -> float:
        """How many times faster than real time it runs; 0 never waits. It can be set."""
        return self._bench.clock.speed

    @speed.setter
    def speed(self, speed: float) -> None:
        self._bench.clock.set_speed(speed)

    @property
    def rf_on(self) -> bool:
        """Whether the analyser or the generator transmits."""
        return self._bench.analyser_on or self._bench.source.on

    @property
    def moving(self) -> bool:
        """Whether any axis moves."""
        return any(motor.moving for motor in self._bench.motors.values())

    @property
    def faults_struck(self) -> Mapping[str, int]:
        """How often each kind of fault has struck."""
        return dict(self._bench.faults.struck)

    def true_paths(
        self, position: str, band: str | None = None, time_s: ArrayLike | None = None
    ) -> PathTable:
        """What the bench plays.

        Args:
            position: A position's name.
            band: A band's name; by default, the first.
            time_s: One or more moments from the scan's start. By default the walkers are left out.

        Returns:
            The specular paths, seen from the scanned end; for each moment, with their Doppler.
        """
        if not isinstance(self._bench, PhysicalBench):
            raise InputError("A replay has no true paths; estimate them from the session.")
        scene = self._bench.scene
        bands = [found for found in self.campaign.bands if band in (None, found.name)]
        if position not in scene.positions or not bands:
            raise InputError(f"The campaign has no position {position!r} in band {band!r}.")
        with self._bench.clock.lock:
            paths, walkers = scene.paths(position, bands[0]), scene.walkers(position, bands[0])
        if time_s is None:
            return paths
        moments = (walkers.snapshot(paths, moment_s) for moment_s in np.ravel(time_s))
        return PathTable.concatenate(moments).with_columns(position=position, band=bands[0].name)

    def go_to(self, position: str) -> None:
        """Carry the antennas to a position, for a client that is not our scheduler.

        Args:
            position: A position's name.
        """
        known = {found.name: found for found in self.campaign.positions}
        if position not in known:
            raise InputError(
                f"There is no position {position!r}. {suggest(position, [*known][:50])}"
            )
        with self._bench.clock.lock:
            self._bench.enter(known[position])

    def inject(self, fault: str, instrument: str | None = None, *, lasts: int = 1) -> None:
        """Make a fault strike at the next chance.

        Args:
            fault: A `kind` of `[[simulation.faults]]`.
            instrument: Its victim; by default, the first that can have it.
            lasts: How many times in a row it strikes.
        """
        with self._bench.clock.lock:
            self._bench.faults.arm(fault, instrument, lasts)

    def close(self) -> None:
        """Stop all its servers."""
        self._bench.clock.closed = True
        self._open.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _serve_all(self, campaign: Campaign, host: str) -> dict[Any, Any]:
        """Start the servers, and return the changes that point a campaign at them."""
        controllers: dict[tuple[str | None, str], list[str]] = {}
        changes: dict[Any, Any] = {}
        for name, options in campaign.settings.of_kind(ConnectedOptions).items():
            device = DEVICES[options.driver.removesuffix("-linear")]
            controllers.setdefault((device, options.address), []).append(name)
            if options.visa_library is not None:
                changes["instruments", name, "visa_library"] = None
        for (device, address), names in controllers.items():
            served = None
            if device is not None:
                self._devices.append(
                    resolve_name(f"{__package__}._devices.{device}")(self._bench, names)
                )
                served = listen(self._devices[-1], address, host, self._open)
            changes |= {("instruments", name, "address"): served for name in names}
        changes["bench.address"] = listen(ControlAddress(self._bench, []), "", host, self._open)
        return changes
