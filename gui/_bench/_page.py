"""The Bench page: the connection test, the positioners by hand, and sweeps for aligning."""

import math
from functools import partial

from PySide6.QtWidgets import QWidget

from chansounder.acquisition._internal import PlannedAxis
from chansounder.gui._bench._axis_row import AxisRow
from chansounder.gui._bench._connection import Alignment, Connection
from chansounder.gui._bench._selftest_panel import SelfTestPanel
from chansounder.gui._plots._curves import MagnitudePlot, PhasePlot, ProfilePlot
from chansounder.gui._runs import Runs
from chansounder.gui._services import UiServices
from chansounder.gui._widgets import (
    Choice,
    Line,
    button,
    card,
    clear,
    column,
    label,
    note,
    row,
    say,
    scrolling,
    split,
    stack,
)
from chansounder.instruments._internal import AxisOptions

_NOT_CONNECTED = "Not connected. Connecting moves nothing and turns no RF on."
_DOING = {"connecting": "Connecting…", "testing": "The self-test has the instruments."}


class BenchPage(QWidget):
    def __init__(self, ui: UiServices, runs: Runs) -> None:
        super().__init__()
        self._ui, self._runs = ui, runs
        self.axes: dict[str, AxisRow] = {}
        self._best_db = -math.inf
        self.shown: Connection | None = None
        """The latest connection, whose self-test stays in view after it has closed."""
        self._axis_rows = column()
        self._axis_card = card(self._axis_rows)
        self.magnitude, self._phase = MagnitudePlot(ui), PhasePlot(ui)
        self.profile = ProfilePlot(ui)
        sweep = split("bench-sweep", {self.magnitude: 500, self._phase: 500})
        plots = split("bench-plots", {sweep: 280, self.profile: 340}, vertical=True)
        self.selftest = SelfTestPanel()
        self._views = stack(column(self._axis_card, plots), self.selftest)
        side = scrolling(column(self._instrument_card(), self._sweep_card(), None))
        self.setLayout(column(split("bench", {side: 370, self._views: 980}), margin=8))
        ui.heard.connect(self._show_sweep)
        ui.changed.connect(self._display)
        self._display()

    def _instrument_card(self) -> QWidget:
        self.connect_button = button("Connect", self._toggle_connection, "primary")
        tip = "Try each instrument step by step, asking before any motion or RF"
        test = partial(self._runs.connect_by_hand, "testing")
        self.selftest_button = button("Self-test", test, tip=tip)
        self.identities, self.excesses = label(wrap=True), note("warning")
        buttons = row(self.connect_button, self.selftest_button)
        return card(Line("Instruments", "heading"), buttons, self.identities, self.excesses)

    def _sweep_card(self) -> QWidget:
        self.band = Choice()
        self.sweep_button = button("Single sweep", self._sweep)
        self.repeat_button = button("Keep sweeping", self._toggle_repeating)
        self.repeat_button.setCheckable(True)
        self.peak, self._best = label("—", "figure"), note("muted")
        return card(
            row(Line("Alignment", "heading"), self.band),
            row(self.sweep_button, self.repeat_button),
            self.peak,
            self._best,
            label("Uncalibrated, and not stored. RF goes off after a single sweep.", wrap=True),
        )

    def _toggle_connection(self) -> None:
        (self._runs.connection.close if self._runs.connection else self._runs.connect_by_hand)()

    def _sweep(self) -> None:
        assert self.shown is not None
        self.shown.sweep(self.band.currentIndex())

    def _toggle_repeating(self) -> None:
        assert self.shown is not None
        self.shown.keep_sweeping(
            self.band.currentIndex() if self.repeat_button.isChecked() else None
        )

    def _prepare_for(self, connection: Connection) -> None:
        self.shown, settings = connection, connection.campaign.settings
        self._views.setCurrentIndex(int(connection.purpose == "testing"))
        clear(self._axis_rows)
        self.axes = {}
        for name, options in settings.of_kind(AxisOptions).items():
            if not (axis := PlannedAxis(name, options)).capabilities.needs_hands:
                self.axes[name] = AxisRow(self._ui, connection, axis)
                self._axis_rows.addWidget(self.axes[name])
        self.band.offer(band.name for band in settings.bands)
        self._best_db = -math.inf
        self.peak.setText("—")
        say(self._best, "")
        for plot in (self.magnitude, self._phase, self.profile):
            plot.display(None)

    def _display(self) -> None:
        connection, available = (
            self._runs.connection,
            self._runs.has_campaign and not self._runs.engaged,
        )
        if connection is not None and connection is not self.shown:
            self._prepare_for(connection)
        if self.shown is not None:
            self.selftest.display(self.shown)
        self.connect_button.setText("Disconnect" if connection else "Connect")
        self.connect_button.setEnabled(available or connection is not None)
        self.selftest_button.setEnabled(available)
        self.identities.setText(_identities(connection) if connection else _NOT_CONNECTED)
        say(self.excesses, "\n".join(connection.warnings if connection else ()))
        self._axis_card.setVisible(bool(connection and self.axes))
        for axis in self.axes.values():
            axis.display()
        ready = connection is not None and connection.ready
        repeating = connection is not None and connection.repeating is not None
        self.repeat_button.setChecked(repeating)
        self.repeat_button.setEnabled(ready or repeating)
        for control in (self.band, self.sweep_button):
            control.setEnabled(ready and not repeating)

    def _show_sweep(self, shown: object) -> None:
        if not isinstance(shown, Alignment):
            return
        self.magnitude.display(shown.sweep)
        self._phase.display(shown.sweep)
        self.profile.display(shown.profile)
        peak_db, noise_db = shown.profile.peak_db, shown.profile.noise_db
        self._best_db = max(self._best_db, peak_db)
        self.peak.setText(f"Peak {peak_db:.1f} dB at {shown.profile.peak_ns:.2f} ns")
        snr = f"The SNR in the delay profile is {peak_db - noise_db:.0f} dB."
        say(self._best, f"{snr} The best peak so far is {self._best_db:.1f} dB.")


def _identities(connection: Connection) -> str:
    known = (f"✓ {name}: {text}" for name, text in connection.identities.items())
    return "\n".join(known) or _DOING.get(connection.phase, "")
