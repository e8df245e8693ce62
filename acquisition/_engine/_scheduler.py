"""Going through the positions, and doing what the operator asks for on the way."""

from contextlib import ExitStack
from functools import partial

from chansounder import InputError, Position
from chansounder.acquisition._bench._environment import Request
from chansounder.acquisition._campaign._schema_parts import BandTable
from chansounder.acquisition._engine._calibration import calibrate_back_to_back, needs_cabling
from chansounder.acquisition._engine._continuous_turn import ContinuousTurn
from chansounder.acquisition._engine._depth import DepthWatch
from chansounder.acquisition._engine._events import Notice
from chansounder.acquisition._engine._open_scan import OpenScan
from chansounder.acquisition._engine._session_folder import append_position, set_aside
from chansounder.acquisition._engine._steps import Run
from chansounder.acquisition._engine._time_turn import TimeTurn
from chansounder.acquisition._engine._turn import Turn


class Scheduler:
    def __init__(self, run: Run, watch: DepthWatch | None) -> None:
        self._run, self._queue, self._watch = run, run.queue, watch
        self._current: Position | None = None
        self._started = False
        scan = run.campaign.settings.scan
        self._turn_class = TimeTurn if scan.over_time else ContinuousTurn if scan.is_timed else Turn

    def measure_all(self) -> None:
        run, queue = self._run, self._queue
        if queue.waiting and needs_cabling(run.campaign, run.session):
            calibrate_back_to_back(run)
        while True:
            self._current = None
            self._obey_commands()
            if not queue.waiting:
                return
            run.checkpoint()
            self._current, self._started = queue.waiting.popleft(), False
            self._measure(self._current)

    def _measure(self, position: Position) -> None:
        run, queue = self._run, self._queue
        run.begin("measuring")
        carry = queue.needs_carrying(position, queue.standing_at)
        message = _directions(position, [c.end for c in run.campaign.plan.carriers])
        run.ask(Request(kind="position", message=message, position=position, needs_hands=carry))
        if self._obey_commands():
            return
        queue.standing_at, self._started = position, True
        bands = run.campaign.settings.bands
        if position.name in queue.to_replace:
            for band in bands:
                if (path := run.session.scan_path(position.name, band.name)).exists():
                    run.wait_for_file(partial(set_aside, path))
            queue.note_replaced(position)
        unfinished = [band for band in bands if not queue.has(position, band.name)]
        together = run.campaign.settings.scan.bands_in_one_turn and self._turn_class is Turn
        for group in [unfinished] if together else [[band] for band in unfinished]:
            if not self._turn(position, group):
                return

    def _turn(self, position: Position, group: list[BandTable]) -> bool:
        bands = self._run.campaign.settings.bands
        first = self._queue.positions.index(position) * len(bands)
        with ExitStack() as stack:
            scans = []
            for band in group:
                scans.append(OpenScan(self._run, position, band, first + bands.index(band)))
                stack.callback(scans[-1].writer.close)
            turn = self._turn_class(self._run, scans, self._watch)
            return turn.measure(self._obey_commands)

    def _obey_commands(self) -> bool:
        """Returns whether the present position is to be left."""
        commands, current = self._run.control.state.take_commands(), self._current
        leave = commands.skip and current is not None
        if leave and current is not None:
            self._run.announce(Notice(message=f"Skipped {current.name}."))
        for position in commands.additions:
            try:
                append = partial(append_position, self._run.session, position)
                self._queue.add(self._run.wait_for_file(append))
            except InputError as error:
                self._run.announce.warn(f"Cannot add {position.name!r}: {error}")
        for name in commands.repeats:
            try:
                leave |= self._repeat(name, leave)
            except InputError as error:
                self._run.announce.warn(str(error))
        return leave

    def _repeat(self, name: str | None, leaving: bool) -> bool:
        queue, current = self._queue, self._current
        again = queue.standing_at if name is None else queue.named(name)
        if again is None:
            raise InputError("Nothing has been measured yet, so there is nothing to repeat.")
        # Asked for at the prompt for the next position, the repeat comes before that one.
        postponed = current is not None and not self._started and not leaving
        if postponed and current is not None:
            queue.waiting.appendleft(current)
        queue.repeat_next(again)
        self._run.announce(Notice(message=f"{again.name} will be measured again."))
        return postponed or again == current


def _directions(position: Position, carried: list[str]) -> str:
    ends = {"tx": ("transmitter", position.tx_m), "rx": ("receiver", position.rx_m)}
    places = [
        f"{word} at ({', '.join(f'{round(x, 3):g}' for x in at)}) m"
        + (", where its stages take it" if end in carried else "")
        for end, (word, at) in ends.items()
        if at
    ]
    separator = "; " if carried else ", "
    return f"Set up position {position.name}{': ' if places else ''}{separator.join(places)}."
