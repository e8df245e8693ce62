"""The distributions that statistics are fitted with and model files are written in."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import lru_cache
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, PlainValidator, SerializeAsAny, model_validator
from scipy import stats
from scipy.optimize import least_squares
from scipy.special import gammainc, gammaincinv, ndtr, ndtri

from chansounder import Diagnostic
from chansounder._internal import ComplexArray, FloatArray, Table, key_error, suggest

Number = Annotated[float, Field(ge=-1e6, le=1e6)]
Width = Annotated[float, Field(ge=0, le=1e6)]
_NARROWEST = 1e-12
_SHORT_FORMS = {
    "normal": "N({}, {})",
    "gamma": "Gamma(mean {}, std {})",
    "lognormal": "log10: N({}, {})",
    "uniform": "U({}, {})",
    "exponential": "Exp(mean {})",
    "stable": "S({}, {}, {}, {})",
}
# A stable law's inversion grows as 12^(1 / alpha). Published fluctuations have an alpha above 1.
LEAST_ALPHA = 0.6
# In scales. Beyond this, a stable law's tails follow their power law.
TABLE_REACH = 25.0


class Distribution(Table):
    """A family and its parameters. `str()` gives the short form used in tables."""

    family: str
    """`normal`, `gamma`, `lognormal`, `uniform`, `exponential` or `stable`."""
    least_samples: ClassVar[int] = 5

    @classmethod
    @abstractmethod
    def fit(cls, samples: FloatArray) -> Self:
        """Fit the family's parameters.

        Args:
            samples: At least `least_samples` finite values.

        Returns:
            The fitted distribution, in the samples' unit.
        """

    @abstractmethod
    def cdf(self, x: ArrayLike) -> FloatArray:
        """The cumulative distribution function.

        Args:
            x: Values in the distribution's unit.

        Returns:
            The probability of lying at or below each.
        """

    @abstractmethod
    def quantile(self, probability: ArrayLike) -> FloatArray:
        """The inverse of `cdf`.

        Args:
            probability: Values between 0 and 1.

        Returns:
            Values in the distribution's unit.
        """

    def __str__(self) -> str:
        given = self.model_dump(exclude={"family"}).values()
        short = (f"{v:.1g}" if 1e-6 < abs(v) < 0.005 else f"{round(v, 2) + 0.0:.2f}" for v in given)
        return _SHORT_FORMS[self.family].format(*short)


class Normal(Distribution):
    family: Literal["normal"] = "normal"
    mean: Number
    std: Width

    @classmethod
    def fit(cls, samples: FloatArray) -> Self:
        return cls(mean=float(np.mean(samples)), std=float(np.std(samples, ddof=1)))

    def cdf(self, x: ArrayLike) -> FloatArray:
        return ndtr((np.asarray(x) - self.mean) / max(self.std, _NARROWEST))

    def quantile(self, probability: ArrayLike) -> FloatArray:
        return self.mean + self.std * ndtri(probability)


class Gamma(Distribution):
    """For what cannot be negative. It is fitted by its moments, as a normal distribution is."""

    family: Literal["gamma"] = "gamma"
    mean: float = Field(gt=0, le=1e6)
    std: float = Field(gt=0, le=1e6)

    @classmethod
    def fit(cls, samples: FloatArray) -> Self:
        return cls(mean=float(np.mean(samples)), std=float(np.std(samples, ddof=1)))

    def cdf(self, x: ArrayLike) -> FloatArray:
        scaled = np.maximum(np.asarray(x), 0) * self.mean / self.std**2
        return gammainc((self.mean / self.std) ** 2, scaled)

    def quantile(self, probability: ArrayLike) -> FloatArray:
        scaled = gammaincinv((self.mean / self.std) ** 2, np.asarray(probability))
        return scaled * self.std**2 / self.mean


class LogNormal(Distribution):
    family: Literal["lognormal"] = "lognormal"
    log10_mean: float = Field(ge=-12, le=6)
    log10_std: float = Field(ge=0, le=5)

    @classmethod
    def fit(cls, samples: FloatArray) -> Self:
        logs = np.log10(samples)
        return cls(log10_mean=float(np.mean(logs)), log10_std=float(np.std(logs, ddof=1)))

    def cdf(self, x: ArrayLike) -> FloatArray:
        logs = np.log10(np.maximum(np.asarray(x), 1e-300))
        return ndtr((logs - self.log10_mean) / max(self.log10_std, _NARROWEST))

    def quantile(self, probability: ArrayLike) -> FloatArray:
        return 10 ** (self.log10_mean + self.log10_std * ndtri(probability))


class Uniform(Distribution):
    family: Literal["uniform"] = "uniform"
    low: Number
    high: Number

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.high < self.low:
            raise key_error(("high",), f"{self.high:g} is below low, {self.low:g}. Swap them.")
        return self

    @classmethod
    def fit(cls, samples: FloatArray) -> Self:
        return cls(low=float(np.min(samples)), high=float(np.max(samples)))

    def cdf(self, x: ArrayLike) -> FloatArray:
        return np.clip((np.asarray(x) - self.low) / max(self.high - self.low, _NARROWEST), 0, 1)

    def quantile(self, probability: ArrayLike) -> FloatArray:
        return self.low + (self.high - self.low) * np.asarray(probability)


class Exponential(Distribution):
    family: Literal["exponential"] = "exponential"
    mean: Width

    @classmethod
    def fit(cls, samples: FloatArray) -> Self:
        return cls(mean=float(np.mean(samples)))

    def cdf(self, x: ArrayLike) -> FloatArray:
        return -np.expm1(-np.maximum(np.asarray(x), 0) / max(self.mean, _NARROWEST))

    def quantile(self, probability: ArrayLike) -> FloatArray:
        return -self.mean * np.log1p(-np.asarray(probability))


class Stable(Distribution):
    """In Nolan's S0 form, as in MATLAB. At alpha = 2 it is normal, with a std of sqrt(2) scales.

    SciPy integrates once per sample and per trial, so its fit takes minutes. Here both the fit and
    the distribution function work from the characteristic function.
    """

    family: Literal["stable"] = "stable"
    alpha: float = Field(ge=LEAST_ALPHA, le=2)
    beta: float = Field(ge=-1, le=1)
    scale: Width
    location: Number
    least_samples: ClassVar[int] = 30

    @classmethod
    def fit(cls, samples: FloatArray) -> Self:
        """By least squares on the empirical characteristic function."""
        low, middle, high = np.percentile(samples, [25, 50, 75])
        width = (high - low) / 2 or np.std(samples)
        t = np.linspace(0.1, 1.6, 16)
        observed = np.exp(1j * np.outer(t, (samples - middle) / width)).mean(axis=1)

        def misfit(trial: FloatArray) -> FloatArray:
            alpha, beta, scale, location = trial
            error = _characteristic(t * scale, alpha, beta) * np.exp(1j * t * location) - observed
            # The samples fix the function best near t = 0. Beta has no effect at alpha = 2.
            error /= np.sqrt(1 - np.exp(-2 * t**1.5))
            return np.r_[error.real, error.imag, 0.1 * beta / np.sqrt(len(samples))]

        bounds = ([LEAST_ALPHA, -1, 0.01, -10], [2, 1, 100, 10])
        alpha, beta, scale, location = least_squares(misfit, [1.6, 0, 1, 0], bounds=bounds).x
        return cls(alpha=alpha, beta=beta, scale=scale * width, location=middle + location * width)

    def cdf(self, x: ArrayLike) -> FloatArray:
        standard = (np.asarray(x) - self.location) / max(self.scale, _NARROWEST)
        inside = np.interp(standard, *_standard_table(self.alpha, self.beta))
        power_law = (np.maximum(np.abs(standard), TABLE_REACH) / TABLE_REACH) ** -self.alpha
        return np.where(standard < 0, inside * power_law, 1 - (1 - inside) * power_law)

    def quantile(self, probability: ArrayLike) -> FloatArray:
        """Clipped at 25 scales: the tails reach further than any room does."""
        values, below = _standard_table(self.alpha, self.beta)
        return self.location + self.scale * np.interp(np.asarray(probability), below, values)


FAMILIES: dict[str, type[Distribution]] = {
    family.model_fields["family"].default: family
    for family in (Normal, Gamma, LogNormal, Uniform, Exponential, Stable)
}


def parse_distribution(value: Any) -> Distribution:
    """A distribution from its TOML table. A plain number is one with no spread."""
    if isinstance(value, Distribution):
        return value
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Normal(mean=value, std=0)
    if not isinstance(value, dict):
        raise ValueError('give a number, or a table like {family = "normal", mean = 5, std = 2}.')
    family = str(value.get("family", ""))
    if family not in FAMILIES:
        problem = f"{family!r} is not known" if family else "this is required"
        raise key_error(("family",), f"{problem}. {suggest(family, list(FAMILIES))}")
    return FAMILIES[family].model_validate(value)


AnyDistribution = Annotated[Distribution, PlainValidator(parse_distribution), SerializeAsAny()]


def _characteristic(t: FloatArray, alpha: float, beta: float) -> ComplexArray:
    """For unit scale, zero location and t > 0."""
    if abs(alpha - 1) < 1e-6:
        skew = -2 / np.pi * t * np.log(t)
    else:
        skew = np.tan(np.pi * alpha / 2) * (t**alpha - t)
    return np.exp(-(t**alpha) + 1j * beta * skew)


@lru_cache(maxsize=32)
def _standard_table(alpha: float, beta: float) -> tuple[FloatArray, FloatArray]:
    """Values within `TABLE_REACH` scales and their probabilities, by Gil-Pelaez inversion."""
    x = np.sinh(np.linspace(-1, 1, 301) * np.arcsinh(TABLE_REACH))
    # Steps even in sqrt(t) are short near zero, where the integrand has a cusp.
    last, count = 12 ** (1 / alpha), int(25 * 12 ** (1 / alpha)) + 300
    root = (np.arange(count) + 0.5) / count
    t = last * root**2
    terms = np.exp(-1j * np.outer(x, t)) @ (_characteristic(t, alpha, beta) * 2 / (root * count))
    return x, np.maximum.accumulate(np.clip(0.5 - terms.imag / np.pi, 0, 1))


def ks_p_value(samples: FloatArray, distribution: Distribution) -> float:
    """Counts are tested against the distribution rounded to whole numbers."""
    if np.any(samples != np.round(samples)):
        return float(stats.ks_1samp(samples, distribution.cdf).pvalue)
    edges = np.concatenate([np.unique(samples) - 0.5, np.unique(samples) + 0.5])
    below = np.searchsorted(np.sort(samples), edges) / len(samples)
    return float(stats.kstwo.sf(np.abs(below - distribution.cdf(edges)).max(), len(samples)))


@dataclass(frozen=True, eq=False, kw_only=True)
class BaseFit:
    """What every fit has."""

    label: str
    notes: tuple[Diagnostic, ...] = ()
    """Why nothing was fitted, or what to know about the fit."""

    @property
    def note(self) -> str:
        """The `notes` as one text."""
        return " ".join(self.notes)


def too_few(count: int, least: int) -> Diagnostic:
    text = f"Too few samples to fit: {count} of at least {least}."
    return Diagnostic("too-few-samples", text, count=count, least=least)
