"""The general form that every regression here is a case of, with symbols for its parameters.

    y_t    = x_t' beta_t + e_t            e_t ~ N(0, noise)
    beta_t = readout_t s_t + u_t          u_t ~ N(0, sum of weight * matrix over `transitory`)
    s_t    = transition s_{t-1} + shocks

A systematic part Gamma z_t is constant states under a readout that holds z_t. The transitory part
u_t folds into the variance of e_t for the filter, and is recovered from the residual afterwards.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from tvp_bayes._core.terms import Key, Term, as_term


class Shock(NamedTuple):
    """A normal shock that moves the states by `load` times itself."""

    variance: Term
    load: np.ndarray  # (m,)
    scale: np.ndarray | None = None  # (T,) multiplies the variance


@dataclass(frozen=True)
class Form:
    """A model in the general form, with k coefficients and m states.

    Attributes
    ----------
    readout
        (T, k, m), or (1, k, m) if it does not change.
    start
        The parameter entry that each state starts at, at t = 0. Other states start at zero.
    start_var
        The variance of a state's start about that, as for a stationary state.
    transition
        The entries that differ from the identity matrix.
    """

    readout: np.ndarray
    noise: Term
    start: Mapping[int, Key]
    shocks: Sequence[Shock] = ()
    transition: Mapping[tuple[int, int], Term | float] = field(default_factory=dict)
    start_var: Mapping[int, Term] = field(default_factory=dict)
    transitory: Sequence[tuple[Term, np.ndarray]] = ()

    @property
    def states(self) -> int:
        return self.readout.shape[2]

    def read_out(self, states: np.ndarray, first: int = 0) -> np.ndarray:
        """The persistent coefficients (..., n, k) from states (..., n, m) in rows from `first`."""
        if len(self.readout) == 1:
            return states @ self.readout[0].T
        rows = self.readout[first : first + states.shape[-2]]
        return np.einsum("tkm,...tm->...tk", rows, states)

    def transitory_cov(self, at: Mapping[Key, Any]) -> np.ndarray:
        """The covariance of u_t, (..., k, k)."""
        parts = (np.multiply.outer(weight.at(at), matrix) for weight, matrix in self.transitory)
        return sum(parts, np.zeros((self.readout.shape[1],) * 2))

    def draw_transitory(
        self, at: Mapping[Key, Any], size: tuple[int, int], rng: np.random.Generator
    ) -> np.ndarray:
        """u_t for (draws, periods)."""
        total = np.zeros((*size, self.readout.shape[1]))
        for weight, matrix in self.transitory:
            root = matrix_root(matrix)
            sd = np.reshape(np.sqrt(weight.at(at)), (-1, 1, 1))
            total += sd * (rng.standard_normal((*size, len(root))) @ root)
        return total

    def advance(
        self, at: Mapping[Key, Any], state: np.ndarray, first: int, shocks: np.ndarray
    ) -> np.ndarray:
        """States (draws, n, m) in rows from `first`, given the state before and unit shocks."""
        moves = np.zeros((*shocks.shape[:2], self.states))
        for j, (variance, load, scale) in enumerate(self.shocks):
            rows = 1.0 if scale is None else scale[first : first + shocks.shape[1]]
            sd = np.sqrt(np.reshape(variance.at(at), (-1, 1)) * rows)
            moves += (sd * shocks[..., j])[..., None] * load
        if not self.transition:
            return state[:, None] + moves.cumsum(axis=1)
        matrix = np.tile(np.eye(self.states), (len(state), 1, 1))
        for (i, j), value in self.transition.items():
            matrix[:, i, j] = as_term(value).at(at)
        for t in range(moves.shape[1]):
            moves[:, t] += (matrix @ state[..., None])[..., 0]
            state = moves[:, t]
        return moves

    def draw_start(self, at: Mapping[Key, Any], size: int, rng: np.random.Generator) -> np.ndarray:
        """The states at t = 0, (draws, m)."""
        state = np.zeros((size, self.states))
        for i, key in self.start.items():
            state[:, i] = at[key]
        for i, variance in self.start_var.items():
            state[:, i] += np.sqrt(variance.at(at)) * rng.standard_normal(size)
        return state


def matrix_root(cov: np.ndarray) -> np.ndarray:
    """Rows g_j, as few as the rank, with cov = sum of outer(g_j, g_j). Units do not matter."""
    sd = np.sqrt(np.maximum(np.diag(cov), 0.0))
    if not np.count_nonzero(cov - np.diag(np.diag(cov))):
        return np.diag(sd)[sd > 0]
    safe = np.where(sd > 0, sd, 1.0)
    sizes, directions = np.linalg.eigh(cov / np.outer(safe, safe))
    kept = sizes > 1e-12 * sizes.max()
    return (directions[:, kept] * np.sqrt(sizes[kept])).T * sd
