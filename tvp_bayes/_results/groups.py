"""Draws as labelled data sets, in ArviZ's groups. The dimensions are named here and only here."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tvp_bayes._core.parameters import Parameters
from tvp_bayes._data.design import Design

DRAW = ("chain", "draw")
PATH = ("time", "coef")

Variables = Mapping[
    str, tuple[tuple[str, ...], np.ndarray]
]  # name: (dimensions after draw, values)


def time_coordinate(index: pd.Index) -> np.ndarray:
    """Times that ArviZ and NetCDF both take: a period's start, and zoned dates in UTC."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex) and index.tz is not None:
        index = index.tz_convert(None)
    return np.asarray(index)


def coordinates(model: Any) -> dict[str, Any]:
    """The labels of every dimension that a model's variables use."""
    axes = {dim: list(labels) for p in model._parameters for dim, labels in p.axes.items()}
    return axes | {"time": time_coordinate(model._design.index), "coef": list(model._coefs)}


def dataset(variables: Variables, coords: Mapping[str, Any], shape: tuple[int, ...]) -> xr.Dataset:
    """Variables whose leading axes are (chain, draw), or those two flattened into one."""
    arrays = {
        name: ((*DRAW, *dims), values.reshape(*shape, *values.shape[values.ndim - len(dims) :]))
        for name, (dims, values) in variables.items()
    }
    used = {dim for dims, _ in arrays.values() for dim in dims}
    labels = {"chain": np.arange(shape[0]), "draw": np.arange(shape[1]), **coords}
    return xr.Dataset(arrays, {dim: labels[dim] for dim in labels if dim in used})


def parameter_variables(parameters: Parameters, values: np.ndarray) -> dict[str, Any]:
    """The parameters with a free entry, from values (..., p) in which they are known."""
    variables = {}
    for p in parameters:
        block = values[..., parameters.span(p.name)]
        if parameters.free[parameters.span(p.name)].any() and not np.isnan(block).all():
            variables[p.name] = (tuple(p.axes), block.reshape(*values.shape[:-1], *p.shape))
    return variables


def read_values(parameters: Parameters, group: xr.Dataset) -> np.ndarray:
    """The inverse: (chain, draw, p), with NaN for free entries that the group lacks."""
    shape = group.sizes["chain"], group.sizes["draw"]
    values = np.tile(parameters.fixed, (*shape, 1))
    for p in parameters:
        if p.name in group:
            block = group[p.name].transpose(*DRAW, ...).to_numpy()
            values[..., parameters.span(p.name)] = block.reshape(*shape, -1)
    return values


def build_groups(
    model: Any,
    values: np.ndarray,
    stats: Mapping[str, np.ndarray],
    thin: int,
    paths: Variables,
    final: np.ndarray,
    left_out: np.ndarray | None,
) -> dict[str, xr.Dataset]:
    """The groups of a posterior.

    Parameters
    ----------
    values, stats
        Every draw: (chains, draws, p) and (chains, draws).
    thin
        The rest belong to the draws ``[:, ::thin]``, with chain and draw as one axis or two.
    paths
        `beta` and whatever else is drawn beside the parameters.
    final, left_out
        The state at T, and the log density of each period given the others.
    """
    design: Design = model._design
    coords, kept = coordinates(model), values[:, ::thin]
    shape, seen = kept.shape[:2], design.observed
    posterior = parameter_variables(model._parameters, kept) | dict(paths)
    observed_times = {"time": coords["time"][seen]}
    groups = {
        "posterior": dataset(posterior, coords, shape),
        "sample_stats": dataset({n: ((), s[:, ::thin]) for n, s in stats.items()}, {}, shape),
        "observed_data": xr.Dataset({"y": ("time", design.y[seen])}, observed_times),
        "final_state": dataset(
            {"s": (("state",), final)}, {"state": range(final.shape[-1])}, shape
        ),
    }
    if left_out is not None:
        density = {"y": (("time",), left_out if seen.all() else left_out[..., seen])}
        groups["log_likelihood"] = dataset(density, observed_times, shape)
    if thin > 1:
        whole = parameter_variables(model._parameters, values)
        whole = {name: item for name, item in whole.items() if not np.isnan(item[1]).any()}
        whole |= {"diverging": ((), stats["diverging"])} if "diverging" in stats else {}
        groups["unthinned"] = dataset(whole, coords, values.shape[:2])
    return groups
