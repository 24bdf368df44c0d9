"""The four other regressions: Cooley and Prescott's two methods, and memory on a long sample."""

import inspect
import resource
import sys
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
import pandas as pd

import tvp_bayes as tvp
from benchmarks.harness import Row, at_least, best_time, timed

LONG, MOST_MB = 20_000, 1000
FORMULA = "y ~ x1 + x2"
MODELS = {
    "MarkovRegression": {"transition": [1.0, 1.0, 0.999]},
    "AdaptiveRegression": {},
    "RandomCoefficients": {"trend": "linear"},
    "SystematicVariation": {"drivers": "~ z", "random": True},
}


def simulated(periods: int) -> pd.DataFrame:
    """Coefficients that drift, scatter and follow a driver, so that no estimate is at an end."""
    rng = np.random.default_rng(0)
    x1, x2, z = rng.normal(size=(3, periods))
    beta = 1 + 0.02 * rng.normal(size=(3, periods)).cumsum(axis=1) + 0.2 * z
    beta += 0.5 * rng.normal(size=beta.shape)
    return pd.DataFrame({"y": beta[0] + beta[1] * x1 + beta[2] * x2, "x1": x1, "x2": x2, "z": z})


def peak_mb() -> float:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def classical(model) -> None:
    others = ["hildreth_houck", "aitken", "aitken_diagonal"] * hasattr(model, "table")
    for fit in [model.fit_ml(), *map(model.fit_ml, others)]:
        fit.summary(), fit.paths()
    if hasattr(model, "test"):
        model.test()


def long_sample(name: str) -> list[float]:
    """CPU seconds, and the process's peak memory after the classical methods and after sampling."""
    warnings.simplefilter("ignore")  # The run is too short to converge.
    build = partial(getattr(tvp, name), FORMULA, **MODELS[name])
    classical(build(simulated(300)))
    model, start = build(simulated(LONG)), time.process_time()
    classical(model)
    seconds, before = time.process_time() - start, peak_mb()
    # Just enough draws to fill max_path_mb. A default run keeps no more paths than these.
    room = 1e6 * inspect.signature(model.sample).parameters["max_path_mb"].default
    draws = int(room / (8 * LONG * (4 if name == "MarkovRegression" else 7))) // 2
    posterior = model.sample(draws, 50, 2, random_seed=0, progressbar=False)
    posterior.summary(), posterior.paths()
    return [seconds, before, peak_mb()]


def run() -> Iterator[Row]:
    # Before this process grows, since a child's peak starts from its parent's.
    with ProcessPoolExecutor(2, get_context("spawn"), max_tasks_per_child=1) as pool:
        measures = list(pool.map(long_sample, MODELS))
    for name, (seconds, before, after) in zip(MODELS, measures, strict=True):
        what, target = f"`{name}`, T = {LONG:,}, k = 3", f"under {MOST_MB:,} MB"
        measured = f"{seconds:.1f} CPU s, peak {before:.0f} MB"
        yield Row(
            f"{what}: classical estimates, paths and tests", measured, target, before < MOST_MB
        )
        yield Row(f"{what}: posterior and paths", f"peak {after:.0f} MB", target, after < MOST_MB)

    model = tvp.AdaptiveRegression(FORMULA, simulated(2000))
    quick = best_time(model.fit_ml)
    slow, fit = timed(lambda: model.fit_ml("eigen"))
    np.testing.assert_allclose(fit.loglike, model.fit_ml().loglike)
    what = "Cooley-Prescott ML at T = 2,000, k = 3: the filter against the eigenvalue method"
    yield at_least(what, slow / quick, 50, f"{1000 * quick:.1f} ms against {slow:.2f} s")
