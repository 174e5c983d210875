"""The blocks of a latent stock: its true numbers at age, and the survey that sees them with error."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from ..data.stock import Stock
from ..dynamics import cohorts
from ..dynamics.arrays import Array
from ..errors import SpecError
from ..markov import ops
from . import gamma
from .blocks import shared_data, stock_model, survey_effect
from .sizes import sizes_of
from .states import BiomassStates
from .steps import Steps
from .terms import record, recorded

NUMBERS = "log_numbers"
CV_YEARS = "cv_year"
"""The dimension of the years whose CV is in the survey error."""
_YOUNGER_BY = 0.7
"""Roughly the log of the recruits over the same fish a year on."""


class CountNoise(NamedTuple):
    """(step, age): the parts of a count's squared CV that the data give."""

    stated: np.ndarray
    """The user's, which replaces `1 / nu`; 0 if there is none."""
    rounding: np.ndarray

    def shape(self, nu: Array) -> Array:
        """(..., step, age): the Gamma shape of each count, from `nu` (..., 1, age)."""
        return 1 / (self.stated + (self.stated == 0) / nu + self.rounding)


def latent_model(data: Stock, ages: Sequence[int] = (1, 2, 3, 4), coords: Mapping[str, Any] | None = None) -> pm.Model:
    """An empty `pm.Model` with the dimensions `year`, `age`, `length` and `projected_age`, which lacks the oldest.

    Args:
        data: The stock, from `load_data`.
        ages: The ages that are followed, one after the other.
        coords: Further dimensions, with their labels.

    Example:
        >>> with cb.latent_model(data):
        ...     level = cb.usual_recruitment(data)
    """
    if len(ages) < 2 or (np.diff(ages) != 1).any():
        raise SpecError(f"A latent stock needs two or more ages that follow one another, not {list(ages)}.")
    if missing := [age for age in ages if age not in data.numbers.age]:
        raise SpecError(
            f"the survey has no age {missing[0]}, but only {data.numbers.age.values.tolist()}. Set `ages`. A variant "
            "also follows one age on either side of them, so ages = [3] needs the ages 2 to 4."
        )
    return stock_model(data, ages, {"projected_age": np.array(ages[:-1])} | dict(coords or {}))


def usual_recruitment(data: Stock) -> Any:
    """The log billions around which to set a prior of recruitment. It is judged from the second age.

    Args:
        data: The stock, from `load_data`.

    Example:
        >>> with cb.latent_model(data):
        ...     level = cb.usual_recruitment(data)
    """
    second = data.counts.sel(age=pm.modelcontext(None).coords["age"][1])
    return shared_data("stock_usual_recruitment", float(np.log(second.where(second > 0)).mean()) + _YOUNGER_BY)


def survey_error(data: Stock, sd: Array, skew: Array = None) -> Any:
    """(year): the log of the share of the stock that each survey saw: Student-t(4), with the scale `sd`.

    In a year that has one CV for all ages, that CV is the error's standard deviation. `data.with_evidence` comes first.

    Args:
        data: The stock, from `load_data`.
        sd: The scale of the error, on the log scale.
        skew: Below 0, undercounts are the larger errors; by default there is no skew.

    Example:
        >>> with cb.latent_model(data):
        ...     error = cb.survey_error(data, pm.HalfNormal("survey_sd", 0.3))
    """
    relative = None
    if (cv := yearly_cv(data)).notnull().any():
        pm.modelcontext(None).add_coord(CV_YEARS, data.years[cv.notnull().values])
        stated = shared_data("stock_survey_scale", cv.fillna(0) / np.sqrt(2))  # Student-t(4) has a variance of 2
        relative = pt.where(stated > 0, stated / sd, 1)
    return pm.Deterministic("survey_error", survey_effect(data, sd, skew, relative), dims="year")


def latent_stock(
    data: Stock,
    *,
    maturing: Array = None,
    mortality: Array,
    process_sd: Array,
    recruitment: Array,
    recruitment_sd: Array,
    recruitment_rho: Array = 0.0,
    spawner_survival: Array = 0.0,
    states: BiomassStates | None = None,
) -> Any:
    """Add `log_numbers` (year, age), the log of the true billions of fish at the time of the survey, and return it.

    Args:
        data: The stock that the model was made for.
        maturing: The share of each length class that is maturing, as for `observe_counts`. A share mature at age in the
            data replaces it. Leave it out if the stock has no lengths.
        mortality: A month: a number, or by year, state or age.
        process_sd: Of the log of a cohort's survivors: a number, or by `projected_age`.
        recruitment: The mean log billions at the youngest age: a number, or by year.
        recruitment_sd: Of the log recruitment around that mean.
        recruitment_rho: The correlation of those deviations from one year to the next.
        spawner_survival: The share of the maturing fish that is alive after spawning: a number.
        states: From `biomass_states`. They are summed out.

    Example:
        >>> with cb.latent_model(data):
        ...     log_numbers = cb.latent_stock(
        ...         data,
        ...         maturing=cb.cutoff_ogive(data, 14),
        ...         mortality=0.05,
        ...         process_sd=0.3,
        ...         recruitment=cb.usual_recruitment(data),
        ...         recruitment_sd=1.0,
        ...     )
    """
    model, ages = _checked(data, "latent_stock")
    if (maturing is None) == bool(data.surveyed.any()):
        raise SpecError("latent_stock: give an ogive as `maturing` if the stock has lengths, and only then.")
    if states is not None and not (isinstance(states, BiomassStates) and data.has_weights):
        raise SpecError("latent_stock: states must come from cb.biomass_states, and need a stock with weights.")
    given = {"maturing": maturing, "mortality": mortality, "process_sd": process_sd, "recruitment": recruitment}
    given |= {"recruitment_sd": recruitment_sd, "recruitment_rho": recruitment_rho}
    given |= {"spawner_survival": spawner_survival} | (states._asdict() if states else {})
    term = recorded(model, {name: x for name, x in given.items() if x is not None}, bool(states))
    sizes = sizes_of(data, ages, term.get("maturing"))
    for name, x in sizes._asdict().items():
        if x is not None:
            record(name, x)

    catch = shared_data("stock_catch", cohort_catch(data, ages), [1, 2])
    rates = cohorts.Rates(
        term["recruitment"] * pt.ones((model.dim_lengths["year"],)),
        term["recruitment_sd"],
        term["recruitment_rho"],
        *cohorts.survival(sizes.share, term["mortality"], term["spawner_survival"], catch, data.before_spawning),
        term["process_sd"] * np.ones(len(ages) - 1),
        sizes.weight,
        *(term[name] for name in BiomassStates._fields if states),
    )
    start = shared_data("stock_guess", first_guess(data.counts.reindex(age=ages).values), [1])
    signature = "(y,a),(y),(),(),(y,i,b),(y,j,b),(b),(y,a)" + ",(k,k),(k),(k)" * bool(states) + "->(y,a)"
    return pm.CustomDist(
        NUMBERS,
        start,
        *(x for x in rates if x is not None),
        logp=_log_density,
        random=_draw,
        support_point=_start,
        signature=signature,
        dims=("year", "age"),
    )


def observe_survey(
    data: Stock,
    log_numbers: Any,
    *,
    nu: Array,
    survey_error: Array = None,
    coverage: Array = None,
    detection_limit: float | None = None,
    scored_ages: Sequence[int] | None = None,
    trusted_from: Mapping[int, int] | None = None,
) -> Any:
    """Add the likelihood `counts` (step, age): each survey's numbers at age, Gamma around the true ones.

    Args:
        data: The stock that the model was made for.
        log_numbers: From `latent_stock`.
        nu: The Gamma shape of a count: a number, or by age. A CV in the data replaces it, unless `survey_error` has it.
        survey_error: (year): the log of the share of the stock that each survey saw, as from `cb.survey_error`.
        coverage: (age): the share of each age that a survey sees; by default 1.
        detection_limit: In billions. By default it is half the last digit of each year's table.
        scored_ages: The ages from which a hindcast scores forecasts; by default all but the youngest and the oldest.
        trusted_from: For any age, the first survey whose count of it is used.

    Example:
        >>> with cb.latent_model(data):
        ...     log_numbers = cb.latent_stock(
        ...         data,
        ...         maturing=cb.cutoff_ogive(data, 14),
        ...         mortality=0.05,
        ...         process_sd=0.3,
        ...         recruitment=cb.usual_recruitment(data),
        ...         recruitment_sd=1.0,
        ...     )
        ...     counts = cb.observe_survey(data, log_numbers, nu=15.0)
    """
    model, ages = _checked(data, "observe_survey")
    if log_numbers is not model.named_vars.get(NUMBERS) or "counts" in model.named_vars:
        raise SpecError("observe_survey takes the result of cb.latent_stock as it is, and is called once.")
    scored = (ages[1:-1] or ages[:1]) if scored_ages is None else list(scored_ages)
    if not scored or not set(scored) <= set(ages[:-1]) or not set(trusted_from or ()) <= set(ages):
        raise SpecError(f"observe_survey: scored_ages must be among {ages[:-1]}, and trusted_from among {ages}.")
    given = {"nu": nu, "survey_error": survey_error, "coverage": coverage}
    term = recorded(model, {name: x for name, x in given.items() if x is not None}, False)

    steps = survey_steps(data, ages, detection_limit)
    for age, first in (trusted_from or {}).items():
        steps.counts[data.years[steps.index] < first, ages.index(age)] = gamma.UNSEEN
    model.add_coords({"step": data.years[steps.index], "month": data.cohorts()[1].month.values})
    shared_data("scored_ages", np.isin(ages, scored).astype(float))
    index, counts = shared_data("step_index", steps.index), shared_data("step_counts", steps.counts, [1])

    seen = log_numbers if survey_error is None else log_numbers + term["survey_error"][:, None]
    mean = pt.exp(seen[index]) * term.get("coverage", 1.0)
    shape, noise = (term["nu"] * np.ones(len(ages)))[None], count_noise(data, ages, CV_YEARS in model.coords)
    if np.any(noise):
        shape = noise.shape(shape)
    return pm.CustomDist(
        "counts",
        mean,
        shape,
        shared_data("step_limit", steps.limit),
        logp=_by_year,
        random=_draw_counts,
        signature="(n,a),(m,a),(n)->(n,a)",
        observed=counts,
        dims=("step", "age"),
    )


def survey_steps(data: Stock, ages: Sequence[int], detection_limit: float | None = None) -> Steps:
    """A step for each survey. Unlike in the other models, its counts are those of that same year and age."""
    index = np.flatnonzero(data.counted.values).astype(np.int32)
    limit = data.detection_limit.values[index] if detection_limit is None else np.full(index.size, detection_limit)
    numbers, counts = (x.reindex(age=ages)[index] for x in (data.numbers, data.counts))
    catch = np.pad(cohort_catch(data, ages), [(0, 0), (0, 1), (0, 0)])[index]
    return Steps(index, numbers.fillna(0).values, catch, 0 * limit, counts.fillna(gamma.UNSEEN).values, limit)


def cohort_catch(data: Stock, ages: Sequence[int]) -> np.ndarray:
    """(year, age, month): from each survey to the next, for all ages but the oldest."""
    return data.cohorts()[1].reindex(age=ages[:-1], fill_value=0).values


def count_noise(data: Stock, ages: Sequence[int], yearly_in_error: bool) -> CountNoise:
    """A CV of the year as a whole applies to each of its counts, unless the survey error has it already."""
    cv, counts = (x.reindex(age=ages)[data.counted] for x in (data.cv_at_age, data.counts))
    stated = (cv**2).where(yearly_cv(data)[data.counted].isnull() | (not yearly_in_error)).fillna(0)
    # A table by age alone is often rounded to whole billions.
    rounding = ((data.detection_limit / counts) ** 2 / 3).where((counts > 0) & ~data.surveyed).fillna(0)
    return CountNoise(stated.values, rounding.transpose("year", "age").values)


def yearly_cv(data: Stock) -> Any:
    """(year): NaN unless the CV is the same at all the ages that were counted."""
    cv = data.cv_at_age.where(data.counts > 0)
    same = (cv.fillna(-1).where(data.counts > 0).fillna(cv.mean("age")) - cv.mean("age")).pipe(abs).max("age") < 1e-9
    return cv.mean("age").where(same)


def first_guess(counts: np.ndarray) -> np.ndarray:
    """(year, age): log numbers to start the sampler from, also where there is no count."""
    guess = pd.DataFrame(np.log(np.where(counts > 0, counts, np.nan)))
    guess = guess.mask(counts == 0, guess.min(), axis=1).interpolate(limit_direction="both")
    return guess.T.bfill().ffill().T.to_numpy()


def _checked(data: Stock, block: str) -> tuple[pm.Model, list[int]]:
    model = pm.modelcontext(None)
    if "projected_age" not in model.coords or not np.array_equal(model.coords["year"], data.years):
        raise SpecError(f"{block} belongs inside `with cb.latent_model(data):`, with the same data.")
    return model, [int(age) for age in model.coords["age"]]


def _log_density(x: Any, start: Any, *inputs: Any) -> Any:
    rates = cohorts.Rates(*inputs)
    first, steps = cohorts.log_density_of_start(rates, x, start.type.shape[-1]), cohorts.log_density_of_steps(rates, x)
    if rates.transition is None:
        return first + steps.sum()
    return first + ops.log_likelihood(cohorts.with_last_zero(steps) + cohorts.log_choices(rates, x), rates.transition)


def _draw(start: np.ndarray, *inputs: np.ndarray, rng: np.random.Generator, size: Any) -> np.ndarray:
    return cohorts.draw_all(cohorts.Rates(*inputs), tuple(size or start.shape[:-2]), rng)


def _start(_: Any, size: Any, start: Any, *inputs: Any) -> Any:
    return start


def _by_year(counts: Any, mean: Any, shape: Any, limit: Any) -> Any:
    """(step): all ages together."""
    shape = shape[0] if shape.broadcastable[0] else shape
    return gamma.table_log_density(counts, limit, mean[..., None], shape[..., None]).sum(axis=(1, 2))


def _draw_counts(mean: np.ndarray, shape: np.ndarray, limit: np.ndarray, rng: np.random.Generator, size: Any) -> Any:
    return gamma.draw_counts(mean, shape, limit[..., None], rng)
