"""Does anything vary? All the drift against none.

Each row of `variation` leaves the other coefficients free to move, and one can stand in for
another. So change can be certain although no one coefficient's is.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from tvp_bayes._core.terms import Key
from tvp_bayes._errors import DataError
from tvp_bayes._results.bayes_factors import (
    constant_values,
    free_drift,
    is_pinned_constant,
    log_bayes_factors,
)
from tvp_bayes._results.variation import bayes_verdict, likelihood_ratio_test, ml_verdict


def posterior_joint(posterior: Any) -> pd.DataFrame:
    """The product of Bayes factors along a chain that pins one coefficient after another."""
    model, evidence = posterior.model, 0.0
    if (model._parameters.roles == "hyper").any():
        raise DataError(
            "Under shrinkage most coefficients are meant to be constant, so all against none is no "
            "test. Use variation(), or fit without shrinkage."
        )
    groups = _groups(model)
    everything = [key for keys in groups.values() for key in keys]
    while groups:
        coef, keys = next(iter(groups.items()))
        model = posterior.model
        if model._is_gaussian:
            evidence += log_bayes_factors(posterior, [coef])[coef]
        else:
            evidence += model._log_bayes_factors(posterior)[coef]
        if evidence == np.inf:
            raise _no_noise()
        model = model._with_parameters(model._parameters.edit(constant_values(keys)))
        if groups := free_drift(model):
            posterior = posterior._refit(model)
    if not is_pinned_constant(model._parameters, everything):  # The last drift is the noise.
        raise _no_noise()
    with np.errstate(over="ignore"):
        found = {"bayes_factor": np.exp(evidence), "probability": expit(evidence)}
    return _row(**found, verdict=bayes_verdict(np.array(evidence)).item())


def ml_joint(fit: Any, replications: int, seed: int) -> pd.DataFrame:
    groups = _groups(fit.model)
    if len(set(groups.values())) == 1:
        row = fit.variation(replications=replications, random_seed=seed).loc[next(iter(groups))]
        statistic, pvalue = row["statistic"], row["pvalue"]
    else:
        keys = list(dict.fromkeys(key for keys in groups.values() for key in keys))
        rng = np.random.default_rng(seed)
        statistic, pvalue = likelihood_ratio_test(fit, keys, replications, rng)
    if statistic == np.inf:
        raise _no_noise()
    verdict = ml_verdict(np.array(pvalue)).item()
    return _row(statistic=statistic, pvalue=pvalue, verdict=verdict)


def _row(**columns: Any) -> pd.DataFrame:
    return pd.DataFrame(columns, pd.Index(["any"], name="coef"))


def _groups(model: Any) -> dict[str, tuple[Key, ...]]:
    if "spike_prob" in {name for name, _ in model._parameters.keys}:
        raise DataError("A model with breaks has no joint test. Use variation() and breaks().")
    if not (groups := free_drift(model)):
        raise DataError("No coefficient of this model is free to vary. Let at least one drift.")
    return groups


def _no_noise() -> DataError:
    return DataError(
        "With every coefficient constant this model has no noise left, so there is nothing to "
        "test against. Give it an intercept and a free sigma, or use stability_tests()."
    )
