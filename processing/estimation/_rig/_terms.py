"""Every term that can be learned, in the order in which they are tried.

What a wrong response leaves can pass for an error of pattern, and so can a mast or a drift.
"""

from functools import partial

from chansounder.processing.estimation._rig._antenna import (
    propose_main_lobe,
    propose_pattern,
    propose_phase_centre,
)
from chansounder.processing.estimation._rig._judge import Term
from chansounder.processing.estimation._rig._mast import propose_mast
from chansounder.processing.estimation._rig._response import (
    propose_echo,
    propose_lone_response,
    propose_response,
)
from chansounder.processing.estimation._rig._sweep_errors import propose_sweep_errors

SWEEP_ERRORS = Term(propose_sweep_errors, shared=False)
LONE_RESPONSE = Term(propose_lone_response)
MAIN_LOBES = tuple(
    Term(partial(propose, index=end))
    for propose in (propose_main_lobe, propose_phase_centre)
    for end in range(2)
)
TERMS = (
    Term(propose_response),
    Term(propose_echo),
    Term(propose_mast),
    SWEEP_ERRORS,
    *MAIN_LOBES,
    *(Term(partial(propose_pattern, index=end)) for end in range(2)),
)
