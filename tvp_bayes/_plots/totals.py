"""Each period's own coefficient, drawn over the path of its lasting part."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from tvp_bayes._plots.style import INK, legend, time_axis


def add_totals(
    figure: Figure, axes: Any, coefs: Sequence[str], totals: pd.DataFrame, lasting: pd.DataFrame
) -> None:
    chosen = list(figure.axes if axes is None else np.ravel(axes))[: len(coefs)]
    for ax, coef in zip(chosen, coefs, strict=True):
        own, rest = (table[table["coef"] == coef] for table in (totals, lasting))
        if not np.array_equal(own["mean"], rest["mean"], equal_nan=True):
            x, size = time_axis(ax, own["time"]), 3.5 if len(own) < 200 else 2
            style: dict[str, Any] = {"color": INK, "mew": 0, "alpha": 0.6, "zorder": 0.5}
            ax.plot(x, own["mean"], "o", markersize=size, label="each period", **style)
    if axes is None:
        figure.legends.clear()
    legend(chosen, axes is None)
