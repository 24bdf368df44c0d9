"""The Bayes factor of some breaks against none.

Counting the draws without a break fails once there are none such. But given the parameters, one
smoothing pass gives the exact odds S of a single break, wherever it is, against none. So
P(none | y) is the share of draws with at most one break, times the mean of 1 / (1 + S) over them.
When no draw has so few, the share is taken as half a draw's, and the result is a rough lower bound.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import logsumexp

from tvp_bayes._core.parameters import Parameters
from tvp_bayes._core.terms import Key
from tvp_bayes._kernels.density import build_system
from tvp_bayes._kernels.kalman import System, backward, floats, forward
from tvp_bayes._kernels.slabs import slab_mixture

_MOST_DRAWS, _MOST_CELLS = 1000, 2_000_000


def log_break_factor(posterior: Any, columns: Sequence[int]) -> float:
    """For these of the model's jump shocks together. NaN if the prior rules breaks out."""
    model, parameters = posterior.model, posterior.model._parameters
    shocks, periods = [model._jump_shocks()[j] for j in columns], len(model._design)
    none = np.prod([_prior_chance_of_none(parameters, shock, periods) for shock in shocks])
    if none in (0.0, 1.0):
        return np.nan if none else np.inf
    counts = np.count_nonzero(posterior._draws("jump")[..., columns], axis=(1, 2))
    few = np.flatnonzero(counts <= max(counts.min(), 1))
    few = few[:: -(-len(few) // int(np.clip(_MOST_CELLS // periods, 100, _MOST_DRAWS)))]
    values, odds = np.nan_to_num(posterior._values.reshape(len(counts), -1)), []
    for row in few:
        template = model._conditioned(model._template(), posterior, row)
        for shock in shocks:
            template.shock_scale[:, shock.shock] = shock.spike_sd**2
        system = build_system(template, floats(values[row]))
        odds.append(_log_odds_of_one(system, shocks, parameters.lookup(values[row])))
    share = max(np.count_nonzero(counts <= 1), 0.5) / len(counts)
    log_none = logsumexp(-np.logaddexp(0.0, odds), b=share / len(few))
    return float(np.log(-np.expm1(log_none)) - log_none + np.log(none) - np.log1p(-none))


def _log_odds_of_one(system: System, shocks: Sequence[Any], at: Mapping[Key, Any]) -> float:
    filtered = forward(system, False)
    adjoint, c, terms = backward(system, filtered, 0, True).adjoint, len(filtered.mix), []
    for shock in shocks:
        # A jump in a row is a change in its state one period before, whose score this is.
        own = adjoint[shock.first : -1, shock.state]
        pull = own[:, :1]
        precision = own[:, [c + shock.state]] - (own[:, 1:c] ** 2).sum(axis=1, keepdims=True)
        weight, mean, var = slab_mixture(shock.slab, [at[key] for key in shock.slab_keys], 8).T
        var = var - shock.spike_sd**2
        spread = np.maximum(1 + var * precision, 1e-12)
        exponent = (mean * (pull - 0.5 * precision * mean) + 0.5 * var * pull**2) / spread
        odds = weight * shock.rate(at) / (1 - shock.rate(at))
        terms.append(logsumexp(exponent, b=odds / np.sqrt(spread)))
    return float(logsumexp(terms))


def _prior_chance_of_none(parameters: Parameters, shock: Any, periods: int) -> float:
    i = parameters.index[shock.chance]
    chances = parameters.fixed[i]
    if parameters.free[i]:  # The integrand lives where breaks are rare, so the grid is fine there.
        rates = np.r_[0.0, np.geomspace(1e-4 / periods, 1.0, 4000)]
        below = parameters.law(i).cdf(rates if shock.of_break else 1 - rates)
        middles = (rates[1:] + rates[:-1]) / 2
        return float(np.abs(np.diff(below)) @ (1 - middles) ** (periods - shock.first))
    return float((1 - shock.rate({shock.chance: chances})) ** (periods - shock.first))
