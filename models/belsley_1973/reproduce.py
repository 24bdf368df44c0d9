"""Belsley (1973): the two-step test beside the full one, on real data and by simulation.

python models/belsley_1973/reproduce.py [picture]
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import tvp_bayes as tvp

PHILLIPS = "wage_growth ~ inv_unemployment + inflation"
METHODS = {"two_step": "two-step test", "full": "full test"}
PERIODS, RUNS = 100, 500


def show(title, table):
    text = table.to_string(float_format=lambda v: f"{v:.4g}") if hasattr(table, "loc") else table
    print(f"\n{title}\n\n{text}")


def rejection_rates(mean, drift, rng):
    """At 5%, for y = (1 + drift z) x + e, with z from 0 to 1 and x normal about `mean`."""
    z, rejected = np.linspace(0, 1, PERIODS), []
    for _ in range(RUNS):
        x, e = rng.normal(mean, size=PERIODS), rng.normal(size=PERIODS)
        data = pd.DataFrame({"y": (1 + drift * z) * x + e, "x": x, "z": z})
        model = tvp.SystematicVariation("y ~ x", data, drivers="~ z")
        rejected.append({method: model.test(method).pvalue <= 0.05 for method in METHODS})
    return pd.DataFrame(rejected).mean()


def market_drivers(returns):
    """Four candidates, each known before the month begins."""
    market = returns["market"].shift()
    return pd.DataFrame(
        {
            "years": np.arange(len(returns)) / 12,
            "interest_rate": returns["risk_free"].shift(),
            "past_return": market.rolling(12, min_periods=1).mean(),
            "past_volatility": market.rolling(12, min_periods=2).std(),
        }
    )


def main(picture):
    japan = tvp.datasets.load("japan_phillips").assign(t=range(1, 34))
    model = tvp.SystematicVariation(PHILLIPS, japan, drivers="~ t")
    for method in METHODS:
        show("Japan's Phillips curve, driven by time", model.test(method))

    returns = tvp.datasets.load("industry_returns")
    drivers = market_drivers(returns)
    market = tvp.SystematicVariation(
        "food ~ market", returns.join(drivers), drivers="~ years", random=True
    )
    show("Food's market model, with a random slope: candidate drivers", market.screen(drivers))

    rng = np.random.default_rng(0)
    show("How often the tests reject a slope that is constant", rejection_rates(0.0, 0.0, rng))
    power = pd.DataFrame({mean: rejection_rates(mean, 1.0, rng) for mean in (0, 0.5, 1, 1.5)}).T
    show("How often they reject one that doubles", power.rename_axis("mean of x"))

    figure, (left, right) = plt.subplots(
        1, 2, figsize=(10, 3.6), width_ratios=[2, 3], layout="constrained"
    )
    for method, style, color in [("full", "o-", "#0072B2"), ("two_step", "s--", "#D55E00")]:
        left.plot(power[method], style, color=color, label=METHODS[method], clip_on=False)
    left.axhline(0.05, color="grey", linestyle=":", label="5%")
    left.set(xlabel="mean of x, in standard deviations", ylabel="share rejected", ylim=(0, 1))
    left.set_title("Power against a slope that doubles", loc="left", size="medium")
    left.spines[["top", "right"]].set_visible(False)
    left.legend(frameon=False, loc="center right")
    posterior = model.sample(random_seed=1, progressbar=False)
    posterior.plot_paths(ml=model.fit_ml(), coefs="inv_unemployment", axes=right)
    right.set_title("Japan: the slope on 1 / unemployment", loc="left", size="medium")
    figure.savefig(picture, dpi=90)


if __name__ == "__main__":
    main(sys.argv[1] if sys.argv[1:] else Path(__file__).with_name("figure.png"))
