"""Every variant on the real survey, at default settings, with three seeds."""

import pandas as pd
from common import real_fit, show

import capelin_bayes as cb

data = cb.load_data("barents")
rows = {
    (name, seed): (real_fit(name) if seed == 1 else cb.fit(data, name, seed=seed, progress=False))
    .diagnostics()
    .figures()
    for seed in (1, 2, 3)
    for name in cb.variant_names()
}
show("Convergence", pd.DataFrame.from_dict(rows, orient="index").rename_axis(["variant", "seed"]).sort_index())
