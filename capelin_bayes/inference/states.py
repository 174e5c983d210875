"""The hidden states of a fit. Every probability is averaged over the posterior draws."""

from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd

from ..errors import SpecError
from ..markov import chain
from ..model import prediction
from ..model.design import Design
from ..model.draws import Draws
from ..results import intervals


class States:
    def __init__(self, design: Design, theta: Draws) -> None:
        if not design.spec.has_states:
            raise SpecError(f"Variant {design.spec.name!r} has no hidden states. Fit 'hmm' to get them.")
        self.design, self.theta = design, theta
        self.labels, self.transition = list(design.spec.states.labels), theta["transition"]

    @cached_property
    def messages(self) -> chain.Smoothing:
        return prediction.smoothing(self.design, self.theta)

    def probabilities(self, kind: Literal["smoothed", "filtered"] = "smoothed") -> pd.DataFrame:
        if kind not in ("smoothed", "filtered"):
            raise SpecError(f"kind must be 'smoothed' or 'filtered', not {kind!r}.")
        share = self.messages.smoothed
        if kind == "filtered":
            # A year's step ends in the next survey, so only its biomass is known that autumn.
            log_density = prediction.biomass_log_density(self.design, self.theta)
            share = self.messages.predicted * np.exp(log_density - log_density.max(axis=-1, keepdims=True))
            share /= share.sum(axis=-1, keepdims=True)
        return pd.DataFrame(share.mean(axis=0), pd.Index(self.design.years, name="year"), self.labels)

    def most_likely_path(self) -> pd.DataFrame:
        path, probability = chain.most_likely_path(prediction.log_emission(self.design, self.theta), self.transition)
        table = {"state": np.array(self.labels)[path], "path_probability": probability}
        return pd.DataFrame(table, pd.Index(self.design.years, name="year"))

    def ahead(self, years: int) -> np.ndarray:
        """(draw, year ahead, state)."""
        share = [self.messages.smoothed[:, -1]]
        for _ in range(years):
            share.append(np.einsum("di,dij->dj", share[-1], self.transition))
        return np.stack(share[1:], axis=1)

    def next_state(self) -> pd.DataFrame:
        return _with_mean(self.ahead(1), state=self.labels)

    def transition_matrix(self) -> pd.DataFrame:
        return _with_mean(self.transition, state=self.labels, next_state=self.labels)

    def stationary_distribution(self) -> pd.DataFrame:
        return _with_mean(chain.stationary_distribution(self.transition), state=self.labels)

    def passage_times(self) -> pd.DataFrame:
        return intervals(chain.mean_passage_times(self.transition), state=self.labels, target=self.labels)


def _with_mean(draws: np.ndarray, **axes: list[str]) -> pd.DataFrame:
    table = intervals(draws, **axes)
    table.insert(0, "probability", draws.mean(axis=0).ravel())
    return table
