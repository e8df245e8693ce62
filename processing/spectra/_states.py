"""Which sweeps share an end's place, a polarisation or a moment, and what each counts for."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from chansounder import Aperture, OmniPattern
from chansounder._internal import (
    ComplexArray,
    End,
    FloatArray,
    IntArray,
    group_angles,
    group_elements,
)
from chansounder.processing.calibration._calibrate import is_thinned
from chansounder.processing.spectra._coverage import even_weights, thinned_weights
from chansounder.storage import Scan

_PLACES = (
    ("azimuth_rad", "elevation_rad", "element_m", "port"),
    ("departure_azimuth_rad", "departure_elevation_rad", "far_element_m", "far_port"),
)
# Far too small to bias a weight, but of several exact solutions it picks the most even.
_RIDGE = 1e-4
# Slants that are 2 deg from square count a wave to within this share.
_SLANT_ERROR = 0.05


def end_of(aperture: Aperture, axis: str) -> End:
    """The end that an angle belongs to."""
    return aperture.far if axis.startswith("departure") else aperture.near


def joined(*labels: IntArray) -> IntArray:
    """One label, from 0, for each combination that occurs. The last varies fastest."""
    keys = np.ravel_multi_index(labels, np.max(labels, axis=1) + 1)
    return np.unique(keys, return_inverse=True)[1]


def rows_of(labels: IntArray) -> list[IntArray]:
    """The rows of each label."""
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])


def mean_power(sweeps: ComplexArray) -> FloatArray:
    """Of each row, without a copy: a scan over time may fill much of the memory."""
    return np.vecdot(sweeps, sweeps).real / sweeps.shape[1]


def strongest_of(scan: Scan, sets: list[IntArray]) -> IntArray:
    """Of these sets of sweeps, the one with the most energy."""
    power = mean_power(scan.s21)
    return max(sets, key=lambda rows: power[rows].sum())


class States:
    """Labels from 0, with one for each sweep. Pairs hold the scanned end's and the far end's."""

    def __init__(self, scan: Scan) -> None:
        self.aperture = scan.aperture
        self._columns = scan.planned.columns()
        self._alike = np.zeros(len(scan.s21), int)
        self._scan = scan

    @cached_property
    def places(self) -> list[IntArray]:
        """Where an antenna stands and points, whatever its slant."""
        return [joined(*map(self._labels, names)) for names in _PLACES]

    @cached_property
    def slants(self) -> list[IntArray]:
        return [self._labels("slant_rad"), self._labels("far_slant_rad")]

    @cached_property
    def polarisation(self) -> IntArray:
        return joined(*self.slants)

    @cached_property
    def link(self) -> IntArray:
        """The same for sweeps that differ only in their time."""
        return joined(*self.places, self.polarisation)

    @cached_property
    def repeat(self) -> IntArray:
        """Counts each link's sweeps. In a scan over time, those of one number are one moment."""
        time_s, counts = self.aperture.time_s, np.bincount(self.link)
        order = np.lexsort((self._alike if time_s is None else time_s, self.link))
        return order.argsort() - (counts.cumsum() - counts)[self.link]

    @cached_property
    def projections(self) -> FloatArray:
        """What each polarisation receives of a matrix's vv, vh, hv and hh."""
        return self.aperture[np.unique(self.polarisation, return_index=True)[1]].projections

    @cached_property
    def observed(self) -> FloatArray:
        """The projector onto that part of a matrix which the polarisations show."""
        return np.linalg.pinv(self.projections, _SLANT_ERROR) @ self.projections

    @cached_property
    def polarisation_weights(self) -> tuple[FloatArray, bool]:
        """Those with which the polarisations' powers add up to a path's `power`.

        And whether that holds for every wave, as it does if each end has slants at right angles.
        """
        if len(seen := self.projections) == 1:
            return np.ones(1), True
        from scipy.optimize import nnls  # It takes a while to load.

        squares = np.einsum("gi,gj->ijg", seen, seen).reshape(16, -1)
        wanted = np.append(self.observed, np.zeros(len(seen)))
        weights, error = nnls(np.vstack([squares, _RIDGE * np.eye(len(seen))]), wanted)
        direct = np.sum((self.observed @ [1, 0, 0, -1]) ** 2)
        return weights / max(direct, 1), bool(error < 2 * _SLANT_ERROR)

    @property
    def polarisation_factors(self) -> FloatArray:
        """With these, the mean over the sweeps of one place is on the scale of a path's power."""
        shares = np.bincount(self.polarisation) / len(self.polarisation)
        return (self.polarisation_weights[0] / shares)[self.polarisation]

    def weights(self, beams: Sequence[End] = ()) -> FloatArray:
        """With these, the sweeps' powers add up to their mean on the scale of a path's power.

        The pointings of `beams`, which are ends of `aperture`, add up as if omnidirectional.
        """
        directional = [end for end in self.aperture.ends if end.antenna.co_polar != OmniPattern()]
        if is_thinned(self._scan) and directional:
            power = mean_power(self._scan.s21)
            weights = thinned_weights(self.polarisation, power, directional, beams)
        else:
            beams = [end for end in beams if end.antenna.co_polar != OmniPattern()]
            weights = even_weights(self.polarisation, beams)
        return self.polarisation_weights[0][self.polarisation] * weights

    def snapshots(self, end: End, most: int | None = None) -> Iterator[tuple[IntArray, float]]:
        """The sets of sweeps in which only this end moves, each with its share of the power.

        Two horns count as one end. Of the other end's elements and of the moments, which all see
        much the same power, at `most` so many are taken.
        """
        far = end is self.aperture.far
        other, place = (self.aperture.near if far else self.aperture.far), self.places[not far]
        by_beam = other.resolves_by == "beam"
        apart = by_beam and end.resolves_by != "beam"
        moment = self._alike if self.aperture.time_s is None else self.repeat
        alike = joined(moment, self._alike if by_beam else place)
        taken = alike % -(-(count := alike.max() + 1) // (most or count)) == 0
        weights = self.weights([other] if apart else []) / taken.mean()
        for rows in rows_of(joined(alike, self.polarisation, place if apart else self._alike)):
            if taken[rows[0]]:
                yield rows, float(weights[rows].sum())

    def strongest_snapshot(self, end: End) -> IntArray:
        return strongest_of(self._scan, [rows for rows, _ in self.snapshots(end)])

    def _labels(self, name: str) -> IntArray:
        if (values := self._columns.get(name)) is None:
            return self._alike
        if name.endswith("_rad"):
            return joined(group_angles(np.nan_to_num(values), "elevation" not in name)[1])
        return joined(group_elements(np.nan_to_num(values))[1] if values.ndim > 1 else values)


def omnidirectional_weights(scan: Scan) -> FloatArray:
    """One weight per sweep, such that the weighted sum of powers counts each path once."""
    states = States(scan)
    return states.weights(states.aperture.ends)
