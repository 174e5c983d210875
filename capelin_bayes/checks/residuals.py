"""One-step-ahead residuals, by a particle filter over the year effects.

As in SAM, the parameters come from the whole series, while the year effects and the states know only the past. Each
count is also conditioned on the younger ages of its year, so under a true model all residuals are independent.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import ndtri, softmax

from ..errors import SpecError
from ..fitting.effects import YearEffects
from ..fitting.fit import Fit
from ..markov.choice import resampled
from ..model import gamma
from ..model.graphs import Draws, count, take, thinned
from ..results import Result, labelled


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


def residuals(fit: Fit, draws: int | None = None, size: int | None = None) -> Residuals:
    """Find the residuals one survey ahead, and test whether they are independent and normal.

    They come from a particle filter. That of a count of zero is randomised.

    Args:
        fit: A fit, from `cb.fit` or `load_fit`.
        draws: The number of posterior draws; by default 60, and 20 for a latent stock.
        size: The particles for each draw; by default 400, and 3,000 for a latent stock.

    Example:
        >>> cb.residuals(fit, draws=10, size=100)
    """
    design = fit.design
    if design.is_latent:
        pit = fit.filtered(draws, size).pit
    else:
        pit = one_step_pit(fit.effects, thinned(fit.theta, draws or 60), size or 400, fit.sampler.rng("residuals"))
    index = pd.MultiIndex.from_product(list(design.seen_at.values()), names=list(design.seen_at))
    table = pd.DataFrame({"pit": pit.ravel(), "residual": ndtri(pit.ravel().clip(1e-12, 1 - 1e-12))}, index).dropna()
    return Residuals(fit.label(table), fit.note)


def one_step_pit(effects: YearEffects, theta: Draws, size: int, rng: np.random.Generator) -> np.ndarray:
    """(step, age): NaN where there is no count."""
    steps, size, draws = effects.design.observed, size if effects.all else 1, count(theta)
    # Effects that reach beyond their own year must be continued from each particle's past.
    linked = len(effects.separable) < len(effects.all)
    if any(min(effects.years_moved_by(rv, t), default=t) < t for rv in effects.all for t in effects.probes * linked):
        raise SpecError(
            f"Model {effects.design.name!r} lets a year's effect act on earlier years, so it has no one-step-ahead "
            "residuals. Let each year read only the effects of that year and earlier ones."
        )
    particles = effects.fresh(theta, rng, size)
    records = effects.records(particles)

    def in_year(year: int) -> list[np.ndarray]:
        """The projection, the survey's error and the log emission, each (draw, particle, ...)."""
        whole = records.projection, records["survey_error"], records["log_emission"]
        return [x[:, year].reshape(draws, size, *x.shape[2:]) for x in whole]

    transition, nu, now = records["transition"][::size], records.nu[::size], in_year(0)
    weight, pit = np.ones((draws, size, transition.shape[-1])), np.full(steps.counts.shape, np.nan)
    for year in range(records.years - 1):
        if linked:
            records = effects.records(particles := effects.continued(particles, year, rng, size))
        (projection, error, emission), after = now, in_year(year + 1)
        weight = _updated(weight, emission)
        for step in np.flatnonzero(steps.index == year):
            for age in np.flatnonzero(steps.counts[step] != gamma.UNSEEN):
                seen, law = (
                    steps.counts[step, age],
                    (projection[..., age] * np.exp(after[1] - error)[..., None], nu[:, age, None, None]),
                )
                below = gamma.log_below(seen or steps.limit[step], *law)
                pit[step, age] = (weight * np.exp(below)).sum() / draws * (1 if seen else rng.random())
                weight = _updated(weight, gamma.log_density(seen, *law) if seen else below)
        kept = np.arange(draws)[:, None], resampled(weight.sum(axis=-1), rng)
        now, weight = [x[kept] for x in after], weight[kept]
        weight = (weight / weight.sum(axis=-1, keepdims=True)) @ transition
        if linked:
            particles = take(particles, (kept[0] * size + kept[1]).ravel())
    return pit


def _updated(weight: np.ndarray, log_density: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return softmax(np.log(weight) + log_density, axis=(1, 2))


def _tests(series: pd.Series) -> dict[str, float]:
    z, pairs = series.dropna(), pd.concat([series, series.shift()], axis=1).dropna().to_numpy()
    found = {"n": len(z), "mean": z.mean(), "sd": z.std()}
    if len(pairs) < 3:
        return found
    lag = stats.pearsonr(*pairs.T)
    tests = {"p_bias": stats.ttest_1samp(z, 0), "p_normality": stats.shapiro(z), "p_autocorrelation": lag}
    return found | {"lag1": lag.statistic} | {name: test.pvalue for name, test in tests.items()}
