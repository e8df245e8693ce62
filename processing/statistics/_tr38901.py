"""The indoor office of 3GPP TR 38.901, Tables 7.4.1-1 and 7.5-6, for comparison.

The numbers were checked against ns-3's ThreeGppChannelModel and
ThreeGppIndoorOfficePropagationLossModel, and not against the report itself.
"""

from dataclasses import dataclass

import numpy as np

_VALID_HZ = (0.5e9, 100e9)


@dataclass(frozen=True)
class IndoorOffice:
    """Medians. The azimuth spreads are those at the terminal and at the base station."""

    exponent: float
    loss_at_1_m_db: float
    shadowing_db: float
    k_factor_db: float | None
    delay_spread_ns: float
    arrival_spread_deg: float
    departure_spread_deg: float


def indoor_offices(frequency_hz: float) -> tuple[IndoorOffice, ...]:
    """With and without line of sight; neither outside the report's frequencies."""
    if not _VALID_HZ[0] <= frequency_hz <= _VALID_HZ[1]:
        return ()
    log_f = float(np.log10(frequency_hz / 1e9))
    # The table holds its spreads at their 6 GHz values below that frequency.
    log_1_f = float(np.log10(1 + max(frequency_hz / 1e9, 6)))
    los = 9 - 7.692 - 0.01 * log_1_f, 1.781 - 0.19 * log_1_f, 1.60
    nlos = 9 - 7.173 - 0.28 * log_1_f, 1.863 - 0.11 * log_1_f, 1.62
    return (
        IndoorOffice(1.73, 32.4 + 20 * log_f, 3.0, 7.0, *(10**log for log in los)),
        IndoorOffice(3.83, 17.3 + 24.9 * log_f, 8.03, None, *(10**log for log in nlos)),
    )
