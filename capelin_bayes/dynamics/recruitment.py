"""The number and the lengths of recruits."""

import numpy as np

from .arrays import Array, namespace


def beverton_holt(spawners: Array, most: Array, half: Array) -> Array:
    """`most B / (half + B)`."""
    return most * spawners / (half + spawners)


def ricker(spawners: Array, slope: Array, peak: Array) -> Array:
    """`slope B exp(-B / peak)`."""
    return slope * spawners * namespace(spawners, peak).exp(-spawners / peak)


def recruit_lengths(recruits: np.ndarray, strengths: np.ndarray, shapes: np.ndarray) -> np.ndarray:
    """(run, length): shares, interpolated between the `shapes` (strength, length) of weak and strong year classes."""
    return np.stack([np.interp(recruits, strengths, column) for column in shapes.T], axis=-1)


def in_blocks(series: np.ndarray, runs: int, years: int, block: int, rng: np.random.Generator) -> np.ndarray:
    """(run, year): a circular block bootstrap of `series` (run or 1, past year), which keeps bad years together."""
    starts = rng.integers(series.shape[-1], size=(runs, -(-years // block), 1))
    index = (starts + np.arange(block)).reshape(runs, -1)[:, :years] % series.shape[-1]
    return np.take_along_axis(np.broadcast_to(series, (runs, series.shape[-1])), index, axis=1)
