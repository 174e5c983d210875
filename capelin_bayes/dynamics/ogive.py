"""The share of a length class that is maturing. Lengths are in cm."""

import numpy as np

from .arrays import Array, namespace


def ogive_logit(length: Array, p1: Array, p2: Array) -> Array:
    return 4 * p1 * (length - p2)


def logistic_ogive(length: Array, p1: Array, p2: Array) -> Array:
    """`r(l) = 1 / (1 + exp(4 p1 (p2 - l)))`: half mature at `p2`, where the slope is `p1` per cm."""
    return namespace(length, p1, p2).sigmoid(ogive_logit(length, p1, p2))


def class_edges(length: np.ndarray) -> np.ndarray:
    """Bounds halfway between mid-points; the outer classes are symmetric about theirs."""
    inner = (length[1:] + length[:-1]) / 2
    return np.concatenate([[2 * length[0] - inner[0]], inner, [2 * length[-1] - inner[-1]]])


def cutoff_ogive(edges: Array, cutoff: Array) -> Array:
    """All fish above `cutoff` mature; the class that holds it is split in proportion (Tjelmeland)."""
    return namespace(edges, cutoff).clip((edges[1:] - cutoff) / (edges[1:] - edges[:-1]), 0.0, 1.0)


def shifted_ogive(
    p1: Array, p2: Array, p1_shift: Array, p2_shift: Array, p1_min: float, p2_range: tuple[float, float]
) -> tuple[Array, Array]:
    """Add shifts to `log(p1 - p1_min)` and to the logit of `p2` in its range, so that both stay in bounds."""
    xp = namespace(p1, p2, p1_shift, p2_shift)
    low, high = p2_range
    logit = xp.log((p2 - low) / (high - p2))
    return p1_min + (p1 - p1_min) * xp.exp(p1_shift), low + (high - low) * xp.sigmoid(logit + p2_shift)
