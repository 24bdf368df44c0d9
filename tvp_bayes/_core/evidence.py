"""The marginal likelihood of a model with one or two unknown scales, by quadrature."""

import numpy as np
from scipy.special import expit, log_expit, logsumexp

from tvp_bayes._core.statespace import StateSpace
from tvp_bayes._errors import ConvergenceWarning, warn
from tvp_bayes._kernels.batches import loglikes

_REACH = 30.0  # in log odds of the prior's distribution function, which rounds to 1 beyond 36
_NEGLIGIBLE = 16.0  # log density below the peak
_TOLERANCE = 1e-3


def log_evidence(space: StateSpace) -> float:
    """log p(y), with the starts integrated out by the filter and the rest on a grid.

    Each axis is the log odds of a prior's distribution function, so the prior is logistic
    whatever its family. The grid closes in on the posterior, then doubles until the sum settles.
    """
    sampled = space.parameters.sampled
    if not len(sampled):
        return space.loglike(space.parameters.fixed)
    box, size, previous = np.tile([-_REACH, _REACH], (len(sampled), 1)), 17, np.inf
    while True:
        axes = [np.linspace(low, high, size) for low, high in box]
        density = _log_density(space, axes)
        total = float(logsumexp(density) + sum(np.log(axis[1] - axis[0]) for axis in axes))
        if not np.isfinite(total):
            return total
        held = np.argwhere(density > density.max() - _NEGLIGIBLE)
        first, last = (
            np.maximum(held.min(axis=0) - 1, 0),
            np.minimum(held.max(axis=0) + 1, size - 1),
        )
        if (last - first < 0.6 * (size - 1)).any():
            box = np.array([axis[[i, j]] for axis, i, j in zip(axes, first, last, strict=True)])
            previous = np.inf
        elif abs(total - previous) > _TOLERANCE and size < 257:
            size, previous = 2 * size - 1, total
        else:
            break
    rim = density.copy()
    rim[(slice(1, -1),) * len(axes)] = -np.inf
    if abs(total - previous) > _TOLERANCE or rim.max() > density.max() - 8:
        warn(
            "A marginal likelihood is inexact, because the posterior of the scales lies far out in "
            "the tail of their priors. Widen the priors.",
            ConvergenceWarning,
        )
    return total


def _log_density(space: StateSpace, axes: list[np.ndarray]) -> np.ndarray:
    parameters, shape = space.parameters, tuple(map(len, axes))
    values, log_prior = np.tile(np.nan_to_num(parameters.fixed), (*shape, 1)), np.zeros(shape)
    for i, axis in zip(parameters.sampled, np.ix_(*axes), strict=True):
        values[..., i] = parameters.law(i).quantile(expit(axis))
        log_prior += log_expit(axis) + log_expit(-axis)
    return log_prior + loglikes(space.template, values.reshape(log_prior.size, -1)).reshape(shape)
