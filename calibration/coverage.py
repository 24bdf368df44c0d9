"""How often 90% path bands hold a fixed truth, under the default priors and under ML."""

import time
import warnings
from typing import Any, NamedTuple

import numpy as np

import tvp_bayes as tvp
from calibration.case import predictor, regressors
from calibration.ranks import generator

LENGTHS = (33, 200)
DRIFTS = (1, 3, 10)  # the sd of each coefficient's change over the whole sample, in sigmas


class Coverage(NamedTuple):
    """For one length and drift, a number for each data set."""

    periods: int
    drift: float
    posterior: list[float]  # the share of the true path values inside their bands
    ml: list[float]
    posterior_width: list[float]
    ml_width: list[float]
    ml_zero: list[float]  # the share of the two state_sd that ML puts at exactly zero
    seconds: float


def _held(result: Any, beta: np.ndarray) -> tuple[float, float]:
    """The share of the truth that the bands hold, and their mean width."""
    paths = result.paths(0.9)
    lower, upper = (
        paths.pivot(index="time", columns="coef", values=end)[["Intercept", "x1"]].to_numpy()
        for end in ("lower", "upper")
    )
    return float(np.mean((lower <= beta) & (beta <= upper))), float(np.mean(upper - lower))


def measure(periods: int, drift: float, data_sets: int) -> Coverage:
    """An intercept and a slope that both walk from 1, with sigma = 1."""
    rows, began = [], time.process_time()
    for number in range(data_sets):
        rng = generator(f"coverage {periods} {drift}", number)
        data = regressors(2, periods, rng).iloc[:periods]
        beta = 1 + rng.normal(0, drift / np.sqrt(periods), (periods, 2)).cumsum(axis=0)
        model = tvp.TVPRegression("y ~ x1", data.assign(y=rng.normal(predictor(beta, data))))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", tvp.ConvergenceWarning)
            posterior = model.sample(500, chains=1, cores=1, random_seed=rng, progressbar=False)
            ml = model.fit_ml()
        shares, widths = zip(_held(posterior, beta), _held(ml, beta), strict=True)
        rows.append((*shares, *widths, (ml.params["state_sd"] == 0).mean()))
    return Coverage(periods, drift, *np.transpose(rows).tolist(), time.process_time() - began)
