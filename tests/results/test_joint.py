import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import tvp_bayes as tvp
from tests.examples import drifting, japan, phillips, phillips_fit, phillips_posterior, sample
from tests.examples import walk_covariance as covariance
from tvp_bayes import Prior


def test_joint_bayes_factor_matches_quadrature():
    data, _ = drifting(40, (0.1, 0.15), seed=2)
    priors = {"state_sd": Prior("HalfNormal", sigma=0.2), "beta0": Prior("Normal", sigma=3)}
    model = tvp.TVPRegression("y ~ x1", data, priors=priors, fixed={"sigma": 0.5})
    x = np.column_stack([np.ones(40), data["x1"]])

    def loglike(drift):
        return stats.multivariate_normal.logpdf(data["y"], cov=covariance(x, 0.5, drift, 3.0))

    nodes = np.arange(0.01, 0.8, 0.02)
    weights = 0.02 * stats.halfnorm.pdf(nodes, 0, 0.2)
    grid = [[loglike([a, b]) for b in nodes] for a in nodes]
    exact = special.logsumexp(grid, b=np.outer(weights, weights)) - loglike([0, 0])
    # Two factors, each with the Monte Carlo error that a single one is allowed.
    found = np.log(sample(model).joint_variation().loc["any", "bayes_factor"])
    assert_allclose(found, exact, atol=0.1 + 0.02 * abs(exact))


def test_change_is_certain_when_no_one_coefficients_is():
    assert set(phillips_posterior().variation()["verdict"]) == {"unclear"}
    assert phillips_posterior().joint_variation().loc["any", "bayes_factor"] > 100
    joint = phillips_fit().joint_variation(replications=39).loc["any"]
    constant = phillips(dynamics="constant").fit_ml()
    assert_allclose(joint["statistic"], 2 * (phillips_fit().loglike - constant.loglike))
    assert joint["verdict"] == "varying"


@pytest.mark.parametrize("family", ["gaussian", "student_t"])
def test_constant_data_give_evidence_for_constancy(family):
    data, _ = drifting(150, (0.0, 0.0))
    posterior = sample(tvp.TVPRegression("y ~ x1", data, family=family))
    assert posterior.joint_variation().loc["any", "verdict"] == "constant"


def test_models_without_a_joint_test_say_what_to_use():
    with pytest.raises(tvp.DataError, match="free to vary"):
        phillips(dynamics="constant").fit_ml().joint_variation()
    with pytest.raises(tvp.DataError, match="no noise left"):
        phillips(fixed={"sigma": 0}).fit_ml().joint_variation()
    with pytest.raises(tvp.DataError, match="no noise left"):
        sample(
            tvp.RandomCoefficients("wage_growth ~ 0 + inv_unemployment + inflation", japan())
        ).joint_variation()
    with pytest.raises(tvp.DataError, match="breaks"):
        tvp.PolygonalTrend(japan()["inflation"][:12]).fit_ml().joint_variation()


def test_a_constant_path_has_no_movement_at_all():
    assert phillips_fit().variation(replications=1).loc["Intercept", "movement"] == 0


def test_overwhelming_evidence_prints_with_its_exponent():
    data, _ = drifting(200, (1.0,), sigma=0.1)
    assert "e+" in str(sample(tvp.TVPRegression("y ~ 1", data)).joint_variation())
