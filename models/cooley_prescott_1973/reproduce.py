"""Cooley and Prescott (1973): both kinds of application in section IV, on other data.

python models/cooley_prescott_1973/reproduce.py [picture]
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

import tvp_bayes as tvp

INDUSTRIES = ("food", "durables", "construction")
ADJUSTMENT = "consumption ~ income + lag(consumption)"
STRUCTURES = {
    "(2.24)": ("diagonal", "diagonal"),
    "(2.25)": ("intercept", "diagonal"),
    "(2.26)": ("intercept", "intercept"),
    "OLS variances": ("ols_diagonal", "ols_diagonal"),
    "OLS covariance": ("ols", "ols"),
}


def show(title, table):
    print(f"\n{title}\n\n{table.to_string(float_format=lambda v: f'{v:.4g}')}")


def row(model, coef):
    """What the paper reports of a fit: gamma, its test, and the coefficient to forecast with."""
    fit, test = model.fit_ml(), model.test()
    lower, upper = fit.gamma_interval()
    latest = fit.summary().loc[f"beta_next[{coef}]"]
    return {
        "gamma": fit.params["gamma"],
        "lower": lower,
        "upper": upper,
        "by eigenvalues": model.fit_ml("eigen").params["gamma"],
        "LR": test.statistic,
        "pvalue": test.pvalue,
        f"{coef} at T + 1": latest["estimate"],
        "std_error": latest["std_error"],
    }


def main(picture):
    returns, presets = (
        tvp.datasets.load("industry_returns"),
        {"transitory": "market", "permanent": "market"},
    )
    markets = {i: tvp.AdaptiveRegression(f"{i} ~ market", returns, **presets) for i in INDUSTRIES}
    rows = {industry: row(model, "market") for industry, model in markets.items()}
    show("The market model (4.3), 1960-2002", pd.DataFrame(rows).T)

    data, rows = tvp.datasets.load("us_consumption"), {}
    for name, (transitory, permanent) in STRUCTURES.items():
        model = tvp.AdaptiveRegression(ADJUSTMENT, data, transitory=transitory, permanent=permanent)
        rows[name] = row(model, "income")
    show(f"Partial adjustment, as in (4.1): {ADJUSTMENT}", pd.DataFrame(rows).T)

    ml, posterior = (
        markets["food"].fit_ml(),
        markets["food"].sample(random_seed=1, progressbar=False),
    )
    show("Food", posterior.compare(ml)[["mean", "lower", "upper", "ml", "ml_std_error"]])

    figure, (left, right) = plt.subplots(
        1, 2, figsize=(10, 3.6), width_ratios=[2, 3], layout="constrained"
    )
    ml.plot_profile(ax=left)
    posterior.plot_paths(ml=ml, coefs="market", axes=right)
    left.set_title("The share of change that is permanent", loc="left", size="medium")
    right.set_title("Food's market beta", loc="left", size="medium")
    figure.savefig(picture, dpi=90)


if __name__ == "__main__":
    main(sys.argv[1] if sys.argv[1:] else Path(__file__).with_name("figure.png"))
