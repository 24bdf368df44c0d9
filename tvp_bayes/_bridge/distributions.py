"""Priors to PyMC distributions and back."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.traversal import ancestors
from pytensor.tensor.random.type import RandomType

from tvp_bayes._core.prior import Law, Prior
from tvp_bayes._errors import DataError

# By the name of PyTensor's Op, whose parameters are not always PyMC's.
_READERS: dict[str, Callable[..., Prior]] = {
    "normal": lambda mu, sd: Prior("Normal", mu=mu, sigma=sd),
    "truncated_normal": lambda mu, sd, a, b: Prior("Normal", mu=mu, sigma=sd, lower=a, upper=b),
    "t": lambda nu, mu, sd: Prior("StudentT", nu=nu, mu=mu, sigma=sd),
    "studentt": lambda nu, mu, sd: Prior("StudentT", nu=nu, mu=mu, sigma=sd),
    "cauchy": lambda mu, scale: Prior("Cauchy", alpha=mu, beta=scale),
    "halfnormal": lambda *args: Prior("HalfNormal", sigma=args[-1]),
    "halfstudentt": lambda nu, sd: Prior("HalfStudentT", nu=nu, sigma=sd),
    "halfcauchy": lambda *args: Prior("HalfCauchy", beta=args[-1]),
    "exponential": lambda scale: Prior("Exponential", lam=1 / scale),
    "gamma": lambda shape, scale: Prior("Gamma", alpha=shape, beta=1 / scale),
    "invgamma": lambda shape, scale: Prior("InverseGamma", alpha=shape, beta=scale),
    "lognormal": lambda mu, sd: Prior("LogNormal", mu=mu, sigma=sd),
    "beta": lambda a, b: Prior("Beta", alpha=a, beta=b),
    "uniform": lambda a, b: Prior("Uniform", lower=a, upper=b),
}


def read_distribution(dist: Any, label: str) -> Prior:
    """The prior that ``pm.HalfNormal.dist(1.0)`` and the like stand for."""
    op = getattr(dist.owner, "op", None)
    name = str(getattr(op, "name", None) or type(op).__name__).lower().removesuffix("rv")
    inputs = op.dist_params(dist.owner) if op and name in _READERS else []
    if not inputs or any(isinstance(part.type, RandomType) for part in ancestors(inputs)):
        raise DataError(
            f"The prior for {label} must be one of tvp.Prior's families, with numbers for its "
            "arguments. For any other, write a PyMC model round tvp.kalman_loglike."
        )
    values = [
        part.data if hasattr(part, "data") else part.eval(mode="FAST_COMPILE") for part in inputs
    ]
    return _READERS[name](*(np.squeeze(np.asarray(value, float)) for value in values))


def random_variable(name: str, laws: Sequence[Law], shape: tuple[int, ...], dims: Any) -> Any:
    """One variable of the current model for laws of one family, all cut or all whole."""

    def stack(values: Any) -> np.ndarray:
        return np.reshape(np.array(list(values), float), shape)

    first = laws[0]
    arguments = {key: stack(law.arguments[key] for law in laws) for key in first.arguments}
    lower = stack(law.lower for law in laws) if np.isfinite(first.lower) else None
    upper = stack(law.upper for law in laws) if np.isfinite(first.upper) else None
    options = {"dims": dims, "shape": shape}
    if first.family == "Uniform":
        return pm.Uniform(name, lower, upper, **options)
    if first.family == "TripleGamma":
        if first.truncated:
            raise DataError(
                f"PyMC cannot truncate the TripleGamma prior of {name}. Leave it whole."
            )
        return pm.CustomDist(
            name,
            *arguments.values(),
            logp=_triple_gamma_logp,
            random=lambda a, c, scale, rng, size: (
                scale * np.sqrt(rng.gamma(a, size=size) / rng.gamma(c, size=size))
            ),
            support_point=lambda _, size, a, c, scale: scale * pt.ones(size),
            default_transform=pm.distributions.transforms.log,
            **options,
        )
    if not first.truncated:
        return getattr(pm, first.family)(name, **arguments, **options)
    if first.family == "Normal":
        return pm.TruncatedNormal(name, **arguments, lower=lower, upper=upper, **options)
    whole = getattr(pm, first.family).dist(**arguments)
    return pm.Truncated(name, whole, lower=lower, upper=upper, **options)


def _triple_gamma_logp(x: Any, a: Any, c: Any, scale: Any) -> Any:
    z = x / scale
    constant = pt.log(2 / scale) + pt.gammaln(a + c) - pt.gammaln(a) - pt.gammaln(c)
    return constant + (2 * a - 1) * pt.log(z) - (a + c) * pt.log1p(z**2)
