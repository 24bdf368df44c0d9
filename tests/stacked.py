"""The four papers' models written out as one Gaussian over all periods, with no filter.

Each case pairs a model of ``y ~ x`` with its law, typed from the paper's equations.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from scipy.linalg import block_diag
from scipy.special import logsumexp, softmax

import tvp_bayes as tvp
from tests.examples import sample

N, AHEAD, START_SD = 36, 4, 3.0
TRANSITION = np.array([[0.9, 0.2], [-0.1, 0.95]])
SINGULAR = np.array([[1.0, 0.5], [0.5, 0.25]])
FULL = np.array([[1.0, -0.3], [-0.3, 0.6]])


class Law(NamedTuple):
    """lasting = effect @ unknowns + drift, and beta = lasting + transitory."""

    effect: np.ndarray  # (T k, p)
    drift: np.ndarray  # (T k, T k)
    transitory: np.ndarray  # (k, k)
    noise: float


class Answer(NamedTuple):
    """The log-likelihood, and the mean and sd of the rest stacked on a first axis."""

    loglike: float
    lasting: np.ndarray  # (2, T, k)
    total: np.ndarray  # (2, T, k)
    y: np.ndarray  # (2, T)


def unrolled(transition, shock_cov, n):
    """The effect of beta_0 on the path, and the covariance of the rest."""
    k, powers = len(transition), [np.linalg.matrix_power(transition, t) for t in range(n + 1)]
    spread = np.block([[powers[abs(t - s)] * (s <= t) for s in range(n)] for t in range(n)])
    return np.reshape(powers[1:], (-1, k)), spread @ np.kron(np.eye(n), shock_cov) @ spread.T


def condition(law, y, x, start_sd=None, concentrated=False):
    """Given the y that are not NaN. The unknowns are flat, or normal about zero."""
    (n, k), seen = x.shape, np.isfinite(y + x.sum(axis=1))
    z = block_diag(*np.nan_to_num(x))
    effect, drift = law.effect, law.drift
    if start_sd is not None:
        effect, drift = effect[:, :0], drift + (effect * np.square(start_sd)) @ effect.T
    total = drift + np.kron(np.eye(n), law.transitory)
    y_cov = z @ total @ z.T + law.noise * np.eye(n)
    weight, columns = np.linalg.inv(y_cov[seen][:, seen]), z[seen] @ effect
    information = columns.T @ weight @ columns
    unknowns = np.linalg.solve(information, columns.T @ weight @ y[seen])
    error = y[seen] - columns @ unknowns
    deviance = np.linalg.slogdet(2 * np.pi * y_cov[seen][:, seen])[1] + error @ weight @ error
    deviance += 0 if concentrated else np.linalg.slogdet(information / (2 * np.pi))[1]

    def moments(effect, variance, with_y):
        gain = with_y[:, seen] @ weight
        left = effect - gain @ columns
        variance = variance - (gain * with_y[:, seen]).sum(axis=1)
        variance += (left @ np.linalg.inv(information) * left).sum(axis=1)
        return np.array([effect @ unknowns + gain @ error, np.sqrt(np.abs(variance))])

    paths = (moments(effect, np.diag(cov), cov @ z.T).reshape(2, n, k) for cov in (drift, total))
    return Answer(-deviance / 2, *paths, moments(z @ effect, np.diag(y_cov), y_cov))


@cache
def _unrolled(markov, n):
    return unrolled(TRANSITION, SINGULAR, n) if markov else unrolled(np.eye(2), FULL / 4, n)


def _sarris(data, sigma, shock_sd):
    effect, drift = _unrolled(True, len(data))
    return Law(effect, shock_sd**2 * drift, np.zeros((2, 2)), sigma**2)


def _cooley_prescott(data, gamma, sigma):
    effect, drift = _unrolled(False, len(data))
    return Law(effect, gamma * sigma**2 * drift, (1 - gamma) * sigma**2 * FULL, 0.0)


def _singh(data, first, second):
    n = len(data)
    effect = np.vstack([[[1, 0, 0], [0, 1, np.exp(t / N)]] for t in range(1, n + 1)])
    return Law(effect, np.zeros((2 * n, 2 * n)), np.diag([first, second]), 0.0)


def _belsley(data, sigma, random_sd=0.0, omega=((0, 0), (0, 1))):
    effect = np.vstack([[[1, z, 0, 0], [0, 0, 1, z]] for z in data["z"].to_numpy()])
    return Law(effect, np.zeros((len(effect),) * 2), random_sd**2 * np.array(omega), sigma**2)


class Case(NamedTuple):
    build: Callable
    law: Callable  # of the data and the scales
    scales: dict[str, float]  # their labels and true values
    unknowns: list[float]
    concentrated: bool
    null: tuple[dict[int, float], list[int]]  # what makes the slope constant: scales, unknowns
    priors: dict

    def model(self, data, **options):
        return self.build("y ~ x", data, **({"priors": self.priors} | options))

    def answer(self, data, scales, **options):
        x = np.column_stack([np.ones(len(data)), data["x"]])
        return condition(self.law(data, *scales), data["y"].to_numpy(), x, **options)

    def estimates(self, fit):
        return fit.summary().loc[list(self.scales), "estimate"].to_numpy()


_START, _SCALE = tvp.Prior("Normal", sigma=START_SD), tvp.Prior("HalfNormal", sigma=1)
_LAWS = {"gamma": stats.beta(1, 3), "variance": stats.chi2(1)}  # the rest are half-normal
_SYSTEMATIC = partial(tvp.SystematicVariation, drivers="~ z")
CASES = {
    "markov": Case(
        partial(tvp.MarkovRegression, transition=TRANSITION, shock_cov=SINGULAR),
        _sarris,
        {"sigma": 0.6, "shock_sd": 0.3},
        [2.0, -1.0],
        False,
        ({1: 0.0}, []),
        {"sigma": _SCALE, "shock_sd": _SCALE, "beta0": _START},
    ),
    "adaptive": Case(
        partial(tvp.AdaptiveRegression, transitory=FULL, permanent=FULL / 4),
        _cooley_prescott,
        {"gamma": 0.4, "sigma": 0.8},
        [1.0, 0.5],
        False,
        ({0: 0.0}, []),
        {"gamma": tvp.Prior("Beta", alpha=1, beta=3), "sigma": _SCALE, "beta0": _START},
    ),
    "random": Case(
        partial(tvp.RandomCoefficients, trend={"x": lambda t: np.exp(t / N)}),
        _singh,
        {"variance[Intercept]": 0.4, "variance[x]": 0.5},
        [1.0, 0.5, 0.3],
        True,
        ({1: 0.0}, [2]),
        {"variance": tvp.Prior("Gamma", alpha=0.5, beta=0.5), "mean": _START, "trend": _START},
    ),
    "systematic": Case(
        _SYSTEMATIC,
        _belsley,
        {"sigma": 0.6},
        [1.0, 0.2, 0.5, 0.3],
        True,
        ({}, [3]),
        {"sigma": _SCALE, "loadings": _START},
    ),
    "systematic, random slope": Case(
        partial(_SYSTEMATIC, random=True),
        _belsley,
        {"sigma": 0.6, "random_sd[x]": 0.7},
        [1.0, 0.2, 0.5, 0.3],
        True,
        ({1: 0.0}, [3]),
        {"sigma": _SCALE, "random_sd": _SCALE, "loadings": _START},
    ),
    "systematic, known matrix": Case(
        partial(_SYSTEMATIC, random=FULL),
        partial(_belsley, omega=FULL),
        {"sigma": 0.6, "random_sd": 0.7},
        [1.0, 0.2, 0.5, 0.3],
        True,
        ({1: 0.0}, [3]),
        {"sigma": _SCALE, "random_sd": _SCALE, "loadings": _START},
    ),
}


@cache
def simulated(name):
    """N periods with a missing response and a missing regressor, and AHEAD more."""
    case, rng, n = CASES[name], np.random.default_rng(0), N + AHEAD
    data = pd.DataFrame(rng.normal(size=(n, 2)) * [1.5, 1], range(1961, 1961 + n), ["x", "z"])
    law = case.law(data, *case.scales.values())
    sizes, directions = np.linalg.eigh(law.drift + np.kron(np.eye(n), law.transitory))
    root = directions * np.sqrt(np.maximum(sizes, 0)) @ directions.T
    beta = (law.effect @ case.unknowns + root @ rng.normal(size=2 * n)).reshape(n, 2)
    data["y"] = beta[:, 0] + beta[:, 1] * data["x"] + np.sqrt(law.noise) * rng.normal(size=n)
    data.loc[1965, "y"] = data.loc[1980, "x"] = np.nan
    return data


def hidden(data, known):
    """The same rows, with only the first responses known."""
    return data.assign(y=data["y"].where(np.arange(len(data)) < known))


@cache
def fit_of(name):
    return CASES[name].model(simulated(name)[:N]).fit_ml()


@cache
def posterior_of(name):
    return sample(CASES[name].model(simulated(name)[:N]), target_accept=0.95)


def prior_grid(name, size):
    """Scales (points, scales) that are equally likely under the prior."""
    shares = (np.arange(size) + 0.5) / size
    laws = [_LAWS.get(label.split("[")[0], stats.halfnorm()) for label in CASES[name].scales]
    return np.stack(np.meshgrid(*(law.ppf(shares) for law in laws)), -1).reshape(-1, len(laws))


def log_evidence(name, known=N, constant=False):
    """log p(first responses) by quadrature, optionally with the slope held constant."""
    case, data, grid = CASES[name], simulated(name)[:known].dropna(), prior_grid(name, 40)
    start_sd, rows = np.full(len(case.unknowns), START_SD), simulated(name)[:known]
    if constant:
        grid[:, list(case.null[0])], start_sd[case.null[1]] = list(case.null[0].values()), 0.0
        grid = np.unique(grid, axis=0)
    z = block_diag(*np.column_stack([np.ones(known), rows["x"]]))[rows.index.isin(data.index)]
    x, y = np.column_stack([np.ones(len(data)), data["x"]]), data["y"].to_numpy()
    effect, heights = z @ case.law(rows, *grid[0]).effect * start_sd, []
    for scales in grid:
        law = case.law(rows, *scales)
        own = ((x @ law.transitory) * x).sum(axis=1) + law.noise
        cov = z @ law.drift @ z.T + effect @ effect.T + np.diag(own)
        heights.append(-(np.linalg.slogdet(2 * np.pi * cov)[1] + y @ np.linalg.solve(cov, y)) / 2)
    return logsumexp(heights) - np.log(len(grid))


@cache
def exact_posterior(name, known=N):
    """The mean and sd of the scales, lasting and total coefficients, and y, by quadrature."""
    case, data, grid = CASES[name], hidden(simulated(name), known), prior_grid(name, 24)
    answers = [case.answer(data, scales, start_sd=START_SD) for scales in grid]
    loglikes, *parts = map(np.array, zip(*answers, strict=True))
    weights, found = softmax(loglikes), []
    for part in [np.stack([grid, 0 * grid], axis=1), *parts]:
        mean, square = (np.tensordot(weights, a, 1) for a in (part[:, 0], (part**2).sum(axis=1)))
        found.append(np.array([mean, np.sqrt(np.abs(square - mean**2))]))
    return found
