"""Simulation-based calibration, with the real survey's starting numbers and catches."""

from common import FIGURES, LIGHTER, RUNNING, health, show

import capelin_bayes as cb

for name in ("pooled", "hmm"):
    result = cb.calibrate(cb.load_data("barents"), name, 100, **LIGHTER, **RUNNING)
    show(f"Calibration of {name}", result.summary())
    show(f"Ranks of {name}", result.table)
    show(f"Refits of {name}", result.refits)
    print(result.verdict, health(result.refits), sep="\n")
    cb.plots.ranks(result).savefig(FIGURES / f"ranks-{name}.png", dpi=80)
