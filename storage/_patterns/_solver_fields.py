"""A solver's far field, turned to face +x with its main polarisation upright, and scaled."""

import numpy as np

from chansounder import Antenna, FieldPattern, TablePattern
from chansounder._internal import (
    ComplexArray,
    FloatArray,
    direction_angles,
    polarisation_basis,
    power_to_db,
    unit_vectors,
)
from chansounder.storage._notes import Account
from chansounder.storage._patterns import _pattern_grid as grids
from chansounder.storage._patterns._solver_files import Samples, read_samples, turned
from chansounder.storage._readers._import_options import ImportOptions

# The mean of a gain over the sphere is the efficiency. Coarse samples add up to 1 dB.
_EFFICIENCY = 0.02, 1.26
_STATE_FREQUENCIES = "write such as `28 GHz` in the line of text above the first cut of each"


def read_solver_field(account: Account, options: ImportOptions) -> Antenna:
    samples = read_samples(account)
    frequency_hz, order = _frequencies(samples, options, account)
    wanted_hz = options.pattern_hz or float(frequency_hz[[0, -1]].mean())
    nearest = int(np.argmin(np.abs(frequency_hz - wanted_hz)))
    grids.check_frequency(float(np.clip(wanted_hz, *frequency_hz[[0, -1]])), wanted_hz, account)
    frame, twist = _own_frame(samples, samples.ludwig[order[nearest]], account)
    azimuth, elevation, field = _resampled(samples, frame, account)
    field = turned(field[order], -twist)
    power = np.sum(np.abs(field) ** 2, axis=-1)
    area = np.outer(np.cos(elevation) * np.gradient(elevation), np.gradient(azimuth))
    efficiency = np.sum(power * area, axis=(1, 2)) / (4 * np.pi)
    is_whole = np.mean(power[nearest] > 0) > 0.9 and np.ptp(azimuth) > np.pi
    is_gain = samples.is_gain and _EFFICIENCY[0] * is_whole < efficiency[nearest] < _EFFICIENCY[1]
    if not is_gain and options.gain_dbi is None:
        say = account.note if is_whole and not samples.is_gain else account.doubt
        why = "gives no power" if not samples.is_gain else "is not scaled as a gain"
        text = f"The file {why}, so the gain is the directivity over the directions that it holds."
        say("gain-from-directivity", f"{text} If it is less, give --gain-dbi.")
    scale = np.ones(len(order)) if is_gain else efficiency
    peaks = np.sum(np.abs(samples.ludwig[order]) ** 2, axis=-1).max(axis=1) / scale
    gain = np.interp(wanted_hz, frequency_hz, peaks)
    # The feed's delay turns the phase from one frequency to the next, and interpolating between
    # such fields would cancel them.
    forward = 1 + np.outer(np.cos(elevation), np.cos(azimuth))
    beam = np.argmax(np.abs(field[nearest, ..., 0]) * forward)
    reference = field[..., 0].reshape(len(field), -1)[:, beam]
    field *= (np.exp(-1j * np.angle(reference)) / np.sqrt(gain * scale))[:, None, None, None]
    gain_dbi = float(power_to_db(gain)) if options.gain_dbi is None else options.gain_dbi
    return Antenna(gain_dbi, FieldPattern(azimuth, elevation, frequency_hz, field), wanted_hz)


def _frequencies(
    samples: Samples, options: ImportOptions, account: Account
) -> tuple[FloatArray, np.ndarray]:
    """Ascending, with the order of the fields."""
    count, stated = len(samples.ludwig), samples.frequency_hz
    if not len(stated) and count > 1 and options.frequency_hz:
        stated = np.linspace(*options.frequency_hz, count)
    elif not len(stated):
        if count > 1:
            text = f"Of {count} fields without their frequencies, the middle one is taken."
            account.doubt("pattern-frequency", f"{text} To use all, {_STATE_FREQUENCIES}.")
        return np.array([options.pattern_hz or 0.0]), np.array([(count - 1) // 2])
    frequency_hz, order = np.unique(stated, return_index=True)
    if len(order) != count:
        problem = f"holds {count} fields, and not a frequency for each"
        raise account.error(f"{problem}. Keep one or, in a GRASP file, {_STATE_FREQUENCIES}.")
    return frequency_hz, order


def _own_frame(
    samples: Samples, ludwig: ComplexArray, account: Account
) -> tuple[FloatArray, float]:
    """Ahead, left and up in the solver's frame, and the slant of the main polarisation in that.

    They lie along the solver's axes, or are rolled in steps of 45 deg.
    """
    x, y, z = samples.axes
    towards = unit_vectors(samples.phi, np.pi / 2 - samples.theta).T

    def power_along(*axes: FloatArray) -> FloatArray:
        alignment = np.array(axes) @ towards
        held = alignment.max(axis=1) > 0.9
        return np.sum(np.abs(ludwig[alignment.argmax(axis=1)]) ** 2, axis=1) * held

    names, axes = ("+z", "+x", "+y", "-x", "-y", "-z"), np.array([(0, 0, 1), x, y, -x, -y, -z])
    power = power_along(*axes)
    # The ripple of an omnidirectional antenna does not turn it.
    best = int(np.argmax(power >= power.max() / 2))
    ahead, row = axes[best], np.argmax(axes[best] @ towards)
    left = np.cross(y if abs(ahead @ z) > 0.9 else z, ahead)
    left = left / np.linalg.norm(left)
    up = np.cross(ahead, left)
    basis = polarisation_basis(samples.phi[row], np.pi / 2 - samples.theta[row])
    upward, leftward = [up, left] @ (turned(ludwig[row], -samples.phi[row]) @ basis)
    # Two Stokes parameters. A circular polarisation has neither, and is left as it lies.
    linear = abs(upward) ** 2 - abs(leftward) ** 2 + 2j * (upward * leftward.conj()).real
    steps = round(np.angle(linear) / (np.pi / 2)) if abs(linear) > power[best] / 2 else 0
    roll = np.pi / 4 * (2 if steps == -2 else steps)
    up = np.cos(roll) * up + np.sin(roll) * left
    left, twist = np.cross(up, ahead), 0.0
    how = f", rolled by {np.degrees(roll):g} deg," if roll else ","
    # A loop or a slotted cylinder radiates all round in the plane of its field.
    if power_along(-ahead, up, -up).min() > max(
        power[best] / 4, 2 * power_along(left, -left).max()
    ):
        left, up, twist = (up, -left, np.pi / 2) if roll > 0 else (-up, left, np.pi / 2)
        how = ". The antenna is omnidirectional and H-polarised, so it stays upright: a slant of 90"
        how += " deg gives the file's field, and 0 the same beam"
    text = f"The solver's {names[best]} becomes boresight{how} with the main polarisation as V."
    account.note("pattern-turned", text)
    return np.array([ahead, left, up]), twist


def _resampled(
    samples: Samples, frame: FloatArray, account: Account
) -> tuple[FloatArray, FloatArray, ComplexArray]:
    """Our azimuths and elevations, and the V and H components on their grid."""
    along_z = bool(frame[0, 2] > 0.999)
    theta, phi, grid = _on_own_grid(samples, along_z, account)
    # The solver's own steps resolve a narrow beam. Far from it, fewer will do.
    own = theta[np.unique(np.round(np.linspace(0, 1, 181) ** 2 * (len(theta) - 1)).astype(int))]
    reach = theta[-1] if along_z else 180
    offsets = np.r_[theta if len(theta) <= 181 else own, np.arange(0, reach, 2), min(reach, 90)]
    degrees = np.unique(np.r_[offsets, -offsets, reach] + 0.0)
    azimuth = np.radians(degrees[degrees > -180])
    elevation = np.radians(degrees[abs(degrees) <= 90])
    if len(grid) * len(azimuth) * len(elevation) > grids.MOST_CELLS:
        raise account.error(f"has {len(grid)} frequencies, which are too many. Export fewer.")
    turn, tilt = direction_angles(unit_vectors(azimuth, elevation[:, None]) @ frame)
    # Samples that straddle the axis hold on it too.
    tilt = np.minimum(tilt, np.radians(90 - theta[0])) if along_z else tilt
    field = np.empty((len(grid), *turn.shape, 2), complex)
    basis = polarisation_basis(azimuth, elevation[:, None]) @ frame
    basis = basis @ polarisation_basis(turn, tilt).swapaxes(-1, -2)
    for own, coarse in zip(field, grid, strict=True):
        pairs = _interpolated(theta, phi, coarse, turn, tilt)
        own[:] = np.einsum("...ij,...j->...i", basis, turned(pairs, -turn * along_z))
    return azimuth, elevation, field


def _interpolated(
    theta: FloatArray, phi: FloatArray, grid: ComplexArray, turn: FloatArray, tilt: FloatArray
) -> ComplexArray:
    """Straight lines would cut the top off a beam, and cancel samples whose phases differ.

    So coarse steps are refined to 1 deg by splines, and the level is interpolated on its own.
    """
    from scipy.interpolate import CubicSpline

    grid = np.dstack([grid, np.linalg.norm(grid, axis=-1)])
    if is_whole := grids.is_whole_turn(phi):
        phi, grid = np.r_[phi, phi[0] + 360], np.hstack([grid, grid[:, :1]])
    fine = [np.unique(np.r_[own, own[0] : own[-1]].round(6)) for own in (theta, phi)]
    if len(fine[0]) > len(theta):
        grid = CubicSpline(theta, grid)(fine[0])
    if len(fine[1]) > len(phi):
        grid = CubicSpline(phi, grid, 1, "periodic" if is_whole else "natural")(fine[1])
    axes = np.radians(fine[1]), np.radians(90 - fine[0][::-1])
    planes = np.moveaxis(grid[::-1], -1, 0)
    *parts, level = (TablePattern(*axes, own).response(turn, tilt) for own in planes)
    size = np.linalg.norm(parts, axis=0).clip(1e-300)
    return np.stack(parts * np.maximum(level.real / size, 1), axis=-1)


def _on_own_grid(
    samples: Samples, along_z: bool, account: Account
) -> tuple[FloatArray, FloatArray, ComplexArray]:
    """Theta from 0 to 180 deg, phi, and the two components that vary least with phi.

    Those are Ludwig's for a beam along z, and else the theta and phi components.
    """
    every = np.arange(len(samples.phi))
    phi, tilt, rows = grids.unfolded(samples.phi, np.pi / 2 - samples.theta, every)
    theta, phi, ludwig = (90 - np.degrees(tilt)).round(6), np.degrees(phi), samples.ludwig[:, rows]
    on_axis = np.abs(ludwig[0, np.argmin(theta)])
    is_partial = len(np.unique((phi % 360).round(4) // 90.001)) < 3
    if is_partial and along_z and on_axis.min() < 0.1 * on_axis.max():
        account.note("pattern-cuts", "The cuts are mirrored in the E- and the H-plane.")
        mirrored = ludwig * np.where(on_axis == on_axis.max(), 1, -1)
        theta, phi = np.tile(theta, 4), np.r_[phi, -phi, phi + 180, 180 - phi]
        ludwig = np.hstack([ludwig, mirrored, ludwig, mirrored])
    thetas, row = np.unique(theta, return_inverse=True)
    phis, column = np.unique(grids.one_turn(phi.round(6)), return_inverse=True)
    uneven = account.error("does not fill a grid of theta and phi. Export more cuts, all alike.")
    if min(len(thetas), len(phis)) < 2 or len(thetas) * len(phis) > 2 * len(theta):
        raise uneven
    held = np.zeros((len(thetas), len(phis)), bool)
    held[row, column] = True
    # A cut may end sooner than the others, but not skip their angles. A pole needs no azimuths.
    held = held[thetas % 180 > 0]
    if np.any(held[1:] & ~held[:-1]):
        raise uneven
    if not (grids.is_whole_turn(phis) and held.all()) or thetas[0] > 30:
        account.doubt("pattern-gaps", "The field lacks some directions; they count as zero.")
    grid = np.zeros((len(ludwig), len(thetas), len(phis), 2), complex)
    pairs = ludwig if along_z else turned(ludwig, -np.radians(phi))
    grid[:, row[::-1], column[::-1]] = pairs[:, ::-1]  # Of a direction met twice, the first stays.
    return thetas, phis, grid
