"""The likelihood of random coefficients, and Singh, Nagar and Raj's (1972) way to climb it.

Notation as in `hildreth_houck`. A point is the p coefficients b followed by the k variances v.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

MAX_ITERATIONS = 200
_NARROWEST = 1e-6  # the paper gives up on a range of step sizes narrower than this


class Likelihood(NamedTuple):
    """(3.22), for variances of either sign. `known` (T,) is what pinned variances add to Phi."""

    y: np.ndarray
    x: np.ndarray
    squares: np.ndarray
    known: np.ndarray

    def errors(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """w and the diagonal of Phi."""
        coef, variance = np.split(point, [self.x.shape[1]])
        return self.y - self.x @ coef, self.known + self.squares @ variance

    def at(self, point: np.ndarray) -> float:
        w, phi = self.errors(point)
        if phi.min() <= 0:
            return -np.inf
        return float(-0.5 * np.sum(np.log(2 * np.pi * phi) + w**2 / phi))

    def gradient(self, point: np.ndarray) -> np.ndarray:
        """The left sides of the likelihood equations (3.24) and (3.25)."""
        w, phi = self.errors(point)
        return np.append(self.x.T @ (w / phi), self.squares.T @ ((w**2 / phi - 1) / phi) / 2)

    def information(self, point: np.ndarray, expected: bool = False) -> np.ndarray:
        """Minus the Hessian (B.3), or its expectation."""
        w, phi = self.errors(point)
        x, squares = self.x / np.sqrt(phi)[:, None], self.squares / phi[:, None]
        u = w / np.sqrt(phi)
        first, second = (0.0, 1.0) if expected else (u, u**2)
        cross = (x.T * first) @ squares
        return np.block([[x.T @ x, cross], [cross.T, (squares.T * (second - 0.5)) @ squares]])


class Iteration(NamedTuple):
    loglike: float  # after the step
    step: float  # v' of (B.13)
    width: float  # v' was sought between zero and this
    scoring: bool  # whether the expected information stood in for the Hessian


class Climb(NamedTuple):
    point: np.ndarray
    cov: np.ndarray  # (B.17), NaN unless a maximum was reached
    iterations: list[Iteration]
    converged: bool


def positive_inverse(matrix: np.ndarray) -> np.ndarray | None:
    """The inverse of a symmetric matrix in any units, or None if it is not positive definite."""
    if (np.diag(matrix) <= 0).any():
        return None
    units = np.outer(*[np.sqrt(np.diag(matrix))] * 2)
    sizes, directions = np.linalg.eigh(matrix / units)
    return (directions / sizes) @ directions.T / units if (sizes > 1e-15).all() else None


def step_size(gain: Callable[[float], float]) -> tuple[float, float]:
    """Appendix B.3: the step that a parabola suggests, and the width of the range that held it.

    `gain` is the rise in the log-likelihood. The step is zero if no range shows any.
    """
    width = 1.0
    while width >= _NARROWEST:
        middle, end = gain(width / 2), gain(width)
        if max(middle, end) > 0:
            tried = [(middle, width / 2), (end, width)]
            if 0 < 2 * middle - end < np.inf:
                vertex = width * (0.25 + 0.5 * middle / (2 * middle - end))  # (B.20)
                if 0 < vertex < width:
                    tried.append((gain(vertex), vertex))
            return max(tried)[1], width
        width /= 2
    return 0.0, width


def climb(likelihood: Likelihood, point: np.ndarray) -> Climb:
    """Appendix B.2, from a point at which every period's variance is positive.

    Where the Hessian is not negative definite, the paper's direction can lead downhill and its
    search stops short of any maximum. The expected information gives the direction there.
    """
    iterations: list[Iteration] = []
    first = likelihood.errors(point)[1]
    while len(iterations) < MAX_ITERATIONS:
        gradient, height = likelihood.gradient(point), likelihood.at(point)
        cov = positive_inverse(likelihood.information(point))
        if cov is not None and gradient @ cov @ gradient < 1e-12 * len(first):
            return Climb(point + cov @ gradient, cov, iterations, True)
        metric = positive_inverse(likelihood.information(point, True)) if cov is None else cov
        collapsed = (likelihood.errors(point)[1] < 1e-8 * first).any()
        if metric is None or collapsed:
            break
        step, width = step_size(_gain(likelihood, point, metric @ gradient, height))
        if step == 0:
            break
        point = point + step * metric @ gradient
        iterations.append(Iteration(likelihood.at(point), step, width, cov is None))
    return Climb(point, np.full((len(point),) * 2, np.nan), iterations, False)


def _gain(
    likelihood: Likelihood, point: np.ndarray, direction: np.ndarray, height: float
) -> Callable[[float], float]:
    return lambda step: likelihood.at(point + step * direction) - height
