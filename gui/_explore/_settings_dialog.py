"""The settings of `process`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from chansounder.gui._forms._options import OptionsForm
from chansounder.gui._services import UiServices
from chansounder.gui._widgets import Dialog, button, column, holder, label, row, scrolling
from chansounder.processing.pipeline import ProcessSettings


class SettingsDialog(Dialog):
    def __init__(
        self,
        ui: UiServices,
        start: ProcessSettings,
        origin: str,
        choices: Mapping[str, Sequence[str]],
        process: Callable[[ProcessSettings], object],
    ) -> None:
        super().__init__(ui.window, "Processing settings")
        self._ui, self._choices, self._process = ui, choices, process
        self._forms, self.origin = scrolling(), label(look="muted")
        actions = row(
            self.origin,
            None,
            button("Defaults", self._take_defaults),
            button("Process with these", self._accept, "primary"),
            button("Cancel", self.reject),
        )
        self.setLayout(column(self._forms, actions, margin=10))
        self._build(start, origin)
        self.resize(960, 630)

    def _build(self, start: ProcessSettings, origin: str) -> None:
        ui, choices = self._ui, self._choices
        self.estimator = OptionsForm(ui, "Estimating paths", start.estimator, choices=choices)
        self.analysis = OptionsForm(ui, "Analysis and report", start, choices=choices)
        for form in (self.estimator, self.analysis):
            form.edited.connect(form.options)
        self._forms.setWidget(
            holder(row(column(self.estimator, None), column(self.analysis, None)))
        )
        self.origin.setText(origin)

    def _take_defaults(self) -> None:
        self._build(ProcessSettings(), "These are the defaults.")

    def _accept(self) -> None:
        estimator, settings = self.estimator.options(), self.analysis.options()
        if estimator is not None and settings is not None:
            self._process(replace(settings, estimator=estimator))
            self.accept()
