import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from statsmodels.stats.multitest import multipletests

import tvp_bayes as tvp
from tests.examples import PHILLIPS, japan, sample, wide


def driven(n=60, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, 3)) + np.array([1, 0, 0]), columns=["x", "z", "w"])
    slope = 1 + 0.5 * data["z"] + 0.5 * rng.normal(size=n)
    return data.assign(y=2 + slope * data["x"] + 0.7 * rng.normal(size=n))


def systematic(data=None, drivers="~ z + w", **options):
    data = driven() if data is None else data
    return tvp.SystematicVariation("y ~ x", data, drivers=drivers, **options)


def test_the_independent_values():
    model = tvp.SystematicVariation(PHILLIPS, japan().assign(t=range(1, 34)), drivers="~ t")
    two, full = model.test(), model.test("full")
    assert_allclose(two.table.loc["t", ["estimate", "t"]], [-0.0388977, -0.783181], rtol=2e-6)
    assert_allclose([two.statistic, two.pvalue], [0.783181**2, 0.43987], rtol=2e-5)
    assert_allclose([full.statistic, full.pvalue], [5.478590, 0.0045049], rtol=2e-5)
    assert (two.df, full.df) == ((1, 29), (3, 27)) and "F(3, 27) = 5.47859" in repr(full)


def test_the_two_step_test_by_explicit_eigenvectors_equals_the_short_cut():
    data, model = driven(), systematic()
    x, y = np.column_stack([np.ones(60), data["x"]]), data["y"].to_numpy()
    h = np.eye(60) - x @ np.linalg.pinv(x)
    c = np.linalg.eigh(h)[1][:, 2:]
    f, z = c.T @ h @ y, c.T @ data[["z", "w"]].to_numpy()  # (10), (11)
    d = np.linalg.solve(z.T @ z, z.T @ f)  # (12)
    variance = np.sum((f - z @ d) ** 2) / (60 - 2 - 2)  # (17)
    test = model.test()
    assert_allclose(test.table["estimate"], d)
    assert_allclose(test.table["t"], d / np.sqrt(variance * np.diag(np.linalg.inv(z.T @ z))))
    assert_allclose(test.statistic, np.sum((z @ d) ** 2) / 2 / variance)
    assert_allclose(np.linalg.norm(model.transformed_residuals()), np.linalg.norm(f))


def test_the_transformed_residuals_are_an_orthonormal_map_that_removes_x():
    data = driven(12)
    base = systematic(data).transformed_residuals()
    moved = [systematic(data.assign(y=data["y"] + e)).transformed_residuals() for e in np.eye(12)]
    c = np.array(moved) - base
    assert_allclose(c.T @ c, np.eye(10), atol=1e-12)
    assert_allclose(c.T @ np.column_stack([np.ones(12), data["x"]]), 0, atol=1e-12)


@pytest.mark.parametrize("random", [False, True])
@pytest.mark.parametrize(
    ("drivers", "method", "added", "df"),
    [
        ("~ z + w", "two_step", "z + w", 2),
        ("~ z + w", "full", "z + w + x:z + x:w", 4),
        ("~ x + z", "two_step", "z", 1),
        ("~ x + z", "full", "z + I(x**2) + x:z", 3),
        ("~ C(g)", "full", "C(g) + x:C(g)", 4),
    ],
)
def test_each_test_is_the_f_test_of_the_added_terms(drivers, method, added, df, random):
    data = driven().assign(g=np.resize(["a", "b", "c"], 60))
    data.loc[3, ["z", "g"]] = data.loc[8, "y"] = np.nan
    test, rows = systematic(data, drivers, random=random).test(method), data.dropna()
    weights = np.ones(len(rows))
    if random:
        variance = tvp.RandomCoefficients("y ~ x", rows).fit_ml().params["variance"]
        weights = 1 / (variance["Intercept"] + variance["x"] * rows["x"] ** 2)
    small, large = (smf.wls(f, rows, weights=weights).fit() for f in ("y ~ x", f"y ~ x + {added}"))
    assert_allclose([test.statistic, test.pvalue], large.compare_f_test(small)[:2], rtol=1e-3)
    expected = large.pvalues.drop(["Intercept", "x"])
    assert_allclose(np.sort(test.table["pvalue"]), np.sort(expected), rtol=1e-3)
    assert test.df == (df, 58 - 2 - df)


def test_without_a_random_part_ml_is_ols_on_the_products():
    fit, ols = systematic().fit_ml(), smf.ols("y ~ x * (z + w)", driven()).fit()
    order, shrink = ["Intercept", "z", "w", "x", "x:z", "x:w"], np.sqrt(54 / 60)
    assert_allclose(fit.params["loadings"], ols.params[order].to_numpy().reshape(2, 3))
    assert_allclose(fit.summary()["std_error"][:6], ols.bse[order] * shrink, rtol=1e-5)
    assert_allclose([fit.loglike, fit.aic], [ols.llf, ols.aic + 2])


def test_a_product_that_repeats_another_is_held_at_zero():
    model = systematic(drivers="~ x + z")
    fit = model.fit_ml()
    assert_allclose(fit.loglike, smf.ols("y ~ x * z + I(x**2)", driven()).fit().llf)
    assert fit.params["loadings"].loc["Intercept", "x"] == 0
    assert "loadings[Intercept, x]" in fit.notes[-1] and "Held at zero" in repr(model)
    assert_allclose(model.loglike(**fit.params), fit.loglike)


@pytest.mark.parametrize("random", [False, True])
def test_where_a_driver_is_missing_so_are_the_coefficients(random):
    data = driven()
    data.loc[7, "z"] = np.nan
    model = systematic(data, "~ z", random=random)
    without = systematic(
        data.assign(z=data["z"].fillna(0), y=data["y"].drop(7)), "~ z", random=random
    )
    assert_allclose(model.fit_ml().loglike, without.fit_ml().loglike)
    for result in (model.fit_ml(), sample(model, chains=2)):
        assert np.isnan(wide(result.paths())).any(axis=1).nonzero()[0].tolist() == [7]
        assert np.isfinite(result.variation()["movement"]).all() and result.n_missing == 1
        assert np.isfinite(result.forecast(data[:2].reset_index(drop=True))).all().all()


@pytest.mark.parametrize("random", [False, True])
def test_screening_gives_each_candidates_own_tests(random):
    data = driven()
    candidates = data[["z", "w"]].assign(t=np.arange(60.0), twice=2 * data["x"], one=1.0)
    table = systematic(random=random).screen(candidates.sample(frac=1, random_state=0))
    for name in ("z", "w", "t"):
        model = systematic(data.assign(t=candidates["t"]), f"~ {name}", random=random)
        two, full = model.test(), model.test("full")
        expected = [*two.table.loc[name, ["estimate", "t", "pvalue"]], full.statistic, full.pvalue]
        assert_allclose(table.loc[name].drop(["holm", "full_holm", "n"]), expected, rtol=1e-4)
    assert table.index[0] == "z" and table.loc["one"].drop("n").isna().all()
    assert np.isnan(table.loc["twice", "t"]) and table.loc["twice", "full_statistic"] > 0
    for plain, corrected in [("pvalue", "holm"), ("full_pvalue", "full_holm")]:
        rows = table.dropna(subset=plain)
        assert_allclose(rows[corrected], multipletests(rows[plain], method="holm")[1])


def test_screening_a_regression_without_an_intercept_ignores_the_candidates_origin():
    model = tvp.SystematicVariation("y ~ 0 + x", driven(), drivers="~ z")
    table = model.screen(driven()[["z"]].assign(moved=lambda d: d["z"] + 1900))
    expected = model.test().table.loc["z", ["estimate", "t", "pvalue"]]
    assert_allclose(table[["estimate", "t", "pvalue"]], [expected] * 2)
    assert_allclose(table["full_statistic"], model.test("full").statistic)


def test_the_default_priors_neither_shrink_nor_deny_a_clear_effect():
    """The products with time are collinear here, and the full test has p = 0.005."""
    model = tvp.SystematicVariation(PHILLIPS, japan().assign(t=range(33)), drivers="~ t")
    posterior = sample(model)
    table = posterior.compare(model.fit_ml()).drop("sigma")
    assert (abs(table["mean"] - table["ml"]) < 0.5 * table["ml_std_error"]).all()
    assert posterior.variation()["verdict"].tolist()[:2] == ["varying"] * 2
    assert posterior.joint_variation().loc["any", "verdict"] != "constant"


def test_a_candidate_with_gaps_is_tested_on_its_own_periods():
    data = driven()
    row = systematic().screen(data[["z"]][10:]).loc["z"]
    expected = systematic(data[10:], "~ z").test("full")
    assert_allclose(row[["full_statistic", "n"]], [expected.statistic, 50])


def test_ml_and_the_posterior_recover_simulated_truth():
    data, loadings = driven(1500), [[2, 0], [1, 0.5]]
    source = systematic(data, "~ z", random=True)
    truth = source.simulate(1, loadings=loadings, sigma=0.7, random_sd={"x": 0.4})
    model = systematic(data.assign(y=truth.response), "~ z", random=True)
    fit, posterior = model.fit_ml(), sample(model, chains=2)
    for result, names in [(fit, ["estimate", "std_error"]), (posterior, ["mean", "sd"])]:
        estimate, error = result.summary()[names].to_numpy().T
        assert (abs(estimate - [2, 0, 1, 0.5, 0.7, 0.4]) < 3.5 * error).all() and error.max() < 0.04
        paths, slope = result.paths().query("coef == 'x'"), truth.paths["x"].to_numpy()
        assert 0.87 < ((paths["lower"] < slope) & (slope < paths["upper"])).mean() < 0.93
    assert posterior.variation()["verdict"].tolist() == ["constant", "varying"]
    assert fit.variation(replications=19).loc["x", "verdict"] == "varying"


def test_a_lagged_response_can_drive_the_coefficients():
    data = driven(63)
    fit = systematic(data[:60], "~ lag(y)").fit_ml()
    drawn = fit.forecast_draws(data[60:].drop(columns="y"))
    slope = drawn["beta"].sel(coef="x").values[:, 2]
    loading = fit.params["loadings"].loc["x", "lag(y)"]
    assert_allclose(np.polyfit(drawn["y"][:, 1], slope, 1)[0], loading, atol=0.01)


def test_a_transformed_driver_keeps_its_training_state(tmp_path):
    data = driven(64)
    plain, centred = (systematic(data[:60], d).fit_ml() for d in ("~ z", "~ center(z)"))
    centred.save(tmp_path / "fit.nc")
    assert_frame_equal(tvp.load(tmp_path / "fit.nc").forecast(data[60:]), plain.forecast(data[60:]))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: systematic(drivers="~ x"), "already span"),
        (lambda: systematic(drivers="~ 1"), "already span"),
        (lambda: systematic(drivers="~ I(3 - 2 * x)"), "already span"),
        (lambda: systematic(drivers="y ~ z"), "no left side"),
        (lambda: systematic(drivers=["z"]), "one-sided formula"),
        (lambda: systematic(drivers="~ zz"), "zz"),
        (lambda: systematic(drivers="~ y"), "exactly"),
        (lambda: systematic(driven(7)), "Too few rows"),
        (lambda: systematic(random=[0, 0]), "zero variance"),
        (lambda: systematic().test("wald"), "two_step"),
        (lambda: systematic().fit_ml().forecast(driven(3)[["x", "z"]]), "'w'"),
        (lambda: systematic(drivers="~ 0 + z").fit_ml().variation(), "Without an intercept"),
        (lambda: systematic().screen(pd.DataFrame({"a": ["b"] * 60})), "not numbers"),
        (lambda: systematic().screen(pd.DataFrame({"a": [1.0, np.inf]})), "infinite"),
        (lambda: systematic().screen(pd.DataFrame({"a": [1, 2]}, [70, 71])), "shares no time"),
        (
            lambda: systematic(driven().assign(x=np.resize([1, -1], 60)), random=True).fit_ml(),
            "cannot be told",
        ),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(tvp.DataError, match=message):
        call()
