"""Least squares that does not depend on the units of the columns."""

from typing import NamedTuple

import numpy as np

# A column is spanned by others when this share of its length is left: the limit that regressors
# are held to when the data are read.
SPANNED = 1e-6


class LeastSquares(NamedTuple):
    """A regression of y (n,) on x (n, p), whose coefficients are ``root @ basis.T @ y``."""

    coef: np.ndarray  # (p,)
    residual: np.ndarray  # (n,)
    basis: np.ndarray  # (n, p) orthonormal columns that span x
    root: np.ndarray  # (p, p) x @ root is the basis

    @property
    def inverse_gram(self) -> np.ndarray:
        return self.root @ self.root.T


def least_squares(y: np.ndarray, x: np.ndarray) -> LeastSquares:
    """Regress y on the independent columns of x, of which there may be none."""
    size = np.linalg.norm(x, axis=0)
    basis, triangle = np.linalg.qr(x / size)
    root = np.linalg.inv(triangle) / size[:, None]
    rotated = basis.T @ y
    return LeastSquares(root @ rotated, y - basis @ rotated, basis, root)


def weighted(y: np.ndarray, x: np.ndarray, variance: np.ndarray) -> LeastSquares:
    """Generalised least squares with independent errors. The residuals are standardised."""
    sd = np.sqrt(variance)
    return least_squares(y / sd, x / sd[:, None])


def independent(columns: np.ndarray, lengths: np.ndarray | None = None) -> np.ndarray:
    """Which columns add a direction to those on their left.

    Columns that are already residuals are judged against the `lengths` that they once had.
    """
    lengths = np.linalg.norm(columns, axis=0) if lengths is None else lengths
    short = np.asarray(np.linalg.qr(columns / np.where(lengths > 0, lengths, 1.0), mode="r"))
    basis, kept = np.empty((len(short), 0)), np.zeros(columns.shape[1], bool)
    for j, column in enumerate(short.T):
        for _ in range(2):  # Gram-Schmidt loses orthogonality unless it is done twice.
            column = column - basis @ (basis.T @ column)
        length = np.linalg.norm(column)
        if length > SPANNED:
            basis, kept[j] = np.column_stack([basis, column / length]), True
    return kept
