"""Which account of the last survey's error should advice use? Each is scored on its forecast of the next survey.

`posterior` is the default of `advise`, `typical` is `typical_survey_error=True`, and `skewed` is the posterior with
`terms.survey_skew`, whose prior favours neither sign. Both rivals were suggested by the surveys of 2016 and 2017, so
the origins that meet those cannot choose. A rival replaces the default only if its log score is higher by one standard
error over the origins 1986-2014, and is no lower over all origins.
"""

import numpy as np
import pandas as pd
from common import RUNNING, health, show

import capelin_bayes as cb
from capelin_bayes.inference.fit import fit_design
from capelin_bayes.inference.hindcast import design_at
from capelin_bayes.inference.jobs import Outcome, run_jobs
from capelin_bayes.inference.loo import standard_error
from capelin_bayes.inference.sampling import Sampler
from capelin_bayes.inference.scores import next_autumn, score
from capelin_bayes.model.design import Design
from capelin_bayes.model.draws import draw_effects

ORIGINS, LAST_CLEAN = range(1986, 2019), 2014
HMM, SKEWED = cb.variant("hmm"), cb.variant("hmm", terms={"survey_skew": True})
WAYS = {"posterior": (HMM, False), "typical": (HMM, True), "skewed": (SKEWED, False)}


def forecast_and_advise(design: Design, sampler: Sampler, typical: bool, counts: np.ndarray, limit: float) -> Outcome:
    fit, rng = fit_design(design, sampler), sampler.rng("forecast")
    theta = dict(fit.theta)
    if typical:
        theta["survey_z"] = draw_effects(design.spec, theta, design.years.size, rng)["survey_z"]
    scores = score(next_autumn(design, theta, rng), counts, limit, rng)
    advice = cb.advise(fit, typical_survey_error=typical, allow_unconverged=True)
    skew = theta.get("survey_skew", np.full(1, np.nan))
    return {
        "log_score": scores["log_score"],
        "crps": scores["crps"].mean(),
        "under_q05": (counts < scores["q05"]).sum(),
        "tac": advice.tac,
        "risk_unfished": advice.risk(0),
        "skew": skew.mean(),
        "skew_sd": skew.std(),
        **fit.diagnostics().figures(),
    }


def against_default(table: pd.DataFrame) -> pd.DataFrame:
    scores, ways = table["log_score"].unstack("way"), table.groupby("way")
    gain = scores.sub(scores["posterior"], axis=0)
    gains = pd.DataFrame({"gain": gain.sum(), "se": gain.apply(standard_error), "crps": ways["crps"].mean()})
    return gains.join(ways[["under_q05", "tac"]].sum())


data, jobs = cb.load_data("barents"), {}
for origin in ORIGINS:
    outcome = data.counts.sel(year=origin + 1, age=[3, 4]).values, float(data.detection_limit.sel(year=origin + 1))
    for way, (spec, typical) in WAYS.items():
        sampler = Sampler.of(spec, seed=1).child("origin", origin)
        jobs[origin, way] = design_at(data, spec, origin), sampler, typical, *outcome
outcomes = run_jobs(forecast_and_advise, jobs, label="Last survey", **RUNNING)
table = pd.DataFrame.from_dict(outcomes, orient="index").rename_axis(["origin", "way"]).sort_index()
show("Last survey by origin", table)
print(health(table))
clean, every = against_default(table.loc[:LAST_CLEAN]), against_default(table)
show(f"Last survey to {LAST_CLEAN}", clean)
show("Last survey at all origins", every)
winners = clean.index[(clean["gain"] > clean["se"]) & (every["gain"] >= 0)]
print("Clears the bar:", ", ".join(winners) or "neither")
