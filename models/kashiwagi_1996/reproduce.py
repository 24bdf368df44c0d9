"""Kashiwagi (1996): the simulation study and both examples, printed beside reproduced.

python models/kashiwagi_1996/reproduce.py wages
python models/kashiwagi_1996/reproduce.py prices PPIACO.csv
python models/kashiwagi_1996/reproduce.py simulation
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import tvp_bayes as tvp

HERE = Path(__file__).parent
SLABS = ("normal", "gamma", "uniform")
NOISE = ("0.125", "0.25", "0.5", "1")
ALTERNATIVES = {
    "corner": pd.Series({t: min(t, 15) for t in range(1, 30)}),
    "shift": pd.Series({t: t + 2 * (t > 15) for t in range(1, 31)}),
}
TRUE_CORNERS = {"corner": [15], "shift": [15, 16]}

# The paper's estimates, its AIC by slab, and the positive differences in its Tables 2 and 3.
WAGES = {"sigma": 0.0304, "spike_prob": 0.796, "slab_low": 0.126, "slab_high": 0.128}
WAGES_AIC = (-170.67, -169.26, -171.66)
WAGES_BREAKS = {
    1907: 4.995, 1908: 4.990, 1913: 5.625, 1914: 5.609, 1915: 9.552, 1919: 19.536, 1920: 7.002,
    1921: 7.000, 1929: 3.281, 1933: 12.888, 1941: 3.044, 1943: 4.883, 1946: 6.833, 1947: 4.628,
}  # fmt: skip
PRICES = {"sigma": 0.0302, "spike_prob": 0.792, "slab_sd": 0.204}
PRICES_AIC = (-160.85, -160.29, -152.64)
PRICES_BREAKS = {
    1915: 12.241, 1916: 0.085, 1917: 3.857, 1918: 0.000, 1920: 26.074, 1921: 21.334, 1929: 4.406,
    1932: 7.925, 1936: 0.215, 1937: 1.510, 1939: 1.083, 1940: 0.837, 1942: 0.596, 1943: 0.257,
    1945: 2.413, 1946: 0.165, 1947: 0.661, 1948: 2.124,
}  # fmt: skip


def show(title, table):
    print(f"\n{title}\n\n{table.to_string(float_format=lambda v: f'{v:.4g}', na_rep='')}")


def save(figure, path):
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=80)
    plt.close(figure)


def draw_pair(y, fit, titles, path):
    """The polygonal trend beside the standard smoother, each with three standard deviations."""
    smooth = tvp.PolygonalTrend(y, fixed={"spike_prob": 0}).fit_ml()
    figure, axes = plt.subplots(1, 2, figsize=(10, 3.8), sharey=True, layout="constrained")
    for ax, each, title in zip(axes, (fit, smooth), titles, strict=True):
        trend = each.fitted()
        ax.plot(y, "+", color="black", markersize=5, markeredgewidth=0.8)
        ax.plot(trend["mean"], color="#0072B2")
        for side in (-3, 3):
            ax.plot(trend["mean"] + side * trend["sd"], ":", color="#0072B2", linewidth=1)
        ax.set_title(title, loc="left", fontsize="medium")
    axes[0].set_ylabel(y.name)
    save(figure, path)
    print(f"\nStandard smoother: AIC {smooth.aic:.2f}")


def example(y, slab, printed, printed_aic, printed_breaks):
    """Fit all three slabs, and compare the paper's choice with what it prints."""
    fits = {name: tvp.PolygonalTrend(y, slab=name).fit_ml() for name in SLABS}
    aic = {"printed": printed_aic, "reproduced": [fit.aic for fit in fits.values()]}
    print(f"\nAIC\n\n{pd.DataFrame(aic, SLABS).round(2)}")
    for name, each in fits.items():
        show(f"Local maxima, {name} slab", each.maxima)
    fit = fits[slab]
    show(f"Estimates, {slab} slab", pd.DataFrame({"printed": printed, "reproduced": fit.params}))
    pinned = tvp.PolygonalTrend(y, slab=slab, fixed=printed).fit_ml(tolerance=0.2)
    print(f"\nPrinted values: loglike: {pinned.loglike:.2f} +/- {pinned.loglike_error:.2f}")
    tables = {"one pass": fit.breaks(), "at printed values": pinned.breaks()}
    columns = {name: table.set_index("time")["delta_aic"] for name, table in tables.items()}
    table = pd.DataFrame({"printed": pd.Series(printed_breaks), **columns})
    table = table[table["printed"].notna() | (table["one pass"] > 0)]
    table.insert(1, "refitted", fit.breaks(refit=True, times=table.index)["delta_aic"].to_numpy())
    show("AIC differences, in the years where either is positive", table.round(2))
    return fit


def wages(out):
    y = np.log(tvp.datasets.load("us_wages")["wages"]).rename("log wages")
    fit = example(y, "uniform", WAGES, WAGES_AIC, WAGES_BREAKS)
    titles = "Figure 2: uniform slab", "Figure 3: standard smoother"
    draw_pair(y, fit, titles, out / "figure.png")


def read_prices(path):
    """`path` is FRED's monthly file: a column of dates and a column of the index."""
    monthly = pd.read_csv(path, index_col=0, parse_dates=True, na_values=".").iloc[:, 0]
    return np.log(monthly.groupby(monthly.index.year).mean().loc[:1970]).rename("log prices")


def prices(path, out):
    y = read_prices(path)
    print(f"{y.index[0]} to {y.index[-1]}. The paper starts in 1890, so its AICs differ.")
    fit = example(y, "normal", PRICES, PRICES_AIC, PRICES_BREAKS)
    titles = "Figure 4: normal slab", "Figure 5: standard smoother"
    draw_pair(y, fit, titles, out / "figures" / "prices_trend.png")


def sample(alternative, noise, trial):
    trend = ALTERNATIVES[alternative]
    rng = np.random.default_rng([list(ALTERNATIVES).index(alternative), NOISE.index(noise), trial])
    return trend + rng.normal(0, float(noise), len(trend))


def detected(y):
    """The periods where the paper's procedure finds a corner."""
    fit = tvp.PolygonalTrend(y, slab="uniform").fit_ml(tolerance=0.05)
    # Maximising again can only lower a difference, so only the positive ones need it.
    again = fit.breaks(refit=True, times=fit.breaks().query("is_break")["time"])
    return again.query("is_break")["time"].tolist()


def simulation(trials, out):
    """Table 1: how often each period is called a corner."""
    printed = pd.read_csv(HERE / "table1_printed.csv", index_col=[0, 1])
    found = 0 * printed
    for noise in NOISE:
        for alternative in ALTERNATIVES:
            for trial in range(trials):
                for k in detected(sample(alternative, noise, trial)):
                    found.loc[(alternative, k), noise] += 1
    out.mkdir(parents=True, exist_ok=True)
    found.to_csv(out / "table1_reproduced.csv")

    rows = {}
    figure, axes = plt.subplots(2, 4, figsize=(11, 4.6), sharey=True, layout="constrained")
    for (alternative, corners), row in zip(TRUE_CORNERS.items(), axes, strict=True):
        for noise, ax in zip(NOISE, row, strict=True):
            pair = {"printed": printed.loc[alternative], "reproduced": found.loc[alternative]}
            for (name, table), shift in zip(pair.items(), (-0.2, 0.2), strict=True):
                counts = table[noise]
                color = "#0072B2" if name == "reproduced" else "#999999"
                ax.bar(counts.index + shift, counts, 0.4, color=color, label=name)
                rows.setdefault((alternative, noise), {}).update(
                    {
                        ("at the true corners", name): ", ".join(map(str, counts[corners])),
                        ("elsewhere", name): counts.drop(corners).sum(),
                    }
                )
            ax.set_title(f"{alternative}, noise {noise}", loc="left", fontsize="medium")
        row[0].set(ylabel="detections", yticks=range(0, 21, 5))
    figure.supxlabel("period", fontsize="medium")
    axes[0, 0].legend(frameon=False, fontsize="small", loc="upper left")
    save(figure, out / "figures" / "table1.png")
    show("Table 1: detections", pd.DataFrame.from_dict(rows, "index").sort_index(axis=1))

    figure, ax = plt.subplots(figsize=(5, 3.2), layout="constrained")
    ax.plot(sample("shift", "0.5", 0), "+", color="black")
    ax.set_title(
        "Figure 1: a level shift after period 15, noise 0.5", loc="left", fontsize="medium"
    )
    save(figure, out / "figures" / "sample.png")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", choices=["wages", "prices", "simulation"], nargs="?")
    parser.add_argument("file", nargs="?", type=Path, help="PPIACO.csv from FRED, for prices")
    parser.add_argument("--trials", type=int, default=20)
    parser.add_argument("--out", type=Path, default=HERE, help="where figures and tables go")
    args = parser.parse_args()
    if args.part == "prices":
        if args.file is None or not args.file.is_file():
            parser.error("prices needs the path of FRED's series PPIACO, which is not shipped.")
        prices(args.file, args.out)
    if args.part in (None, "wages"):
        wages(args.out)
    if args.part in (None, "simulation"):
        simulation(args.trials, args.out)
    if args.part is None:
        print("\nThe wholesale prices were skipped. Run: reproduce.py prices PATH/PPIACO.csv")


if __name__ == "__main__":
    main()
