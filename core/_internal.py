"""What the other folders need of the shared vocabulary, and users do not."""

from typing import TYPE_CHECKING

import lazy_loader

from chansounder._antenna import antenna_axes, polarisation_basis
from chansounder._arrays import BoolArray, ComplexArray, FloatArray, IntArray, TextArray
from chansounder._band import is_evenly_spaced
from chansounder._beam_width import half_power_widths
from chansounder._chebyshev import interpolation
from chansounder._end import End, spherical_wave
from chansounder._failures import Failure, Value, attempt, explain
from chansounder._fibre import fit_round_trip
from chansounder._geometry import with_route_lengths
from chansounder._html import summary_html
from chansounder._layout import Layout, Side, group_elements, side_vector
from chansounder._lazy import optional_module
from chansounder._link import (
    GOLDEN_STEP,
    SILVER_STEP,
    assumptions,
    from_far_end,
    link,
    with_directions,
)
from chansounder._options import Option, options_of
from chansounder._paths import POLARISATIONS, directions, nearest_window, window_times
from chansounder._patterns import ScalarPattern
from chansounder._phase_modes import NOTABLE_ERROR, RUINOUS_ERROR, PhaseModes
from chansounder._pointings import group_angles, group_pointings
from chansounder._quality import UNUSABLE
from chansounder._signal import superpose
from chansounder._threads import one_blas_thread
from chansounder._units import (
    direction_angles,
    free_space_loss_db,
    gaps_round,
    power_to_db,
    unit_vectors,
    wrap_angle,
    wrap_azimuth,
)
from chansounder._words import counted, duration, listed, quoted, size, split_names

# `--help` does without pydantic, and a worker's module is also its program.
if TYPE_CHECKING:
    from chansounder._settings import Location, Table, key_error, suggest
    from chansounder._worker import Worker
else:
    __getattr__, _, _ = lazy_loader.attach(
        "chansounder",
        submod_attrs={
            "_worker": ["Worker"],
            "_settings": ["Location", "Table", "key_error", "suggest"],
        },
    )
