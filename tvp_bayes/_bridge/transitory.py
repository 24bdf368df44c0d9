"""The PyMC block for coefficients that have a transitory part."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from tvp_bayes._bridge.building import observe
from tvp_bayes._data.design import Design


def observe_with_transitory(
    design: Design, name: str, lasting: Any, root: Any, sigma: Any = None
) -> None:
    """y_t = x_t' beta_t + e_t with beta_t = lasting_t + u_t, where cov(u_t) is root' root.

    Without e_t, y_t fixes x_t' u_t exactly, and no sampler could move under that constraint. So
    u_t goes into the variance of y_t, and `beta` is a free draw of it moved to agree with y_t,
    which has exactly its conditional law.
    """
    x, seen, periods = design.seen_x, design.observed, len(design)
    lasting = pm.Deterministic(name, lasting, dims=("time", "coef"))
    root = pt.as_tensor_variable(root)
    loads = pt.dot(x, root.T)
    variance = (loads**2).sum(axis=1) + (0.0 if sigma is None else sigma**2) + ~seen
    y = observe(design, lasting, pt.sqrt(variance))

    count = int(root.shape[0].eval(mode="FAST_COMPILE"))
    pm.modelcontext(None).add_coord("transitory_shock", range(count))
    unit = pm.Normal("transitory", dims=("time", "transitory_shock"), shape=(periods, count))
    free = lasting + pt.dot(unit, root)
    left = pt.zeros(periods)[np.flatnonzero(seen)].set(y - (free * x).sum(axis=1)[seen])
    if sigma is not None:
        left -= sigma * pm.Normal("noise", dims="time", shape=periods)
    beta = free + pt.dot(loads, root) * (left / variance)[:, None]
    pm.Deterministic("beta", beta, dims=("time", "coef"))
