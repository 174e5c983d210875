"""Pope's polynomials: the proto-moments of `numbers x f(length)`, from those of the numbers alone."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit

from ..errors import DataError, RangeWarning
from .protomoments import POWERS, moments

type Curve = Callable[[np.ndarray], np.ndarray]


def logistic(half: float, steepness: float) -> Curve:
    """Maturity (equation 16), or a trawl's selection. `steepness` is `4 p1`."""
    return lambda length: expit(steepness * (length - half))


def gill_net(peak: float, sd: float) -> Curve:
    return lambda length: np.exp(-0.5 * ((length - peak) / sd) ** 2)


@dataclass(frozen=True, eq=False)
class Conversion:
    matrix: np.ndarray
    """Row m approximates the curve by the powers -m to 4 - m of the scaled length."""
    exact: Curve
    length: np.ndarray
    scale: float

    def __call__(self, state: np.ndarray) -> np.ndarray:
        """Convert moments (..., 5). Warns if their mean length, give or take one sd, leaves the fitted range."""
        mean = state[..., 1] / state[..., 0]
        sd = np.sqrt(np.maximum(state[..., 2] / state[..., 0] - mean**2, 0))
        self._check(self.scale * np.array([mean - sd, mean + sd]), slack=0.05)
        return state @ self.matrix.T

    def coefficients(self, moment: int = 3) -> pd.Series:
        """By power of the length itself, as in equation 17."""
        return pd.Series(
            self.matrix[moment] / float(self.scale) ** (POWERS - moment), pd.Index(POWERS - moment, name="power")
        )

    def curve(self, length: np.ndarray, moment: int = 3) -> np.ndarray:
        self._check(length)
        return (np.asarray(length)[..., None] / self.scale) ** (POWERS - moment) @ self.matrix[moment]

    def table(self) -> pd.DataFrame:
        """The curve, and the polynomial that stands for it in each moment."""
        length = np.linspace(self.length.min(), self.length.max(), 101)
        columns = {"exact": self.exact(length)} | {f"moment {m}": self.curve(length, m) for m in POWERS.tolist()}
        return pd.DataFrame(columns, pd.Index(length, name="length"))

    def _check(self, length: np.ndarray, slack: float = 0.0) -> None:
        low, high = self.length.min(), self.length.max()
        if np.min(length) < low - slack * (high - low) or np.max(length) > high + slack * (high - low):
            warnings.warn(
                f"The polynomial was fitted from {low:g} to {high:g}, and can be far off outside.",
                RangeWarning,
                stacklevel=3,
            )


def approximate(curve: Curve, length: np.ndarray, scale: float, numbers: np.ndarray | None = None) -> Conversion:
    """Least squares at these lengths; with typical `numbers` at length, weighted by what each adds to the moment."""
    length = np.asarray(length, dtype=float)
    return Conversion(projector(length, scale, numbers) @ curve(length), curve, length, scale)


def regress(curve: Curve, stocks: pd.DataFrame, scale: float) -> Conversion:
    """Pope's recommended way: regress the moments of `numbers x curve` on those of the numbers, over many stocks.

    `stocks` has a row of numbers for each, under the lengths, as from `protomoments.simulacrum`.
    """
    length = stocks.columns.to_numpy(float)
    return Conversion(regression_projector(stocks.to_numpy(float), length, scale) @ curve(length), curve, length, scale)


def regression_projector(stocks: np.ndarray, length: np.ndarray, scale: float) -> np.ndarray:
    """As `projector`, from numbers (stock, length)."""
    state = moments(stocks, length, scale)
    if not np.isfinite(state).all() or np.linalg.matrix_rank(state) < POWERS.size:
        raise DataError("A regression needs five or more stocks, without blanks, whose length distributions differ.")
    return (np.linalg.pinv(state) @ stocks) * (length / scale) ** POWERS[:, None, None]


def projector(length: np.ndarray, scale: float, numbers: np.ndarray | None = None) -> np.ndarray:
    """(5, 5, length): the fit is linear in the curve, so this times the curve's values is the conversion matrix."""
    x = np.asarray(length)[:, None] / scale
    if np.unique(x if numbers is None else x[numbers > 0]).size < POWERS.size or not x.min() > 0:
        raise DataError("A conversion needs five or more different lengths above 0.")
    roots = [np.ones_like(x) if numbers is None else np.sqrt(numbers[:, None]) * x**m for m in POWERS]
    return np.stack([np.linalg.pinv(root * x ** (POWERS - m)) * root.T for m, root in enumerate(roots)])


def size_mortality(mortality: Curve, length: np.ndarray, scale: float, numbers: np.ndarray | None = None) -> tuple:
    """Equation 22's two matrices, for `Model.mortality`, from `M` as a function of length."""
    length = np.asarray(length, dtype=float)
    return tuple(projector(length, scale, numbers) @ np.exp(-share * mortality(length)) for share in (1.0, 0.5))


def size_preference(prey: np.ndarray, predator: np.ndarray, mu: float = 4.688, sigma: float = 1.699) -> np.ndarray:
    """(prey, predator): equation 26, with weight as the cube of length. The defaults are for cod eating cod."""
    return gill_net(mu, sigma)(3 * np.log(predator / prey[:, None]))


def predation(
    rate: np.ndarray,
    prey: np.ndarray,
    predator: np.ndarray,
    scale: float,
    prey_numbers: np.ndarray | None = None,
    predator_numbers: np.ndarray | None = None,
) -> np.ndarray:
    """(5, 5, 5): equation 28, from the mortality `rate` (prey length, predator length) per unit of predator biomass.

    The moments eaten are then `prey_moments @ result @ predator_moments` (equation 31).
    """
    return projector(prey, scale, prey_numbers) @ rate @ projector(predator, scale, predator_numbers)[3].T
