"""The Gamma density of a count, `Gamma(shape nu, mean m)`; a zero is a count below the detection limit."""

import math

import numpy as np

from ..jit import inner, kernel


@inner
def _digamma(x: float) -> float:
    shift = 0.0
    while x < 12:
        shift -= 1 / x
        x += 1
    r = 1 / (x * x)
    return shift + math.log(x) - 0.5 / x - r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r * (1 / 240 - r / 132))))


@inner
def censored(limit: float, mean: float, nu: float) -> tuple[float, float, float]:
    """log P(count < limit), and its derivatives in the log mean and in `nu`, from the power series."""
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
    return value, -nu / total, math.log(x) - _digamma(nu + 1) + (1 - weighted) / total


@inner
def shape_constant(nu: float) -> float:
    return nu * math.log(nu) - math.lgamma(nu)


@inner
def _fit(ratio: float) -> float:
    """The log density of a positive count is `shape_constant(nu) + nu * _fit(count / mean) - log(count)`."""
    return math.log(ratio) - ratio


@inner
def log_density_and_gradients(counts: np.ndarray, limit: np.ndarray, mean: np.ndarray, nu: np.ndarray) -> np.ndarray:
    """(step, branch, age, 3): the log density, and its derivatives in the log mean and in `nu`.

    `counts` is (step, age), `limit` is (step), `mean` is (step, branch, age) and `nu` is (age). A count that is
    negative or NaN adds nothing.
    """
    result = np.zeros((*mean.shape, 3))
    for a in range(mean.shape[2]):
        shape = nu[a]
        constant, slope = shape_constant(shape), math.log(shape) + 1 - _digamma(shape)
        for t in range(mean.shape[0]):
            count = counts[t, a]
            log_count = math.log(count) if count > 0 else 0.0
            for k in range(mean.shape[1]):
                if count > 0:
                    ratio = count / mean[t, k, a]
                    fit = _fit(ratio)
                    cell = (constant + shape * fit - log_count, shape * (ratio - 1), slope + fit)
                elif count == 0:
                    cell = censored(limit[t], mean[t, k, a], shape)
                else:
                    continue
                result[t, k, a, 0], result[t, k, a, 1], result[t, k, a, 2] = cell
    return result


@kernel(2, 1, 4, 2)
def log_density(counts: np.ndarray, limit: np.ndarray, mean: np.ndarray, nu: np.ndarray) -> np.ndarray:
    """(draw, step, branch, age): the log density alone, with a first axis of draws on `mean` and `nu`."""
    result, log_counts = np.zeros(mean.shape), np.zeros(counts.shape)
    for t in range(counts.shape[0]):
        for a in range(counts.shape[1]):
            log_counts[t, a] = math.log(counts[t, a]) if counts[t, a] > 0 else 0.0
    for d in range(mean.shape[0]):
        for a in range(mean.shape[3]):
            shape, constant = nu[d, a], shape_constant(nu[d, a])
            for t in range(mean.shape[1]):
                count = counts[t, a]
                for k in range(mean.shape[2]):
                    if count > 0:
                        result[d, t, k, a] = constant + shape * _fit(count / mean[d, t, k, a]) - log_counts[t, a]
                    elif count == 0:
                        result[d, t, k, a] = censored(limit[t], mean[d, t, k, a], shape)[0]
    return result


def draw_counts(mean: np.ndarray, nu: np.ndarray, limit: np.ndarray | float, rng: np.random.Generator) -> np.ndarray:
    """Counts as a survey table would show them; the arguments broadcast."""
    counts = rng.gamma(nu, mean / nu)
    return np.where(counts < limit, 0.0, counts)
