"""A whole assessment: fit, compare, check, and write it all to one folder."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
from rich.console import Console

from ..advice.doubts import about_data
from ..checks.comparison import checked_families, compare
from ..data.findings import warning_lines
from ..data.stock import Stock
from ..errors import ConvergenceWarning
from ..files import copy_or_link, file_stem, user_path
from ..fitting.fit import Fit, fit_design
from ..model.design import make_design
from ..model.variants import Variants, variants_by_name
from ..results import Result, joined
from ..sampling.settings import Sampler
from . import sections
from .folder import staged
from .page import write_page
from .resume import KeptFits

DEFAULT_VARIANTS = ("cutoff", "pooled", "hierarchical", "hmm")
_TABLES = """
    state_probabilities state_probabilities_filtered most_likely_path next_state transition_matrix
    stationary_distribution passage_times ogive ogive_parameters maturing_biomass predicted residual_tests residuals
    predictive_checks prior_sensitivity diagnostics parameters comparison loo_by_year data_findings
    advice catch_options uncertainty_costs risk_curve fan assumptions
"""
_LATENT_TABLES = "numbers recruitment mortality share_seen biomass outlook comparison_latent"
_EARLIER = rf"fits/[\w-]+\.nc|({_LATENT_TABLES.replace(' ', '|')})\.csv"


@dataclass(frozen=True, eq=False, repr=False)
class Assessment(Result):
    fits: dict[str, Fit]
    comparison: pd.DataFrame
    findings: list[str]
    report: Path

    def summary(self) -> pd.DataFrame:
        return self.comparison.drop(columns="verdict")

    @property
    def verdict(self) -> str:
        return "\n".join([*self.findings, f"The report is {self.report}"])


def assess(
    data: Stock,
    out: str | Path,
    variants: Variants = DEFAULT_VARIANTS,
    *,
    advice: Mapping[str, Any] | None = None,
    progress: bool = True,
    **settings: Any,
) -> Assessment:
    """Write `report.html`, its tables and `fits/`. `settings` are those of `fit`, and `advice` those of `advise`.

    The checks and the advice in detail are of the first variant with states, or else of the best by LOO. If a run
    is interrupted, the same call resumes from the fits that were finished.
    """
    say = Console(stderr=True, quiet=not progress, markup=False, highlight=False).print
    designs = {name: make_design(data, spec) for name, spec in variants_by_name(variants).items()}
    families = checked_families(designs)
    samplers = {name: Sampler.of(design.spec, **settings) for name, design in designs.items()}
    files = {name: f"fits/{file_stem(name)}.nc" for name in designs}
    out, latent = user_path(out), any(design.is_latent for design in designs.values())
    tables = [f"{stem}.csv" for stem in (_TABLES + _LATENT_TABLES * latent).split()]
    kept = KeptFits(out, seeded=settings.get("seed") is not None)
    paths = {name: kept.path(design, samplers[name]) for name, design in designs.items()}
    with staged(out, ["report.html", *files.values(), *tables], replaces=_EARLIER) as scratch:
        fits = {}
        for name, design in designs.items():
            if (finished := kept.find(design, samplers[name])) is not None:
                say(f"Taking {name} from the run that did not end.")
                fits[name] = finished
                continue
            say(f"Fitting {name}; a variant compiles the first time that it is used.")
            fits[name] = fit_design(design, samplers[name], progress)
            fits[name].save(paths[name])
        say("Comparing by LOO.")
        for name, fit in fits.items():
            fit.loo(progress=progress)
            fit.save(paths[name])
            copy_or_link(paths[name], scratch / files[name])
        ranked = [compare({name: fits[name] for name in family}, progress=progress) for family in families]
        table = ranked[0]
        say("Writing the report.")
        main = next((fit for fit in fits.values() if fit.has_states), fits[table.index[0]])
        parts = [
            *([sections.states(main)] if main.has_states else []),
            *(
                [sections.latent_stock(main if main.design.is_latent else fits[ranked[-1].index[0]], advice or {})]
                if latent
                else []
            ),
            sections.maturation(fits, main),
            sections.advice(fits, main, advice or {}),
            sections.counts(fits, main),
            sections.diagnostics(fits),
            sections.comparison(fits, ranked),
            sections.checks(main),
            sections.data(data),
        ]
        findings = [*warning_lines(about_data(main)), *(line for _, lines in parts for line in lines)]
        note = joined(*(each.attrs["note"] for each in ranked))
        title = f"Capelin maturation: {data.name}, {main.design.years[0]}-{main.design.years[-1]}"
        write_page(scratch / "report.html", title, note, findings, [section for section, _ in parts])
    kept.clear()
    if not all(each["converged"].all() for each in ranked):
        warnings.warn(note, ConvergenceWarning, stacklevel=2)
    return Assessment(fits, table, [*([f"Caution: {note}."] if note else []), *findings], out / "report.html")
