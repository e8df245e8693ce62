"""Running the steps of a self-test, each whatever became of the one before."""

from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field, replace
from typing import Literal

from chansounder import ChansounderError, Diagnostic, InstrumentError
from chansounder.acquisition._bench._control import Stopped
from chansounder.acquisition._bench._guard import guarded
from chansounder.acquisition._bench._rig import Rig
from chansounder.acquisition._campaign._campaign import Campaign

Confirm = Callable[[str], bool]


@dataclass(frozen=True)
class SelfTestStep:
    """One step of a self-test, and what it found."""

    detail: str
    outcome: Literal["passed", "warning", "failed", "skipped"] = "passed"
    figures: Mapping[str, float] = field(default_factory=dict)
    """What was measured, each with its unit in its name."""
    subject: str = ""
    """An instrument, or a band."""
    name: str = ""

    def __str__(self) -> str:
        return f"{self.outcome.upper():8}{self.subject}, {self.name}: {self.detail}"


def finding(detail: str, doubt: str | None, **figures: float) -> SelfTestStep:
    """A step that worked; with a doubt, it is a warning."""
    return SelfTestStep(
        f"{detail} {doubt or ''}".strip(), "warning" if doubt else "passed", figures
    )


def timing(what: str, measured_s: float, assumed_s: float, remedy: str) -> SelfTestStep:
    far_off = abs(measured_s - assumed_s) > 0.25 * assumed_s + 0.05
    detail = f"{what} takes {measured_s:.3g} s; the dry run assumes {assumed_s:.3g} s."
    return finding(detail, remedy if far_off else None, time_s=measured_s, assumed_s=assumed_s)


@dataclass
class Tester:
    campaign: Campaign
    rig: Rig
    confirm: Confirm | None
    report: Callable[[SelfTestStep], None]
    guard: ExitStack
    is_guarded: bool = False

    def step(self, subject: str, name: str, action: Callable[[], SelfTestStep]) -> bool:
        """Returns whether it worked. What the drivers note meanwhile becomes its warning."""
        self.rig.control.state.raise_if_stopping()
        notes = self.rig.wiring.notes
        told = len(notes)
        try:
            result = action()
        except Stopped:
            raise
        except Exception as error:
            text = str(error) if isinstance(error, ChansounderError) else repr(error)
            result = SelfTestStep(text, "failed")
            self._recover()
        if notes[told:]:
            result = replace(result, detail=" ".join([result.detail, *notes[told:]]))
        plain = all(isinstance(n, Diagnostic) and n.severity == "note" for n in notes[told:])
        if not plain and result.outcome != "failed":
            result = replace(result, outcome="warning")
        self.report(replace(result, subject=subject, name=name))
        return result.outcome != "failed"

    def skip(self, subject: str, name: str, reason: str) -> None:
        self.report(SelfTestStep(reason, "skipped", subject=subject, name=name))

    def may(self, question: str) -> bool:
        """Ask before a motion or RF. From the first yes on, the test ends in a confirmed stop."""
        agreed = self.confirm is None or self.ask(question)
        if agreed and not self.is_guarded:
            self.guard.enter_context(guarded(self.rig))
            self.is_guarded = True
        return agreed

    def ask(self, question: str) -> bool:
        """No, if nobody is there."""
        answer = self.confirm is not None and self.confirm(question)
        self.rig.control.state.raise_if_stopping()
        return answer

    def _recover(self) -> None:
        if self.is_guarded:
            # What cannot be stopped is reported by the last step, which tries again.
            self.rig.make_safe()
        for name, address in self.campaign.settings.addresses.items():
            connection = self.rig.wiring.connections.get(address)
            if name in self.rig.identities and connection and not connection.is_open:
                with suppress(InstrumentError):
                    self.rig.drivers[name].connect()
