"""Cooley and Prescott's named structures for the transitory and permanent covariances."""

from typing import Any

import numpy as np

from tvp_bayes._classical.least_squares import least_squares
from tvp_bayes._data.design import Design
from tvp_bayes._data.matrices import read_covariance
from tvp_bayes._errors import DataError, unknown

PRESETS = ("diagonal", "intercept", "market", "ols", "ols_diagonal", "learned")


def read_structure(part: str, given: Any, design: Design) -> np.ndarray:
    """The matrix for the ``"transitory"`` or ``"permanent"`` part. None depends on the response."""
    if not isinstance(given, str):
        return read_covariance(part, given, design.names)
    if given not in PRESETS:
        raise unknown(f"preset for {part}", given, PRESETS)
    if given in ("diagonal", "learned"):  # (2.24), with each term moving the response equally
        return np.diag(design.scales.regressor**-2)
    if given in ("ols", "ols_diagonal"):
        x = design.x[design.complete]
        cov = least_squares(np.zeros(len(x)), x).inverse_gram
        return (cov + cov.T if given == "ols" else 2 * np.diag(np.diag(cov))) / (2 * cov[0, 0])
    intercept = np.array([name == "Intercept" for name in design.names], float)
    if not intercept.any():
        raise DataError(
            f"{part}={given!r} needs an intercept, and the formula has none. Add one, or use "
            "'diagonal' or a matrix."
        )
    return np.diag(1 - intercept if (part, given) == ("permanent", "market") else intercept)
