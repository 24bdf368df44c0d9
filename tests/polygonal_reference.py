"""The polygonal trend by brute force, sharing nothing with the package's filter."""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.special import logsumexp


class Truth(NamedTuple):
    loglike: float
    log_straight: np.ndarray  # log P(no corner at k | y), for k = 1 .. n - 2
    weight: np.ndarray  # The trend's posterior is a mixture of Gaussians: (cases,),
    mean: np.ndarray  # (cases, n)
    cov: np.ndarray  # and (cases or 1, n, n).

    def margin(self, slope=False):
        """Means and standard deviations of the components, by case and period."""
        n = self.mean.shape[1]
        take = np.diff(np.eye(n), axis=0)[[0, *range(n - 1)]] if slope else np.eye(n)
        return self.mean @ take.T, np.sqrt(np.einsum("ti,cij,tj->ct", take, self.cov, take))


def _basis(n):
    """The trend as a linear map of its first two values and its n - 2 corners."""
    t = np.arange(n)[:, None]
    return np.hstack([1.0 - t, t, np.maximum(t - np.arange(1, n - 1), 0)])


def _truth(log_joint, straight, mean, cov):
    total = logsumexp(log_joint)
    log_straight = np.array([logsumexp(log_joint[column]) - total for column in straight.T])
    return Truth(total, log_straight, np.exp(log_joint - total), mean, cov)


def enumerate_patterns(y, sigma, spike_prob, slab_sd, spike_scale=0.0):
    """The normal slab: a Bayesian regression for each of the 2 ** (n - 2) patterns of corners."""
    seen, basis = np.isfinite(y), _basis(len(y))
    patterns = np.array(list(product([True, False], repeat=len(y) - 2)))
    log_joint, means, covs = [], [], []
    for straight in patterns:
        x = basis * np.r_[1.0, 1.0, np.where(straight, spike_scale, slab_sd)]
        precision = x[seen].T @ x[seen] / sigma**2 + np.diag(np.arange(len(y)) > 1)
        coef = np.linalg.solve(precision, x[seen].T @ y[seen] / sigma**2)
        misfit = np.sum((y[seen] - x[seen] @ coef) ** 2) / sigma**2 + coef[2:] @ coef[2:]
        log_joint.append(
            np.log(np.where(straight, spike_prob, 1 - spike_prob)).sum()
            - seen.sum() * np.log(sigma)
            - (seen.sum() - 2) / 2 * np.log(2 * np.pi)
            - (np.linalg.slogdet(precision)[1] + misfit) / 2
        )
        means.append(x @ coef)
        covs.append(x @ np.linalg.solve(precision, x.T))
    return _truth(np.array(log_joint), patterns, np.array(means), np.array(covs))


def integrate_sizes(y, sigma, spike_prob, slab, values, nodes=24):
    """The gamma and uniform slabs: Gauss-Legendre quadrature over every corner's size."""
    if slab == "gamma":
        law = stats.gamma(values[0], scale=values[1])
        low, high = law.ppf([1e-9, 1 - 1e-7])
    else:
        law, (low, high) = stats.uniform(values[0], values[1] - values[0]), values
    x, weight = np.polynomial.legendre.leggauss(nodes)
    x = low + (high - low) * (x + 1) / 2
    weight = weight * (high - low) / 2 * law.pdf(x) * (1 - spike_prob) / 2
    sizes, log_weight = np.r_[0.0, x, -x], np.log(np.r_[spike_prob, weight, weight])
    cases = np.indices([len(sizes)] * (len(y) - 2)).reshape(len(y) - 2, -1).T
    seen, basis = np.isfinite(y), _basis(len(y))
    line, bent = basis[:, :2], sizes[cases] @ basis[:, 2:].T
    gram = line[seen].T @ line[seen]
    mean = bent + (y - bent)[:, seen] @ line[seen] @ np.linalg.solve(gram, line.T)
    log_joint = (
        log_weight[cases].sum(axis=1)
        - (seen.sum() - 2) / 2 * np.log(2 * np.pi * sigma**2)
        - np.linalg.slogdet(gram)[1] / 2
        - np.sum((y - mean)[:, seen] ** 2, axis=1) / (2 * sigma**2)
    )
    cov = sigma**2 * line @ np.linalg.solve(gram, line.T)
    return _truth(log_joint, cases == 0, mean, cov[None])
