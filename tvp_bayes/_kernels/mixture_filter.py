"""The steps of a Gaussian-mixture filter and smoother for a trend with rare corners.

    slope_{t+1} = slope_t + w,   level_{t+1} = level_t + slope_{t+1},   y = level + N(0, noise_var)

With probability `spike_prob` the change w is N(0, spike_var), a point mass if that is zero.
Otherwise it comes from `slab`, an array with a row (weight, mean, variance) for each of its
Gaussian components. One period is

    filtered --turn--> turned --observe--> observed --reduce--> filtered

and each step has its reverse beside it, for the gradient. Mixtures are laid out as in `mixture`.
"""

import math

import numpy as np

from tvp_bayes._kernels.jit import inline, kernel
from tvp_bayes._kernels.mixture import (
    LEVEL,
    LEVEL_VAR,
    REGRESSION,
    SLOPE,
    SLOPE_VAR,
    WEIGHT,
    cluster,
    heaviest_first,
    merge,
    merge_reverse,
)

_LOG_2PI = math.log(2 * math.pi)


@kernel
def turn(
    filtered: np.ndarray,
    spike_prob: float,
    spike_var: float,
    slab: np.ndarray,
    coarseness: float,
    floor: float,
    most: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Add w to the slope. Returns the turned mixture, and `groups` and `edges` for the reverse.

    The first len(filtered) rows are the spike's. Rows edges[j] to edges[j + 1] come from slab
    component j, and groups[j] says which of them each filtered row went into. A shock hides small
    differences between the rows that receive it, so those are merged first, and the work grows as
    the sum, not the product, of the sizes of the mixture and the slab.
    """
    size, parts = len(filtered), len(slab)
    order = heaviest_first(filtered)
    groups = np.empty((parts, size), np.int32)
    edges = np.empty(parts + 1, np.int64)
    edges[0] = size
    count = 0
    for j in range(parts):
        if j > 0 and slab[j, 0] == slab[j - 1, 0] and slab[j, 2] == slab[j - 1, 2]:
            for i in range(size):
                groups[j, i] = groups[j - 1, i]
        else:
            share = (1.0 - spike_prob) * slab[j, 0]
            count = cluster(filtered, order, share, slab[j, 2], coarseness, floor, most, groups[j])
        edges[j + 1] = edges[j] + count
    turned = np.empty((edges[parts], 6))
    for i in range(size):
        for column in range(6):
            turned[i, column] = filtered[i, column]
        turned[i, WEIGHT] *= spike_prob
        turned[i, SLOPE_VAR] += spike_var
    for j in range(parts):
        merge(filtered, groups[j], turned[edges[j] : edges[j + 1]])
        for i in range(edges[j], edges[j + 1]):
            turned[i, WEIGHT] *= (1.0 - spike_prob) * slab[j, 0]
            turned[i, SLOPE] += slab[j, 1]
            turned[i, SLOPE_VAR] += slab[j, 2]
    return turned, groups, edges


@kernel
def turn_reverse(
    filtered: np.ndarray,
    groups: np.ndarray,
    edges: np.ndarray,
    turned_adjoint: np.ndarray,
    slab_adjoint: np.ndarray,
) -> np.ndarray:
    """The adjoint of `filtered`. Adds the derivatives by the slab's log weights, means and
    variances to `slab_adjoint`; the first of these sum to the probability of a corner."""
    adjoint = np.empty((len(filtered), 6))
    for i in range(len(filtered)):
        for column in range(6):
            adjoint[i, column] = turned_adjoint[i, column]
    for j in range(len(groups)):
        part = turned_adjoint[edges[j] : edges[j + 1]]
        merged = np.empty((len(part), 6))
        merge(filtered, groups[j], merged)
        merge_reverse(filtered, groups[j], merged, part, adjoint)
        for i in range(len(part)):
            slab_adjoint[j, 0] += part[i, WEIGHT]
            slab_adjoint[j, 1] += part[i, SLOPE]
            slab_adjoint[j, 2] += part[i, SLOPE_VAR]
    return adjoint


@inline
def _advance(mixture: np.ndarray, i: int) -> tuple[float, float, float, float]:
    """Row i's (l, a, b, c) after the slope is added to the level."""
    a, b, c = mixture[i, LEVEL_VAR], mixture[i, REGRESSION], mixture[i, SLOPE_VAR]
    u = 1.0 + b
    ahead = a * u * u + c
    return mixture[i, LEVEL] + mixture[i, SLOPE], ahead, (a * b * u + c) / ahead, a * c / ahead


@kernel
def observe(turned: np.ndarray, y: float, noise_var: float) -> tuple[np.ndarray, float]:
    """Move one period on and condition on y, unless it is NaN. Also returns y's log density."""
    observed = np.empty((len(turned), 6))
    top = -np.inf
    for i in range(len(turned)):
        level, a, b, c = _advance(turned, i)
        slope, weight = turned[i, SLOPE], turned[i, WEIGHT]
        if not math.isnan(y):
            e, f = y - level, a + noise_var
            gain = a / f
            level, slope, a = level + gain * e, slope + b * gain * e, gain * noise_var
            weight = math.log(weight / math.sqrt(f)) - 0.5 * e * e / f
            top = max(top, weight)
        observed[i, WEIGHT], observed[i, LEVEL], observed[i, SLOPE] = weight, level, slope
        observed[i, LEVEL_VAR], observed[i, REGRESSION], observed[i, SLOPE_VAR] = a, b, c
    if math.isnan(y):
        return observed, 0.0
    total = 0.0
    for i in range(len(turned)):
        observed[i, WEIGHT] = math.exp(observed[i, WEIGHT] - top)
        total += observed[i, WEIGHT]
    for i in range(len(turned)):
        observed[i, WEIGHT] /= total
    return observed, top + math.log(total) - 0.5 * _LOG_2PI


@kernel
def observe_reverse(turned: np.ndarray, y: float, noise_var: float, adjoint: np.ndarray) -> float:
    """Overwrite the observed mixture's adjoint with that of `turned`. Returns the derivative by
    `noise_var`."""
    by_noise = 0.0
    for i in range(len(turned)):
        level, ahead, b, c = _advance(turned, i)
        by_w, by_l, by_s = adjoint[i, WEIGHT], adjoint[i, LEVEL], adjoint[i, SLOPE]
        by_a, by_b, by_c = adjoint[i, LEVEL_VAR], adjoint[i, REGRESSION], adjoint[i, SLOPE_VAR]
        if not math.isnan(y):
            e, f = y - level, ahead + noise_var
            gain, by_move = ahead / f, by_l + b * by_s
            by_gain = by_move * e + by_a * noise_var
            by_f = 0.5 * by_w * (e * e / f - 1.0) / f
            by_noise += by_a * gain - by_gain * gain / f + by_f
            by_b += by_s * gain * e
            by_a = by_gain * noise_var / (f * f) + by_f
            by_l -= by_move * gain - by_w * e / f
        a, u = turned[i, LEVEL_VAR], 1.0 + turned[i, REGRESSION]
        by_a += (by_b * a * u / ahead - by_c * c) / ahead
        adjoint[i, LEVEL], adjoint[i, SLOPE] = by_l, by_s + by_l
        adjoint[i, LEVEL_VAR] = by_a * u * u + (by_c * turned[i, SLOPE_VAR] - by_b * u) / ahead
        adjoint[i, REGRESSION] = a * (2.0 * by_a * u - by_b / ahead)
        adjoint[i, SLOPE_VAR] = by_a + by_c * a / ahead
    return by_noise


@inline
def _overlap(past: np.ndarray, i: int, future: np.ndarray, j: int) -> tuple[float, float]:
    """Exponent and determinant of the integral of the product of two rows, one mirrored in time."""
    a1, b1 = past[i, LEVEL_VAR], past[i, REGRESSION]
    a2, b2 = future[j, LEVEL_VAR], -future[j, REGRESSION]
    dl, ds = past[i, LEVEL] - future[j, LEVEL], past[i, SLOPE] + future[j, SLOPE]
    a = a1 + a2
    c = past[i, SLOPE_VAR] + future[j, SLOPE_VAR] + a1 * a2 / a * (b1 - b2) ** 2
    e = ds - (a1 * b1 + a2 * b2) / a * dl
    return -0.5 * (dl * dl / a + e * e / c), a * c


@kernel
def overlaps(past: np.ndarray, future: np.ndarray) -> np.ndarray:
    """How well the rows of a forward and a backward filter agree about one period's state.

    `future` comes from the reversed series, so its slopes have the other sign. For each row of
    `past`, returns the log of its weight times its integral against `future`.
    """
    log_sum = np.empty(len(past))
    log_weight, exponent = np.empty(len(future)), np.empty(len(future))
    determinant = np.empty(len(future))
    for j in range(len(future)):
        log_weight[j] = math.log(future[j, WEIGHT])
    for i in range(len(past)):
        top = -np.inf
        for j in range(len(future)):
            exponent[j], determinant[j] = _overlap(past, i, future, j)
            exponent[j] += log_weight[j]
            top = max(top, exponent[j])
        total = 0.0
        for j in range(len(future)):
            if exponent[j] > top - 50.0:
                total += math.exp(exponent[j] - top) / math.sqrt(determinant[j])
        log_sum[i] = top + math.log(total) + math.log(past[i, WEIGHT]) - _LOG_2PI
    return log_sum


@kernel
def product(past: np.ndarray, future: np.ndarray, log_total: float, floor: float) -> np.ndarray:
    """The smoothed mixture: products of rows, over exp(log_total), that outweigh `floor`."""
    smoothed = np.empty((len(past) * len(future), 6))
    count = 0
    for i in range(len(past)):
        offset = math.log(past[i, WEIGHT]) - log_total - _LOG_2PI
        for j in range(len(future)):
            exponent, determinant = _overlap(past, i, future, j)
            weight = future[j, WEIGHT] * math.exp(exponent + offset) / math.sqrt(determinant)
            if not weight > floor:
                continue
            a1, b1, c1 = past[i, LEVEL_VAR], past[i, REGRESSION], past[i, SLOPE_VAR]
            a2, b2, c2 = future[j, LEVEL_VAR], -future[j, REGRESSION], future[j, SLOPE_VAR]
            # Pool the two levels, then use that the slopes which they imply must agree.
            a, c, db = a1 * a2 / (a1 + a2), c1 + c2, b1 - b2
            level = (a2 * past[i, LEVEL] + a1 * future[j, LEVEL]) / (a1 + a2)
            slope1 = past[i, SLOPE] + b1 * (level - past[i, LEVEL])
            slope2 = -future[j, SLOPE] + b2 * (level - future[j, LEVEL])
            spread = c + a * db * db
            move = a * db * (slope2 - slope1) / spread
            b = (c2 * b1 + c1 * b2) / c
            smoothed[count, WEIGHT], smoothed[count, LEVEL] = weight, level + move
            smoothed[count, SLOPE] = (c2 * slope1 + c1 * slope2) / c + b * move
            smoothed[count, LEVEL_VAR], smoothed[count, REGRESSION] = a * c / spread, b
            smoothed[count, SLOPE_VAR] = c1 * c2 / c
            count += 1
    return smoothed[:count]
