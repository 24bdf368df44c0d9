"""Small multiples: the same coefficients in many series."""

import math
from collections.abc import Sequence
from typing import Any

import pandas as pd
from matplotlib import dates, ticker
from matplotlib.figure import Figure

from tvp_bayes._plots.style import BLUE, GREY, INK, ORANGE, draw_band, panels, plain

_COLORS = (BLUE, ORANGE, "#009E73", "#CC79A7", INK, GREY)


def plot_many(
    titles: Sequence[str],
    tables: Sequence[pd.DataFrame],
    coefs: Sequence[str],
    heading: str,
    sharey: bool,
    axes: Any,
) -> Figure:
    columns = len(titles) if len(titles) <= 3 else math.ceil(math.sqrt(len(titles)))
    alike = len({str(table["time"].dtype) for table in tables}) == 1
    figure, chosen = panels(len(titles), axes, columns, (2.7, 1.9), sharex=alike, sharey=sharey)
    lines = {}
    for ax, title, table in zip(chosen, titles, tables, strict=True):
        for j, coef in enumerate(coefs):
            own = table[table["coef"] == coef]
            if len(own):
                draw_band(ax, own, own["time"], None, _COLORS[j % len(_COLORS)])
                lines[plain(coef)] = ax.lines[-1]
        _few_ticks(ax)
        ax.set_title(
            plain(title if len(title) <= 30 else title[:29] + "…"), loc="left", fontsize="medium"
        )
        ax.tick_params(labelsize="small")
    if axes is None:
        options = {"title": heading, "frameon": False, "ncols": len(lines)}
        figure.legend(lines.values(), lines, loc="outside upper center", **options)
    return figure


def _few_ticks(ax: Any) -> None:
    if isinstance(ax.xaxis.get_major_locator(), dates.DateLocator):
        locator = dates.AutoDateLocator(minticks=2, maxticks=5)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    elif isinstance(ax.xaxis.get_major_locator(), ticker.MaxNLocator):
        ax.locator_params(axis="x", nbins=4)
