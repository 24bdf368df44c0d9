"""Kashiwagi's polygonal trend in PyMC, three ways. Each adds to the current model."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from tvp_bayes._bridge.break_variables import add_breaks, log_slab
from tvp_bayes._bridge.building import entries, marginal_loglike


def latent(model: Any, p: Mapping[str, Any]) -> None:
    """The trend spelled out: a start, and slope changes that are mostly exactly zero."""
    _order_slab(model, p)
    (_, change), *shifts = add_breaks(model, p, latent=True)
    line, spread = model._line(), [model._form.start_var[i].constant ** 0.5 for i in (0, 1)]
    start = pm.Normal("start", 0.0, spread, dims="coef")  # About the line through the ends.
    # The jumps all but pin it, so their step redraws it with them.
    start.tag.breaks = pm.modelcontext(None)["indicator"].tag.breaks
    slope = line[0, 1] + start[1] + change.cumsum()
    trend = line[0, 0] + start[0] + (slope + sum(size for _, size in shifts)).cumsum()
    _observe(model, p, trend, slope)


def marginal(model: Any, p: Mapping[str, Any]) -> None:
    """The trend integrated out, given the breaks and the sizes of gamma or uniform ones."""
    _order_slab(model, p)
    scale, offset = pt.ones((len(model._design), len(model._form.shocks))), 0.0
    variances = model._slab_multipliers(entries(model._parameters, p))
    for j, (on, size) in enumerate(add_breaks(model, p, latent=False)):
        scale = pt.set_subtensor(scale[:, j], on * variances[j] if size is None else 0.0)
        offset = offset if size is None else size.cumsum().cumsum()
    pm.Potential("y", marginal_loglike(model._space("prior"), p, shock_scale=scale, offset=offset))


def continuous(model: Any, p: Mapping[str, Any]) -> None:
    """With a narrow normal for the spike, the indicators sum out and NUTS can move everything.

    The trend's values are the variables, since sums of sums of its changes would be ill scaled.
    """
    _order_slab(model, p)
    design, at, shocks = model._design, entries(model._parameters, p), model._jump_shocks()
    rows, context = np.arange(len(design)), pm.modelcontext(None)
    joined = np.interp(rows, rows[design.observed], design.y[design.observed])
    unit = np.std(np.diff(joined, 2))
    trend = unbroken = joined + unit * pm.Flat("departure", dims="time")
    if model.level_shifts:
        context.add_coord("shift_time", list(context.coords["time"])[1:])
        weights = pt.stack([1 - p["shift_prob"], p["shift_prob"]])
        spreads = pt.stack([model.spike_scale, p["shift_sd"]])
        shift = pm.NormalMixture("shift", weights, np.zeros(2), spreads, dims="shift_time")
        unbroken = trend - pt.concatenate([[0.0], shift]).cumsum()
    rise = pt.diff(unbroken)
    change, ends = pt.diff(rise), (at[shocks[0].slab_keys[i]] for i in (0, -1))
    spike = pt.log(p["spike_prob"]) + log_slab("normal", change, model.spike_scale, None)
    slab = pt.log1p(-p["spike_prob"]) + log_slab(model.slab, change, *ends)
    pm.Potential("slope_changes", pt.logaddexp(spike, slab))
    context.add_coord("break_time", list(context.coords["time"])[1:-1])
    pm.Deterministic("break_probability", pt.sigmoid(slab - spike), dims="break_time")
    _observe(model, p, trend, pt.concatenate([rise[:1], rise]))


def _order_slab(model: Any, p: Mapping[str, Any]) -> None:
    if model.slab == "uniform":
        pm.Potential("slab_order", pt.switch(p["slab_low"] < p["slab_high"], 0.0, -np.inf))


def _observe(model: Any, p: Mapping[str, Any], trend: Any, slope: Any) -> None:
    pm.Deterministic("beta", pt.stack([trend, slope], axis=1), dims=("time", "coef"))
    seen = np.flatnonzero(model._design.observed)
    y, mean, sd = model._design.y[seen], trend[seen], p["sigma"]
    if model.noise == "ar1":  # Each error given the last one seen, however long ago.
        memory = pt.concatenate([[0.0], p["phi"] ** np.diff(seen)])
        mean = mean + memory * pt.concatenate([[0.0], (y - mean)[:-1]])
        sd = sd * pt.sqrt((1 - memory**2) / (1 - p["phi"] ** 2))
    pm.Normal("y", mean, sd, observed=y, dims="observed_time")
