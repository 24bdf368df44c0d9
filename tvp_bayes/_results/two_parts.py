"""Results of models whose coefficients have a transitory part beside a lasting one."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from tvp_bayes._results.mlfit import MLFit
from tvp_bayes._results.posterior import Posterior
from tvp_bayes._results.result import Result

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


@dataclass(frozen=True, eq=False, repr=False)
class TwoPartFit(_TwoParts, MLFit):
    """An ML fit whose `paths` are total coefficients, unless `component` names the rest."""
