"""What every estimator returns."""

from dataclasses import asdict, dataclass, field

from chansounder import Diagnostic, PathTable, TablePattern
from chansounder._internal import BoolArray, ComplexArray, FloatArray, summary_html
from chansounder.processing.estimation._rig._rig import Rig


@dataclass(frozen=True)
class DiffuseTail:
    """Power that no discrete path explains, falling as exp(-(delay - onset) / decay)."""

    onset_s: float
    decay_s: float
    power_db: float
    """Its total power, on the scale of the paths' `power_db`."""


@dataclass(frozen=True, eq=False)
class DenseMultipath:
    """The dense multipath's power in bins of azimuth and delay, on the scale of the paths'."""

    delay_s: FloatArray
    """The middle of each bin."""
    azimuth_rad: FloatArray
    """The middle of each bin; a single NaN where the scan resolves no direction."""
    power: FloatArray = field(repr=False)
    """Azimuths by delays. Its sum is the whole dense power."""


@dataclass(frozen=True)
class Echo:
    """A reflection inside the rig, which repeats every path."""

    delay_s: float
    """After the path itself, within the sweep's unambiguous range."""
    power_db: float
    """Relative to the path itself."""


@dataclass(frozen=True)
class PowerBudget:
    """Shares of the measured power, which add up to 1."""

    paths: float = 0.0
    dense: float = 0.0
    """Dense multipath: part of the channel, though no path."""
    static: float = 0.0
    """Leakage, and whatever came too early to be part of the channel."""
    noise: float = 0.0
    unexplained: float = 0.0
    """Peaks that the model leaves. A large share means that the model does not fit the scan."""

    def __str__(self) -> str:
        return ", ".join(f"{name} {share:.1%}" for name, share in asdict(self).items())


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimate:
    """The paths found in one scan, strongest first, with their standard errors as columns."""

    paths: PathTable
    method: str
    noise_db: float
    """Noise power in one sample of the calibrated response, at its quiet frequencies."""
    residual: ComplexArray = field(repr=False)
    """The calibrated response minus the paths: one row per sweep of `calibrate(scan)`."""
    diffuse: DiffuseTail | None = None
    """One exponential fitted to the dense multipath, where there is any."""
    radius_m: float | None = None
    """The radius or phase-centre offset, where it was refined from the data."""
    notes: tuple[Diagnostic, ...] = ()
    """What the user should know about this result, in sentences."""
    budget: PowerBudget = field(default_factory=PowerBudget)
    dense: DenseMultipath | None = None
    static: ComplexArray | None = field(default=None, repr=False)
    """The leakage at each frequency, and with several ports in each sweep. It is still part of
    `residual`."""
    response: ComplexArray | None = field(default=None, repr=False)
    """What all paths share at each frequency, echoes included, at unit mean power."""
    echoes: tuple[Echo, ...] = ()
    pattern: TablePattern | None = field(default=None, repr=False)
    """The scanned antenna's pattern, where it was learned to differ from the stated one."""
    rig: Rig | None = field(default=None, repr=False)
    """The one that was given, or learned from this scan. `rig.apply` gives the scan as taken."""
    weights: FloatArray | None = field(default=None, repr=False)
    """Each frequency's weight, up to 1, where the noise differs across the band."""
    visible: BoolArray | None = field(default=None, repr=False)
    """Paths by the sweeps that see them, where some path is blocked for part of an array."""

    def _repr_html_(self) -> str:
        facts = {"Paths": str(len(self.paths))}
        if self.method:  # The result of a scan without phase has none.
            facts |= {"Method": self.method, "Power": str(self.budget)}
            facts["Noise"] = f"{self.noise_db:.1f} dB"
        return summary_html("Estimate", facts, self.notes)
