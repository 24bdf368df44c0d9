"""Simultaneous bands for the distribution function of ranks, and the test that goes with them.

The number of n uniform ranks below each level is binomial. A band holds the same two-sided binomial
tail at every level, chosen so that the whole curve stays inside with the wanted probability
(Sailynoja, Buerkner and Vehtari 2022). That probability is computed exactly.
"""

from functools import cache

import numpy as np
from scipy import stats


def counts_below(ranks: np.ndarray, levels: int) -> np.ndarray:
    """How many of the ranks, which run from 0 to levels - 1, are below 1, 2, ..., levels - 1."""
    return np.bincount(ranks, minlength=levels).cumsum()[:-1]


@cache
def _tails(n: int, levels: int) -> np.ndarray:
    """The smaller binomial tail of each count 0 .. n at each level: (levels - 1, n + 1)."""
    counts, share = np.arange(n + 1), np.arange(1, levels)[:, None] / levels
    tails = np.minimum(stats.binom.cdf(counts, n, share), stats.binom.sf(counts - 1, n, share))
    return np.minimum(tails, tails[::-1, ::-1])  # Mirror images differ only by rounding.


def _chance_of_leaving(inside: np.ndarray) -> float:
    """Uniform ranks fall into the levels as independent Poisson counts do, given their total."""
    levels, n = len(inside) + 1, inside.shape[1] - 1
    step = np.trim_zeros(stats.poisson.pmf(np.arange(n + 1), n / levels), "b")
    stayed, left = np.eye(1, n + 1)[0], 0.0
    for level, allowed in enumerate(inside, 1):
        reached = np.convolve(stayed, step)[: n + 1]
        rest = stats.poisson.pmf(n - np.arange(n + 1), n * (1 - level / levels))
        stayed, left = reached * allowed, left + (reached * ~allowed) @ rest
    return min(left / stats.poisson.pmf(n, n), 1.0)


def pvalue(ranks: np.ndarray, levels: int) -> float:
    """The chance that uniform ranks leave the widest band that these ranks leave."""
    tails = _tails(len(ranks), levels)
    least = tails[np.arange(levels - 1), counts_below(ranks, levels)].min()
    return _chance_of_leaving(tails > least)


@cache
def band(n: int, levels: int, chance: float) -> tuple[np.ndarray, np.ndarray]:
    """The least and most of `counts_below`, which uniform ranks leave with at most this chance."""
    tails = _tails(n, levels)
    sizes = np.unique(tails)
    wide, narrow = 0, len(sizes)
    while narrow - wide > 1:
        middle = (wide + narrow) // 2
        if _chance_of_leaving(tails >= sizes[middle]) <= chance:
            wide = middle
        else:
            narrow = middle
    inside = tails >= sizes[wide]
    return inside.argmax(axis=1), n - inside[:, ::-1].argmax(axis=1)
