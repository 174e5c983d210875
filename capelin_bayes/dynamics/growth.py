"""Density-dependent growth (Tjelmeland). Biomass is in kt, numbers in billions, length in cm and weight in g."""

import numpy as np

from .arrays import Array, namespace

LEAST_ROOM = 0.01
"""The parabolas turn negative beyond their limits; they stop here."""


def crowding(biomass: Array, numbers: Array, biomass_limit: Array, numbers_limit: Array) -> Array:
    """`(1 - (B / B1)^2) (1 - (N / N1)^2)`, which multiplies both growth in length and weight at length."""
    xp = namespace(biomass, numbers, biomass_limit, numbers_limit)
    by_biomass, by_numbers = 1 - (biomass / biomass_limit) ** 2, 1 - (numbers / numbers_limit) ** 2
    return xp.clip(by_biomass, LEAST_ROOM, 1) * xp.clip(by_numbers, LEAST_ROOM, 1)


def grow(numbers: np.ndarray, edges: np.ndarray, increment: np.ndarray) -> np.ndarray:
    """Move fish (run, age, length), spread evenly in each class, up by `increment` (run) cm. The last class is open."""
    origin = np.interp(edges - np.maximum(increment, 0)[:, None], edges, np.arange(edges.size))
    origin[:, -1] = edges.size - 1
    whole = np.minimum(origin.astype(int), edges.size - 2)[:, None]
    before = numbers.cumsum(axis=-1) - numbers
    below = np.take_along_axis(before, whole, -1) + (origin[:, None] - whole) * np.take_along_axis(numbers, whole, -1)
    return np.maximum(np.diff(below, axis=-1), 0)
