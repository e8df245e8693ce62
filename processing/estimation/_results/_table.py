"""From the fit's own units to a path table."""

import numpy as np

from chansounder import SPEED_OF_LIGHT, PathTable
from chansounder._internal import BoolArray, End, FloatArray, directions, power_to_db
from chansounder.processing.estimation._engine._blockage import visible_elements
from chansounder.processing.estimation._engine._conclude import FittedPath
from chansounder.processing.estimation._model._end import faces_one_way
from chansounder.processing.estimation._model._steering import Steering
from chansounder.processing.estimation._notes import note
from chansounder.processing.estimation._pursuit import Pursuit
from chansounder.processing.estimation._spaces._array import ArraySpace
from chansounder.processing.estimation._spaces._doppler import DopplerSpace
from chansounder.processing.estimation._spaces._horn import HornSpace
from chansounder.processing.estimation._sweeps import Sweeps

# Of a learned beam's peak gain, where the steps are as wide as the beam. From synthetic horns,
# learned over one angle and over two.
_PEAK_DOUBT_DB = (0.5, 1.2)
# Real antennas have side lobes about here, whatever their stated pattern says. Above it, a width
# that is known to 5% leaves the skirt's decibels in doubt by a tenth.
_DEEPEST_SKIRT_DB, _SKIRT_DOUBT = 20.0, 0.1


def path_table(sweeps: Sweeps, steering: Steering, fits: list[FittedPath]) -> PathTable:
    """Where each sweep has its own amplitude, the power is their mean and the phase the first's."""
    band, count = steering.band, len(steering.free)
    parameters = np.reshape([fit.path.parameters for fit in fits], (-1, count))
    errors = np.reshape([fit.errors for fit in fits], (-1, 1 + count))
    power, delay = np.reshape([(fit.power, fit.delay) for fit in fits], (-1, 2)).T
    phase = np.angle([fit.path.amplitude[0] for fit in fits]) + 2 * np.pi * band.carrier * delay
    columns = steering.path_columns(parameters, errors[:, 1:])
    if isinstance(steering, ArraySpace):
        columns["visibility"] = np.array([visible_elements(fit.path).mean() for fit in fits])
    elif isinstance(steering, DopplerSpace):
        gains = (1 if fit.path.blockage is None else fit.path.blockage for fit in fits)
        columns["visibility"] = np.array([np.mean(np.abs(own) ** 2) for own in gains])
    if (visible := visible_sweeps(sweeps, fits)) is not None:
        columns["extra"] = {"visible_sweeps": [_runs(row) for row in visible]}
    return PathTable(
        delay_s=delay * band.cell_s,
        amplitude=sweeps.unit * np.sqrt(power) * np.exp(1j * phase),
        delay_std_s=errors[:, 1] * band.cell_s,
        power_std_db=errors[:, 0] * 20 / np.log(10),
        **columns,
    )


def visible_sweeps(sweeps: Sweeps, fits: list[FittedPath]) -> BoolArray | None:
    """Paths by the scan's sweeps; None if all see all. One left out counts as the one before."""
    if not isinstance(sweeps.steering, ArraySpace):
        return None
    visible = np.array([visible_elements(fit.path) for fit in fits])
    used = np.maximum.accumulate(np.arange(len(sweeps.member)) * (sweeps.member >= 0))
    return None if visible.all() else visible[:, sweeps.member[used]]


def _runs(visible: BoolArray) -> str:
    """Such as `0..44 90..127`: a dash would make a spreadsheet take it for a date."""
    edges = np.flatnonzero(np.diff(visible, prepend=False, append=False)).reshape(-1, 2)
    return " ".join(f"{first}..{after - 1}" for first, after in edges)


def drift_errors(steering: Steering, errors: FloatArray | None) -> FloatArray:
    """The standard errors that the sweeps' own errors add to a path's magnitude and parameters."""
    added = np.zeros(1 + len(steering.free))
    if isinstance(steering, ArraySpace) and errors is not None:
        orders = np.arange(2, 7)[:, None]
        cycles = orders * np.exp(1j * orders * steering.course_rad) / steering.rows
        # A displacement turns only the paths along it, unless all are on one side of the array.
        strays = errors[:, 1:] / (1 if steering.has_broadside else 4)
        sizes = np.abs(cycles @ np.column_stack([errors[:, 0], strays])) ** 2
        added[2:4] = steering.drift_errors(sizes[1:].sum(axis=1).mean(), sizes[0, 1:].sum())
    return added


def as_stated(paths: PathTable, pursuit: Pursuit) -> PathTable:
    """Refer the paths to an isotropic antenna, or to the peak of each learned beam."""
    for index, end in enumerate(pursuit.steering.ends):
        prefix = "departure_" if index else ""
        if end.end.resolves_by == "beam":
            paths = _on_boresight(paths, index, f"{prefix}azimuth", pursuit)
        elif faces_one_way(end.end):
            paths = _without_pattern(paths, prefix, end.end[:1], pursuit)
    return paths


def _on_boresight(paths: PathTable, index: int, name: str, pursuit: Pursuit) -> PathTable:
    """A pattern that is not the stated one has no one phase centre to refer delays to."""
    steering, antenna = pursuit.steering, pursuit.rig.antennas[index]
    exact, horn = pursuit.background.misfit.pattern.max() < 1e-3, steering.space_of(index)
    assert isinstance(horn, HornSpace)
    squint_rad, spread = steering.ends[index].beam.squint_rad, getattr(paths, f"{name}_std_rad")
    columns = {f"{name}_rad": getattr(paths, f"{name}_rad") - squint_rad}
    if spread is not None:
        columns[f"{name}_std_rad"] = np.hypot(spread, squint_rad)
    if not pursuit.settings.refine_radius and (antenna.is_reshaped or not exact):
        columns["delay_s"] = paths.delay_s - antenna.ahead_m / SPEED_OF_LIGHT
    if antenna.is_reshaped:
        # The peak of the pattern mostly falls between the pointings.
        tilts = antenna.lobes is not None and len(antenna.lobes) > 1
        doubt_db = _PEAK_DOUBT_DB[tilts] * horn.step_widths**2
        columns["power_std_db"] = np.hypot(np.asarray(paths.power_std_db), doubt_db)
    return paths.with_columns(**columns)


def _without_pattern(paths: PathTable, prefix: str, element: End, pursuit: Pursuit) -> PathTable:
    gain = element.pattern(*np.nan_to_num(directions(paths, prefix)))[0]
    loss_db = -power_to_db(np.abs(gain) ** 2)
    restored_db = np.minimum(loss_db, _DEEPEST_SKIRT_DB)
    if beyond := np.sum(loss_db > _DEEPEST_SKIRT_DB):
        pursuit.notes.append(note("behind-pattern", count=beyond))
    doubt_db = np.hypot(np.asarray(paths.power_std_db), _SKIRT_DOUBT * restored_db)
    paths = paths.scaled(10 ** (restored_db / 20) * np.exp(-1j * np.angle(gain)))
    return paths.with_columns(power_std_db=doubt_db)
