"""Simulation-based calibration, with the real survey's starting numbers and catches."""

from common import FIGURES, LIGHTER, RUNNING, health, show

import capelin_bayes as cb

for name, stocks in (("pooled", 300), ("hmm", 100)):
    result = cb.calibrate(cb.load_data("barents"), name, stocks, **LIGHTER, **RUNNING)
    show(f"Calibration of {name}", result.summary())
    print(result.verdict, health(result.refits), sep="\n")
    cb.plots.ranks(result).savefig(FIGURES / f"ranks-{name}.png", dpi=80)
