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
from chansounder.acquisition._bench._limits import beyond_limits, ignored_settings, preset_warnings
from chansounder.acquisition._bench._rig import connected_rig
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
    planned = Session(Path(session))
    require_new(planned.path, transcript)
    queue, announce = PositionQueue(campaign, planned), Announcer(planned, listeners)
    run = Run(
        campaign, planned, SessionState({}), queue, control or RunControl(), operator, announce
    )
    with _connected(run, transcript) as doubts:
        run.state = create_session(planned.path, campaign, run.rig.identities, transcript)
        with held(planned) as warnings:
            _run_guarded(run, doubts, warnings)
    return planned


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
        announce = Announcer(opened, listeners)
        for warning in set_damaged_aside(opened, campaign):
            announce.warn(warning)
        queue = PositionQueue(campaign, opened)
        for name in reversed(list(repeat)):
            queue.repeat_next(queue.named(name))
        if not queue.waiting:
            message = f"Nothing is missing from {opened.path}."
            announce(RunFinished(session=opened, outcome="complete", message=message))
            return opened
        run = Run(campaign, opened, state, queue, control, operator, announce, accept_change)
        with _connected(run, transcript) as doubts:
            _expect_same_correction(run)
            _run_guarded(run, doubts, warnings)
    return opened


@contextmanager
def _connected(run: Run, transcript: str | Path | None) -> Iterator[list[Doubt]]:
    """Refuse all that can be refused, and give the run its rig. Nothing moves."""
    _preflight(run)
    folder = run.session.path
    if transcript is not None and Path(transcript).resolve().parent == folder.resolve():
        folder.mkdir(parents=True, exist_ok=True)
    try:
        with connected_rig(run.campaign, run.control, transcript) as run.rig:
            for problem in beyond_limits(run.campaign.settings, run.rig.limits()):
                raise InputError(problem)
            require_same_instruments(run.state, run.rig.identities)
            yield find_doubts(run)
    except Stopped:
        raise ChansounderError("Stopped while connecting; nothing was measured.") from None


def _preflight(run: Run) -> None:
    campaign, session, queue = run.campaign, run.session, run.queue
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
    if not run.is_attended and (chore := next(_chores(run), None)):
        raise InputError(
            f"This campaign needs hands, to {chore}. Run it with an operator: without --yes, "
            "or with `operator=` from Python."
        )


def _chores(run: Run) -> Iterator[str]:
    if needs_cabling(run.campaign, run.session):
        yield "change the cables for the back-to-back calibration"
    if (position := run.queue.first_carry()) is not None:
        yield f"carry an antenna to position {position.name!r}, since no stage does (carried_by)"
    for axis in run.campaign.plan.axes:
        if axis.capabilities.needs_hands:
            yield f"{axis.unit.verb} {axis.instrument!r}"
        if axis.instrument in run.state.lost_axes and not axis.options.home_after_reset:
            yield f"home {axis.instrument!r}, which lost its position"


def _expect_same_correction(run: Run) -> None:
    for summary in run.session.summaries:
        settings = summary.metadata.get("settings", {}).get("analyser", {})
        if "correction" not in settings:
            # The first release left a NanoVNA's own calibration as it was.
            run.rig.sweeper.raw = False
        elif settings["correction"] is not None and not run.accept_change:
            run.rig.sweeper.corrections[summary.band] = settings["correction"]


def _run_guarded(run: Run, doubts: list[Doubt], warnings: list[str]) -> None:
    session, queue = run.session, run.queue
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
                _start(run, warnings)
                mend_doubts(run, doubts)
                park(session, None)
                Scheduler(run, watch).measure_all()
        finally:
            shrunk = _wind_down(run)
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
        raise InstrumentError(f"{error}\n{_progress(run)}") from error
    except ChansounderError as error:
        cause = f"{error} "
        raise type(error)(f"{error}\n{_progress(run)}") from error
    except Exception as error:
        cause = f"{error!r}. "
        raise
    finally:
        is_emergency = outcome == "stopped" and run.control.state.emergency
        ending = "Emergency stop" if is_emergency else outcome.capitalize()
        message = f"{ending}. {cause}{_progress(run)}"
        run.announce(
            RunFinished(session=session, outcome=outcome, message=message, cause=cause.strip())
        )


def _start(run: Run, warnings: list[str]) -> None:
    rig, table = run.rig, run.campaign.settings
    counts = {"sweeps_done": run.queue.sweeps_done, "sweeps_total": run.queue.sweeps_total}
    run.announce(RunStarted(session=run.session, identities=rig.identities, **counts))
    for warning in warnings:
        run.announce.warn(warning)
    if not rig.environment.replaying:
        for warning in (*preset_warnings(table, rig.is_corrected()), *ignored_settings(table)):
            rig.wiring.note(warning)
    run.tell_notes()


def _wind_down(run: Run) -> list[str]:
    """Returns the positions whose scans have shrunk."""
    lost = [name for name, axis in run.rig.all_axes.items() if axis.lost or axis.doubted]
    if lost != run.state.lost_axes:
        run.state.lost_axes = lost
        with suppress(StorageError):
            run.state.save(run.session.path)
    park(run.session, run.rig)
    run.tell_notes()
    return run.queue.recount()


def _progress(run: Run) -> str:
    done, total = run.queue.sweeps_done, run.queue.sweeps_total
    if done == total:
        return f"All {total} sweeps are in {run.session.path}."
    resume = f"chansounder resume {quoted(run.session.path)}"
    return f"{done} of {total} sweeps are safe. Continue with `{resume}`."
