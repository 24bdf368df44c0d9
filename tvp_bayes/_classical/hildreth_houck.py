"""Moment estimates of the variances of random coefficients: Singh, Nagar and Raj (1972), section 3.

    y = X b + w,   var(w) = Phi = diag(S v)

X (T, p) holds the regressors of the mean response, S (T, k) the squared regressors, and v the k
variances. With M = I - X (X'X)^-1 X', and a dot for squaring each element, the squared OLS
residuals have mean M. S v (3.14) and covariance 2 (M Phi M). (3.20). Both T x T matrices are a
diagonal plus a part of low rank, so neither is ever formed.
"""

from typing import NamedTuple

import numpy as np

from tvp_bayes._classical.least_squares import least_squares

MAX_STEPS = 200
_SETTLED = 1e-9  # the relative change in any period's variance at which iteration stops


class Variances(NamedTuple):
    """Estimates of v."""

    value: np.ndarray  # (k,)
    cov: np.ndarray  # (k, k), NaN for a variance that is pinned or held at zero
    steps: int  # Aitken steps taken
    converged: bool


class NoWeights(ArithmeticError):
    """These variances leave some period's variance at zero or below, so GLS is not defined."""

    def __init__(self, value: np.ndarray, steps: int) -> None:
        super().__init__(value, steps)
        self.value, self.steps = value, steps


class _Squared:
    """The elementwise square of diag(d) + U C U', as an operator."""

    def __init__(self, d: np.ndarray, u: np.ndarray, c: np.ndarray) -> None:
        self._u, self._uc = u, u @ c
        own = (self._uc * u).sum(axis=1)
        self.diagonal, self._extra = (d + own) ** 2, d * (d + 2 * own)

    def times(self, vector: np.ndarray) -> np.ndarray:
        middle = (self._u.T * vector) @ self._u
        return self._extra * vector + ((self._uc @ middle) * self._uc).sum(axis=1)

    def __matmul__(self, columns: np.ndarray) -> np.ndarray:
        return np.column_stack([self.times(column) for column in columns.T])

    def solve(self, columns: np.ndarray, precision: np.ndarray) -> np.ndarray:
        """By conjugate gradients, which need few steps on a diagonal plus a low rank."""
        from scipy.sparse.linalg import LinearOperator, cg

        root, n = np.sqrt(precision), len(precision)
        scaled = LinearOperator((n, n), lambda v: root * self.times(root * v), dtype=float)
        solved = [cg(scaled, root * column, rtol=1e-13, maxiter=2000)[0] for column in columns.T]
        return root[:, None] * np.column_stack(solved)


class SquaredResiduals:
    """The regression (3.15) of the squared OLS residuals on M. S.

    `pinned` holds the variances that are known, and NaN for the others.
    """

    def __init__(
        self, y: np.ndarray, x: np.ndarray, squares: np.ndarray, pinned: np.ndarray
    ) -> None:
        self.ols, self.squares = least_squares(y, x), squares
        self.free, self.known = np.isnan(pinned), np.nan_to_num(pinned)
        projection = _Squared(np.ones(len(y)), self.ols.basis, -np.eye(x.shape[1]))
        expected = projection @ squares
        self.regressors = expected[:, self.free]
        self.response = self.ols.residual**2 - expected @ self.known
        # A period that has a dummy to itself leaves a zero residual, which says nothing.
        self._informative = projection.diagonal > 1e-18

    def estimate(self, weights: str, negative: str, most_steps: int = 1) -> Variances:
        """Estimate v with `weights` ``"equal"`` (3.16), ``"full"`` or ``"diagonal"``.

        Raises `NoWeights` if an Aitken step cannot be taken. The last estimate is not checked.
        """
        if not self.free.any():
            return Variances(self.known, np.full((len(self.free),) * 2, np.nan), 0, True)
        instruments, steps, change = self.regressors, 0, 0.0
        value = weighed_at = self._solve(instruments, negative)
        while weights != "equal" and steps < most_steps and (steps == 0 or change > _SETTLED):
            before = self.squares @ value
            if before.min() <= 0:
                raise NoWeights(value, steps)
            spread = self._spread(before)
            precision = 1 / np.where(self._informative, spread.diagonal, np.inf)
            if weights == "full":
                instruments = spread.solve(self.regressors, precision)
            else:
                instruments = precision[:, None] * self.regressors
            weighed_at, value, steps = value, self._solve(instruments, negative), steps + 1
            change = np.abs(self.squares @ value / before - 1).max()
        cov = self._covariance(instruments, weighed_at, value, negative)
        return Variances(value, cov, steps, most_steps == 1 or change <= _SETTLED)

    def _spread(self, phi: np.ndarray) -> _Squared:
        """Half the covariance (3.20) of the squared residuals."""
        q, eye = self.ols.basis, np.eye(self.ols.basis.shape[1])
        core = np.block([[(q.T * phi) @ q, -eye], [-eye, 0 * eye]])
        return _Squared(phi, np.hstack([q, phi[:, None] * q]), core)

    def _solve(self, instruments: np.ndarray, negative: str) -> np.ndarray:
        from scipy.optimize import nnls

        gram = instruments.T @ self.regressors
        size = np.sqrt(np.diag(gram))
        gram, moments = gram / np.outer(size, size), instruments.T @ self.response / size
        scaled = np.linalg.solve(gram, moments)
        if negative == "constrain" and scaled.min() < 0:
            root, unit = np.linalg.cholesky(gram).T, np.abs(scaled).max()
            scaled = unit * nnls(root, root @ scaled / unit)[0]
        value = self.known.copy()
        value[self.free] = (np.maximum(scaled, 0) if negative == "zero" else scaled) / size
        return value

    def _covariance(
        self, instruments: np.ndarray, weighed_at: np.ndarray, value: np.ndarray, negative: str
    ) -> np.ndarray:
        """The sandwich (3.19), which holds for any weights, the diagonal ones included."""
        held = (value == 0) & (negative != "keep")
        solved = self.free & ~(held & (negative == "constrain"))
        instruments, regressors = (a[:, solved[self.free]] for a in (instruments, self.regressors))
        cov = np.full((len(value),) * 2, np.nan)
        if solved.any():
            gram = instruments.T @ regressors
            units = np.outer(*[np.sqrt(np.diag(gram))] * 2)
            influence = instruments @ (np.linalg.inv(gram / units) / units)
            spread = self._spread(self.squares @ weighed_at)
            cov[np.ix_(solved, solved)] = 2 * influence.T @ (spread @ influence)
        cov[held] = cov[:, held] = np.nan
        return cov
