"""The likelihood of Cooley and Prescott's gamma."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from tvp_bayes._plots.style import BLUE, GREY, ORANGE, legend, panels


def plot_profile(
    profile: pd.DataFrame,
    estimate: float,
    interval: tuple[float, float],
    cutoff: float,
    prob: float,
    ax: Any,
) -> Figure:
    figure, (chosen,) = panels(1, ax, size=(7.0, 3.0))
    gamma, loglike = profile["gamma"], profile["loglike"]
    chosen.plot(gamma, loglike, color=BLUE, label="profile")
    # Logarithmic, since gamma is often tiny, with a linear stretch that keeps zero on the axis.
    chosen.set_xscale("symlog", linthresh=10 ** np.ceil(np.log10(gamma.iloc[1])))
    chosen.xaxis.get_major_locator().set_params(numticks=6)
    chosen.axvspan(*interval, color=BLUE, alpha=0.15, linewidth=0, label=f"{prob:.0%} interval")
    chosen.axhline(cutoff, color=GREY, linestyle=":", linewidth=1.2)
    marker = {"color": ORANGE, "linestyle": "--", "clip_on": False, "zorder": 3}
    chosen.axvline(estimate, label=f"estimate {estimate:.3g}", **marker)
    top = loglike.max()
    depth = min(
        max(1.3 * (top - loglike.iloc[0]), 5 * (top - cutoff)), 1.05 * (top - loglike.min())
    )
    depth = max(depth, 1.2 * (top - cutoff))
    chosen.set(xlim=(0, 1), ylim=(top - depth, top + 0.08 * depth))
    chosen.set(xlabel="gamma", ylabel="log-likelihood")
    legend([chosen], ax is None)
    return figure
