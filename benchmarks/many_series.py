"""`fit_many` on simulated random-walk regressions with T = 250 and k = 2.

Every time of ours runs from the long table to the tidy summaries and paths, with warm caches and
the workers' start included. The statsmodels loop splits the same table and fits the same diffuse
likelihood from one start, with smoothed paths and standard errors; it runs on the first quarter of
the series, and its time is multiplied by four. ML's times are each the best of two rounds.
Pure sampling time is the time spent inside
``model.sample`` during the same one-worker run, with 2 chains of 250 + 400 draws: longer chains
would only make the rest a smaller share.
"""

import functools
import time
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd

import tvp_bayes as tvp
from benchmarks.harness import Row, at_least, timed
from benchmarks.peers import StatsmodelsRegression, random_walks

PERIODS, K = 250, 2
BRIEF = {"chains": 2, "tune": 250, "draws": 400}


class Clocked(tvp.TVPRegression):
    seconds = 0.0

    @functools.wraps(tvp.TVPRegression.sample)  # fit_many reads the options from the signature
    def sample(self, *args, **options):
        start = time.perf_counter()
        posterior = super().sample(*args, **options)
        Clocked.seconds += time.perf_counter() - start
        return posterior


def panel(count: int) -> pd.DataFrame:
    tables = (random_walks(PERIODS, K, i).assign(ticker=f"s{i:04}") for i in range(count))
    return pd.concat(table.rename_axis("period") for table in tables)


def ours(data, workers, model_class=tvp.TVPRegression, **options):
    def fit():
        fits = tvp.fit_many(
            model_class, "y ~ x1", data, "ticker", workers=workers, progressbar=False, **options
        )
        assert fits.failures.empty
        fits.summary(), fits.paths()
        return fits

    return timed(fit)


def statsmodels_loop(data) -> np.ndarray:
    maxima = []
    for _, rows in data.groupby("ticker"):
        x = np.column_stack([np.ones(len(rows)), rows["x1"]])
        fit = StatsmodelsRegression(rows["y"], x).fit(disp=False, maxiter=200)
        maxima.append(fit.llf + K / 2 * np.log(2 * np.pi))
    return np.array(maxima)


def maximum_likelihood(count: int = 1000, repeats: int = 2) -> Iterator[Row]:
    data = panel(count)
    ours(data[:PERIODS], 1), statsmodels_loop(data[:PERIODS])
    rounds = []
    for _ in range(repeats):  # in turns, so that a slow spell of the machine falls on all three
        seconds, maxima = timed(lambda: statsmodels_loop(data[: len(data) // 4]))
        rounds.append([4 * seconds, ours(data, 1)[0], ours(data, 2)[0]])
    theirs, one, two = np.min(rounds, axis=0)
    what = f"ML on {count:,} series against a statsmodels loop"
    yield at_least(f"{what}, two workers", theirs / two, 10, f"{two:.1f} s against {theirs:.0f} s")
    yield Row(f"{what}, one worker", f"{theirs / one:.1f} times ({one:.1f} s)")
    yield at_least(
        "ML, two workers against one", one / two, 1.7, f"{two:.2f} s against {one:.2f} s"
    )
    gap = (ours(data[: len(data) // 4], 2)[1].diagnostics()["loglike"] - maxima).min()
    what = f"Our maximum less statsmodels', worst of {len(maxima)} series"
    yield Row(what, f"{gap:+.1e}", "not lower", gap > -1e-6)


def posteriors(count: int = 200) -> Iterator[Row]:
    data, options = panel(count), {"method": "bayes", "random_seed": 1, **BRIEF}
    ours(data[:PERIODS], 1, **options)
    one, two = ours(data, 1, Clocked, **options)[0], ours(data, 2, **options)[0]
    ratio = one / Clocked.seconds
    yield Row(
        f"Posteriors of {count} series against the pure sampling time, one worker",
        f"{ratio:.2f} times ({one:.1f} s against {Clocked.seconds:.1f} s)",
        "at most 1.3",
        ratio <= 1.3,
    )
    detail = f"{two:.1f} s against {one:.1f} s"
    yield at_least("Posteriors, two workers against one", one / two, 1.7, detail)


def run() -> Iterator[Row]:
    warnings.simplefilter("ignore")
    yield from maximum_likelihood()
    yield from posteriors()
