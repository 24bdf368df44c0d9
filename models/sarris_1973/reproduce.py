"""Sarris (1973): which Markov structure do industries' market betas follow?

python models/sarris_1973/reproduce.py [picture]
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import tvp_bayes as tvp

INDUSTRIES = ("food", "durables", "construction")
RATES = (1.0, 0.99, 0.95, 0.8, 0.0)
# The intercept stays put. The slope keeps this share of its distance from zero each month.
STRUCTURES = {f"{rate:g}": ([1, rate], [0, 1]) for rate in RATES} | {"constant": ([1, 1], [0, 0])}


def show(title, table):
    print(f"\n{title}\n\n{table.to_string(float_format=lambda v: f'{v:.3f}')}")


def excess_model(returns, industry, transition=None, shock_cov=None):
    """The industry's return over the market's, so that the slope is its beta less 1."""
    data = returns.assign(excess=returns[industry] - returns["market"])
    return tvp.MarkovRegression("excess ~ market", data, transition=transition, shock_cov=shock_cov)


def main(picture):
    returns = tvp.datasets.load("industry_returns")
    tables = {i: excess_model(returns, i).compare_structures(STRUCTURES) for i in INDUSTRIES}
    probability = pd.DataFrame({i: table["probability"] for i, table in tables.items()})
    probability = probability.loc[list(STRUCTURES)]
    show("The probability of each rate of persistence", probability)

    best = probability["food"].idxmax()
    model = excess_model(returns, "food", *STRUCTURES[best])
    ml, posterior = model.fit_ml(), model.sample(random_seed=1, progressbar=False)
    show(f"Food, at rate {best}", posterior.compare(ml)[["mean", "sd", "ml", "ml_std_error"]])
    gap = (ml.stacked_paths()[["mean", "sd"]] - ml.paths()[["mean", "sd"]]).abs().max(axis=None)
    print(f"\nThe stacked estimator and the smoother differ by at most {gap:.0e}.")

    figure, (left, right) = plt.subplots(
        1, 2, figsize=(10, 3.6), width_ratios=[2, 3], layout="constrained"
    )
    for i, (industry, color) in enumerate(
        zip(INDUSTRIES, ("#0072B2", "#E69F00", "grey"), strict=True)
    ):
        at = np.arange(len(probability)) + 0.28 * (i - 1)
        left.bar(at, probability[industry], 0.28, color=color, label=industry)
    left.set_xticks(range(len(probability)), probability.index)
    left.set(xlabel="monthly persistence of beta - 1", ylabel="posterior probability")
    left.spines[["top", "right"]].set_visible(False)
    left.legend(frameon=False)
    posterior.plot_paths(ml=ml, coefs="market", axes=right)
    right.set_title(f"Food's market beta less 1, at persistence {best}", loc="left", size="medium")
    figure.savefig(picture, dpi=90)


if __name__ == "__main__":
    main(sys.argv[1] if sys.argv[1:] else Path(__file__).with_name("figure.png"))
