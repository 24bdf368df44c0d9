"""Samplers with one mistake each, which show what the check can see."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

import tvp_bayes as tvp
from calibration.case import Law, Values
from calibration.regression_cases import regression

_RIGHT = regression("", ["random_walk"] * 2, {"state_sd": [Law("Gamma", alpha=2, beta=6)] * 2})


def _without_jacobian(data: pd.DataFrame, priors: dict[str, Any]) -> Any:
    """Sampling log s without its Jacobian divides the prior by s, which takes 1 off the shape."""
    return _RIGHT.build(data, priors | {"state_sd": tvp.Prior("Gamma", alpha=1, beta=6)})


def _late(draws: Values) -> Values:
    return draws | {"beta": np.concatenate([draws["beta0"][:, None], draws["beta"][:, :-1]], 1)}


def _narrow(draws: Values) -> Values:
    mean = draws["beta"].mean(axis=0)
    return draws | {"beta": mean + 0.9 * (draws["beta"] - mean)}


def _unpaired(draws: Values) -> Values:
    return draws | {"beta": np.roll(draws["beta"], 1, axis=0)}


CASES = {
    "wrong_jacobian": replace(
        _RIGHT,
        about="`state_sd` sampled as a logarithm, without the Jacobian",
        build=_without_jacobian,
        spoil=dict,
    ),
    "wrong_width": replace(_RIGHT, about="Paths 10% too close to their mean", spoil=_narrow),
    "wrong_timing": replace(_RIGHT, about="Paths one period late", spoil=_late),
    "wrong_pairing": replace(
        _RIGHT, about="Each path stored with another draw's parameters", spoil=_unpaired
    ),
}
