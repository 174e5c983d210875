"""One-step-ahead residuals, by a particle filter over the year effects.

As in SAM, the parameters come from the whole series, while the year effects and the states know only the past. Each
count is also conditioned on the younger ages of its year, so under a true model all residuals are independent.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import gammainc, ndtri

from ..model import particles, prediction
from ..model.design import UNSEEN, Design
from ..model.draws import Draws, redraw_effect, thinned
from ..results import Result, labelled
from .fit import Fit


@dataclass(frozen=True, eq=False, repr=False)
class Residuals(Result):
    table: pd.DataFrame
    """By the year and age of each count: its PIT, and that as a standard normal residual."""
    note: str

    def summary(self) -> pd.DataFrame:
        """By age, with p-values for a mean of zero (t), normality (Shapiro-Wilk) and no lag-one correlation."""
        by_age = self.table["residual"].unstack("age")
        by_age = by_age.reindex(range(by_age.index[0], by_age.index[-1] + 1))
        return labelled(pd.DataFrame({age: _tests(z) for age, z in by_age.items()}).T.rename_axis("age"), self.note)

    @property
    def verdict(self) -> str:
        p_values = self.summary().filter(like="p_").stack()
        low = [f"{name.removeprefix('p_')} at age {age}" for (age, name), p in p_values.items() if p < 0.05]
        return f"{len(low)} of {len(p_values)} tests of the residuals have p below 0.05" + (
            f": {', '.join(low)}." if low else "."
        )


def residuals(fit: Fit, draws: int = 60, size: int = 400) -> Residuals:
    """Filter with `size` particles for each of `draws` posterior draws. A censored count's PIT is randomised."""
    design = fit.design
    pit = one_step_pit(design, thinned(fit.theta, draws), size, fit.sampler.rng("residuals"))
    index = pd.MultiIndex.from_product(
        [design.years[design.scored] + 1, design.coords["age"] + 1], names=["year", "age"]
    )
    table = pd.DataFrame({"pit": pit.ravel(), "residual": ndtri(pit.ravel().clip(1e-12, 1 - 1e-12))}, index).dropna()
    return Residuals(fit.label(table), fit.note)


def one_step_pit(design: Design, theta: Draws, size: int, rng: np.random.Generator) -> np.ndarray:
    """(scored step, age): NaN where there is no count."""
    steps, transition = design.steps, prediction.transition(theta)
    size = size if design.spec.effects else 1
    now = {name: redraw_effect(effect, theta, [], size, rng) for name, effect in design.spec.effects.items()}
    weight, pit = np.ones((len(transition), size, transition.shape[-1])), np.full(steps.counts.shape, np.nan)
    for t in range(design.years.size - 1):
        weight = _updated(weight, particles.biomass_log_density(design, theta, t, now))
        after = {name: redraw_effect(e, theta, [now[name]], size, rng) for name, e in design.spec.effects.items()}
        if t in design.scored:
            mean = particles.mean(design, theta, t, particles.projected(design, theta, t, now), now, after)
            density = particles.count_log_density(steps.counts[t], steps.limit[t], mean, theta)
            for age in np.flatnonzero(steps.counts[t] != UNSEEN):
                count, nu = steps.counts[t, age], theta["nu"][:, age, None, None]
                below = (weight * gammainc(nu, nu * (count or steps.limit[t]) / mean[..., age])).sum() / len(weight)
                pit[t, age] = below * (1 if count else rng.random())
                weight = _updated(weight, density[..., age])
        kept = _resampled(weight.sum(axis=-1), rng)
        now = {name: np.take_along_axis(value, kept, axis=1) for name, value in after.items()}
        weight = np.take_along_axis(weight, kept[..., None], axis=1)
        weight = (weight / weight.sum(axis=-1, keepdims=True)) @ transition
    return pit[design.scored]


def _updated(weight: np.ndarray, log_density: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore"):
        log_weight = np.log(weight) + log_density
    return np.exp(log_weight - particles.log_sum(log_weight)[:, None, None])


def _resampled(weight: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """(draw, particle): systematic resampling within each draw."""
    grid = (rng.random((len(weight), 1)) + np.arange(weight.shape[1])) / weight.shape[1]
    return np.stack([np.searchsorted(row / row[-1], u) for row, u in zip(weight.cumsum(axis=1), grid, strict=True)])


def _tests(series: pd.Series) -> dict[str, float]:
    z, pairs = series.dropna(), pd.concat([series, series.shift()], axis=1).dropna().to_numpy()
    found = {"n": len(z), "mean": z.mean(), "sd": z.std()}
    if len(pairs) < 3:
        return found
    lag = stats.pearsonr(*pairs.T)
    tests = {"p_bias": stats.ttest_1samp(z, 0), "p_normality": stats.shapiro(z), "p_autocorrelation": lag}
    return found | {"lag1": lag.statistic} | {name: test.pvalue for name, test in tests.items()}
