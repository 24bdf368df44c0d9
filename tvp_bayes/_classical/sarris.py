"""Sarris's (1973) model with all periods stacked, solved without a filter."""

import numpy as np

from tvp_bayes._errors import DataError

MAX_UNKNOWNS = 4000  # periods x coefficients


def stacked_path(
    y: np.ndarray,
    x: np.ndarray,
    transition: np.ndarray,
    shock_cov: np.ndarray,
    noise_var: float,
    start: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The Bayes (GLS) estimate (T, k) of the whole path, and the standard deviation of its error.

    Unrolling (17) gives the stacked path (13) the prior N(G beta_0, V), and (16) observes it
    through X. The entries of `start` that are NaN are estimated by GLS. y is NaN where unobserved.
    """
    (n, k), seen, unknown = x.shape, np.isfinite(y), np.isnan(start)
    if n * k > MAX_UNKNOWNS:
        raise DataError(
            f"The stacked estimator holds a matrix with {n * k:,} rows, past its limit of "
            f"{MAX_UNKNOWNS:,}. The smoother gives the same path at any length: use paths()."
        )
    effect, cov = np.empty((n, k, k)), np.zeros((n, k, n, k))
    for t in range(n):
        effect[t] = transition @ effect[t - 1] if t else transition
        if t:
            cov[t, :, :t] = np.tensordot(transition, cov[t - 1, :, :t], 1)
            cov[:t, :, t] = cov[t, :, :t].transpose(1, 2, 0)
        cov[t, :, t] = shock_cov + (cov[t, :, t - 1] @ transition.T if t else 0)
    with_y = np.einsum("tisj,sj->tis", cov, np.nan_to_num(x))[..., seen]  # V X'
    y_cov = np.einsum("ti,tis->ts", x[seen], with_y[seen]) + noise_var * np.eye(seen.sum())
    if not np.isfinite(y_cov).all() or np.linalg.cond(y_cov) > 1e10:
        raise DataError(
            "The covariance of the stacked sample is too near singular to invert, as happens with "
            "an explosive transition or no noise. The smoother does not need it: use paths()."
        )
    whiten = np.linalg.inv(np.linalg.cholesky(y_cov))
    gain, mean, effect = with_y @ whiten.T, effect @ np.nan_to_num(start), effect[..., unknown]
    error = whiten @ (y - np.einsum("ti,ti->t", x, mean))[seen]
    regressors = whiten @ np.einsum("ti,tij->tj", x[seen], effect[seen])
    size = np.linalg.norm(regressors, axis=0)
    size[size == 0] = 1.0  # A singular transition can forget part of beta_0.
    left = (effect - gain @ regressors) / size @ np.linalg.pinv(regressors / size, rtol=1e-10)
    variance = np.einsum("titi->ti", cov) - (gain**2).sum(axis=-1) + (left**2).sum(axis=-1)
    return mean + (gain + left) @ error, np.sqrt(np.maximum(variance, 0.0))
