"""What the series of a table learn from one another."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

from softbct import BCTAR, AutoSoftBCT, ManySeries, load

MONTHS = pd.date_range("2016-01-01", periods=72, freq="MS")
DAYS = pd.date_range("2023-01-02", periods=140)
YEAR = 1 + 0.35 * np.cos(np.arange(72) * np.pi / 6)
DECILES = np.arange(1, 10) / 10


def many(**settings):
    return ManySeries(n_jobs=1, **settings)


def table_of(means, dates, rng, noise=0.05, **columns):
    """`means` has a row for each series, with NaN before it starts. A column has one too."""
    count, n = np.shape(means)
    table = pd.DataFrame({"unique_id": np.arange(count).repeat(n), "ds": np.tile(dates[:n], count)})
    table["y"] = np.ravel(means * np.exp(rng.normal(0, noise, (count, n))))
    for name, values in columns.items():
        table[name] = np.broadcast_to(np.reshape(values, (count, -1)), (count, n)).ravel()
    return table[table.y.notna()]


def products(rng, n_rows, shapes=YEAR, **columns):
    """Sixteen products over five years, of which the first has only its last rows."""
    means = rng.uniform(50, 200, (16, 1)) * shapes
    means[0] *= 100 / means[0].mean()
    past = means[:, :60].copy()
    past[0, : 60 - n_rows] = np.nan
    return table_of(past, MONTHS, rng, **columns), means[0, 60:]


def first(forecast):
    return forecast[forecast.unique_id == 0]


@pytest.mark.parametrize("n_rows", [1, 2, 5, 14])
def test_a_young_series_gets_the_dates_and_the_season_of_the_others(n_rows):
    table, truth = products(np.random.default_rng(n_rows), n_rows)
    found = first(many().forecast(table, 12))
    assert list(found.ds) == list(MONTHS[60:])
    assert np.abs(found["mean"] / truth - 1).mean() < 0.1
    assert ((found.lower_95 < truth) & (truth < found.upper_95)).all()
    assert (found.upper_80 - found.lower_80).mean() < 60


@pytest.mark.parametrize("levels", [["summer", "winter"], [-1.0, 1.0]])
def test_a_young_series_gets_the_season_of_those_that_are_described_alike(levels):
    kinds = np.tile(levels, 8)
    shapes = np.where(kinds[:, None] == levels[1], YEAR, 2 - YEAR)
    table, truth = products(
        np.random.default_rng(0), 2, shapes, kind=kinds, shop=np.arange(16) // 4
    )
    fitted = pickle.loads(pickle.dumps(many().fit(table)))
    assert np.abs(first(fitted.predict(12))["mean"] / truth - 1).mean() < 0.1
    assert "the season of 12, by kind" in fitted.summary()


def test_a_young_series_without_the_tables_season_does_not_keep_it():
    shapes = np.where(np.arange(16)[:, None] % 3, YEAR, 1)
    table, truth = products(np.random.default_rng(0), 9, shapes)
    assert np.abs(first(many().forecast(table, 12))["mean"] / truth - 1).mean() < 0.08


@pytest.mark.parametrize(("n_rows", "opens"), [(4, False), (9, False), (20, True)])
def test_a_young_shop_closes_when_the_others_do_unless_it_has_been_open_then(n_rows, opens):
    means = np.full((13, 140), 100.0) * (DAYS.dayofweek.to_numpy() < 6)
    means[0] = 100 if opens else means[0]
    past = means[:, :130].copy()
    past[0, :-n_rows] = np.nan
    found = first(many().forecast(table_of(past, DAYS, np.random.default_rng(0)), 7))
    assert_allclose(found["mean"], means[0, 130:137], atol=8)


def test_a_season_that_adds_is_lent_to_a_series_that_may_be_negative():
    rng = np.random.default_rng(0)
    means = rng.uniform(-5, 5, (16, 1)) + 30 * (YEAR - 1)
    past = means[:, :60] + rng.normal(0, 0.5, (16, 60))
    past[0, :55] = np.nan
    found = first(many().forecast(table_of(past, MONTHS, rng, noise=0), 12))
    assert np.abs(found["mean"] - means[0, 60:]).mean() < 1


@pytest.mark.parametrize("given_in", ["the table", "X"])
def test_a_series_without_values_gets_its_level_from_its_description(given_in):
    sizes = np.tile(["large", "small"], 15)
    means = np.where(sizes == "large", 1000, 50)[:, None] * YEAR
    table = table_of(means[:, :60], MONTHS, np.random.default_rng(0), size=sizes)
    X = table_of(means, MONTHS, np.random.default_rng(1), size=sizes)
    X, later = X[X.ds >= MONTHS[60]].drop(columns="y"), X[(X.ds >= MONTHS[60]) & (X.unique_id == 0)]
    is_new = table.unique_id < 2
    if given_in == "X":
        fitted = many().fit(table[~is_new])
    else:
        table = table.assign(y=table.y.mask(is_new))
        fitted, X = many().fit(table[~is_new | (table.ds == MONTHS[59])]), None
    found = fitted.predict(12, X)
    assert_allclose(found["mean"][:24], means[:2, 60:].ravel(), rtol=0.2)
    assert list(found.ds[:12]) == list(MONTHS[60:])

    fitted.update(later[:6].assign(y=later.y[:6] / 2))  # it turns out to be half as large
    assert_allclose(fitted[0].predict(6).mean, means[0, 66:] / 2, rtol=0.15)


@pytest.mark.parametrize("kind", ["flag", "category", "price"])
def test_an_input_that_a_series_has_never_seen_move_has_the_others_effect(kind):
    rng = np.random.default_rng(0)
    on = rng.random((20, 140)) < 0.2
    on[0] = np.arange(140) == 135
    x = {"flag": on, "category": np.where(on, "offer", "none"), "price": np.where(on, 6.0, 9.0)}
    means = rng.uniform(50, 200, (20, 1)) * np.where(on, 1.6, 1)
    table = table_of(means, DAYS, rng, x=x[kind])
    ahead = table.ds >= DAYS[133]
    fitted = many().fit(table[~ahead])
    X = table[ahead].drop(columns="y")
    assert_allclose(first(fitted.predict(7, X))["mean"], means[0, 133:], rtol=0.08)
    parts = fitted[0].predict(7, first(X).drop(columns="unique_id")).components()
    assert "no effect" not in fitted[0].summary() and "other series: x" in fitted[0].summary()
    assert_allclose(parts.x, means[0, 133:] - means[0, 0], atol=0.08 * means[0, 0])


def test_a_series_that_only_x_has_and_nothing_describes_is_left_out_with_a_warning():
    table = table_of(np.full((4, 63), 9.0), MONTHS, np.random.default_rng(0))
    past, X = table[(table.ds < MONTHS[60]) & (table.unique_id > 0)], table[table.ds >= MONTHS[60]]
    with pytest.warns(UserWarning, match="1 series without a model, such as 0"):
        assert set(many().forecast(past, 3, X.drop(columns="y")).unique_id) == {1, 2, 3}


def test_a_new_series_among_counts_is_forecast_in_whole_numbers():
    rng = np.random.default_rng(0)
    table = table_of(rng.poisson(6, (12, 60)) * 1.0, MONTHS, rng, noise=0)
    found = first(many().forecast(table.assign(y=table.y.mask(table.unique_id == 0)), 3))
    assert (found.upper_95 % 1 == 0).all() and found["mean"].between(5, 7).all()


def test_unrelated_series_lose_nothing():
    rng, t = np.random.default_rng(0), np.arange(72)
    waves = rng.uniform(0, 0.5, (40, 1)) * np.cos(t * np.pi / 6 + rng.uniform(0, 7, (40, 1)))
    walks = rng.choice([0, 0.03], (40, 1)) * rng.normal(size=(40, 72)).cumsum(axis=1)
    means = 100 * np.exp(waves + walks + rng.normal(0, 0.005, (40, 1)) * t)
    table = table_of(means, MONTHS, rng, noise=rng.uniform(0.01, 0.2, (40, 1)))
    past, outcomes = table[table.ds < MONTHS[60]], table.y[table.ds >= MONTHS[60]].to_numpy()

    def loss(pool):
        found = many(pool=pool).forecast(past, 12, level=(), quantiles=DECILES)
        errors = outcomes[:, None] - found.iloc[:, -9:].to_numpy()
        return np.maximum(DECILES * errors, (DECILES - 1) * errors).mean()

    assert loss("auto") < 1.02 * loss(False)


def test_short_series_with_one_dynamic_gain_from_one_another():
    """A few values cannot show that each rise is followed by a fall, but a table of them does."""
    rng = np.random.default_rng(0)
    y = rng.normal(size=(150, 21))
    for t in range(1, 21):
        y[:, t] -= 0.8 * y[:, t - 1]
    table = table_of(y[:, 8:20] + rng.normal(0, 9, (150, 1)), np.arange(12), rng, noise=0)
    best = table.groupby("unique_id").y.last().to_numpy() - 1.8 * y[:, 19]
    alone, pooled = (
        np.abs(many(pool=pool).forecast(table)["mean"] - best).mean() for pool in (False, True)
    )
    assert pooled < 0.8 * alone


@pytest.fixture(scope="module")
def shops():
    rng = np.random.default_rng(0)
    promoted = rng.random((6, 140)) < 0.2
    means = rng.uniform(50, 200, (6, 1)) * (1 + DAYS.dayofweek.to_numpy() / 9) * (1 + promoted / 2)
    means[0, :95] = np.nan
    return table_of(means, DAYS, rng, promoted=promoted, town=list("aabbcc"))


def test_one_series_forecasts_as_the_table_does_however_it_was_kept(shops, tmp_path):
    past, later = shops[shops.ds < DAYS[100]], shops[shops.ds.between(DAYS[100], DAYS[132])]
    X = shops[shops.ds > DAYS[132]].drop(columns="y")
    fitted = many().fit(past)
    fitted.save(tmp_path / "all")
    fitted[0].save(tmp_path / "one")
    tables = fitted, load(tmp_path / "all"), pickle.loads(pickle.dumps(fitted))
    expected, *others = (each.update(later).predict(7, X) for each in tables)
    for each in others:
        assert_frame_equal(each, expected, check_exact=True)
    columns = ["ds", "promoted"]
    alone = load(tmp_path / "one").update(first(later)[[*columns, "y"]])  # through its refits
    for model in tables[1][0], alone:
        assert_array_equal(model.predict(7, first(X)[columns]).mean, first(expected)["mean"])
        assert model.weights_["pooled"] > 0


def test_the_pool_is_held_once_and_not_with_each_series(shops):
    sizes = [len(many(pool=pool).fit(shops)._state.stored[1].packed) for pool in (False, True)]
    assert sizes[1] < sizes[0] + 3000


def test_results_depend_on_neither_the_order_of_the_rows_nor_the_processes(shops):
    past, X = shops[shops.ds < DAYS[133]], shops[shops.ds >= DAYS[133]].drop(columns="y")
    shuffled = ManySeries(n_jobs=2).forecast(past.sample(frac=1, random_state=0), 7, X)
    assert_frame_equal(shuffled, many().forecast(past, 7, X), check_exact=True)


def test_no_series_future_reaches_a_backtests_forecasts(shops):
    shops = shops[shops.unique_id > 0]
    changed = shops.assign(
        y=shops.y * np.where((shops.ds > DAYS[119]) & (shops.unique_id > 1), 3, 1)
    )
    one, other = (many().backtest(each, start=120, h=2) for each in (shops, changed))
    untouched = (one.unique_id == 1) | (one.cutoff == DAYS[119])
    assert_array_equal(one["mean"][untouched], other["mean"][untouched])
    assert (one["mean"] != many(pool=False).backtest(shops, start=120, h=2)["mean"]).any()


def test_a_series_of_another_frequency_is_fitted_alone(shops):
    monthly = pd.DataFrame({"unique_id": 9, "ds": MONTHS, "y": 100 * YEAR + np.arange(72) % 5})
    fitted = many().fit(pd.concat([shops[["unique_id", "ds", "y"]], monthly]))
    assert_array_equal(fitted[9].predict(3).mean, AutoSoftBCT().fit(monthly).predict(3).mean)


@pytest.mark.parametrize(
    ("model", "pool", "message"),
    [(None, "yes", "pool is 'yes'"), (None, 1, "True or False"), (BCTAR(), True, "cannot learn")],
)
def test_a_pool_that_cannot_be_had_is_refused(shops, model, pool, message):
    with pytest.raises((TypeError, ValueError), match=message):
        ManySeries(model, pool=pool).fit(shops)


def test_a_table_with_a_series_of_tiny_values_can_be_saved_and_loaded(tmp_path):
    rng, months = np.random.default_rng(0), pd.date_range("2020", periods=36, freq="MS")
    table = pd.concat(
        pd.DataFrame({"unique_id": i, "ds": months, "y": unit * rng.uniform(1, 2, 36)})
        for i, unit in enumerate([1, 1, 1e-200])
    )
    many = ManySeries(n_jobs=1).fit(table)
    many.save(tmp_path / "many")
    pd.testing.assert_frame_equal(load(tmp_path / "many").predict(2), many.predict(2))
