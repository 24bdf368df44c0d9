"""The results of Sarris's model."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from tvp_bayes._classical.sarris import stacked_path
from tvp_bayes._core.settings import probability
from tvp_bayes._results.mlfit import MLFit
from tvp_bayes._results.posterior import Posterior
from tvp_bayes._results.result import normal_band


def _with_transition(table: pd.DataFrame, transition: np.ndarray) -> pd.DataFrame:
    """Without shocks, a coefficient that the transition moves is still not constant."""
    moved = (transition != np.eye(len(transition))).any(axis=1) & (table["verdict"] != "varying")
    return table.assign(verdict=table["verdict"].mask(moved, "assumed varying"))


@dataclass(frozen=True, eq=False, repr=False)
class MarkovPosterior(Posterior):
    """What `MarkovRegression.sample` returns."""

    def variation(self, prob: float = 0.9) -> pd.DataFrame:
        """As for any posterior. The evidence is on `shock_sd`, which the coefficients share."""
        return _with_transition(super().variation(prob), self.model._transition)


@dataclass(frozen=True, eq=False, repr=False)
class MarkovFit(MLFit):
    """What `MarkovRegression.fit_ml` returns."""

    def variation(self, *, replications: int = 199, random_seed: Any = 0) -> pd.DataFrame:
        """As for any ML fit. The test is of `shock_sd`, which the coefficients share."""
        table = super().variation(replications=replications, random_seed=random_seed)
        return _with_transition(table, self.model._transition)

    def stacked_paths(self, prob: float = 0.9) -> pd.DataFrame:
        """The table of `paths`, from one GLS problem in all periods' coefficients at once.

        It uses no filter, and so checks the smoother. The limit is 4,000 periods x coefficients.
        """
        model, params = self.model, self.params
        design, parameters = model._design, model._parameters
        mean, sd = stacked_path(
            np.where(design.observed, design.y, np.nan),
            design.seen_x,
            model._transition,
            params["shock_sd"] ** 2 * model._shock_cov,
            params["sigma"] ** 2,
            parameters.fixed[parameters.span("beta0")],
        )
        return self._long_table(normal_band(mean, sd, probability("prob", prob)))
