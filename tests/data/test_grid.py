import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tvp_bayes import DataError
from tvp_bayes._data.grid import continue_grid, put_on_grid
from tvp_bayes._data.time_values import decode_index, encode_index, plot_positions


def dates(freq, start="1999-01-01", **options):
    return pd.DatetimeIndex(pd.date_range(start, periods=40, freq=freq, **options), freq=None)


LATTICES = {
    "years": pd.Index(np.arange(1950, 1990)),
    "five-yearly": pd.Index(np.arange(1800, 2000, 5)),
    "quarters as fractions": pd.Index(1950 + np.arange(40) / 4),
    "quarters": pd.period_range("1953Q2", periods=40, freq="Q-MAR"),
    "months": pd.period_range("1953-02", periods=40, freq="M"),
    "weeks": pd.period_range("1953-02-01", periods=40, freq="W"),
    "mid-months": dates("MS") + pd.Timedelta(days=14),
    "summer time": dates("MS", tz="Europe/Berlin"),
    "closing time": dates("W-FRI", "1999-01-01 16:00", tz="America/New_York"),
    **{f: dates(f) for f in ["YS", "YE", "QS", "QE", "MS", "ME", "BME", "BMS", "BQE", "2W", "4W"]},
}
STAMPS = {
    "days": dates("D", "1999-03-20", tz="Europe/Berlin"),
    "business days": dates("B"),
    "business periods": dates("B").to_period("D"),
    "hours": dates("h", "1999-03-27 12:00", tz="Europe/Berlin"),
    "durations": pd.to_timedelta(np.arange(40), unit="min"),
}


def table(times):
    return pd.DataFrame({"t": times, "y": np.arange(len(times), dtype=float)})


@pytest.mark.parametrize("full", LATTICES.values(), ids=LATTICES)
def test_absent_periods_come_back_and_the_grid_goes_on(full):
    data = table(full[:34]).drop([3, 4, 20]).iloc[::-1]
    before = data.copy()
    rows, grid = put_on_grid(data, "t")
    assert list(grid.index) == list(rows["t"]) == list(full[:34])
    assert np.flatnonzero(rows["y"].isna()).tolist() == [3, 4, 20]
    assert grid.regular and grid.index.name == "t"
    assert list(grid.future(6)) == list(full[34:])
    assert list(grid[5:9].future(2)) == list(full[9:11])
    pd.testing.assert_frame_equal(data, before)
    pd.testing.assert_frame_equal(put_on_grid(rows, None)[0], rows)

    later, ahead = continue_grid(grid, table(full[[38, 36]]), "t")
    assert list(ahead.index) == list(full[34:39])
    np.testing.assert_array_equal(later["y"], [np.nan, np.nan, 1, np.nan, 0])


@pytest.mark.parametrize("full", STAMPS.values(), ids=STAMPS)
def test_daily_and_finer_times_count_one_step_a_row(full):
    rows, grid = put_on_grid(table(full[:30]).drop(3), "t")
    assert len(rows) == 29 and not grid.regular
    assert list(grid.future(10)) == list(full[30:])


def test_elapsed_time_is_in_typical_spacings():
    _, grid = put_on_grid(table(pd.bdate_range("2024-01-04", periods=7)), "t")
    assert grid.elapsed.tolist() == [1, 1, 3, 1, 1, 1, 1]
    assert grid[2:].elapsed.tolist() == [1, 1, 1, 1, 1]
    rows, ahead = continue_grid(grid, pd.DataFrame({"x": [1, 2]}), "t")
    assert ahead.elapsed.tolist() == [3, 1]
    assert rows.index[0] == pd.Timestamp("2024-01-15")
    assert put_on_grid(table([0.5, 1.7, 2.0, 3.3]), "t")[1].elapsed == pytest.approx(
        [1, 1, 0.25, 13 / 12]
    )


def test_holidays_do_not_break_a_monthly_or_weekly_grid():
    for full, moved in ((dates("BME"), 2), (dates("W-FRI"), 1)):
        times = full.where(np.arange(40) != 7, full - pd.Timedelta(days=moved))
        _, grid = put_on_grid(table(times).drop(12), "t")
        assert list(grid.index) == list(times)


def test_month_starts_seen_from_another_time_zone_are_monthly():
    times = dates("MS", tz="Europe/London").tz_convert("UTC")
    assert len(put_on_grid(table(times).drop(12), "t")[0]) == 40


def test_months_as_rounded_fractions_of_a_year():
    rows, _ = put_on_grid(table(np.round(1953 + np.arange(40) / 12, 2)).drop(5), "t")
    assert np.flatnonzero(rows["y"].isna()).tolist() == [5]


def test_a_flag_stays_numeric_across_a_gap():
    rows, _ = put_on_grid(pd.DataFrame({"war": [True, False, True]}, index=[1, 2, 4]), None)
    np.testing.assert_array_equal(rows["war"], [1, 0, np.nan, 1])


@pytest.mark.parametrize(
    ("times", "message"),
    [
        ([1950, 1951, 1951], "more than once: '1951'"),
        ([1950, None, 1952], "empty in row '1'"),
        ([1950, 1951, 19520], "from 1951 to 19520"),
        ([1, 2, 10**15], "spread over"),
        (np.append(0, np.arange(1, 1_200_000, 10)), "limit of 1,000,000"),
        (["a", "b"], "Cannot read 'a'"),
        ([], "no rows"),
    ],
)
def test_unusable_times_are_named(times, message):
    with pytest.raises(DataError, match=message):
        put_on_grid(table(times), "t")


@pytest.mark.parametrize(
    ("times", "message"),
    [([1960, 1965], "'1960' are not after"), ([1967], "fall between"), (["1965Q1"], "same kind")],
)
def test_new_rows_must_continue_the_sample(times, message):
    _, grid = put_on_grid(table([1950, 1955, 1960]), "t")
    with pytest.raises(DataError, match=message):
        continue_grid(grid, table(times), "t")


def test_every_index_survives_netcdf(tmp_path):
    zoned = pd.date_range("2020", periods=3, freq="B", tz="UTC+05:30")
    for index in [*LATTICES.values(), *STAMPS.values(), zoned, pd.Index(["a", "é"], name="coef")]:
        values, attrs = encode_index(index)
        json.dumps(attrs)
        xr.Dataset({"t": ("row", values, attrs)}).to_netcdf(tmp_path / "t.nc", engine="h5netcdf")
        stored = xr.load_dataset(tmp_path / "t.nc", engine="h5netcdf")["t"]
        pd.testing.assert_index_equal(decode_index(stored.values, stored.attrs), index)


def test_plot_positions_are_numbers_or_plain_dates():
    for index in [*LATTICES.values(), *STAMPS.values()]:
        positions = plot_positions(index)
        assert positions.dtype.kind in "ifM" and positions[0] < positions[-1]
