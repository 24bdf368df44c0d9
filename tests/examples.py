"""Models and results that several test files use, each fitted once in a process."""

from functools import cache

import numpy as np
import pandas as pd

import tvp_bayes as tvp

PHILLIPS = "wage_growth ~ inv_unemployment + inflation"


def japan():
    return tvp.datasets.load("japan_phillips")


def phillips(data=None, **options):
    return tvp.TVPRegression(PHILLIPS, japan() if data is None else data, **options)


def sample(model, seed=1, **options):
    return model.sample(random_seed=seed, progressbar=False, **options)


@cache
def phillips_posterior():
    return sample(phillips())


@cache
def phillips_fit():
    return phillips().fit_ml()


def drifting(n=80, drift=(0.0, 0.15), seed=0, sigma=0.5):
    """y on an intercept and x1, x2, ..., with the true paths."""
    rng = np.random.default_rng(seed)
    x = np.column_stack([np.ones(n), rng.normal(size=(n, len(drift) - 1))])
    beta = 1 + (rng.normal(size=x.shape) * drift).cumsum(axis=0)
    data = pd.DataFrame(x[:, 1:], columns=[f"x{j}" for j in range(1, len(drift))])
    return data.assign(y=(x * beta).sum(axis=1) + sigma * rng.normal(size=n)), beta


def wide(paths, column="mean"):
    """One column of a table of paths as (T, k)."""
    return paths[column].to_numpy().reshape(paths["coef"].nunique(), -1).T


def walk_covariance(x, sigma, state_sd, start_sd=0.0):
    """The covariance of y under random-walk coefficients, written out."""
    t = np.arange(1, len(x) + 1)
    drift = np.minimum.outer(t, t) * ((x * np.square(state_sd)) @ x.T)
    return drift + (x * np.square(start_sd)) @ x.T + sigma**2 * np.eye(len(x))


def level_evidence(y, sigmas, drifts, mean, sd):
    """log p(y | sigma, state_sd) of a local level on a grid, from one eigen-decomposition."""
    t = np.arange(1, len(y) + 1)
    sizes, basis = np.linalg.eigh(np.minimum.outer(t, t))
    error, ones = basis.T @ (y - mean), basis.sum(axis=0)
    variance = np.square(sigmas)[:, None, None] + np.square(drifts)[:, None] * sizes
    shrink = 1 + sd**2 * (ones**2 / variance).sum(-1)
    form = (error**2 / variance).sum(-1) - sd**2 * (ones * error / variance).sum(-1) ** 2 / shrink
    return -0.5 * (np.log(2 * np.pi * variance).sum(-1) + np.log(shrink) + form)


def unconstrain(priors, values):
    """The position that `constrain` maps to these values."""
    x, (lower, upper) = values[..., priors.free], priors.bounds.T
    edge = np.where(np.isfinite(lower), lower, upper)
    with np.errstate(all="ignore"):
        both = np.log((x - lower) / (upper - x))
        one = np.log((x - edge) / (priors.centre - edge))
    return np.choose(
        np.isfinite(priors.bounds).sum(1), [(x - priors.centre) / priors.unit, one, both]
    )
