"""The real hindcast: every variant, and the terms that `candidates.py` kept, from the autumns of 1999 to 2018."""

import pandas as pd
from candidates import CANDIDATES
from common import LIGHT, RUNNING, gain_over, health, show

import capelin_bayes as cb

variants = {name: cb.variant(name) for name in cb.variant_names()}
variants |= {name: CANDIDATES[name] for name in ("mortality_ar1", "mortality_by_age")}
variants["both"] = cb.variant("statespace", terms={"mortality_ar1": True, "mortality_by_age": True})
result = cb.hindcast(cb.load_data("barents"), variants, range(1999, 2019), **LIGHT, **RUNNING)
table, scores = result.summary().drop(columns="verdict"), result.log_scores
for base in ("pooled", "statespace"):
    table[f"over_{base}"], table[f"over_{base}_se"] = gain_over(scores, base)
show("Hindcast", table)
show("Hindcast by origin", scores)
show("Hindcast refits", result.scores.drop("naive").groupby("variant").apply(health))

# The simulator has neither term, so this is what they cost when they are not needed.
rows = {}
for seed in (1, 2, 3):
    fits = {n: cb.fit(cb.simulate(seed), variants[n], seed=1, progress=False, **LIGHT) for n in ("statespace", "both")}
    rows[seed] = cb.compare(fits, **RUNNING)["elpd"]
show("LOO on simulated stocks", pd.DataFrame(rows).T)
