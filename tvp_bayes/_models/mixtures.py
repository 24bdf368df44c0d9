"""Regressions that are Gaussian given their breaks, outlier weights and volatility."""

from typing import Any

from tvp_bayes._data.design import Design
from tvp_bayes._models.jumping import Jumping
from tvp_bayes._models.tvp_regression import TVPRegression


class _MixtureRegression(Jumping, TVPRegression):
    def _bind(self, design: Design, priors: Any, fixed: Any, arguments: dict[str, Any]) -> None:
        super()._bind(design, priors, fixed, arguments)
        self._check_jumps()
