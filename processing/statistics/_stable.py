"""Stable distributions in Nolan's S0 form, which MATLAB uses and which is smooth at alpha = 1.

SciPy integrates once per sample and per trial, so its fit takes minutes. Here both the fit and the
distribution function work from the characteristic function.
"""

from functools import lru_cache

import numpy as np
from scipy.optimize import least_squares

from chansounder._internal import ComplexArray, FloatArray

# The inversion's length grows as 12^(1 / alpha). Published fluctuations have an alpha above 1.
LEAST_ALPHA = 0.6
# In scales. Beyond this, the tails follow their power law.
TABLE_REACH = 25.0


def characteristic(t: FloatArray, alpha: float, beta: float) -> ComplexArray:
    """For unit scale, zero location and t > 0."""
    if abs(alpha - 1) < 1e-6:
        skew = -2 / np.pi * t * np.log(t)
    else:
        skew = np.tan(np.pi * alpha / 2) * (t**alpha - t)
    return np.exp(-(t**alpha) + 1j * beta * skew)


@lru_cache(maxsize=32)
def standard_table(alpha: float, beta: float) -> tuple[FloatArray, FloatArray]:
    """Values within `TABLE_REACH` scales and their probabilities, by Gil-Pelaez inversion."""
    x = np.sinh(np.linspace(-1, 1, 301) * np.arcsinh(TABLE_REACH))
    # Steps even in sqrt(t) are short near zero, where the integrand has a cusp.
    last, count = 12 ** (1 / alpha), int(25 * 12 ** (1 / alpha)) + 300
    root = (np.arange(count) + 0.5) / count
    t = last * root**2
    terms = np.exp(-1j * np.outer(x, t)) @ (characteristic(t, alpha, beta) * 2 / (root * count))
    return x, np.maximum.accumulate(np.clip(0.5 - terms.imag / np.pi, 0, 1))


def standard_cdf(x: FloatArray, alpha: float, beta: float) -> FloatArray:
    grid, probability = standard_table(alpha, beta)
    power_law = (np.maximum(np.abs(x), TABLE_REACH) / TABLE_REACH) ** -alpha
    inside = np.interp(x, grid, probability)
    return np.where(x < 0, inside * power_law, 1 - (1 - inside) * power_law)


def fit_stable(samples: FloatArray) -> tuple[float, float, float, float]:
    """Alpha, beta, scale and location: least squares on the empirical characteristic function."""
    low, middle, high = np.percentile(samples, [25, 50, 75])
    width = (high - low) / 2 or np.std(samples)
    t = np.linspace(0.1, 1.6, 16)
    observed = np.exp(1j * np.outer(t, (samples - middle) / width)).mean(axis=1)

    def misfit(trial: FloatArray) -> FloatArray:
        alpha, beta, scale, location = trial
        error = characteristic(t * scale, alpha, beta) * np.exp(1j * t * location) - observed
        # The samples fix the function best near t = 0. Beta has no effect at alpha = 2.
        error /= np.sqrt(1 - np.exp(-2 * t**1.5))
        return np.r_[error.real, error.imag, 0.1 * beta / np.sqrt(len(samples))]

    bounds = ([LEAST_ALPHA, -1, 0.01, -10], [2, 1, 100, 10])
    alpha, beta, scale, location = least_squares(misfit, [1.6, 0, 1, 0], bounds=bounds).x
    return float(alpha), float(beta), float(scale * width), float(middle + location * width)
