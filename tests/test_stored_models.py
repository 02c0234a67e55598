"""A table's models give the same forecasts whether they are kept open or packed."""

import gc
import warnings

import numpy as np
import pandas as pd
import pytest

from softbct import BCTAR, AutoSoftBCT, ManySeries
from softbct._models.many import jobs, stored


def table(length, n_series=3):
    rng, dates = np.random.default_rng(0), pd.date_range("2000-01-01", periods=length, freq="MS")
    season = 3 * np.sin(np.arange(length) * np.pi / 6)
    return pd.concat(
        pd.DataFrame({"unique_id": i, "ds": dates, "y": 50 + season + rng.normal(size=length)})
        for i in range(n_series)
    )


def after_updates(model, rows):
    dates = rows["ds"].unique()
    many = ManySeries(model, n_jobs=1).fit(rows[rows["ds"] < dates[-4]])
    for date in dates[-4:]:
        many.update(rows[rows["ds"] == date]).predict(2)
    return many


@pytest.mark.parametrize(
    ("model", "length"), [(AutoSoftBCT(), 30), (AutoSoftBCT(), 260), (BCTAR(max_depth=2), 60)]
)
def test_open_and_packed_models_forecast_alike(model, length, monkeypatch):
    kept_open = after_updates(model, table(length))
    monkeypatch.setattr(stored, "OPEN_BYTES", 0)
    packed = after_updates(model, table(length))
    assert all(each.is_open for each in kept_open._state.stored.values())
    assert not any(each.is_open for each in packed._state.stored.values())
    pd.testing.assert_frame_equal(kept_open.predict(5), packed.predict(5), check_exact=True)


def test_an_interrupted_update_leaves_the_open_models_that_it_had_reached(monkeypatch):
    rows = table(260)
    is_last = rows["ds"] == rows["ds"].max()
    many, learn = ManySeries(n_jobs=1).fit(rows[~is_last]), jobs.learn
    before = many.predict(3)

    def interrupted(series, **options):
        if series.id == 2:
            raise KeyboardInterrupt
        return learn(series, **options)

    monkeypatch.setattr(jobs, "learn", interrupted)
    with pytest.raises(KeyboardInterrupt):
        many.update(rows[is_last].assign(y=47.0))
    pd.testing.assert_frame_equal(many.predict(3), before, check_exact=True)
    monkeypatch.undo()
    expected = ManySeries(n_jobs=1).fit(rows[~is_last]).update(rows[is_last]).predict(3)
    pd.testing.assert_frame_equal(many.update(rows[is_last]).predict(3), expected, check_exact=True)


@pytest.mark.parametrize(
    "dates",
    [
        pd.date_range("2001-01-31", periods=66, freq="ME"),
        pd.date_range("2024-03-28 12:00", periods=66, freq="h", tz="Europe/Paris"),
        pd.bdate_range("2024-01-01", periods=66),
        pd.period_range("2000", periods=66, freq="Q"),
        pd.RangeIndex(0, 132, 2),
    ],
    ids=["months", "hours", "business days", "periods", "integers"],
)
def test_rows_that_are_due_late_or_faulty_are_learned_as_by_a_model_alone(dates):
    y = 50 + np.random.default_rng(0).normal(size=66)
    later = {"due": [60, 61], "skips": [60, 63], "reversed": [61, 60], "again": [59, 60]}
    rows = {id: pd.DataFrame({"unique_id": id, "ds": dates, "y": y}) for id in later}
    many = ManySeries(pool=False, n_jobs=1).fit(pd.concat(each[:60] for each in rows.values()))
    with pytest.warns(UserWarning, match="1 of 4 series failed.*'again'.*overlaps"):
        many.update(pd.concat(rows[id].iloc[new] for id, new in later.items()))
    found = many.predict(3)
    for id, new in (later | {"again": []}).items():
        alone = AutoSoftBCT().fit(rows[id][:60])
        expected = (alone.update(rows[id].iloc[new]) if new else alone).predict(3).to_frame()
        own = found[found["unique_id"] == id]
        assert own["ds"].tolist() == expected.index.tolist()
        np.testing.assert_allclose(own[expected.columns], expected, rtol=1e-12)
    with pytest.raises(ValueError, match="infinite"):
        many.update(rows["due"][62:63].assign(y=np.inf))


def test_series_that_are_fitted_side_by_side_keep_their_own_warnings_and_failures():
    rows = table(60, 40)
    rows = rows[(rows["unique_id"] != 3) | (rows["ds"] < "2000-07")]
    rows.loc[rows["unique_id"] == 5, "y"] = np.nan
    before = gc.get_threshold()
    with warnings.catch_warnings(record=True, action="always") as caught:
        many = ManySeries(AutoSoftBCT(12), pool=False, n_jobs=1).fit(rows)
    assert list(many.failures_) == [5]
    assert [str(each.message)[:45] for each in caught[1:]] == [
        "in 1 series, such as 3: season_length=12 is n"
    ]
    assert gc.get_threshold() == before


def test_a_model_taken_from_the_table_learns_without_changing_the_tables():
    many = ManySeries(n_jobs=1).fit(table(260))
    before = many.predict(3)
    assert many[0].update([55.0, 56.0]).n_values_ == 262
    pd.testing.assert_frame_equal(many.predict(3), before, check_exact=True)


def test_the_pools_preparation_of_a_series_serves_its_own_fit_and_changes_nothing(monkeypatch):
    rows = table(60, 8)
    many = ManySeries(n_jobs=1).fit(rows)
    assert not many._state.context.shared.pool.drafts._kept  # each was found
    monkeypatch.setattr("softbct._pooling.drafts._key", lambda *_: object())
    alone = ManySeries(n_jobs=1).fit(rows)
    assert len(alone._state.context.shared.pool.drafts._kept) == 8
    pd.testing.assert_frame_equal(many.predict(5), alone.predict(5), check_exact=True)


def test_a_copy_of_a_state_has_every_attribute_of_the_original():
    y = np.random.default_rng(0).normal(size=30)  # too short for trees, which would be copied
    state = AutoSoftBCT().fit(y).update(0.5)._state
    twin = state.copy(shares_rows=True)
    assert {name for name in vars(state) if getattr(twin, name) is not getattr(state, name)} == {
        "history"
    }
    for name in state.history.__slots__:
        assert getattr(twin.history, name) is getattr(state.history, name)
