"""What a user should know about a result."""

from collections.abc import Mapping
from typing import Any, Literal, Self

Severity = Literal["note", "warning"]


class Diagnostic(str):
    """A sentence about a result, with a code and values for programs to act on.

    It is the sentence itself wherever text is expected. The wording may change; the codes, which
    the manual lists, do not.
    """

    code: str
    severity: Severity
    """A note says what was done. A warning says that a number may be wrong."""
    values: Mapping[str, Any]
    """The numbers and names in the sentence, as JSON can hold them."""

    def __new__(cls, code: str, text: str, severity: Severity = "note", **values: Any) -> Self:
        self = super().__new__(cls, text)
        self.code = code
        self.severity = severity
        self.values = values
        return self

    def __getnewargs__(self) -> tuple[str, str]:  # type: ignore[override]
        return self.code, str(self)

    def as_dict(self) -> dict[str, Any]:
        """The form that `--json` prints; `Diagnostic(**that)` gives it back."""
        return {"code": self.code, "text": str(self), "severity": self.severity, **self.values}
