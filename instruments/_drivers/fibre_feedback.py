"""A fibre link whose light is partly sent back, to be measured on a spare receiver.

The optics have no remote control, so this driver is arithmetic on one more trace.
"""

import numpy as np

from chansounder._internal import ComplexArray, FloatArray, fit_round_trip, power_to_db
from chansounder.instruments import DriverContext, LinkOptions, LinkStatus


class FibreFeedback:
    Options = LinkOptions

    def __init__(self, options: LinkOptions, context: DriverContext) -> None:
        self._options = options

    def connect(self) -> str:
        return f"fibre feedback on {self._options.feedback_parameter}"

    def hold_reference(self, frequency_hz: FloatArray, feedback: ComplexArray) -> None:
        self._frequency_hz, self._reference = frequency_hz, feedback

    def assess(self, feedback: ComplexArray) -> LinkStatus:
        level_db = float(
            power_to_db(np.vdot(feedback, feedback).real)
            - power_to_db(np.vdot(self._reference, self._reference).real)
        )
        if not level_db > -self._options.max_loss_db:
            return LinkStatus(np.nan, level_db, lost=True)
        drift_s = fit_round_trip(feedback, self._reference, self._frequency_hz).drift_s
        return LinkStatus(drift_s, level_db, lost=False)
