"""The ogive, the maturing biomass and the counts that a posterior implies."""

import numpy as np
import pandas as pd

from ..errors import DataError
from ..model import prediction, process
from ..model.design import REGIMES, UNSEEN, Design
from ..model.draws import Draws
from ..results import intervals


def ogive_draws(design: Design, theta: Draws, path: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`p1` and `p2` (draw, year, age), along state paths; the age axis has length one unless ages differ."""
    rate = prediction.rates(design.spec, theta, design.series)
    p1, p2 = np.broadcast_arrays(prediction.along_path(rate.p1, path), prediction.along_path(rate.p2, path))
    return p1, p2


def maturing_biomass_draws(design: Design, theta: Draws, path: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """(draw, position): kilotonnes as surveyed, NaN in a gap. Other ages take the nearest followed age's ogive."""
    stock, ages = design.stock, design.coords["age"]
    if stock.biomass.isnull().all():
        raise DataError(f"{stock.name} has no weights, so it has no maturing biomass.")
    p1, p2 = ogive_draws(design, theta, path)
    nearest = np.abs(stock.numbers.age.values[:, None] - ages[: p2.shape[-1]]).argmin(axis=1)
    biomass = (stock.numbers * stock.weight.fillna(0)).where(stock.biomass.notnull()).values
    pooled = np.einsum("yal,ab->ybl", biomass, np.eye(p2.shape[-1])[nearest])
    share = (prediction.maturing_share(design.spec, p1[:, t], p2[:, t], design.series) for t in positions)
    return np.stack([np.tensordot(r, pooled[t], 2) for t, r in zip(positions, share, strict=True)], axis=1)


def mortality_draws(design: Design, theta: Draws, path: np.ndarray) -> np.ndarray:
    """(draw, year): the monthly mortality of the oldest followed age."""
    return prediction.along_path(prediction.rates(design.spec, theta, design.series).p3, path)[..., -1]


def survey_correction(design: Design, theta: Draws) -> np.ndarray:
    """(draw, year): what turns a surveyed quantity into the true one."""
    if not design.spec.terms.survey_error:
        return np.ones((len(theta["nu"]), design.years.size))
    return np.exp(-process.survey_error(design.spec, theta, design.series))


def maturing_biomass(design: Design, theta: Draws, path: np.ndarray) -> pd.DataFrame:
    surveyed = maturing_biomass_draws(design, theta, path, np.arange(design.years.size))
    table = intervals(surveyed * survey_correction(design, theta), year=design.years)
    return table.assign(as_surveyed=np.median(surveyed, axis=0), total_surveyed=design.stock.biomass.values)


def ogive_parameters(design: Design, theta: Draws, path: np.ndarray) -> pd.DataFrame:
    p1, p2 = ogive_draws(design, theta, path)
    if design.spec.ogive.driver == "cutoff":
        p1, p2 = np.full_like(p1, np.nan), np.full_like(p2, design.spec.ogive.cutoff)
    axes = {"year": design.years} | _age_axis(design)
    return intervals(p1, **axes).add_prefix("p1_").join(intervals(p2, **axes).add_prefix("p2_"))


def ogive_by_year(design: Design, theta: Draws, path: np.ndarray) -> pd.DataFrame:
    p1, p2 = ogive_draws(design, theta, path)
    curves = {year: _curves(design, p1[:, t], p2[:, t]) for t, year in enumerate(design.years)}
    return pd.concat(curves, names=["year"])


def ogive_by_group(design: Design, theta: Draws) -> pd.DataFrame:
    """The curves that tell a variant's story: by state, by regime, or the common one."""
    spec, series = design.spec, design.series
    groups = ["all years"]
    if spec.ogive.driver == "fishery":
        groups, series = list(REGIMES), series._replace(predictors=np.eye(2))
    elif spec.has_states:
        groups = list(spec.states.labels)
    elif spec.ogive.driver in ("years", "regression"):
        groups, series = ["average year"], series._replace(predictors=0 * series.predictors[:1])
    theta = theta | {name: 0 * theta[name][:, :1] for name in spec.effects}
    p1, p2 = np.broadcast_arrays(*prediction.rates(spec, theta, series)[:2])
    p1, p2 = (p.reshape(len(p), len(groups), -1) for p in (p1, p2))
    return pd.concat({group: _curves(design, p1[:, i], p2[:, i]) for i, group in enumerate(groups)}, names=["group"])


def predicted_counts(design: Design, theta: Draws, path: np.ndarray, replicated: np.ndarray) -> pd.DataFrame:
    steps = design.observed
    projection = prediction.along_path(
        prediction.projected(design.spec, theta, steps, design.series), path[:, design.scored]
    )
    # The smooth floor changes a projection by under 1% above five times its level.
    bend = np.where(steps.floor < 0, 0.5, 5 * steps.floor)[:, None]
    table = intervals(replicated, year=design.years[design.scored] + 1, age=design.coords["age"] + 1)
    table.insert(0, "observed", steps.counts.ravel())
    table["on_floor"] = (projection < bend).mean(axis=0).ravel()
    return table[table["observed"] != UNSEEN]


def _age_axis(design: Design) -> dict[str, np.ndarray]:
    return {"age": design.coords["age"]} if design.spec.terms.ogive_by_age else {}


def _curves(design: Design, p1: np.ndarray, p2: np.ndarray) -> pd.DataFrame:
    share = prediction.maturing_share(design.spec, p1, p2, design.series)
    return intervals(share, **_age_axis(design), length=design.series.length)
