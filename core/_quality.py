"""Quality flags. Their values are stored in scan files and never change."""

from enum import IntFlag


class Quality(IntFlag):
    """What was noticed about one sweep or, for the last two, about a whole scan."""

    LOW_SNR = 1
    OVERLOAD = 2
    NON_FINITE = 4
    POINTING_ERROR = 8
    FEEDBACK_LOST = 16
    FAST_DRIFT = 32
    RETRIED = 64
    UNLEVELLED = 128
    ROOM_CHANGED = 256
    COHERENCE_LOST = 512

    @property
    def labels(self) -> tuple[str, ...]:
        """The flags that are set, in words."""
        return tuple(str(flag.name).lower().replace("_", " ") for flag in self)


UNUSABLE = Quality.NON_FINITE | Quality.FEEDBACK_LOST
"""Sweeps with one of these flags cannot be calibrated, and processing leaves them out."""
