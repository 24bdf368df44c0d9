"""Does each coefficient vary? The tables of the posterior and of ML."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from tvp_bayes._core.optimise import maximise
from tvp_bayes._core.statespace import StateSpace
from tvp_bayes._core.terms import Key
from tvp_bayes._errors import DataError
from tvp_bayes._results.bayes_factors import constant_values, free_drift
from tvp_bayes._results.result import draws_band

ASSUMED = "assumed constant"
_EVIDENCE = np.log(3)
_LEVEL = 0.05
_ENOUGH_EXCEEDANCES = 20


def bayes_verdict(evidence: np.ndarray) -> np.ndarray:
    """From log Bayes factors."""
    cases = [evidence >= _EVIDENCE, evidence <= -_EVIDENCE, np.isnan(evidence)]
    return np.select(cases, ["varying", "constant", ASSUMED], "unclear")


def ml_verdict(pvalue: np.ndarray) -> np.ndarray:
    return np.select([pvalue <= _LEVEL, np.isnan(pvalue)], ["varying", ASSUMED], "no evidence")


def _movement(paths: np.ndarray) -> np.ndarray:
    """From lowest to highest along axis 1. What is only rounding is zero."""
    moved = np.ptp(paths, axis=1)
    return np.where(moved <= 1e-11 * np.abs(paths[:, 0]), 0.0, moved)


def posterior_variation(posterior: Any, prob: float) -> pd.DataFrame:
    model, beta = posterior.model, posterior._draws("beta")
    coefs = pd.Index(model._coefs, name="coef")
    evidence = pd.Series(model._log_bayes_factors(posterior), coefs, float).to_numpy()
    verdict = bayes_verdict(evidence)
    if (model._parameters.roles == "hyper").any():
        # A shrinkage prior says that drift is the exception, so weak evidence does not unsettle it.
        level = draws_band(beta.mean(axis=1), prob)
        absent = (level[:, 2] < 0) & (level[:, 3] > 0)
        verdict = np.where(verdict == "unclear", "constant", verdict)
        verdict = np.where(absent & (verdict != "varying"), "absent", verdict)
    movement = draws_band(_movement(beta), prob)
    with np.errstate(over="ignore"):
        columns = {"bayes_factor": np.exp(evidence), "probability": expit(evidence)}
    columns |= {"movement": movement[:, 0], "lower": movement[:, 2], "upper": movement[:, 3]}
    return pd.DataFrame(columns | {"verdict": verdict}, coefs)


def ml_variation(fit: Any, replications: int, seed: int) -> pd.DataFrame:
    model, tests = fit.model, {}
    drift = free_drift(model)
    for keys in dict.fromkeys(drift.values()):
        tests[keys] = likelihood_ratio_test(fit, keys, replications, np.random.default_rng(seed))
    rows = [tests[drift[coef]] if coef in drift else (np.nan, np.nan) for coef in model._coefs]
    table = pd.DataFrame(rows, pd.Index(model._coefs, name="coef"), ["statistic", "pvalue"])
    paths = pd.DataFrame(fit.paths()["mean"].to_numpy().reshape(len(table), -1))
    movement = _movement(paths.ffill(axis=1).bfill(axis=1).to_numpy())
    return table.assign(movement=movement, verdict=ml_verdict(table["pvalue"].to_numpy()))


def likelihood_ratio_test(
    fit: Any, keys: Sequence[Key], replications: int, rng: np.random.Generator
) -> tuple[float, float]:
    """The statistic for pinning these entries, and its p-value from data simulated without them.

    The regressors are held fixed. Simulation stops once the p-value is known to be large (Besag
    and Clifford 1991).
    """
    model, parameters = fit.model, fit.model._parameters
    # Diffuse likelihoods are comparable only while the unknown starts act in the same way.
    same_starts = all(name != "phi" and parameters[name].role != "start" for name, _ in keys)
    free = model._space(fit._initial if same_starts else "concentrated")
    null = replace(free, parameters=parameters.edit(constant_values(keys)))
    try:
        best_null = maximise(null)
    except DataError:  # Without this drift the data are impossible.
        return np.inf, 0.0

    def near(values: np.ndarray) -> np.ndarray:
        return np.where(parameters.free, values, parameters.fixed)

    statistic = 2 * (maximise(free, near=near(best_null.values)).loglike - best_null.loglike)
    if statistic < 1e-6:
        return 0.0, 1.0
    truth, starts = best_null.values.copy(), null.unknown
    truth[list(starts.values())] = null.smooth(truth).mean[0, list(starts)]
    responses = model._run_from_start(np.tile(truth, (replications, 1)), rng, feed_back=False)[0]
    exceeded = 0
    for count, y in enumerate(responses, start=1):
        design = replace(model._design, y=np.where(model._design.observed, y, np.nan))
        pair: list[StateSpace] = [replace(space, design=design) for space in (null, free)]
        low = maximise(pair[0], 1, truth)
        exceeded += 2 * (maximise(pair[1], 1, near(low.values)).loglike - low.loglike) >= statistic
        if exceeded == _ENOUGH_EXCEEDANCES:
            return statistic, exceeded / count
    return statistic, (exceeded + 1) / (replications + 1)
