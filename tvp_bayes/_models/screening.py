"""Belsley's tests for many candidate drivers."""

from typing import Any

import numpy as np
import pandas as pd

from tvp_bayes._classical.belsley import FirstStep
from tvp_bayes._classical.least_squares import independent
from tvp_bayes._data.columns import clean_column
from tvp_bayes._data.design import Design
from tvp_bayes._data.formula import as_frame
from tvp_bayes._data.grid import put_on_grid
from tvp_bayes._errors import DataError, listing


def read_candidates(given: Any, design: Design) -> pd.DataFrame:
    """The candidates in the sample's observed periods, with NaN where one is missing."""
    frame, time = as_frame(given, "candidates"), design.formula.time
    time = time if time in (*frame.columns, *frame.index.names) else None
    rows = put_on_grid(frame, time)[0].drop(columns=[time], errors="ignore")
    times = design.index[design.observed]
    if rows.columns.has_duplicates or not len(rows.columns):
        raise DataError("candidates needs at least one column, and each name only once.")
    if not times.isin(rows.index).any():
        raise DataError(
            "candidates shares no time with the sample. Index it like the model's data."
        )
    columns = {name: clean_column(rows[name], name, False) for name in rows}
    if words := [name for name, column in columns.items() if column.dtype.kind not in "fiub"]:
        raise DataError(f"The candidates {listing(words)} are not numbers. Leave them out.")
    rows = pd.DataFrame(columns).astype(float).reindex(times)
    if len(infinite := rows.columns[np.isinf(rows).any()]):
        raise DataError(
            f"The candidates {listing(infinite)} are infinite. Correct them or use NaN."
        )
    return rows


def screen(y: np.ndarray, x: np.ndarray, sd: np.ndarray, candidates: pd.DataFrame) -> pd.DataFrame:
    """Both tests for each candidate. y and x are already divided by `sd`."""
    whole, rows = FirstStep(y, x), []
    for z in candidates.to_numpy().T:
        known = np.isfinite(z)
        if known.sum() < x.shape[1] + 2:
            rows.append((*[np.nan] * 5, known.sum()))
            continue
        own, z = x[known], z[known, None]
        first = whole if known.all() else FirstStep(y[known], own[:, independent(own)])
        # With the constant, so that z's origin does not matter to a regression that has none.
        two = first.second_step(np.hstack([np.ones_like(z), z]) / sd[known, None])
        full, t = first.second_step(own * z), two.coef[1] / two.se[1]
        rows.append((two.coef[1], t, two.t_pvalues[1], full.statistic, full.pvalue, known.sum()))
    names = ["estimate", "t", "pvalue", "full_statistic", "full_pvalue", "n"]
    table = pd.DataFrame(rows, pd.Index(candidates.columns, name="driver"), names)
    table.insert(3, "holm", _holm(table["pvalue"]))
    table.insert(6, "full_holm", _holm(table["full_pvalue"]))
    return table.sort_values("full_pvalue", kind="stable")


def _holm(pvalues: pd.Series) -> pd.Series:
    ranked = pvalues.dropna().sort_values()
    return (ranked * np.arange(len(ranked), 0, -1)).cummax().clip(upper=1.0)
