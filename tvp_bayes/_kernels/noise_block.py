"""The Gibbs block for Student-t noise and stochastic volatility, given the path's residuals.

    e_t = exp(g_t / 2) n_t / sqrt(w_t)      n_t ~ N(0, 1),  w_t ~ Gamma(nu / 2, rate nu / 2) or 1
    g_t = 2 log(sigma) + vol_sd u_t         u_t = vol_phi u_{t-1} + N(0, 1), stationary

The weights w are integrated out until the end. Given u, its parameters could hardly move, so u is
written as L^-T (b + z), where L L' and b come from a normal approximation to its conditional. The
parameters then move with z held, and u follows them. The approximation only picks coordinates:
every move is accepted on the exact density.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from tvp_bayes._kernels.density import build_system
from tvp_bayes._kernels.gibbs import SWEEP, Block, Chain, refresh
from tvp_bayes._kernels.heavy_tails import NODES, heavy_density, place_nodes
from tvp_bayes._kernels.kalman import backward, forward
from tvp_bayes._kernels.linked import procedure, routine, step
from tvp_bayes._kernels.moves import (
    Orbit,
    Walk,
    kick,
    land,
    launch,
    make_orbit,
    make_walk,
    propose,
    settle,
    tuning_rate,
    turn,
)
from tvp_bayes._kernels.reference import refer, whole

SIGMA, NU, PHI, SD = 0, 1, 2, 3
_STEPS_A_PARAMETER = 4


class Noise(NamedTuple):
    """Arrays are (T,) unless a comment says otherwise."""

    value_at: np.ndarray  # (4,) int, where sigma, nu, vol_phi and vol_sd are; -1 if absent
    walk: Walk
    orbit: Orbit  # z
    observed: np.ndarray
    square: np.ndarray  # e^2
    ratio: np.ndarray  # e^2 exp(-g), and zero where not observed
    unit_path: np.ndarray  # u
    usual: np.ndarray  # (2, T) the means of g and exp(-g) in tuning: where to approximate
    usual_nu: np.ndarray  # (1,)
    curvature: np.ndarray  # the approximate log-likelihood is pull g - curvature g^2 / 2
    pull: np.ndarray
    inverse: np.ndarray  # 1 / diag(L); below the diagonal is -vol_phi times this
    shift: np.ndarray  # b
    weight: np.ndarray  # w
    volatility: np.ndarray  # exp(g / 2)


def noise_block(chain: Chain, value_at: list[int]) -> Block:
    observed = chain.template.system.observed
    n, variance = len(observed), chain.values[value_at[SIGMA]] ** 2
    own = Noise(
        np.array(value_at, np.int64),
        make_walk(np.flatnonzero(np.isin(chain.priors.free, value_at))),
        make_orbit(n),
        observed,
        np.zeros(n),
        np.zeros(n),
        np.zeros(n),
        np.outer([math.log(variance), 1 / variance], np.ones(n)),
        np.array([chain.values[value_at[NU]] if value_at[NU] >= 0 else np.inf]),
        np.zeros(n),
        np.zeros(n),
        np.zeros(n),
        np.zeros(n),
        np.ones(n),
        np.ones(n),
    )
    return Block(_update, own)


@step
def _nu(own: Noise, values: np.ndarray) -> float:
    return values[own.value_at[NU]] if own.value_at[NU] >= 0 else np.inf


@step
def _bends(ratio: float, nu: float) -> tuple[float, float]:
    """The slope and curvature in g of one period's log-likelihood."""
    damping = 1.0 / (1.0 + ratio / nu)
    weighted = 0.5 * (1.0 + 1.0 / nu) * ratio * damping
    return weighted - 0.5, weighted * damping


@routine
def _approximate(own: Noise) -> None:
    for t in range(len(own.square)):
        if own.observed[t]:
            slope, own.curvature[t] = _bends(own.square[t] * own.usual[1, t], own.usual_nu[0])
            own.pull[t] = slope + own.curvature[t] * own.usual[0, t]


@routine
def _factor(own: Noise, values: np.ndarray) -> float:
    """Fill in L and b. Returns the log of the Jacobian of u in z, times the prior's constant."""
    phi, sd, n = values[own.value_at[PHI]], values[own.value_at[SD]], len(own.square)
    level = 2.0 * math.log(values[own.value_at[SIGMA]])
    inverse_pivot, carried, product, total = 0.0, 0.0, 1.0, math.log1p(-phi * phi)
    for t in range(n):
        pivot = 1.0 + phi * phi * (0 < t < n - 1) + sd * sd * own.curvature[t]
        inverse_pivot = 1.0 / (pivot - phi * phi * inverse_pivot)
        own.inverse[t] = inverse = math.sqrt(inverse_pivot)
        own.shift[t] = (sd * (own.pull[t] - own.curvature[t] * level) + carried) * inverse
        carried = phi * inverse * own.shift[t]
        product *= inverse_pivot
        if product < 1e-100:
            total, product = total + math.log(product), 1.0
    return 0.5 * (total + math.log(product))


@routine
def _whiten(own: Noise, phi: float) -> None:
    """z from u."""
    later = 0.0
    for t in range(len(own.square) - 1, -1, -1):
        scaled = own.unit_path[t] / own.inverse[t] - phi * own.inverse[t] * later
        own.orbit.point[t], later = scaled - own.shift[t], own.unit_path[t]


@routine
def _log_density(own: Noise, values: np.ndarray) -> float:
    """Set u from z, and the ratios. Returns the log density of u and the residuals."""
    sigma, nu, n = values[own.value_at[SIGMA]], _nu(own, values), len(own.square)
    total, sd, precision, u = 0.0, 0.0, 1.0 / (sigma * sigma), own.unit_path
    if own.value_at[PHI] >= 0:
        phi, sd, later = values[own.value_at[PHI]], values[own.value_at[SD]], 0.0
        for t in range(n - 1, -1, -1):
            inverse = own.inverse[t]
            u[t] = (own.shift[t] + own.orbit.point[t]) * inverse + phi * inverse * inverse * later
            total -= 0.5 * (later - phi * u[t]) ** 2 * (t < n - 1)
            later = u[t]
        total -= 0.5 * (1.0 - phi * phi) * later * later
    count, product, inverse_nu = 0, 1.0, 1.0 / nu
    for t in range(n):
        if own.observed[t]:
            ratio = own.square[t] * precision * (math.exp(-sd * u[t]) if sd else 1.0)
            own.ratio[t], count = ratio, count + 1
            total -= 0.5 * (sd * u[t] + (0.0 if inverse_nu else ratio))
            product *= 1.0 + ratio * inverse_nu
            if product > 1e100:  # One logarithm for many periods.
                total, product = total - 0.5 * (nu + 1.0) * math.log(product), 1.0
    if inverse_nu:
        total += count * (math.lgamma(0.5 * nu + 0.5) - math.lgamma(0.5 * nu) - 0.5 * math.log(nu))
        total -= 0.5 * (nu + 1.0) * math.log(product)
    return total - count * math.log(sigma)


@routine
def _force(own: Noise, values: np.ndarray) -> float:
    """Fill in the orbit's force, and return the log density less z's standard normal one."""
    density, nu, n = _log_density(own, values), _nu(own, values), len(own.square)
    phi, sd, u, carried = values[own.value_at[PHI]], values[own.value_at[SD]], own.unit_path, 0.0
    for t in range(n):
        neighbours = (u[t - 1] if t > 0 else 0.0) + (u[t + 1] if t < n - 1 else 0.0)
        slope = phi * neighbours - (1.0 + phi * phi * (0 < t < n - 1)) * u[t]
        slope += sd * _bends(own.ratio[t], nu)[0] * own.observed[t]
        solved, z = (slope + carried) * own.inverse[t], own.orbit.point[t]
        own.orbit.force[t], carried = solved + z, phi * own.inverse[t] * solved
        density += 0.5 * z * z
    return density


@procedure
def _log_posterior(chain: Chain, own: Noise) -> float:
    density = refresh(whole(chain.priors), chain.position, chain.values)
    if own.value_at[PHI] >= 0:
        density += _factor(own, chain.values)
    return density + _log_density(own, chain.values)


@procedure
def _move_volatility(chain: Chain, own: Noise, rate: float, rng: Generator) -> None:
    steps, energy = launch(own.orbit, rng)
    before = after = _force(own, chain.values)
    for _ in range(steps):
        kick(own.orbit)
        turn(own.orbit)
        after = _force(own, chain.values)
        kick(own.orbit)
    if not land(own.orbit, energy + after - before, rate, rng):
        _log_density(own, chain.values)


def _update(chains: Any, blocks: Any, rng: Generator) -> None:
    chain, own = refer(chains[0]), refer(blocks[0])
    values, design, rate = chain.values, chain.template.system.design, tuning_rate(chain.clock)
    volatile, n = own.value_at[PHI] >= 0, len(own.square)
    for t in range(n):
        residual = chain.template.system.y[t]
        for i in range(design.shape[1]):
            residual -= design[t, i] * chain.states[t + 1, i]
        own.square[t] = residual * residual
    if volatile:
        _approximate(own)
        _factor(own, values)
        _whiten(own, values[own.value_at[PHI]])
    current = _log_posterior(chain, own)
    for _ in range(_STEPS_A_PARAMETER * len(own.walk.moved)):
        propose(own.walk, chain.position, rng)
        density = _log_posterior(chain, own)
        if settle(own.walk, chain.position, density - current, rate, rng):
            current = density
    _log_posterior(chain, own)
    if volatile:
        _move_volatility(chain, own, rate, rng)
    sigma, nu = values[own.value_at[SIGMA]], _nu(own, values)
    share = 6.0 / (6.0 + chain.clock[SWEEP])
    for t in range(n):
        h = values[own.value_at[SD]] * own.unit_path[t] if volatile else 0.0
        scale = math.exp(0.5 * h) if volatile else 1.0
        if nu < np.inf:
            shape = 0.5 * (nu + own.observed[t])
            own.weight[t] = max(2.0 * rng.standard_gamma(shape) / (nu + own.ratio[t]), 1e-100)
        own.volatility[t] = sigma * scale
        chain.template.noise_basis[0, t] = scale * scale / own.weight[t]
        if rate and volatile:
            own.usual[0, t] += share * (2.0 * math.log(sigma) + h - own.usual[0, t])
            own.usual[1, t] += share * (own.volatility[t] ** -2.0 - own.usual[1, t])
    if rate and nu < np.inf:
        own.usual_nu[0] *= (nu / own.usual_nu[0]) ** share


class LeftOut(NamedTuple):
    nu_at: int
    weight: np.ndarray
    nodes: np.ndarray
    density: np.ndarray


def left_out_block(nu_at: int, weight: np.ndarray) -> Block:
    """Each period's log density given the others, with the path and its own weight integrated."""
    return Block(_leave_out, LeftOut(nu_at, weight, np.zeros((NODES, 2)), np.zeros(len(weight))))


def _leave_out(chains: Any, blocks: Any, rng: Generator) -> None:
    chain, own = chains[0], blocks[0]
    system, nu = build_system(chain.template, chain.values), chain.values[own.nu_at]
    scores = backward(system, forward(system, np.bool_(False)), np.int64(0), np.bool_(False))
    place_nodes(nu, own.nodes)
    for t in range(len(own.density)):
        if system.observed[t]:
            variance, noise = 1.0 / scores.precision[t], system.noise_var[t]
            error, spread = scores.residual[t] * variance, max(variance - noise, 0.0)
            own.density[t] = heavy_density(
                error, spread, noise * own.weight[t], nu, own.nodes, 1.0
            )[0]
