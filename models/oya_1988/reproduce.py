"""Oya (1988): Japan's Phillips curve, printed beside reproduced.

python models/oya_1988/reproduce.py [picture]
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import tvp_bayes as tvp

HERE = Path(__file__).parent
FORMULA = "wage_growth ~ inv_unemployment + inflation"
COEFS = ["Intercept", "inv_unemployment", "inflation"]
PRINTED_OLS = [-2.503, 13.813, 0.754, 2.524, 0.802]
PRINTED_Q = np.array([2.73, 1.71, 0.02])


def show(title, table):
    print(f"\n{title}\n\n{table.to_string(float_format=lambda v: f'{v:.3f}')}")


def wide(paths):
    return paths.pivot(index="time", columns="coef", values="mean")[COEFS]


def constant_fit(data):
    fit = tvp.TVPRegression(FORMULA, data, dynamics="constant").fit_ml()
    errors = data["wage_growth"] - fit.fitted()["mean"]
    r_squared = 1 - errors.var() / data["wage_growth"].var()
    reproduced = [*wide(fit.paths()).iloc[0], fit.params["sigma"], r_squared]
    rows = [*COEFS, "standard error", "R squared"]
    return pd.DataFrame({"printed": PRINTED_OLS, "reproduced": reproduced}, rows)


def variances(fits):
    columns = {n: [*fit.params["state_sd"] ** 2, fit.loglike] for n, fit in fits.items()}
    return pd.DataFrame(columns, [*COEFS, "log-likelihood"])


def draw(posterior, printed, reproduced, picture):
    figure, axes = plt.subplots(
        3, 2, figsize=(10, 6), sharex=True, sharey="row", layout="constrained"
    )
    posterior.plot_paths(axes=axes[:, 1], ml=posterior.model.fit_ml(), ols=False)
    for (ax, right), coef in zip(axes, COEFS, strict=True):
        for kind, color in [("filtered", "#0072B2"), ("smoothed", "#D55E00")]:
            ax.plot(printed[kind][coef], ".", color=color, label=f"{kind}, printed")
            ax.plot(reproduced[kind][coef], color=color, label=f"{kind}, reproduced")
        ax.set_title(right.get_title("left"), loc="left", fontsize="medium")
        ax.spines[["top", "right"]].set_visible(False)
    axes[1, 0].legend(ncols=2, fontsize="small", frameon=False)
    figure.suptitle("Left: at the paper's variances.  Right: with the variances and noise unknown.")
    figure.savefig(picture, dpi=80)


def main(picture):
    data = tvp.datasets.load("japan_phillips")
    show("Constant coefficients, (4.2)", constant_fit(data))

    fixed = {"sigma": 0, "state_sd": np.sqrt(PRINTED_Q)}
    at_printed = tvp.TVPRegression(FORMULA, data, fixed=fixed).fit_ml("concentrated")
    best = tvp.TVPRegression(FORMULA, data, fixed={"sigma": 0}).fit_ml("concentrated")
    show("Drift variances Q", variances({"printed": at_printed, "maximum": best}))

    tables = {"filtered": "table2_printed.csv", "smoothed": "table3_printed.csv"}
    printed = {kind: pd.read_csv(HERE / name, index_col=0) for kind, name in tables.items()}
    start = printed["filtered"].iloc[0]
    starts = {"first row of Table 2": start, "estimate at Q": at_printed.params["beta0"]}
    show("Start values", pd.DataFrame(starts))

    fit = tvp.TVPRegression(FORMULA, data, fixed=fixed | {"beta0": start.to_dict()}).fit_ml()
    reproduced = {kind: wide(fit.paths(kind=kind)) for kind in tables}
    for kind in tables:
        pair = {"printed": printed[kind], "reproduced": reproduced[kind]}
        show(f"The {kind} coefficients", pd.concat(pair, axis=1))
    gaps = {kind: (printed[kind] - reproduced[kind]).abs().max() for kind in tables}
    gaps["smoothed, start estimated"] = (printed["smoothed"] - wide(at_printed.paths())).abs().max()
    show("Largest difference", pd.DataFrame(gaps))

    model = tvp.TVPRegression(FORMULA, data)
    posterior = model.sample(random_seed=1, progressbar=False)
    show("With everything unknown", posterior.compare(model.fit_ml()))
    draw(posterior, printed, reproduced, picture)


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else HERE / "figure.png")
