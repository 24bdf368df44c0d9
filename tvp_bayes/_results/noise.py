"""Posteriors of regressions with outliers, changing volatility or breaks."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from tvp_bayes._core.settings import probability
from tvp_bayes._errors import DataError
from tvp_bayes._results.breaks import BreakPosterior
from tvp_bayes._results.particles import ParticlePosterior
from tvp_bayes._results.result import BAND, draws_band

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class NoisePosterior(ParticlePosterior):
    """A posterior whose draws include each period's `weight`, its `volatility`, or both."""

    def outlier_weights(self, prob: float = 0.9) -> pd.DataFrame:
        """How much each period counts under ``family="student_t"``.

        Returns
        -------
        DataFrame
            Indexed by time: `mean`, `sd`, `lower`, `upper`. An ordinary period has a weight near 1,
            an outlier near 0, and an unobserved one none.
        """
        table = self._by_period("weight", "family='student_t'", prob)
        table.loc[~self.model._design.observed] = np.nan
        return table

    def volatility(self, prob: float = 0.9) -> pd.DataFrame:
        """The noise's standard deviation, or a Student t's scale, in the response's units.

        Returns
        -------
        DataFrame
            Indexed by time: `mean`, `sd`, `lower`, `upper`.
        """
        return self._by_period("volatility", "volatility='stochastic'", prob)

    def plot_outliers(self, *, ax: Any = None) -> "Figure":
        """Each period's mean weight, with the lightest ones dated."""
        from tvp_bayes._plots.noise import plot_outliers

        return plot_outliers(self.outlier_weights()["mean"], ax)

    def plot_volatility(self, *, prob: float = 0.9, ax: Any = None) -> "Figure":
        """The volatility with its band, over the sizes of the residuals."""
        from tvp_bayes._plots.noise import plot_volatility

        table, design = self.volatility(prob), self.model._design
        fitted = (self._draws("beta").mean(axis=0) * design.x).sum(axis=1)
        return plot_volatility(table, design.y - fitted, design.response, prob, ax)

    def _by_period(self, name: str, option: str, prob: float) -> pd.DataFrame:
        if name not in self._groups["posterior"]:
            raise DataError(f"This model has no {name} by period. Build it with {option}.")
        band = draws_band(self._draws(name), probability("prob", prob))
        return pd.DataFrame(band, self.model._design.index, BAND)


@dataclass(frozen=True, eq=False, repr=False)
class JumpPosterior(ParticlePosterior, BreakPosterior):
    """The posterior of a regression whose coefficients jump."""


@dataclass(frozen=True, eq=False, repr=False)
class NoiseJumpPosterior(NoisePosterior, BreakPosterior):
    """The same, with outliers or changing volatility."""
