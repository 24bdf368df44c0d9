"""Regression coefficients that jump."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import tvp_bayes as tvp
from tests.models.test_trend_posterior import assert_mean, quietly

SMALL = pd.DataFrame(
    {
        "y": [0.3, -0.6, 0.5, 3.1, np.nan, 1.2, 4.0, 2.2],
        "x": [1.0, -0.8, 0.4, 1.1, 0.7, -1.3, 1.6, -0.2],
    }
)
PATTERNS = np.array([(0, *rest) for rest in itertools.product([0, 1], repeat=7)])
START = {"beta0": tvp.Prior("Normal", mu=0.0, sigma=2.0)}


def small_likelihoods(sigma, slab_sd, state_sd):
    """Of each pattern of breaks in the intercept, beside a slope that is a random walk."""
    seen = np.flatnonzero(SMALL["y"].notna())
    y, x = SMALL.iloc[seen].to_numpy().T
    earlier = np.minimum.outer(seen, seen)
    cov = 4 + slab_sd**2 * PATTERNS.cumsum(axis=1)[:, earlier] + sigma**2 * np.eye(len(y))
    cov = cov + np.outer(x, x) * (4 + state_sd**2 * (earlier + 1))
    return np.exp(-0.5 * (np.linalg.slogdet(cov)[1] + np.linalg.inv(cov) @ y @ y))


def series(seed, periods, shift=0.0):
    rng = np.random.default_rng(seed)
    x, late = rng.normal(size=periods), np.arange(periods) >= periods // 2
    return pd.DataFrame({"y": 1 + (2 + shift * late) * x + rng.normal(size=periods), "x": x})


@pytest.fixture(scope="module")
def nile():
    model = tvp.TVPRegression("flow ~ 1", tvp.datasets.load("nile"), dynamics="jumps")
    return model.sample(random_seed=1, progressbar=False)


def test_the_posterior_matches_enumeration_and_quadrature():
    priors = START | {
        "slab_sd": {"Intercept": tvp.Prior("Uniform", lower=0.5, upper=4)},
        "state_sd": {"x": tvp.Prior("HalfNormal", sigma=0.3)},
        "spike_prob": {"Intercept": tvp.Prior("Beta", alpha=6, beta=1)},
    }
    model = tvp.TVPRegression(
        "y ~ x", SMALL, dynamics={"Intercept": "jumps"}, priors=priors, fixed={"sigma": 0.8}
    )
    slab, drift = np.arange(0.55, 4, 0.1), np.arange(0.02, 1.3, 0.04)
    counts = PATTERNS.sum(axis=1)
    prior = stats.betabinom.pmf(counts, 7, 1, 6) / np.bincount(counts)[counts]
    mass = np.array([[small_likelihoods(0.8, s, d) * prior for d in drift] for s in slab])
    constant = sum(small_likelihoods(0.8, s, 0.0) @ prior for s in slab)
    mass *= stats.halfnorm.pdf(drift, scale=0.3)[:, None] * 0.04
    drift_factor, mass = mass.sum() / constant, mass / mass.sum()
    by_pattern = mass.sum(axis=(0, 1))

    posterior = quietly(model, 3000, 200)
    draws = posterior.idata.posterior
    assert_mean(draws["jump"][:, :, 1:, 0] != 0, by_pattern @ PATTERNS[:, 1:])
    assert_mean(draws["slab_sd"][..., 0], mass.sum(axis=(1, 2)) @ slab)
    assert_mean(draws["state_sd"][..., 1], mass.sum(axis=(0, 2)) @ drift)
    assert_mean(draws["spike_prob"][..., 0], by_pattern @ (13 - counts) / 14)
    break_factor = (1 / by_pattern[0] - 1) / (1 / prior[0] - 1)
    factors = posterior.variation()["bayes_factor"]
    np.testing.assert_allclose(factors, [break_factor, drift_factor], rtol=0.15)


def test_with_no_draw_near_constant_the_bayes_factor_is_a_lower_bound():
    y = np.repeat([0.0, 3.0, -1.0], [3, 3, 2]) + 0.02 * SMALL["x"].to_numpy()
    priors = START | {"sigma": tvp.Prior("LogNormal", mu=-2, sigma=1)}
    fixed = {"spike_prob": 0.8, "slab_sd": 3.0}
    data = pd.DataFrame({"y": y})
    model = tvp.TVPRegression("y ~ 1", data, dynamics="jumps", priors=priors, fixed=fixed)
    earlier, counts = np.minimum.outer(range(8), range(8)), PATTERNS.sum(axis=1)
    mass = np.zeros(len(PATTERNS))
    for log_sigma in np.arange(-7, 3, 0.1):
        cov = 4 + 9 * PATTERNS.cumsum(axis=1)[:, earlier] + np.exp(2 * log_sigma) * np.eye(8)
        fit = np.linalg.slogdet(cov)[1] + np.linalg.inv(cov) @ y @ y
        mass += np.exp(-0.5 * (fit + (log_sigma + 2) ** 2)) * 0.25**counts
    exact = mass[1:].sum() / mass[0] / (0.8**-7 - 1)

    posterior = quietly(model)
    assert posterior.break_counts().loc[:1, "Intercept"].sum() == 0
    assert 1000 < posterior.variation()["bayes_factor"].item() < exact


def test_the_nile_has_one_break_in_1899(nile):
    assert nile.breaks().query("is_break")["time"].tolist() == [1899]
    (found,) = nile.break_dates().itertuples()
    flow = tvp.datasets.load("nile")["flow"]
    assert found.lower < flow.loc[1899:].mean() - flow.loc[:1898].mean() < found.upper
    assert found.probability > 0.99 and found.earliest >= 1896 and found.latest <= 1901
    assert nile.break_counts()["Intercept"].idxmax() == 1
    assert nile.variation().loc["Intercept", "verdict"] == "varying"


def test_the_path_moves_by_its_jumps_alone(nile):
    draws = nile.idata.posterior
    np.testing.assert_allclose(np.diff(draws["beta"], axis=2), draws["jump"][:, :, 1:], atol=1e-6)


def test_only_the_coefficient_that_broke_has_a_break():
    posterior = quietly(tvp.TVPRegression("y ~ x", series(0, 200, 1.5), dynamics="jumps"), 200)
    (found,) = posterior.break_dates(0.99).itertuples()
    assert found.coef == "x" and found.earliest <= 100 <= found.latest
    assert found.lower < 1.5 < found.upper


def test_at_most_five_of_a_hundred_series_show_a_false_break():
    models = (tvp.TVPRegression("y ~ x", series(i, 80), dynamics="jumps") for i in range(100))
    assert sum(quietly(m, 100, 30, 1).breaks()["is_break"].any() for m in models) <= 5


def test_simulated_paths_break_at_the_stated_rate():
    model = tvp.TVPRegression("y ~ x", series(0, 4000), dynamics={"x": "jumps"})
    moves = model.simulate(0, spike_prob=0.9, slab_sd=3.0).paths["x"].diff().dropna()
    assert (moves != 0).mean() == pytest.approx(0.1, abs=0.02)
    assert moves[moves != 0].std() == pytest.approx(3.0, rel=0.15)


def test_forecasts_allow_for_future_breaks(nile):
    level = nile.forecast_draws(steps=51)["beta"][..., 0].to_numpy()
    unbroken = (nile.idata.posterior["spike_prob"] ** 50).mean().item()
    assert (level[:, 0] == level[:, -1]).mean() == pytest.approx(unbroken, abs=0.035)


def test_thinned_paths_keep_their_breaks(nile):
    with pytest.warns(UserWarning, match="thinned"):
        thinned = nile.model.sample(random_seed=1, progressbar=False, max_path_mb=4)
    kept = thinned.idata.posterior["jump"].to_numpy()
    np.testing.assert_array_equal(
        kept, nile.idata.posterior["jump"][:, :: -(-1000 // kept.shape[1])]
    )


def test_the_plot_marks_the_break(nile):
    import matplotlib.pyplot as plt

    figure = nile.plot_breaks()
    assert figure.axes[1].lines[0].get_xdata().tolist() == [1899]
    plt.close(figure)
    with pytest.raises(tvp.DataError, match="Did you mean 'Intercept'"):
        nile.plot_breaks(coefs="intercept")


@pytest.mark.parametrize(
    ("options", "call", "message"),
    [
        ({}, "fit_ml", "nearest model"),
        ({}, "loglike", "nearest model"),
        ({"fixed": {"sigma": 0}}, "sample", "need noise"),
        ({"fixed": {"slab_sd": 0}}, "sample", "would change nothing"),
        ({"spacing": "elapsed"}, "sample", "elapsed"),
        ({"priors": {"beta0": tvp.Prior("Normal", sigma=1e9)}}, "sample", "Narrow that prior"),
    ],
)
def test_refusals(options, call, message):
    with pytest.raises(tvp.DataError, match=message):
        getattr(tvp.TVPRegression("y ~ x", SMALL, dynamics="jumps", **options), call)()
