import numpy as np
import pandas as pd
import pytest

from tvp_bayes import TVPRegression
from tvp_bayes._core.optimise import Search


@pytest.mark.parametrize("dynamics", ["random_walk", "ar1", "smooth"])
def test_the_compiled_search_finds_the_maxima_that_scipy_finds(dynamics, monkeypatch):
    rng = np.random.default_rng(0)
    models = []
    for drift in np.tile([0.0, 0.1, 10.0], 4):
        x = rng.normal(size=50)
        level, slope = drift * rng.normal(size=(2, 50)).cumsum(axis=1)
        data = pd.DataFrame({"x": x, "y": level + slope * x + rng.normal(size=50)})
        models.append(TVPRegression("y ~ x", data, dynamics=dynamics))
    compiled = [model.fit_ml().loglike for model in models]

    def by_scipy(search, start):
        return search._climb_carefully(np.clip(start, 0.0, search.reach))

    monkeypatch.setattr(Search, "climb", by_scipy)
    # Both stop at a gradient of 1e-6, far closer to the top than this.
    assert compiled == pytest.approx([model.fit_ml().loglike for model in models], abs=1e-6)
