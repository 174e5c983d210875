"""The life cycle of a fitted stock: maturation and mortality from the fit, growth and recruitment estimated here."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from ..dynamics.growth import crowding
from ..dynamics.lifecycle import LifeCycle, Population, tjelmeland_pattern
from ..dynamics.recruitment import beverton_holt
from ..dynamics.winter import WinterSurvival
from ..errors import DataError, SpecError
from ..inference.estimates import survey_correction
from ..inference.fit import Fit
from ..inference.posterior import Posterior, sample_model
from ..model import process
from ..model.draws import derived, redraw_effect
from ..results import Result, intervals, joined, labelled
from . import observations
from .quota import DISCLAIMER

_ESTIMATED = (
    *("max_growth", "growth_biomass", "growth_numbers", "growth_sd"),
    *("weight_scale", "weight_biomass", "weight_numbers", "max_recruits", "half_spawners"),
)
_NOT_CARRIED = ("nu", "p1_sd", "p2_sd", "_slope", "_rho", "p3_contrast", "age_contrast")
MIN_YEARS = 8


@dataclass(frozen=True, eq=False, repr=False)
class Life(Result):
    """A life cycle ready to run from the autumn of `year`. A parameter with a first axis has posterior draws on it."""

    parameters: LifeCycle
    start: Population
    year: int
    caveat: str = ""
    survey_error: Any = 0.0
    """Draws of the log error of a future survey."""
    posterior: Posterior | None = None
    recruitment: pd.DataFrame | None = None
    """By year class: the spawning biomass, and the recruits seen two years on."""

    @property
    def note(self) -> str:
        winter = self.parameters.winter_survival or "the same rate as for immature fish"
        return joined(self.caveat, f"winter mortality from {winter}", DISCLAIMER)

    @property
    def verdict(self) -> str:
        checked = f" {self.posterior.diagnostics().verdict}" if self.posterior else ""
        return f"A life cycle from the autumn of {self.year}.{checked}"

    def override(self, **changes: Any) -> Self:
        """Replace any fields of `LifeCycle`, such as `maturing_length=13.8`."""
        return replace(self, parameters=self.parameters.override(**changes))

    def summary(self) -> pd.DataFrame:
        names = ("maturing_length", "mortality", "mortality_sd", "spawner_survival", "weight_exponent", *_ESTIMATED)
        known = {
            name: x for name in names if (x := getattr(self.parameters, name)) is not None and np.isfinite(x).all()
        }
        return labelled(
            pd.concat(intervals(np.atleast_1d(x), parameter=[name]) for name, x in known.items()), self.note
        )


def life_cycle(fit: Fit, survival: WinterSurvival | None = None, **settings: Any) -> Life:
    """Estimate growth, weight and recruitment in PyMC. `settings` are those of `fit`.

    The surveys are first corrected by their median errors.

    Past spawning biomass is the maturing biomass times the median winter survival. Landings of maturing fish are
    not in the data, so it is too high after a large winter fishery.
    """
    survival, spec = survival or WinterSurvival(), fit.spec
    if spec.ogive.driver == "fishery" or spec.terms.ogive_by_age:
        raise SpecError(f"The life cycle has one ogive for all ages and regimes, which {spec.name!r} has not.")
    correction = np.median(survey_correction(fit.design, fit.theta), axis=0)
    stock = replace(fit.data, numbers=fit.data.numbers * correction[:, None, None])
    left_out = [name for name in spec.parameters if name.endswith(_NOT_CARRIED)] + ["transition"] * spec.has_states
    note = joined(fit.note, f"the life cycle leaves out {', '.join(left_out)}")
    fish, crowd = observations.recruited(stock), observations.density(stock)
    exponent, scale = observations.weight_law(stock)
    spawners = (survival.median * fit.maturing_biomass()["median"]).rename(lambda autumn: autumn + 1)
    recruits = fish.isel(age=0).sum("length").to_series().rename(lambda year: year - observations.RECRUIT_AGE)
    pairs = pd.DataFrame({"spawners": spawners, "recruits": recruits}).query("spawners > 0 and recruits > 0")
    yearly = crowd.assign(increment=_increments(fit), scale=scale.shift(-1)).dropna()
    if min(len(pairs), len(yearly)) < MIN_YEARS:
        raise DataError(f"{stock.name}: the life cycle needs growth and recruitment in {MIN_YEARS} or more years.")
    shown = [*_ESTIMATED, "recruit_sd"]
    posterior = sample_model(life_model(yearly, pairs), "Growth and recruitment", shown, note, **settings)

    size = len(fit.paths)
    drawn: dict[str, Any] = {name: np.resize(posterior.draws(name), size) for name in _ESTIMATED}
    curve = beverton_holt(pairs["spawners"].to_numpy(), drawn["max_recruits"][:, None], drawn["half_spawners"][:, None])
    deviations = np.log(pairs["recruits"].to_numpy() / curve)
    strengths, shapes = observations.recruit_shapes(stock)
    p3 = fit.theta["p3"]
    parameters = LifeCycle(
        ages=fish.age.values,
        length=fish.length.values,
        **_maturation(fit),
        mortality=p3,
        mortality_sd=fit.theta.get("mortality_sd", 0.0),
        winter_survival=survival,
        # The fit's share is of fish that wintered as well as the immature ones.
        spawner_survival=np.minimum(fit.theta.get("spawner_survival", 0.0) * np.exp(-6 * p3) / survival.median, 1),
        fishing_pattern=tjelmeland_pattern(fish.age.values),
        weight_exponent=exponent,
        # Uncentred, they would undo each draw's level of recruitment, and with it that level's uncertainty.
        recruit_deviations=deviations - deviations.mean(axis=1, keepdims=True),
        recruit_strengths=strengths,
        recruit_shapes=shapes,
        **drawn,
    )
    last = int(stock.years[-1])
    waiting = spawners.ffill().loc[last - observations.RECRUIT_AGE + 1 : last].to_numpy()
    error = np.zeros(1)
    if spec.terms.survey_error:
        z = redraw_effect(spec.effects["survey_z"], fit.theta, [], 1, fit.sampler.rng("life"))
        error = fit.theta["survey_sd"] * process.skewed(spec, fit.theta, z)[:, 0]
    start = observations.population(stock, waiting)
    return Life(
        parameters, start, last, posterior.note, error, posterior, posterior.label(pairs.rename_axis("year_class"))
    )


def life_model(yearly: pd.DataFrame, pairs: pd.DataFrame) -> Any:
    """`yearly` has biomass, numbers, and the increment and weight scale that followed."""
    import pymc as pm

    biomass, numbers = yearly["biomass"].to_numpy(), yearly["numbers"].to_numpy()

    def room(name: str) -> Any:
        # The prior is on the loss at the highest density seen, which keeps the limits beyond the data.
        limits = [
            pm.Deterministic(f"{name}_{what}", values.max() * pm.Beta(f"{name}_{what}_loss", 1.5, 6) ** -0.5)
            for what, values in (("biomass", biomass), ("numbers", numbers))
        ]
        return crowding(biomass, numbers, *limits)

    log_scale, (log_spawners, log_recruits) = (
        np.log(yearly["scale"]),
        np.log(pairs[["spawners", "recruits"]].to_numpy().T),
    )
    with pm.Model() as model:
        growth = pm.LogNormal("max_growth", np.log(3), 0.7) * room("growth")
        pm.Normal("increment", growth, pm.HalfNormal("growth_sd", 1.0), observed=yearly["increment"].to_numpy())
        weight = pm.LogNormal("weight_scale", log_scale.mean(), 0.5) * room("weight")
        pm.Normal("log_scale", pm.math.log(weight), pm.HalfNormal("weight_sd", 0.2), observed=log_scale.to_numpy())
        most, half = (
            pm.LogNormal("max_recruits", log_recruits.mean(), 1.5),
            pm.LogNormal("half_spawners", log_spawners.mean(), 1.5),
        )
        curve = beverton_holt(np.exp(log_spawners), most, half)
        pm.Normal("log_recruits", pm.math.log(curve), pm.HalfNormal("recruit_sd", 1.5), observed=log_recruits)
    return model


def _increments(fit: Fit) -> pd.Series:
    """By year: the mean length of the scored cohorts a year on, less that of the fish that did not die spawning."""
    stock, ages = fit.data, np.array(fit.spec.ages)
    share = fit.ogive(by_year=True)["median"].to_xarray()
    left = stock.numbers.sel(age=ages) * (1 - (1 - np.median(fit.theta.get("spawner_survival", 0.0))) * share)
    after = stock.numbers.sel(age=ages + 1).assign_coords(age=ages).shift(year=-1)
    change: xr.DataArray = observations.mean_length(after) - observations.mean_length(left)
    return change.weighted(after.sum("length")).mean("age").to_series()


def _maturation(fit: Fit) -> dict[str, Any]:
    if fit.spec.ogive.driver == "cutoff":
        return {"maturing_length": fit.spec.ogive.cutoff}
    if not fit.spec.has_states:
        return {p: fit.theta[p][:, None] for p in ("p1", "p2")}
    series, found = fit.design.series, derived(fit.design, fit.theta, fit.design.series)
    # The states emit the biomass of all ages, and the life cycle lacks the youngest.
    followed = float((observations.density(fit.data)["biomass"] / fit.data.biomass.values).median())
    return {
        **{p: found[f"{p}_state"][1] for p in ("p1", "p2")},
        "state_biomass": followed * np.exp(process.state_centres(fit.spec, fit.theta, series)),
        "state_spread": series.scale * fit.theta["state_spread"],
    }
