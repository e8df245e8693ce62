"""Running and resuming a campaign."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Literal

from chansounder import ChansounderError, InputError, StorageError
from chansounder.acquisition._bench._control import RunControl, Stopped
from chansounder.acquisition._bench._limits import beyond_limits
from chansounder.acquisition._bench._operator import Operator
from chansounder.acquisition._bench._rig import Rig, connected_rig
from chansounder.acquisition._bench._signals import termination_as_interrupt, uninterrupted
from chansounder.acquisition._campaign._budget import disk_bytes
from chansounder.acquisition._campaign._campaign import Campaign, load_campaign
from chansounder.acquisition._engine._calibration import needs_cabling
from chansounder.acquisition._engine._check import check_campaign
from chansounder.acquisition._engine._events import Listener, RunFinished, RunStarted
from chansounder.acquisition._engine._log import Announcer
from chansounder.acquisition._engine._lost_axes import recover_lost_axes
from chansounder.acquisition._engine._position_queue import PositionQueue
from chansounder.acquisition._engine._scheduler import Scheduler
from chansounder.acquisition._engine._session_folder import (
    SessionState,
    create_session,
    held,
    read_state,
    require_same_instruments,
    require_same_plan,
    require_space,
)
from chansounder.acquisition._engine._steps import Run
from chansounder.instruments import load_driver
from chansounder.storage import Session, open_session
from chansounder.storage._sessions._session import require_unused


def run_campaign(
    campaign: Campaign,
    session: str | Path,
    *,
    operator: Operator | None = None,
    listeners: Iterable[Listener] = (),
    control: RunControl | None = None,
    transcript: str | Path | None = None,
) -> Session:
    """Measure a campaign into a new session folder.

    Whatever can be refused is refused before anything moves. Without an operator, a campaign that
    needs hands is refused too, unless its bench is simulated. `transcript` names a file to which
    every byte exchanged is appended.
    """
    planned, control = Session(Path(session)), control or RunControl()
    require_unused(planned.path)
    queue = PositionQueue(campaign, planned)
    _preflight(campaign, planned, queue, operator, [])
    with _ready_rig(campaign, control, transcript) as rig:
        created = create_session(planned.path, campaign, rig.identities)
        with held(created):
            announce = Announcer(created.path / "session.log", listeners)
            _conduct(Run(campaign, created, rig, control, operator, announce), queue)
    return created


def resume_session(
    session: str | Path | Session,
    campaign: Campaign | None = None,
    *,
    repeat: Iterable[str] = (),
    accept_change: bool = False,
    operator: Operator | None = None,
    listeners: Iterable[Listener] = (),
    control: RunControl | None = None,
    transcript: str | Path | None = None,
) -> Session:
    """Measure what a session lacks, and the positions in `repeat` afresh.

    `campaign` stands in for the stored one, to give new addresses; its plan must be the same.
    `accept_change` goes on, with a flag, in a scan whose channel is no longer the same.
    """
    opened, control = open_session(session), control or RunControl()
    state = read_state(opened)
    if state.simulated and (campaign is None or campaign._table.bench is None):
        raise InputError(
            f"{opened.path} was simulated, and real sweeps must not join it. "
            "Resume it on SimulatedBench.for_session(session)."
        )
    with held(opened):
        stored = load_campaign(opened.campaign_path)
        campaign = campaign or stored
        require_same_plan(state, campaign, stored)
        if campaign._table.bench is not None and not state.simulated and not stored._table.bench:
            raise InputError(f"{opened.path} is real, and simulated sweeps must not join it.")
        queue = PositionQueue(campaign, opened)
        for name in reversed(list(repeat)):
            queue.repeat_next(queue.named(name))
        announce = Announcer(opened.path / "session.log", listeners)
        if not queue.queue:
            message = f"Nothing is missing from {opened.path}."
            announce(RunFinished(session=opened, outcome="complete", message=message))
            return opened
        _preflight(campaign, opened, queue, operator, state.lost_axes)
        with _ready_rig(campaign, control, transcript) as rig:
            require_same_instruments(state, rig.identities)
            _conduct(Run(campaign, opened, rig, control, operator, announce, accept_change), queue)
    return opened


def _preflight(
    campaign: Campaign,
    session: Session,
    queue: PositionQueue,
    operator: Operator | None,
    lost: list[str],
) -> None:
    # This reads the pattern and calibration files, so that a bad one is refused now.
    check_campaign(campaign)
    needed = sum(
        disk_bytes(campaign, band)
        for position in queue.queue
        for band in campaign._table.bands
        if position.name in queue.to_replace
        or not session.scan_path(position.name, band.name).exists()
    )
    require_space(session.path, needed)
    if operator is not None or campaign._table.bench is not None:
        return
    for chore in _chores(campaign, session, queue, lost):
        raise InputError(
            f"This campaign needs hands, to {chore}. Run it with an operator: without --yes, "
            "or with `operator=` from Python."
        )


def _chores(
    campaign: Campaign, session: Session, queue: PositionQueue, lost: list[str]
) -> Iterator[str]:
    if needs_cabling(campaign, session):
        yield "change the cables for the back-to-back calibration"
    if (position := queue.first_carry()) is not None:
        yield f"carry the antenna to position {position.name!r}"
    for axis in campaign._plan.axes:
        if getattr(load_driver(axis.options.driver), "NEEDS_HANDS", False):
            yield f"turn {axis.instrument!r}"
        if axis.instrument in lost and not axis.options.home_after_reset:
            yield f"home {axis.instrument!r}, which lost its position"


@contextmanager
def _ready_rig(
    campaign: Campaign, control: RunControl, transcript: str | Path | None
) -> Iterator[Rig]:
    try:
        with termination_as_interrupt(), connected_rig(campaign, control, transcript) as rig:
            for problem in beyond_limits(campaign._table, rig.limits()):
                raise InputError(problem)
            yield rig
    except Stopped:
        raise ChansounderError("Stopped while connecting; nothing was measured.") from None


def _conduct(run: Run, queue: PositionQueue) -> None:
    session, state = run.session, read_state(run.session)
    run.rig.wiring.ask_to_turn = run.ask_to_turn
    outcome: Literal["complete", "incomplete", "stopped", "failed"] = "failed"
    cause = ""
    try:
        run.announce(
            RunStarted(
                session=session,
                identities=run.rig.identities,
                sweeps_done=queue.sweeps_done,
                sweeps_total=queue.sweeps_total,
            )
        )
        recover_lost_axes(run, state.lost_axes)
        Scheduler(run, queue).measure_all()
        outcome = "complete" if queue.sweeps_done == queue.sweeps_total else "incomplete"
    except Stopped:
        outcome = "stopped"
    except KeyboardInterrupt:
        outcome = "stopped"
        raise
    except ChansounderError as error:
        cause = f"{error} "
        raise type(error)(f"{error}\n{_progress(session, queue)}") from error
    except Exception as error:
        cause = f"{error!r}. "
        raise
    finally:
        with uninterrupted():
            _wind_down(run, state)
        message = f"{outcome.capitalize()}. {cause}{_progress(session, queue)}"
        run.announce(RunFinished(session=session, outcome=outcome, message=message))


def _wind_down(run: Run, state: SessionState) -> None:
    for problem in run.rig.make_safe():
        run.announce.warn(problem)
    lost = [name for name, axis in run.rig.all_axes.items() if axis.lost]
    if lost != state.lost_axes:
        state.lost_axes = lost
        with suppress(StorageError):
            state.save(run.session.path)


def _progress(session: Session, queue: PositionQueue) -> str:
    if queue.sweeps_done == queue.sweeps_total:
        return f"All {queue.sweeps_total} sweeps are in {session.path}."
    return (
        f"{queue.sweeps_done} of {queue.sweeps_total} sweeps are safe. "
        f"Continue with `chansounder resume {session.path}`."
    )
