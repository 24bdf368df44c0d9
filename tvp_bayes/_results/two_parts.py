"""Results of models whose coefficients have a transitory part beside a lasting one."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from tvp_bayes._results.mlfit import MLFit
from tvp_bayes._results.posterior import Posterior
from tvp_bayes._results.result import Result, draws_band

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class _TwoParts:
    def plot_paths(
        self: Any,
        *,
        prob: float = 0.9,
        ml: Result | None = None,
        ols: bool = True,
        coefs: Sequence[str] | str | None = None,
        axes: Any = None,
    ) -> "Figure":
        """Each coefficient's lasting part with its band, and a dot for its total in each period.

        The ML line is of the lasting part too.
        """
        from tvp_bayes._plots.paths import plot_paths
        from tvp_bayes._plots.totals import add_totals

        def lasting(result: Any) -> Any:
            return result.paths(prob, component=result.model._persistent)

        if ml is not None:
            self._check_same_data(ml)
        chosen, paths = self._choose(coefs), lasting(self)
        figure = plot_paths(
            paths,
            chosen,
            f"{self.model._persistent} part, {prob:.0%} band",
            None if ml is None else lasting(ml),
            self.model._constant_estimates() if ols else {},
            axes,
        )
        add_totals(figure, axes, chosen, self.paths(prob), paths)
        return figure


@dataclass(frozen=True, eq=False, repr=False)
class TwoPartPosterior(_TwoParts, Posterior):
    """A posterior whose `paths` are total coefficients, unless `component` names the rest."""

    def variation(self, prob: float = 0.9) -> pd.DataFrame:
        """As for any posterior. A transitory part that is not under test is no `movement`."""
        model, table = self.model, super().variation(prob)
        beta = self._draws(model._persistent_variable if model._form.transitory else "beta")
        moved = _span(beta, axis=1)
        for j in map(model._coefs.index, model._scattered()):
            moved[:, j] = _span(self._draws("beta")[..., j], axis=1)
        band = draws_band(moved, prob)
        return table.assign(movement=band[:, 0], lower=band[:, 2], upper=band[:, 3])


@dataclass(frozen=True, eq=False, repr=False)
class TwoPartFit(_TwoParts, MLFit):
    """An ML fit whose `paths` are total coefficients, unless `component` names the rest."""

    def variation(self, *, replications: int = 199, random_seed: Any = 0) -> pd.DataFrame:
        """As for any ML fit. A transitory part that is not under test is no `movement`."""
        table = super().variation(replications=replications, random_seed=random_seed)
        return table.assign(movement=self._movement())

    def _movement(self) -> np.ndarray:
        scattered = np.isin(self.model._coefs, self.model._scattered())
        total, lasting = (self._moments(False, whole).mean for whole in (True, False))
        return _span(np.where(scattered, total, lasting), axis=0)


def _span(paths: np.ndarray, axis: int) -> np.ndarray:
    """From lowest to highest, over the periods that have a value. What is only rounding is zero."""
    low, high = np.nanmin(paths, axis), np.nanmax(paths, axis)
    return np.where(high - low <= 1e-11 * np.abs(high), 0.0, high - low)
