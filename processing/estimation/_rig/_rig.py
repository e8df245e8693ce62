"""What has been learned of a rig, as plain data."""

import hashlib
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from chansounder import Antenna, Diagnostic, Pointing, TablePattern
from chansounder._internal import ComplexArray, FloatArray
from chansounder.storage import Scan

# A phase centre that is less far off changes no result by its standard error.
NOTABLE_OFFSET_M = 0.005


@dataclass(frozen=True, eq=False, kw_only=True)
class LearnedAntenna:
    """How an antenna that turns differs from the stated one."""

    stretch: float = 1.0
    """How many times wider its beam is."""
    ahead_m: float = 0.0
    """How much further ahead of the axis its phase centre lies."""
    aperture: tuple[float, float, float, float] = (0.0, 0.0, 0.0, 0.0)
    """How far a Gaussian beam gives way to that of a uniform aperture, with its side lobes; that
    aperture's cosine taper; the same in quadrature, as from a flare; and how round it is."""
    lobes: ComplexArray | None = field(default=None, repr=False)
    """What is added to its field: the sizes of Gaussian lobes, evenly spaced around a whole turn
    of elevation and of azimuth. A single row holds at every elevation."""

    @property
    def is_reshaped(self) -> bool:
        """Whether more than its width and its place was learned."""
        return self.lobes is not None or any(self.aperture)


@dataclass(frozen=True, eq=False, kw_only=True)
class Mast:
    """A scatterer that turns with a circle's antenna, and acts as a second, weaker antenna."""

    offset_m: FloatArray
    """Ahead of the antenna, and to its left."""
    delay_s: float
    """From it to the antenna."""
    gain: float = 1.0
    phase_rad: float = 0.0
    shape: int = 0
    """Which of the models of a point, a rod and a ripple in azimuth fits it."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Rig:
    """What the scans of one band and one set-up share. The default is an ideal rig."""

    setup: str = ""
    """A digest of the frequencies and the stated antennas that it holds for."""
    band: str = ""
    positions: tuple[str, ...] = ()
    """Those that it was learned from."""
    conjugated: bool = False
    """Whether the data has the opposite sign convention."""
    mirrored: tuple[str, ...] = ()
    """The axes that run the other way: `azimuth`, `departure_azimuth`, `x`, `far_x` and so on."""
    radius_m: float | None = None
    """A circle's radius, where it is not the stated one."""
    response: ComplexArray | None = field(default=None, repr=False)
    """At ascending frequencies, at unit mean power, and with its main peak at zero delay."""
    echo_delays_s: tuple[float, ...] = ()
    antennas: tuple[LearnedAntenna, LearnedAntenna] = (LearnedAntenna(), LearnedAntenna())
    """At the scanned end and at the far one."""
    mast: Mast | None = None
    notes: tuple[Diagnostic, ...] = ()
    """Each of these corrections, with its size."""

    @property
    def is_flawed(self) -> bool:
        """Whether it shapes the paths in a way that had to be learned."""
        shaped = (a.stretch != 1 or a.ahead_m or a.is_reshaped for a in self.antennas)
        return self.response is not None or self.mast is not None or any(shaped)

    def suits(self, scan: Scan) -> bool:
        """Whether it holds for a scan.

        Args:
            scan: Raw or calibrated.

        Returns:
            True if that has the frequencies and the stated geometry that it was learned with.
        """
        return self.setup == setup_of(scan)

    def apply(self, scan: Scan) -> Scan:
        """A scan with the sign convention, the senses and the radius that the coordinates settled.

        Args:
            scan: A calibrated scan, as it was stated. Apply this once only.

        Returns:
            The scan that an estimate with this rig describes.
        """
        if not (self.conjugated or self.mirrored or self.radius_m):
            return scan
        return replace(
            scan,
            s21=scan.s21.conj() if self.conjugated else scan.s21,
            pointing=self._mirror(scan.pointing),
            commanded=None if scan.commanded is None else self._mirror(scan.commanded),
            geometry=replace(scan.geometry, radius_m=self.radius_m or scan.geometry.radius_m),
        )

    def _mirror(self, pointing: Pointing) -> Pointing:
        axes: dict[str, Any] = {
            name: -angles if name.removesuffix("_rad") in self.mirrored else angles
            for name, angles in pointing.axes().items()
        }
        for end in ("", "far_"):
            if (element_m := getattr(pointing, f"{end}element_m")) is not None:
                signs = [-1 if end + axis in self.mirrored else 1 for axis in "xyz"]
                axes[f"{end}element_m"] = element_m * signs
        return replace(pointing, **axes)


def setup_of(scan: Scan) -> str:
    geometry = scan.geometry
    stated = geometry.kind, geometry.scanned_end, len(scan.aperture.ends)
    digest = hashlib.sha256(repr(stated).encode())
    # To the kilohertz and the micrometre, which survive any file format.
    digest.update(np.round(np.sort(scan.frequency_hz), -3).tobytes())
    digest.update(np.round([float(geometry.radius_m), float(geometry.far_radius_m)], 6).tobytes())
    for antenna in (geometry.antenna, geometry.far_antenna):
        digest.update(_described(antenna))
    return digest.hexdigest()[:16]


def _described(antenna: Antenna) -> bytes:
    if isinstance(antenna.co_polar, TablePattern):
        return np.asarray(antenna.co_polar.field, np.complex64).tobytes()
    widths = [width or 0.0 for width in vars(antenna.co_polar).values()]
    return np.asarray(widths, np.float32).tobytes()
