"""The Bench page: the connection test, the positioners by hand, and sweeps for aligning."""

import html
import math
from functools import partial

from PySide6.QtWidgets import QTextEdit, QWidget

from chansounder.acquisition import SelfTestStep
from chansounder.acquisition._internal import PlannedAxis
from chansounder.gui import _widgets as w
from chansounder.gui._bench._axis_row import AxisRow
from chansounder.gui._bench._connection import Alignment, Connection
from chansounder.gui._format import reword_keys
from chansounder.gui._plots._plot import Plot
from chansounder.gui._runs import Runs
from chansounder.gui._services import UiServices
from chansounder.gui._theme import current_theme
from chansounder.instruments._internal import AxisOptions

_NOT_CONNECTED = "Not connected. Connecting moves nothing and turns no RF on."
_DOING = {"connecting": "Connecting…", "testing": "The self-test has the instruments."}
_LOOKS = {"passed": "good", "warning": "warning", "failed": "error", "skipped": "muted"}


class BenchPage(QWidget):
    def __init__(self, ui: UiServices, runs: Runs) -> None:
        super().__init__()
        self._ui, self._runs = ui, runs
        self.axes: dict[str, AxisRow] = {}
        self._best_db = -math.inf
        self.shown: Connection | None = None
        """The latest connection, whose self-test stays in view after it has closed."""
        self._axis_rows = w.column()
        self._axis_card = w.card(self._axis_rows)
        self._plots = [Plot(ui, name) for name in ("Magnitude", "Phase", "Delay profile")]
        sweep = w.split("bench-sweep", dict.fromkeys(self._plots[:2], 500))
        plots = w.split("bench-plots", {sweep: 280, self._plots[2]: 340}, vertical=True)
        self.verdict, self.steps = w.label(wrap=True), QTextEdit(readOnly=True)
        selftest = w.card(w.label("Self-test", "heading"), self.verdict, self.steps)
        self._views = w.stack(w.column(self._axis_card, plots), selftest)
        side = w.scrolling(w.column(self._instrument_card(), self._sweep_card(), None))
        self.setLayout(w.column(w.split("bench", {side: 370, self._views: 980}), margin=8))
        ui.heard.connect(self._hear)
        ui.changed.connect(self._display)
        self._display()

    def _instrument_card(self) -> QWidget:
        self.connect_button = w.button("Connect", self._toggle_connection, "primary")
        tip = "Try each instrument step by step, asking before any motion or RF"
        test = partial(self._runs.connect_by_hand, "testing")
        self.selftest_button = w.button("Self-test", test, tip=tip)
        self.identities, self.excesses = w.label(wrap=True), w.note("warning")
        buttons = w.row(self.connect_button, self.selftest_button)
        return w.card(w.Line("Instruments", "heading"), buttons, self.identities, self.excesses)

    def _sweep_card(self) -> QWidget:
        self.band = w.Choice()
        self.sweep_button = w.button("Single sweep", self._sweep)
        self.repeat_button = w.button("Keep sweeping", self._sweep)
        self.repeat_button.setCheckable(True)
        self.peak, self._best = w.label("—", "figure"), w.note("muted")
        return w.card(
            w.row(w.Line("Alignment", "heading"), self.band),
            w.row(self.sweep_button, self.repeat_button),
            self.peak,
            self._best,
            w.label("Uncalibrated, and not stored. RF goes off after a single sweep.", wrap=True),
        )

    def _toggle_connection(self) -> None:
        (self._runs.connection.abandon if self._runs.connection else self._runs.connect_by_hand)()

    def _sweep(self) -> None:
        assert self.shown is not None
        self.shown.sweep(self.band.currentIndex(), repeat=self.repeat_button.isChecked())

    def _prepare_for(self, connection: Connection) -> None:
        self.shown, settings = connection, connection.campaign.settings
        self._views.setCurrentIndex(int(connection.purpose == "testing"))
        self.steps.clear()
        w.clear(self._axis_rows)
        self.axes = {}
        for name, options in settings.of_kind(AxisOptions).items():
            if not (axis := PlannedAxis(name, options)).capabilities.needs_hands:
                self.axes[name] = AxisRow(self._ui, connection, axis)
                self._axis_rows.addWidget(self.axes[name])
        self.band.offer(band.name for band in settings.bands)
        self._best_db = -math.inf
        self.peak.setText("—")
        w.say(self._best, "")
        for plot in self._plots:
            plot.display(None)

    def _display(self) -> None:
        connection = self._runs.connection
        available = self._runs.has_campaign and self._runs.holder is None
        if connection is not None and connection is not self.shown:
            self._prepare_for(connection)
        if self.shown is not None:
            self.verdict.setText(self.shown.verdict)
        self.connect_button.setText("Disconnect" if connection else "Connect")
        self.connect_button.setEnabled(available or connection is not None)
        self.selftest_button.setEnabled(available)
        self.identities.setText(_identities(connection) if connection else _NOT_CONNECTED)
        w.say(self.excesses, reword_keys("\n".join(connection.warnings if connection else ())))
        self._axis_card.setVisible(bool(connection and self.axes))
        for axis in self.axes.values():
            axis.display()
        ready = connection is not None and connection.ready
        repeating = connection is not None and connection.repeating is not None
        self.repeat_button.setChecked(repeating)
        self.repeat_button.setEnabled(ready or repeating)
        for control in (self.band, self.sweep_button):
            control.setEnabled(ready and not repeating)

    def _hear(self, event: object) -> None:
        if isinstance(event, Alignment):
            self._show_sweep(event)
        elif isinstance(event, SelfTestStep):
            colour = getattr(current_theme(), _LOOKS[event.outcome])
            words = html.escape(f"{event.subject}, {event.name}: {event.detail}")
            self.steps.append(
                f'<p><b style="color: {colour}">{event.outcome.title()}</b> {words}</p>'
            )

    def _show_sweep(self, shown: Alignment) -> None:
        for plot, drawing in zip(self._plots, shown.drawings, strict=True):
            plot.display(drawing)
        peak_db, noise_db = shown.profile.peak_db, shown.profile.noise_db
        self._best_db = max(self._best_db, peak_db)
        self.peak.setText(f"Peak {peak_db:.1f} dB at {shown.profile.peak_ns:.2f} ns")
        snr = f"The SNR in the delay profile is {peak_db - noise_db:.0f} dB."
        w.say(self._best, f"{snr} The best peak so far is {self._best_db:.1f} dB.")


def _identities(connection: Connection) -> str:
    known = (f"✓ {name}: {text}" for name, text in connection.identities.items())
    return "\n".join(known) or _DOING.get(connection.phase, "")
