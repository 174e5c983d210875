"""Our advice in past autumns, beside the advice that was given."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..checks.comparison import notes_of
from ..checks.hindcast import design_at
from ..data.evidence import described
from ..data.reading.official import read_official
from ..data.reading.sources import Source
from ..data.stock import Stock
from ..datasets import as_cod
from ..dynamics.winter import WinterSurvival
from ..errors import SpecError
from ..fitting.fit import fit_design
from ..model.design import Design
from ..model.variants import Variants, variants_by_name
from ..results import NOT_CONVERGED, QUANTILES, Result, joined, labelled, year_ranges
from ..sampling.jobs import Outcome, run_jobs, running_options
from ..sampling.settings import Sampler
from .escapement import advise
from .forecasts import implied_by
from .official import official_advice
from .predation import YOUNGEST_PREDATOR, reported_consumption
from .predators import ages_in
from .quota import DISCLAIMER, Rule
from .result import Advice

OFFICIAL = "official procedure"
RESEARCH_CATCH = 0.1
"""Where only the landings are known, under this share of the limit is a closed fishery."""
_FIGURES = ("tac", *(f"ssb_{name}" for name in QUANTILES), "risk", "risk_at_official_tac", "converged", "doubtful")


@dataclass(frozen=True, eq=False, repr=False)
class Backtest(Result):
    table: pd.DataFrame
    """By the year of the fishery and the method, in kilotonnes: the quota `tac`, the unfished spawners, and the `risk`
    without fishing and at the official quota. `official_ssb` is the published forecast with its catch put back."""
    limit: float
    note: str

    def disagreements(self) -> pd.DataFrame:
        """The winters in which one side opens a fishery and the other does not."""
        return labelled(self.table[(self.table["tac"] > 0) != (self.table["official_tac"] > 0)], self.note)

    def summary(self) -> pd.DataFrame:
        """Counts of winters; where both open, how often ours is the `higher`; and the median ratio of the spawners."""
        table = self.table
        ours, theirs = table["tac"] > 0, table["official_tac"] > 0
        counts = {"both_closed": ~ours & ~theirs, "both_open": ours & theirs}
        counts |= {"only_ours_open": ours & ~theirs, "only_official_open": ~ours & theirs}
        counts["higher"] = counts["both_open"] & (table["tac"] > table["official_tac"])
        sums = pd.DataFrame(counts).join(table[["tac", "official_tac"]]).groupby("method", sort=False).sum()
        ratio = (table["ssb_median"] / table["official_ssb"]).groupby("method").median()
        return labelled(sums.assign(ssb_ratio=ratio), self.note)

    @property
    def verdict(self) -> str:
        years = self.table.index.unique("year")
        lines = [f"The winters {year_ranges(years.to_numpy())}, each from the surveys known the autumn before."]
        for method, rows in self.table.groupby("method", sort=False):
            ours, theirs = rows["tac"].to_numpy() > 0, rows["official_tac"].to_numpy() > 0
            bolder, warier = (year_ranges(years[which].to_numpy()) for which in (ours & ~theirs, ~ours & theirs))
            lines.append(f"{method} opens a fishery that was closed in: {bolder}. It closes an open one in: {warier}.")
        return "\n".join(lines)


def backtest(
    data: Stock,
    official: Source,
    variants: Variants = ("hmm", "latent"),
    years: Iterable[int] | None = None,
    *,
    cod: xr.Dataset | None = None,
    rule: Rule | None = None,
    survival: WinterSurvival | None = None,
    seed: int = 1,
    **settings: Any,
) -> Backtest:
    """Refit in each autumn, advise, and set the result beside the official one.

    Args:
        data: The whole stock. Each fit sees only what was known in its autumn.
        official: The past advice, as for `forecast_survival`.
        variants: The models to refit.
        years: Of the fishery; by default all from the first forecast on that have a quota and a survey before.
        cod: From `load_cod`. With it, the official procedure is run too, and each variant also with predation.
        rule: The escapement rule, which is the same in all years.
        survival: By default it is estimated from the forecasts in `official`, without the year that is scored.
        seed: The same seed gives the same results.
        settings: Those of `fit` and `run_jobs`.

    Example:
        >>> cb.backtest(data, past, ["pooled"], [2013, 2014], **quick)
    """
    running, specs, rule = running_options(settings), variants_by_name(variants), rule or Rule()
    past, cod = read_official(official), None if cod is None else as_cod(cod)
    implied, chosen = implied_by(data, past, rule), _years(data, past, years)
    if cod is not None:
        reported_consumption(cod, data.until(chosen[0] - 1))  # fail before any fitting
    research = past["advice"].isna() & past["tac"].isna() & (past["quota"] < RESEARCH_CATCH * rule.limit)
    quotas = past["quota"].mask(research, 0.0)
    jobs: dict[tuple[int, str], tuple] = {}
    for year in chosen:
        shared = rule, None if cod is None else _known_before(cod, year), quotas[year], seed
        for name, spec in specs.items():
            sampler = Sampler.of(spec, seed=seed, **settings).child("origin", year - 1)
            jobs[year, name] = *shared, design_at(data, spec, year - 1), sampler, survival or implied.interval(year)
        if cod is not None:
            jobs[year, OFFICIAL] = *shared, data.until(year - 1)
    rows = {
        (year, name + suffix): figures
        for (year, name), outcome in run_jobs(advise_before, jobs, label="Back-test", **running).items()
        for suffix, figures in zip(("", " with cod"), outcome["figures"], strict=False)
    }
    table = pd.DataFrame(rows, _FIGURES).T.rename_axis(["year", "method"]).astype({"converged": bool, "doubtful": bool})
    theirs = {"official_tac": quotas, "official_ssb": implied.table["maturing"] * implied.table["survival"]}
    table = table.join(pd.DataFrame(theirs).rename_axis("year"))
    doubtful = np.unique(table.index[table["doubtful"]].get_level_values("year"))
    note = joined(
        notes_of(joined(data.note, past.attrs["note"]), table["converged"].groupby("method", sort=False).all()),
        f"advise would refuse the data or the ogive for {year_ranges(doubtful)}" * bool(doubtful.size),
        f"as stated by the user, {described(data.evidence)}" * bool(data.evidence),
        f"winter mortality from {survival or 'the official forecasts of all other years'}",
        "" if cod is None else joined(cod.attrs.get("note", ""), "the cod are as given, which may be hindsight"),
        f"the {OFFICIAL} has our predation parameters" * (cod is not None),
        DISCLAIMER,
    )
    return Backtest(labelled(table, note), rule.limit, note)


def advise_before(
    rule: Rule,
    cod: xr.Dataset | None,
    official_tac: float,
    seed: int,
    model: Design | Stock,
    sampler: Sampler | None = None,
    survival: WinterSurvival | None = None,
) -> Outcome:
    """A row of `_FIGURES` for a stock; for a design, one without cod and one with."""
    options = asdict(rule) | {"seed": seed, "allow_unconverged": True, "insist": True}
    if isinstance(model, Stock) or sampler is None:
        given = [official_advice(model, cod=cod, **options)]  # type: ignore[arg-type]
    else:
        fit = fit_design(model, sampler)
        given = [advise(fit, survival=survival, **options), *([] if cod is None else [advise(fit, cod=cod, **options)])]
    return {"figures": np.array([_figures(advice, official_tac) for advice in given], dtype=float)}


def _figures(advice: Advice, official_tac: float) -> list[float]:
    spawners = np.quantile(advice.projections.spawners(0.0, advice.rule), list(QUANTILES.values()))
    doubtful = any(finding.gross for finding in (*advice.data_warnings, *advice.cautions))
    risks = advice.risk(0), advice.risk(official_tac)
    return [advice.tac, *spawners, *risks, NOT_CONVERGED not in advice.note, doubtful]


def _years(data: Stock, past: pd.DataFrame, years: Iterable[int] | None) -> list[int]:
    possible = past.index[past["quota"].notna() & (past.index - 1).isin(data.years[data.counted.values])]
    chosen = possible[possible >= past["ssb"].first_valid_index()].tolist() if years is None else sorted(set(years))
    if not chosen or set(chosen) - set(possible):
        raise SpecError(
            f"A back-test needs years with an official quota and a survey of {data.name} the autumn before. "
            f"Those are {year_ranges(possible.to_numpy())}."
        )
    return [int(year) for year in chosen]


def _known_before(cod: xr.Dataset, year: int) -> xr.Dataset:
    """The winter's own stomach samples and Svalbard shares come too late for its advice."""
    ages_in(cod.sel(age=slice(YOUNGEST_PREDATOR, None)), year)  # fail before any fitting
    known = cod.sel(year=slice(year))
    return known.assign(known[["consumption", "svalbard"]].where(known.year < year))
