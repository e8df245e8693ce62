"""How a run ended, in words for the operator."""

import re
from dataclasses import dataclass

from chansounder.acquisition import RunFinished

# A button takes the place of this advice.
_COMMAND_LINE_ADVICE = re.compile(r"\s*Continue with `chansounder resume .*`\.")


@dataclass(frozen=True)
class Ending:
    finish: RunFinished | None = None
    """None for a run that never started."""
    error: str = ""
    emergency: bool = False
    dangers: tuple[str, ...] = ()
    """What could not be stopped or turned off."""

    @property
    def outcome(self) -> str:
        return "failed" if self.finish is None else self.finish.outcome

    @property
    def resumable(self) -> bool:
        return self.finish is not None and self.outcome != "complete"

    @property
    def channel_changed(self) -> bool:
        return "--accept-change" in self.error

    @property
    def look(self) -> str:
        if self.error or self.dangers:
            return "error"
        return "" if self.outcome == "complete" else "warning"

    @property
    def message(self) -> str:
        text = self.error or (self.finish.message if self.finish else "")
        if self.emergency and self.finish is not None and not self.dangers:
            text = (
                f"Emergency stop: motion is halted and RF is off. {text.removeprefix('Stopped. ')}"
            )
        return "\n".join(
            dict.fromkeys([*self.dangers, *_COMMAND_LINE_ADVICE.sub("", text).splitlines()])
        )
