"""Belsley's (1973) two-step test for coefficients that move with observed drivers."""

from typing import NamedTuple

import numpy as np

from tvp_bayes._classical.least_squares import independent, least_squares


class SecondStep(NamedTuple):
    """The regression (11). Entries are NaN for a column that the others or x already span."""

    coef: np.ndarray  # d, (12)
    se: np.ndarray
    statistic: float  # F, for all of d
    df: tuple[int, int]

    @property
    def pvalue(self) -> float:
        from scipy.special import fdtrc

        return float(fdtrc(*self.df, self.statistic))

    @property
    def t_pvalues(self) -> np.ndarray:
        from scipy.special import stdtr

        return 2 * stdtr(self.df[1], -np.abs(self.coef / self.se))


class FirstStep:
    """OLS of y (T,) on x (T, K), kept so that any number of second steps can follow.

    The paper's C_1 is any orthonormal set of eigenvectors of I - X (X'X)^-1 X' with eigenvalue 1.
    The last T - K columns of Q in a QR factorisation of X are such a set, and K reflections apply
    them without a T x T matrix.

    Attributes
    ----------
    residual
        The T - K transformed residuals f of (10), independent under constant coefficients.
    """

    def __init__(self, y: np.ndarray, x: np.ndarray) -> None:
        from scipy.linalg import qr

        self._reflections, _ = qr(x / np.linalg.norm(x, axis=0), mode="raw")
        self.residual = self.transform(y[:, None])[:, 0]

    def transform(self, columns: np.ndarray) -> np.ndarray:
        """C_1' times the columns."""
        from scipy.linalg.lapack import dormqr

        vectors, scales = self._reflections
        if not len(scales):
            return columns
        return dormqr("L", "T", vectors, scales, columns, 64 * columns.shape[1])[0][len(scales) :]

    def second_step(self, z: np.ndarray) -> SecondStep:
        """Regress f on C_1' z. With the products of `interact` for z, this is the full test."""
        transformed = self.transform(z)
        kept = independent(transformed, np.linalg.norm(z, axis=0))
        df = int(kept.sum()), len(self.residual) - int(kept.sum())
        coef, se = np.full((2, len(kept)), np.nan)
        if 0 in df:
            return SecondStep(coef, se, np.nan, df)
        fit = least_squares(self.residual, transformed[:, kept])
        variance = fit.residual @ fit.residual / df[1]
        coef[kept], se[kept] = fit.coef, np.sqrt(variance * np.diag(fit.inverse_gram))
        explained = np.sum((fit.basis.T @ self.residual) ** 2)
        return SecondStep(coef, se, float(explained / df[0] / variance), df)


def interact(x: np.ndarray, z: np.ndarray) -> np.ndarray:
    """The matrix D of (3): row t is the Kronecker product of x_t and z_t."""
    return (x[:, :, None] * z[:, None, :]).reshape(len(x), -1)
