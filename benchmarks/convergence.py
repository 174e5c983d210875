"""Every variant on the real survey, at default settings, with three seeds."""

import time

import pandas as pd
from common import show

import capelin_bayes as cb

data, rows = cb.load_data("barents"), {}
for name in cb.variant_names():
    for seed in (1, 2, 3):
        start = time.perf_counter()
        fit = cb.fit(data, name, seed=seed, progress=False)
        rows[name, seed] = fit.diagnostics().figures() | {"seconds": time.perf_counter() - start}
        print(name, seed, rows[name, seed], flush=True)
show("Convergence", pd.DataFrame.from_dict(rows, orient="index").rename_axis(["variant", "seed"]))
