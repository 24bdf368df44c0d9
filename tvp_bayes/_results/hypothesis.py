"""The record of a classical test."""

import html
from dataclasses import dataclass

import numpy as np
import pandas as pd

from tvp_bayes._classical.belsley import SecondStep


@dataclass(frozen=True, eq=False, repr=False)
class HypothesisTest:
    """What a model's `test` returns.

    Attributes
    ----------
    statistic, df, pvalue
        For an F statistic, `df` is the pair of its degrees of freedom.
    name
        What was tested, and how.
    table
        If the test has several terms: the `estimate`, `std_error`, `t` and `pvalue` of each.
    """

    statistic: float
    df: int | tuple[int, int]
    pvalue: float
    name: str
    table: pd.DataFrame | None = None

    def __repr__(self) -> str:
        symbol = f"F{self.df}" if isinstance(self.df, tuple) else "LR"
        lines = [self.name, f"{symbol} = {self.statistic:.6g}, p = {self.pvalue:.4g}"]
        if self.table is not None:
            lines += ["", self.table.to_string(float_format=lambda value: f"{value:.4g}")]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


def f_test(step: SecondStep, name: str, terms: list[str]) -> HypothesisTest:
    """The F test of added terms, with a row for each one that was not already spanned."""
    columns = {"estimate": step.coef, "std_error": step.se, "t": step.coef / step.se}
    table = pd.DataFrame(columns | {"pvalue": step.t_pvalues}, pd.Index(terms, name="term"))
    return HypothesisTest(step.statistic, step.df, step.pvalue, name, table[~np.isnan(step.coef)])
