import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import tvp_bayes as tvp
from tests.examples import drifting, phillips_fit, phillips_posterior, wide
from tvp_bayes._plots.style import panels, time_axis


def test_paths_draw_the_posterior_ml_and_ols_on_the_users_axes():
    figure, axes = plt.subplots(3)
    assert phillips_posterior().plot_paths(ml=phillips_fit(), axes=axes) is figure
    posterior, ml, ols = (line.get_ydata() for line in axes[2].lines)
    assert_allclose(posterior, wide(phillips_posterior().paths())[:, 2])
    assert_allclose(ml, wide(phillips_fit().paths())[:, 2])
    assert_allclose(ols, 0.7533, atol=1e-4)
    with pytest.raises(tvp.DataError, match="needs 3 axes"):
        phillips_fit().plot_paths(axes=axes[:2])


def test_scales_mark_the_ml_point():
    figure = phillips_posterior().plot_scales(ml=phillips_fit())
    assert_allclose(
        [ax.lines[-1].get_xdata()[0] for ax in figure.axes], [1.2586, 0, 1.9789, 0.1], atol=1e-3
    )


@pytest.mark.parametrize(
    "index",
    [pd.period_range("2000-01", periods=42, freq="M"), pd.date_range("2000", periods=42, tz="UTC")],
)
def test_every_plot_renders_with_dates_and_awkward_names(index):
    data = drifting(42)[0].set_axis(index).rename(columns={"x1": r"$\bad$", "y": "$^$"})
    fit = tvp.TVPRegression(r"`$^$` ~ `$\bad$`", data[:40]).fit_ml()
    figures = [fit.plot_paths(), fit.plot_fit(), fit.plot_residuals(), fit.plot_forecast(data[40:])]
    for figure in figures:
        figure.canvas.draw()
    assert [len(figure.axes) for figure in figures] == [2, 1, 4, 1]


@pytest.mark.filterwarnings("error")
def test_a_date_axis_of_any_span_draws_without_a_warning():
    _, (ax,) = panels(1, None)
    for days in np.geomspace(2, 60_000, 400):
        times = pd.Timestamp("1900-03-01") + pd.to_timedelta([0, days], "D")
        ax.set_xlim(time_axis(ax, times))
        assert 2 <= len(ax.get_xticks()) <= 12
