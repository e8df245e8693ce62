"""Dangers, questions, the run's prompt and messages, across the top of every page."""

from functools import partial

from PySide6.QtWidgets import QApplication, QWidget

from chansounder.gui import _events as ev
from chansounder.gui._live._controller import RunController
from chansounder.gui._store import Store
from chansounder.gui._widgets import Banner, column, set_look


class Banners(QWidget):
    def __init__(self, store: Store, controller: RunController) -> None:
        super().__init__()
        self._store, self._controller = store, controller
        self.dangers, self.question, self.prompt, self.message = (Banner() for _ in range(4))
        for banner in (self.dangers, self.prompt):
            set_look(banner.message, "figure")
        layout = column(self.dangers, self.question, self.prompt, self.message)
        layout.setSpacing(0)
        self.setLayout(layout)
        self._shown: dict[Banner, object] = {}
        store.changed.connect(self._display)

    def _display(self) -> None:
        state = self._store.state
        if self._is_new(self.dangers, state.dangers):
            seen = partial(self._store.dispatch, ev.DangersSeen())
            self.dangers.offer("\n".join(state.dangers), {"I have seen to it": seen}, "error")
        for banner, message in ((self.question, state.question), (self.message, state.message)):
            if self._is_new(banner, message) and message is not None:
                self._offer(banner, message)
        prompt = state.run.prompt if state.run else None
        if self._is_new(self.prompt, prompt) and prompt is not None:
            self._ask(prompt)

    def _is_new(self, banner: Banner, content: object) -> bool:
        if self._shown.get(banner) is content:
            return False
        self._shown[banner] = content
        banner.setVisible(bool(content))
        return bool(content)

    def _offer(self, banner: Banner, message: ev.Message) -> None:
        def answer(choice: str) -> None:
            self._store.dispatch(ev.Answered(message))
            if action := message.choices.get(choice):
                action()

        names = [*message.choices, *["Dismiss"] * (banner is self.message)]
        choices = {name: partial(answer, name) for name in names}
        leads = any(list(message.choices.values())[:1])
        banner.offer(message.text, choices, message.look, first_leads=leads)

    def _ask(self, prompt: ev.Prompted) -> None:
        controller = self._controller
        if prompt.kind == "start":
            choices = {"All clear, start": controller.answer, "Cancel": controller.stop}
        else:
            skip = {"Skip this position": controller.skip} if prompt.kind == "position" else {}
            choices = {"Done, go on": controller.answer, **skip, "Stop": controller.stop}
        self.prompt.offer(prompt.text, choices, "warning" if prompt.kind == "start" else "")
        next(iter(self.prompt.buttons.values())).setShortcut("Ctrl+Return")
        QApplication.alert(self.window())
