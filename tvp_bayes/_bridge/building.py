"""The parts that PyMC models are built from: coordinates, priors and the Kalman likelihood."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.traversal import ancestors

from tvp_bayes._bridge.distributions import random_variable
from tvp_bayes._bridge.op import system_loglike
from tvp_bayes._core.mirror import can_mirror
from tvp_bayes._core.parameters import Parameter, Parameters
from tvp_bayes._core.statespace import StateSpace
from tvp_bayes._core.terms import Key
from tvp_bayes._data.design import Design
from tvp_bayes._errors import DataError


def add_priors(parameters: Parameters, integrate: bool) -> dict[str, Any]:
    """Put the parameters in the current model, and return each as a tensor of its own shape.

    With `integrate`, start values that the filter integrates out are not variables, but zeros.
    """
    tensors: dict[str, Any] = {}
    for parameter in sorted(parameters, key=lambda p: p.role != "hyper"):
        tensors[parameter.name] = _add(
            parameter, parameters, entries(parameters, tensors), integrate
        )
    return tensors


def entries(parameters: Parameters, tensors: Mapping[str, Any]) -> dict[Key, Any]:
    """The tensors as `Term.at` takes them."""
    return {
        (name, i): tensors[name].ravel()[i] if tensors[name].ndim else tensors[name]
        for name, i in parameters.keys
        if name in tensors
    }


def _add(
    parameter: Parameter, parameters: Parameters, at: Mapping[Key, Any], integrate: bool
) -> Any:
    name, span, dims = (
        parameter.name,
        parameters.span(parameter.name),
        tuple(parameter.axes) or None,
    )
    flat = pt.as_tensor_variable(np.nan_to_num(parameters.fixed[span]))
    wanted = parameters.free[span] & ~(parameters.integrated[span] & integrate)
    groups: dict[tuple[Any, ...], list[int]] = {}
    for i in np.flatnonzero(wanted).tolist():
        if (product := parameter.entries[i].product) is None:
            law = parameters.law(span.start + i)
            kind = (law.family, law.truncated, np.isfinite(law.lower), np.isfinite(law.upper))
            groups.setdefault(kind, []).append(i)
        else:
            unit = pm.Normal(f"{name}_unit_{i}") if parameter.role == "start" else 1.0
            flat = pt.set_subtensor(flat[i], product.at(at) * unit)
    for number, members in enumerate(groups.values()):
        laws = [parameters.law(span.start + i) for i in members]
        mirror = integrate and all(can_mirror(parameters, span.start + i) for i in members)
        if len(members) == len(parameter.entries):
            return random_variable(name, laws, parameter.shape, dims, mirror)
        part = f"{name}_free" + (f"_{number + 1}" if number else "")
        pm.modelcontext(None).add_coord(f"{part}_coef", [parameter.labels[i] for i in members])
        variable = random_variable(part, laws, (len(members),), f"{part}_coef", mirror)
        flat = pt.set_subtensor(flat[np.array(members)], variable)
    whole = flat.reshape(parameter.shape)
    return pm.Deterministic(name, whole, dims=dims) if wanted.any() else whole


def marginal_loglike(
    space: StateSpace,
    tensors: Mapping[str, Any],
    noise_scale: Any = 1.0,
    shock_scale: Any = 1.0,
    offset: Any = 0.0,
) -> Any:
    """The Kalman log-likelihood. The scales multiply the variances: (T,) and (T, shocks).

    `offset` is taken from the response first.
    """
    template, at = space.template, entries(space.parameters, tensors)
    slots = pt.stack([pt.as_tensor_variable(slot.at(at), dtype="float64") for slot in space.slots])
    sizes = [len(template.noise_basis), len(space.form.shocks), len(space.form.transition)]
    edges = np.cumsum([0, *sizes, space.form.states, space.form.states])
    noise, shocks, transition, mean, variance = (slots[edges[i] : edges[i + 1]] for i in range(5))
    return system_loglike(
        template.system,
        template.learned,
        y=template.system.y - offset,
        noise_var=(noise[:, None] * template.noise_basis).sum(axis=0) * noise_scale,
        shock_var=shocks * template.shock_scale * shock_scale,
        transition=transition,
        start_mean=mean,
        start_var=variance,
    )


def observe(design: Design, beta: Any, sigma: Any) -> Any:
    """y_t ~ Normal(x_t' beta_t, sigma) in the observed periods. `sigma` may have one a period."""
    constant = not set(ancestors([sigma])) & set(pm.modelcontext(None).free_RVs)
    if constant and not np.all(sigma.eval(mode="FAST_COMPILE")):
        raise DataError(
            "The latent form needs noise to tie its paths to the data, and sigma is fixed at zero. "
            "Use form='marginal', or free sigma."
        )
    seen = design.observed
    mean = pm.Deterministic("mu", (beta * np.nan_to_num(design.x)).sum(axis=1), dims="time")
    spread = sigma[seen] if sigma.ndim else sigma
    return pm.Normal("y", mean[seen], spread, observed=design.y[seen], dims="observed_time")
