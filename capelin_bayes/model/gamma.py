"""The Gamma density of a count, `Gamma(shape nu, mean m)`; a zero is a count below the detection limit."""

import math

import numpy as np
from numba import njit

_compiled = njit(cache=True, error_model="numpy")


@_compiled
def _digamma(x: float) -> float:
    shift = 0.0
    while x < 12:
        shift -= 1 / x
        x += 1
    r = 1 / (x * x)
    return shift + math.log(x) - 0.5 / x - r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r * (1 / 240 - r / 132))))


@_compiled
def _censored(limit: float, mean: float, nu: float) -> tuple[float, float, float]:
    """log P(count < limit), and its derivatives in the mean and in `nu`, from the power series."""
    x = nu * limit / mean
    if not (x > 0 and nu < 1e8):
        return -np.inf, 0.0, 0.0
    if x > nu + 9 * math.sqrt(nu) + 36:  # the probability is 1 to double precision
        return 0.0, 0.0, 0.0
    term, total, harmonic, weighted, n = 1.0, 1.0, 0.0, 0.0, 0
    while term > 1e-17 * total:
        n += 1
        term *= x / (nu + n)
        harmonic += 1 / (nu + n)
        total += term
        weighted += term * harmonic
    value = nu * math.log(x) - x - math.lgamma(nu + 1) + math.log(total)
    return value, -nu / (total * mean), math.log(x) - _digamma(nu + 1) + (1 - weighted) / total


@_compiled
def log_density_and_gradients(counts: np.ndarray, limit: np.ndarray, mean: np.ndarray, nu: np.ndarray) -> tuple:
    """Log density and its derivatives in the mean and in `nu`, each shaped as `mean`: (step, branch, age).

    `counts` is (step, age), `limit` is (step) and `nu` is (age). A NaN count adds nothing.
    """
    value, by_mean, by_nu = np.zeros(mean.shape), np.zeros(mean.shape), np.zeros(mean.shape)
    for a in range(mean.shape[2]):
        shape = nu[a]
        constant = shape * math.log(shape) - math.lgamma(shape)
        slope = math.log(shape) + 1 - _digamma(shape)
        for t in range(mean.shape[0]):
            count = counts[t, a]
            if count == 0:
                for k in range(mean.shape[1]):
                    value[t, k, a], by_mean[t, k, a], by_nu[t, k, a] = _censored(limit[t], mean[t, k, a], shape)
            elif count > 0:
                log_count = math.log(count)
                for k in range(mean.shape[1]):
                    ratio = count / mean[t, k, a]
                    fit = math.log(ratio) - ratio
                    value[t, k, a] = constant + shape * fit - log_count
                    by_mean[t, k, a] = shape * (ratio - 1) / mean[t, k, a]
                    by_nu[t, k, a] = slope + fit
    return value, by_mean, by_nu


@_compiled
def _each_draw(counts: np.ndarray, limit: np.ndarray, mean: np.ndarray, nu: np.ndarray) -> np.ndarray:
    value = np.empty(mean.shape)
    for draw in range(mean.shape[0]):
        flat, into = log_density_and_gradients(counts, limit, mean[draw], nu[draw])[0].ravel(), value[draw].ravel()
        for i in range(flat.size):
            into[i] = flat[i]
    return value


def log_density(counts: np.ndarray, limit: np.ndarray, mean: np.ndarray, nu: np.ndarray) -> np.ndarray:
    """As `log_density_and_gradients`' first result, with a first axis of draws on `mean` and `nu`."""
    return _each_draw(*(np.array(x, dtype=float, order="C") for x in (counts, limit, mean, nu)))


def draw_counts(mean: np.ndarray, nu: np.ndarray, limit: np.ndarray | float, rng: np.random.Generator) -> np.ndarray:
    """Counts as a survey table would show them; the arguments broadcast."""
    counts = rng.gamma(nu, mean / nu)
    return np.where(counts < limit, 0.0, counts)
