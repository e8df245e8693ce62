"""Running and resuming a campaign."""

from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager, nullcontext, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Literal

from chansounder import ChansounderError, InputError, InstrumentError, StorageError
from chansounder._internal import quoted
from chansounder.acquisition._bench._control import RunControl, Stopped
from chansounder.acquisition._bench._environment import Operator
from chansounder.acquisition._bench._guard import UnsafeError, guarded
from chansounder.acquisition._bench._limits import (
    beyond_limits,
    ignored_settings,
    preset_warnings,
)
from chansounder.acquisition._bench._rig import Rig, connected_rig
from chansounder.acquisition._campaign._agreement import require_agreed, stored_campaign
from chansounder.acquisition._campaign._budget import disk_bytes
from chansounder.acquisition._campaign._campaign import Campaign, load_campaign
from chansounder.acquisition._campaign._continuous_checks import motion_warnings
from chansounder.acquisition._campaign._rounds import in_rounds
from chansounder.acquisition._engine._calibration import needs_cabling
from chansounder.acquisition._engine._depth import DepthWatch
from chansounder.acquisition._engine._events import (
    Announcer,
    BenchUnsafe,
    Listener,
    RunFinished,
    RunStarted,
)
from chansounder.acquisition._engine._lost_axes import Doubt, find_doubts, mend_doubts, park
from chansounder.acquisition._engine._position_queue import PositionQueue
from chansounder.acquisition._engine._references import read_named_files
from chansounder.acquisition._engine._scheduler import Scheduler
from chansounder.acquisition._engine._session_folder import (
    SessionState,
    as_begun,
    create_session,
    held,
    read_state,
    require_new,
    require_same_instruments,
    require_same_plan,
    require_space,
    set_damaged_aside,
)
from chansounder.acquisition._engine._steps import Run
from chansounder.storage import Session, open_session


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
    needs hands is refused too, unless its bench is simulated.

    Args:
        campaign: What to measure.
        session: The folder, which must be new or empty.
        operator: Called for each step that may need hands; see `Request`.
        listeners: Each is called with every `Event`, on the measuring thread.
        control: Pauses, stops or steers the run from elsewhere.
        transcript: A file to which every byte exchanged is appended.

    Returns:
        The session. It lacks sweeps if the run was stopped, or positions were skipped.
    """
    planned, control = Session(Path(session)), control or RunControl()
    require_new(planned.path, transcript)
    queue = PositionQueue(campaign, planned)
    _preflight(campaign, planned, queue, operator, [])
    if transcript is not None and Path(transcript).resolve().parent == planned.path.resolve():
        planned.path.mkdir(parents=True, exist_ok=True)
    with _ready_rig(campaign, control, transcript) as rig:
        doubts = find_doubts(campaign, planned, rig, [], _is_attended(campaign, operator))
        created = create_session(planned.path, campaign, rig.identities, transcript)
        with held(created) as warnings:
            announce = Announcer(created.path / "session.log", listeners)
            run = Run(campaign, created, rig, control, operator, announce)
            _run_guarded(run, queue, doubts, warnings)
    return created


def resume_session(
    session: str | Path | Session,
    campaign: Campaign | None = None,
    *,
    repeat: Iterable[str] = (),
    accept_change: bool = False,
    complete: bool = False,
    operator: Operator | None = None,
    listeners: Iterable[Listener] = (),
    control: RunControl | None = None,
    transcript: str | Path | None = None,
) -> Session:
    """Measure what a session lacks.

    Args:
        session: The session, or its folder.
        campaign: Stands in for the stored one, to give new addresses. Its plan must be the same.
        repeat: Names of positions to measure afresh. Their scans move to scans/superseded.
        accept_change: Go on, with a flag, in a scan whose channel is no longer the same; and
            along a route on which `depth_db` finds something amiss.
        complete: Take every planned sweep, as if the campaign had no `depth_db`.
        operator: Called for each step that may need hands; see `Request`.
        listeners: Each is called with every `Event`, on the measuring thread.
        control: Pauses, stops or steers the run from elsewhere.
        transcript: A file to which every byte exchanged is appended.

    Returns:
        The session. It lacks sweeps if the run was stopped, or positions were skipped.
    """
    opened, control = open_session(session), control or RunControl()
    state = read_state(opened)
    if state.simulated and (campaign is None or campaign.settings.bench is None):
        raise InputError(
            f"{opened.path} was simulated, and real sweeps must not join it. "
            "Resume it on SimulatedBench.for_session(session)."
        )
    with held(opened) as warnings:
        stored = stored_campaign(opened)
        campaign = as_begun(campaign or load_campaign(opened.campaign_path), state.plan)
        require_same_plan(state, campaign, stored)
        if complete:
            campaign = replace(campaign.edited({"scan.depth_db": None}), dry_run=campaign.dry_run)
        if campaign.settings.bench and not (state.simulated or stored.settings.bench):
            raise InputError(f"{opened.path} is real, and simulated sweeps must not join it.")
        announce = Announcer(opened.path / "session.log", listeners)
        for warning in set_damaged_aside(opened, campaign):
            announce.warn(warning)
        queue = PositionQueue(campaign, opened)
        for name in reversed(list(repeat)):
            queue.repeat_next(queue.named(name))
        if not queue.waiting:
            message = f"Nothing is missing from {opened.path}."
            announce(RunFinished(session=opened, outcome="complete", message=message))
            return opened
        _preflight(campaign, opened, queue, operator, state.lost_axes)
        with _ready_rig(campaign, control, transcript) as rig:
            require_same_instruments(state, rig.identities)
            attended = _is_attended(campaign, operator)
            doubts = find_doubts(campaign, opened, rig, state.lost_axes, attended)
            _expect_same_correction(rig, opened, accept_change)
            run = Run(campaign, opened, rig, control, operator, announce, accept_change)
            _run_guarded(run, queue, doubts, warnings)
    return opened


def _preflight(
    campaign: Campaign,
    session: Session,
    queue: PositionQueue,
    operator: Operator | None,
    lost: list[str],
) -> None:
    require_agreed(campaign)
    read_named_files(campaign)
    for problem in motion_warnings(campaign):
        if problem.values.get("refused"):
            raise InputError(problem)
    needed = sum(
        disk_bytes(campaign, band)
        for position in queue.waiting
        for band in campaign.settings.bands
        if position.name in queue.to_replace
        or not session.scan_path(position.name, band.name).exists()
    )
    require_space(session.path, needed)
    if _is_attended(campaign, operator):
        return
    for chore in _chores(campaign, session, queue, lost):
        raise InputError(
            f"This campaign needs hands, to {chore}. Run it with an operator: without --yes, "
            "or with `operator=` from Python."
        )


def _is_attended(campaign: Campaign, operator: Operator | None) -> bool:
    return operator is not None or campaign.settings.bench is not None


def _chores(
    campaign: Campaign, session: Session, queue: PositionQueue, lost: list[str]
) -> Iterator[str]:
    if needs_cabling(campaign, session):
        yield "change the cables for the back-to-back calibration"
    if (position := queue.first_carry()) is not None:
        yield f"carry an antenna to position {position.name!r}, since no stage does (carried_by)"
    for axis in campaign.plan.axes:
        if axis.capabilities.needs_hands:
            yield f"{axis.unit.verb} {axis.instrument!r}"
        if axis.instrument in lost and not axis.options.home_after_reset:
            yield f"home {axis.instrument!r}, which lost its position"


@contextmanager
def _ready_rig(
    campaign: Campaign, control: RunControl, transcript: str | Path | None
) -> Iterator[Rig]:
    try:
        with connected_rig(campaign, control, transcript) as rig:
            for problem in beyond_limits(campaign.settings, rig.limits()):
                raise InputError(problem)
            yield rig
    except Stopped:
        raise ChansounderError("Stopped while connecting; nothing was measured.") from None


def _expect_same_correction(rig: Rig, session: Session, accept_change: bool) -> None:
    for summary in session.summaries:
        settings = summary.metadata.get("settings", {}).get("analyser", {})
        if "correction" not in settings:
            # The first release left a NanoVNA's own calibration as it was.
            rig.sweeper.raw = False
        elif settings["correction"] is not None and not accept_change:
            rig.sweeper.corrections[summary.band] = settings["correction"]


def _run_guarded(run: Run, queue: PositionQueue, doubts: list[Doubt], warnings: list[str]) -> None:
    session, state = run.session, read_state(run.session)
    run.campaign, rounds = in_rounds(run.campaign)
    run.rig.wiring.ask_to_move = run.ask_to_move
    for name, axis in run.rig.all_axes.items():
        axis.watch = partial(run.tell_reading, name)
    watching = closing(DepthWatch(run, queue, rounds)) if rounds else nullcontext()
    outcome: Literal["complete", "incomplete", "stopped", "failed"] = "failed"
    cause = ""
    try:
        try:
            with watching as watch, guarded(run.rig):
                for doubt in doubts:
                    doubt.axis.lost = True
                _start(run, queue, warnings)
                mend_doubts(run, doubts)
                park(session, None)
                Scheduler(run, queue, watch).measure_all()
        finally:
            shrunk = _wind_down(run, queue, state)
        if shrunk:
            raise StorageError(
                f"Scans of {', '.join(shrunk[:5])} were replaced, moved or deleted during the run."
            )
        outcome = "complete" if queue.sweeps_done == queue.sweeps_total else "incomplete"
    except Stopped:
        outcome = "stopped"
    except KeyboardInterrupt:
        outcome = "stopped"
        raise
    except UnsafeError as error:
        for problem in error.problems:
            run.announce(BenchUnsafe(message=problem))
        cause = f"{error} "
        raise InstrumentError(f"{error}\n{_progress(session, queue)}") from error
    except ChansounderError as error:
        cause = f"{error} "
        raise type(error)(f"{error}\n{_progress(session, queue)}") from error
    except Exception as error:
        cause = f"{error!r}. "
        raise
    finally:
        is_emergency = outcome == "stopped" and run.control.state.emergency
        ending = "Emergency stop" if is_emergency else outcome.capitalize()
        message = f"{ending}. {cause}{_progress(session, queue)}"
        run.announce(
            RunFinished(session=session, outcome=outcome, message=message, cause=cause.strip())
        )


def _start(run: Run, queue: PositionQueue, warnings: list[str]) -> None:
    rig, table = run.rig, run.campaign.settings
    counts = {"sweeps_done": queue.sweeps_done, "sweeps_total": queue.sweeps_total}
    run.announce(RunStarted(session=run.session, identities=rig.identities, **counts))
    for warning in warnings:
        run.announce.warn(warning)
    if not rig.environment.replaying:
        for warning in (*preset_warnings(table, rig.is_corrected()), *ignored_settings(table)):
            rig.wiring.note(warning)
    run.tell_notes()


def _wind_down(run: Run, queue: PositionQueue, state: SessionState) -> list[str]:
    """Returns the positions whose scans have shrunk."""
    lost = [name for name, axis in run.rig.all_axes.items() if axis.lost or axis.doubted]
    if lost != state.lost_axes:
        state.lost_axes = lost
        with suppress(StorageError):
            state.save(run.session.path)
    park(run.session, run.rig)
    run.tell_notes()
    return queue.recount(run.session)


def _progress(session: Session, queue: PositionQueue) -> str:
    if queue.sweeps_done == queue.sweeps_total:
        return f"All {queue.sweeps_total} sweeps are in {session.path}."
    return (
        f"{queue.sweeps_done} of {queue.sweeps_total} sweeps are safe. "
        f"Continue with `chansounder resume {quoted(session.path)}`."
    )
