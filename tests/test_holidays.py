"""Holidays, paydays and Easter in `AutoSoftBCT`'s forecasts, against the means that made them."""

import copy
import pickle
import sys

import numpy as np
import pytest
from test_auto_series import dates, fitted, noisy, week

from softbct import AutoSoftBCT, ManySeries, backtest, load

pd = pytest.importorskip("pandas")
EASTERS = pd.date_range("2005", "2030", freq=pd.offsets.Easter())


@pytest.fixture
def rng():
    return np.random.default_rng(5)


def from_easter(index, *distances):
    return np.any([(index - pd.Timedelta(days=d)).normalize().isin(EASTERS) for d in distances], 0)


def on(index, *month_days):
    return np.isin(100 * index.month + index.day, month_days)


def office(index, is_off):
    return 100 + 80 * ((index.dayofweek < 5) & ~is_off & (index.hour >= 8) & (index.hour < 18))


def table_of(*days, **more):
    names = [f"feast {i}" for i in range(len(days))]
    return pd.DataFrame({"ds": pd.to_datetime(days), "holiday": names, **more})


def test_the_days_around_easter_are_found(rng):
    index = pd.date_range("2018-01-01", "2022-04-24")
    mean = 200 * week(index) * (1 + 0.5 * from_easter(index, -3) - 0.6 * from_easter(index, -2, 1))
    model, _, excess = fitted(noisy(rng, mean, 0.05), index, 21)
    assert excess < 1.4 and "Good Friday" in model.summary()


def test_a_shop_that_shuts_on_easter_monday_is_forecast_to_sell_next_to_nothing(rng):
    index = pd.date_range("2018-01-01", "2022-04-24")
    mean = 200 * week(index) * ~from_easter(index, 1)
    forecast = fitted(noisy(rng, mean, 0.05), index, 14)[1]
    assert forecast.mean == pytest.approx(mean[-14:], rel=0.06, abs=3)


def test_a_payday_that_moves_off_weekends_is_found_in_one_year(rng):
    index = dates(425)
    paydays = index.isin(index[index.day == 26] - pd.offsets.BDay())
    model, _, excess = fitted(noisy(rng, 300 * week(index) * (1 + paydays), 0.05), index, 60)
    assert excess < 1.25 and "the last working day up to the 25th" in model.summary()


@pytest.mark.parametrize("label", ["left", "right"])
def test_a_christmas_rush_drifts_among_weekly_totals(rng, label):
    index = pd.date_range("2012-01-02", "2021-01-31")
    daily = 100 + 120 * on(index, *range(1217, 1225)) - 60 * on(index, *range(1225, 1230))
    mean = pd.Series(daily, index).resample("W", label=label).sum()
    forecast = fitted(noisy(rng, mean, 0.03), mean.index, 10)[1]
    assert forecast.mean == pytest.approx(mean[-10:], rel=0.12)


def test_easter_moves_a_monthly_total_between_march_and_april(rng):
    index = pd.date_range("2005-01-01", "2024-06-30")
    mean = pd.Series(100 + 200 * from_easter(index, -3, -2, -1, 0, 1), index).resample("MS").sum()
    forecast = fitted(noisy(rng, mean, 0.02), mean.index, 6)[1]
    assert forecast.mean == pytest.approx(mean[-6:], rel=0.06)


@pytest.mark.parametrize("n_months", [20, 26, 38])
def test_one_odd_march_and_april_do_not_pass_for_easter(rng, n_months):
    index = pd.date_range("2023-01-01", periods=n_months, freq="MS")  # early only in 2024
    y = pd.Series(rng.normal(100, 1, n_months), index)
    y["2024-03":"2024-04"] += [6, -6]
    assert "Easter" not in AutoSoftBCT().fit(y).summary()


@pytest.mark.parametrize("year", [2020, 2021, 2022])
def test_a_holiday_multiplies_a_strong_week_on_whichever_day_it_falls(rng, year):
    index = pd.date_range(f"{year - 5}-01-01", f"{year}-07-10")
    mean = 100 * week(index) ** 2 * np.where(on(index, 704), 2, 1)
    forecast = fitted(lambda: mean + rng.normal(0, 4, len(mean)), index, 7)[1]
    assert forecast.mean[0] == pytest.approx(mean[-7], rel=0.08)


def test_a_holiday_flattens_an_hourly_day_unaided_after_a_year(rng):
    index = pd.date_range("2018-11-20", "2019-12-27 23:00", freq="h")
    mean = office(index, on(index, 101, 501, 1225, 1226) | from_easter(index, -2, 1))
    forecast = fitted(noisy(rng, mean, 0.04), index, 96)[1]
    assert forecast.mean == pytest.approx(mean[-96:], rel=0.08)


@pytest.mark.parametrize("freq", ["D", "B", "W"])
def test_noise_has_no_events(rng, freq):
    index = dates(400, freq)
    draws = [rng.standard_t(2, 400) for _ in range(8)] + [rng.poisson(0.3, 400) for _ in range(8)]
    parts = [AutoSoftBCT().fit(pd.Series(y, index)).predict(365).components() for y in draws]
    assert sum(each.calendar.any() for each in parts) <= 1


def test_a_large_holiday_lends_nothing_to_the_days_around_it(rng):
    index = pd.date_range("2015-01-01", "2020-05-15")
    for _ in range(6):
        forecast = fitted(noisy(rng, 500 - 200 * on(index, 501), 0.01), index, 30)[1]
        assert np.count_nonzero(forecast.components().calendar) == 1


def test_a_named_holiday_that_was_never_seen_borrows_the_shape_of_the_others(rng):
    index = dates(24 * 100, "h")
    table = table_of("2018-01-17", "2018-02-12", "2018-03-09", "2018-04-10")
    mean = office(index, index.normalize().isin(table.ds))
    forecast = fitted(noisy(rng, mean, 0.04), index, 48, holidays=table)[1]
    assert forecast.mean == pytest.approx(mean[-48:], rel=0.06)


def test_a_new_holiday_is_as_doubtful_as_the_others_are_unlike(rng):
    index, widths = dates(300), []
    table = table_of(*index[[20, 61, 102, 143, 184, 225, 266, 296]])
    for factors in [0.6] * 7, [0.3, 0.9, 0.4, 0.8, 0.6, 0.35, 0.85]:
        y = pd.Series(noisy(rng, np.full(293, 100), 0.02)(), index[:293])
        y[table.ds[:7]] *= factors
        low, middle, high = AutoSoftBCT(holidays=table).fit(y).predict(7).quantile([0.1, 0.5, 0.9])
        assert middle[3] == pytest.approx(60, abs=6)
        widths.append(high[3] - low[3])
    assert widths[0] < 10 and 35 < widths[1] < 90  # the factors' own 80% range is about 60


def test_each_day_of_a_window_has_its_own_effect(rng):
    index = dates(500)
    table = pd.DataFrame({"ds": index[[90, 230, 370, 495]], "holiday": "fair"})
    mean = pd.Series(100.0, index)
    for distance, value in (-2, 130), (0, 200), (1, 70):
        mean[table.ds + pd.Timedelta(days=distance)] = value
    table = table.assign(lower_window=-2, upper_window=1)
    forecast = fitted(noisy(rng, mean, 0.01), index, 10, holidays=table)[1]
    assert forecast.mean == pytest.approx(mean[-10:], rel=0.03)


@pytest.mark.parametrize(("freq", "label"), [("W", "left"), ("W", "right"), ("MS", "left")])
def test_a_named_feast_that_wanders_is_placed_in_the_right_total(rng, freq, label):
    index = pd.date_range("2012-01-02", "2021-01-31")
    table = pd.DataFrame({"ds": index[::-347][1:].append(index[[-45]]), "holiday": "feast"})
    daily = pd.Series(100 + 900 * index.isin(table.ds), index)
    mean = daily.resample(freq, label=label).sum()[1:]
    forecast = fitted(noisy(rng, mean, 0.02), mean.index, 8, holidays=table)[1]
    assert forecast.mean == pytest.approx(mean[-8:], rel=0.08)


@pytest.mark.parametrize("named", [False, True])
def test_a_huge_peak_on_a_holiday_is_no_outlier_but_one_on_another_day_is(rng, named):
    index = pd.date_range("2019-06-01" if named else "2017-06-01", "2020-11-30")
    black_fridays = pd.to_datetime(["2017-11-24", "2018-11-23", "2019-11-29", "2020-11-27"])
    y = pd.Series(noisy(rng, 100 + 1900 * index.isin(black_fridays), 0.04)(), index)[:-7]
    y["2020-03-04"] = 2500
    model = AutoSoftBCT(holidays={"ds": black_fridays, "holiday": "sale"} if named else None)
    model.fit(y[:100]).update(y[100:]) if named else model.fit(y)
    assert model.predict(7).mean[3] == pytest.approx(2000, rel=0.15)
    assert list(index[model.replaced_]) == [pd.Timestamp("2020-03-04")]


def test_a_slow_sellers_holiday_multiplies_its_mean(rng):
    index = dates(1100)
    is_fair = np.arange(1100) % 53 == 37
    table, means = {"ds": index[is_fair], "holiday": "fair"}, []
    for _ in range(5):
        y = pd.Series(rng.poisson(np.where(is_fair, 3, 0.3)), index)[:-7]
        means.append(AutoSoftBCT(holidays=table).fit(y).predict(7).mean[4])
    assert np.mean(means) == pytest.approx(3, rel=0.25)


def test_among_months_a_holiday_on_a_fixed_date_is_left_to_the_season(rng):
    index = dates(96, "MS")
    y = pd.Series(noisy(rng, 100 + 30 * (index.month == 12), 0.02)(), index)
    table = {"ds": [f"{year}-12-25" for year in range(2018, 2028)], "holiday": "Christmas"}
    named, plain = (AutoSoftBCT(holidays=h).fit(y).predict(12).mean for h in (table, None))
    assert (named == plain).all()


@pytest.mark.parametrize("unit", [1e-90, 1e90])
def test_holidays_are_the_same_in_any_units(shop, unit):
    y, table = shop
    small, scaled = (
        AutoSoftBCT(holidays=table, bounds=None).fit(k * y[:390]).predict(10) for k in (1, unit)
    )
    assert (scaled.components().calendar / unit).tolist() == pytest.approx(
        small.components().calendar.tolist(), rel=1e-6
    )


def test_a_region_has_holidays_that_its_country_lacks(rng):
    package = pytest.importorskip("holidays")
    index = pd.date_range("2022-01-10", "2023-01-08")
    is_off = index.isin(pd.to_datetime(list(package.Germany(subdiv="BY", years=[2022, 2023]))))
    y = pd.Series(noisy(rng, 100 - 40 * is_off, 0.03)(), index)[:-5]
    epiphany = [AutoSoftBCT(holidays=code).fit(y).predict(3).mean[2] for code in ("de-by", "DE")]
    assert epiphany == pytest.approx([60, 100], abs=8)


@pytest.fixture
def shop(rng):
    index = dates(400)
    table = table_of(*index[[30, 75, 130, 171, 260, 333, 395]])
    return pd.Series(noisy(rng, 100 - 45 * index.isin(table.ds), 0.03)(), index), table


def test_holidays_survive_files_pickles_and_refits(shop, tmp_path):
    y, table = shop
    model = AutoSoftBCT(holidays=table).fit(y[:200])
    model.save(tmp_path / "model")
    copies = load(tmp_path / "model"), pickle.loads(pickle.dumps(model)), copy.deepcopy(model)
    table.drop(index=6, inplace=True)  # a refit has the arguments as they were at the fit
    expected = model.update(y[200:390]).predict(10).mean
    assert expected[5] == pytest.approx(55, abs=5)
    for each in copies:
        assert (each.update(y[200:390]).predict(10).mean == expected).all()


def test_a_stream_learns_holidays_as_a_batch_does(shop):
    y, table = shop
    batch, stream = (AutoSoftBCT(holidays=table).fit(y[:325]) for _ in range(2))
    for t in range(325, 340):
        stream.update(y[t : t + 1])
    assert (batch.update(y[325:340]).predict(60).mean == stream.predict(60).mean).all()


def test_holidays_reach_backtests_and_each_of_many_series(shop, tmp_path):
    y, table = shop
    model = AutoSoftBCT(holidays=table)
    frame = backtest(model, y, h=3, start=380).to_frame()
    assert np.abs(frame["mean"] - frame["observed"]).max() < 12
    long = pd.concat(
        pd.DataFrame({"unique_id": k, "ds": y.index, "y": k * y})[:390] for k in (1, 2)
    )
    ManySeries(model, n_jobs=1).fit(long).save(tmp_path / "many")
    forecast = load(tmp_path / "many").predict(10)
    assert list(forecast["mean"][forecast.ds == table.ds[6]]) == pytest.approx([55, 110], rel=0.1)


def test_every_kind_of_table_and_of_date_reads_alike(shop):
    y, table = shop
    polars, pyarrow = pytest.importorskip("polars"), pytest.importorskip("pyarrow")
    late = table.ds + pd.Timedelta(hours=23)
    variants = [
        polars.from_pandas(table).with_columns(polars.col("ds").cast(polars.Date)).lazy(),
        pyarrow.table(table),
        {"ds": list(table.ds.astype(str)), "holiday": list(table.holiday)},
        table.assign(ds=late.dt.tz_localize("America/Lima"), lower_window=np.nan)[::-1],
        pd.concat([table, table]).assign(ds=lambda t: t.ds.dt.to_period("D")),
    ]
    expected = AutoSoftBCT(holidays=table).fit(y[:390]).predict(10).mean
    for each in variants:
        assert (AutoSoftBCT(holidays=each).fit(y[:390]).predict(10).mean == expected).all()


@pytest.mark.parametrize(
    ("holidays", "complaint"),
    [
        ("Narnia", "no country"),
        ("US-XX", "US has no region 'XX'; its regions are .*CA"),
        (["2020-01-01"], "a table with the columns 'ds' and 'holiday'"),
        ({"date": ["2020-01-01"], "holiday": ["a"]}, r"has the columns \['date', 'holiday'\]"),
        ({"ds": ["03/04/2020"], "holiday": ["a"]}, "'03/04/2020' in row 0 of 'ds'"),
        ({"ds": ["2020-01-01"], "holiday": [None]}, "no name in row 0"),
        ({"ds": ["2020-01-01"], "holiday": ["a", "b"]}, "1 dates, but 2 values"),
        ({"ds": ["2020-01-01"], "holiday": "a", "lower_window": 2}, "from -366 to 0"),
        ({"ds": ["2020-01-01"] * 501, "holiday": range(501)}, "the same name in every year"),
    ],
)
def test_unfit_holidays_are_refused_with_the_reason(shop, holidays, complaint):
    if isinstance(holidays, str):
        pytest.importorskip("holidays")
    with pytest.raises(ValueError, match=complaint):
        AutoSoftBCT(holidays=holidays).fit(shop[0])


def test_holidays_need_dates_at_most_a_month_apart_and_a_country_needs_its_package(
    shop, monkeypatch
):
    y, table = shop
    with pytest.raises(ValueError, match="y has no dates"):
        AutoSoftBCT(holidays=table).fit(y.to_numpy())
    with pytest.warns(UserWarning, match="more than a month apart"):
        AutoSoftBCT(holidays=table).fit(y[:40].set_axis(dates(40, "QS")))
    monkeypatch.setitem(sys.modules, "holidays", None)
    with pytest.raises(ImportError, match=r"softbct\[holidays\]"):
        AutoSoftBCT(holidays="IS").fit(y)
