"""LOO of the manual's own model, `statespace` written from the blocks, on the real survey."""

import re

from common import ROOT

import capelin_bayes as cb

names = {}
exec(re.search(r"```python\n(.*?)```", (ROOT / "docs" / "own-models.md").read_text(), re.DOTALL)[1], names)
fit = cb.fit(cb.load_data("barents"), names["my_statespace"], seed=1, progress=False)
print(fit.verdict, fit.loo(progress=False), sep="\n")
