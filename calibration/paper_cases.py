"""The cases of the four regressions that follow one paper each."""

from typing import Any

import numpy as np
import pandas as pd

import tvp_bayes as tvp
from calibration.case import (
    PERIODS,
    Case,
    Law,
    Values,
    formula,
    half_t,
    log_normal,
    matrix,
    mean_square,
    normal,
    predictor,
    regressors,
)

Simulated = tuple[pd.DataFrame, Values]


def _residuals(beta: np.ndarray, data: pd.DataFrame) -> np.ndarray:
    return data["y"].to_numpy() - predictor(beta, data)


def markov() -> Case:
    transition = np.array([[0.9, 0.3, 0.0], [-0.2, 0.8, 0.0], [0.1, 0.0, 1.0]])
    root = np.array([[1.0, 0.5, 0.0], [0.0, 0.6, -0.4]])  # Two shocks move three coefficients.

    def simulate(p: Values, rng: np.random.Generator) -> Simulated:
        data, path = regressors(3, PERIODS, rng), [p["beta0"]]
        for shock in rng.normal(0, p["shock_sd"], (len(data), 2)) @ root:
            path.append(transition @ path[-1] + shock)
        beta = np.array(path[1:])
        return data.assign(y=rng.normal(predictor(beta, data), p["sigma"])), {"beta": beta}

    def build(data: pd.DataFrame, priors: dict[str, Any]) -> Any:
        structure = {"transition": transition, "shock_cov": root.T @ root}
        return tvp.MarkovRegression(formula(data), data, priors=priors, **structure)

    def joint(v: Values, data: pd.DataFrame) -> Values:
        shocks = v["beta"][:, 1:] - v["beta"][:, :-1] @ transition.T
        return {
            "misfit": mean_square(_residuals(v["beta"], data)) / v["sigma"] ** 2,
            "roughness": mean_square(shocks) / v["shock_sd"][:, None] ** 2,
        }

    laws = {"sigma": half_t(1), "shock_sd": half_t(0.4), "beta0": [normal(2.5)] * 3}
    about = "`MarkovRegression`: a full transition, a singular `shock_cov`"
    return Case(about, laws, simulate, build, joint)


def adaptive(learned: bool) -> Case:
    permanent, given = np.array([[1.0, -0.3], [-0.3, 0.5]]), np.array([[1.0, 0.4], [0.4, 0.8]])

    def simulate(p: Values, rng: np.random.Generator) -> Simulated:
        data, variance = regressors(2, PERIODS, rng), p["sigma"] ** 2
        transitory = np.diag([1.0, p["relative_variance"][1]]) if learned else given
        v = rng.multivariate_normal([0, 0], p["gamma"] * variance * permanent, len(data))
        u = rng.multivariate_normal([0, 0], (1 - p["gamma"]) * variance * transitory, len(data))
        lasting = p["beta0"] + v.cumsum(axis=0)
        paths = {"beta": lasting + u, "beta_permanent": lasting}
        return data.assign(y=predictor(lasting + u, data)), paths

    def build(data: pd.DataFrame, priors: dict[str, Any]) -> Any:
        structure = {"transitory": "learned" if learned else given, "permanent": permanent}
        return tvp.AdaptiveRegression(formula(data), data, priors=priors, **structure)

    def joint(v: Values, data: pd.DataFrame) -> Values:
        lasting, gamma, variance = v["beta_permanent"], v["gamma"], v["sigma"] ** 2
        return {
            "misfit": mean_square(_residuals(lasting, data)) / ((1 - gamma) * variance),
            "roughness": mean_square(np.diff(lasting, axis=1)) / (gamma * variance)[:, None],
            "scatter": mean_square(v["beta"] - lasting) / ((1 - gamma) * variance)[:, None],
        }

    laws = {
        "gamma": Law("TripleGamma", a=0.25, c=0.75, scale=8 / PERIODS, upper=1),
        "sigma": half_t(1),
        "beta0": [normal(2.5)] * 2,
    }
    laws |= {"relative_variance": [None, log_normal(1, 2)]} if learned else {}
    about = "learned relative variances" if learned else "full matrices"
    return Case(f"`AdaptiveRegression`: {about}", laws, simulate, build, joint)


def random_coefficients() -> Case:
    def simulate(p: Values, rng: np.random.Generator) -> Simulated:
        data = regressors(3, PERIODS, rng)
        t = np.arange(1, len(data) + 1)
        shapes = np.column_stack([t, np.exp(t / PERIODS), 0 * t])
        mean = p["mean"] + np.nan_to_num(p["trend"]) * shapes
        beta = rng.normal(mean, np.sqrt(p["variance"]))
        return data.assign(y=predictor(beta, data)), {"beta": beta, "beta_mean": mean}

    def build(data: pd.DataFrame, priors: dict[str, Any]) -> Any:
        trend = {"Intercept": "linear", "x1": "exponential"}
        return tvp.RandomCoefficients(formula(data), data, trend=trend, priors=priors)

    def joint(v: Values, data: pd.DataFrame) -> Values:
        sd = np.sqrt(v["variance"] @ matrix(data).T ** 2)
        return {
            "misfit": mean_square(_residuals(v["beta_mean"], data) / sd),
            "scatter": mean_square(v["beta"] - v["beta_mean"]) / v["variance"],
        }

    laws = {
        "mean": [normal(2.5)] * 3,
        "trend": [normal(0.2), normal(2), None],
        # The last is not the default, and so is sampled as a logarithm, not as a root.
        "variance": [Law("Gamma", alpha=0.5, beta=0.5)] * 2 + [Law("Gamma", alpha=2, beta=4)],
    }
    return Case("`RandomCoefficients`: two kinds of trend", laws, simulate, build, joint)


def systematic() -> Case:
    def simulate(p: Values, rng: np.random.Generator) -> Simulated:
        data = regressors(2, PERIODS, rng)
        data["z"] = rng.normal(0.5, 1, len(data))
        mean = np.column_stack([np.ones(len(data)), data["z"]]) @ p["loadings"].T
        beta = rng.normal(mean, np.nan_to_num(p["random_sd"]))
        y = rng.normal(predictor(beta, data), p["sigma"])
        return data.assign(y=y), {"beta": beta, "beta_systematic": mean}

    def build(data: pd.DataFrame, priors: dict[str, Any]) -> Any:
        options = {"drivers": "~ z", "random": True, "priors": priors}
        return tvp.SystematicVariation(formula(data), data, **options)

    def joint(v: Values, data: pd.DataFrame) -> Values:
        random = (v["beta"] - v["beta_systematic"])[..., 1]
        return {
            "misfit": mean_square(_residuals(v["beta"], data)) / v["sigma"] ** 2,
            "scatter": mean_square(random) / v["random_sd"][:, 1] ** 2,
        }

    laws = {
        "loadings": [[normal(2.5), normal(1)], [normal(2, 1), normal(0.5)]],
        "sigma": half_t(1),
        "random_sd": [None, half_t(1)],
    }
    return Case("`SystematicVariation`: a driver and a random part", laws, simulate, build, joint)


CASES = {
    "markov": markov(),
    "adaptive": adaptive(learned=False),
    "adaptive_learned": adaptive(learned=True),
    "random_coefficients": random_coefficients(),
    "systematic": systematic(),
}
