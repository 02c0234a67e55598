"""`ManySeries` gives each series what its own model gives, whatever the others do."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from problems import series

import softbct
from softbct import BCTAR, AutoSoftBCT, ManySeries, SoftBCT

pd = pytest.importorskip("pandas")
pl = pytest.importorskip("polars")
pa = pytest.importorskip("pyarrow")
assert_frame_equal = pd.testing.assert_frame_equal

MONTHS = pd.date_range("2015", periods=63, freq="MS")
RNG = np.random.default_rng(0)
WHOLE = pd.concat(
    [
        pd.DataFrame({"unique_id": name, "ds": MONTHS, "y": series(63 + i)[i:] + i})[5 * i :]
        for i, name in enumerate("abc")
    ],
    ignore_index=True,
)
WHOLE = WHOLE.assign(
    price=RNG.normal(size=len(WHOLE)),
    sky=RNG.choice(["rain", "sun"], len(WHOLE)),
    region=WHOLE.unique_id.map({"a": "north", "b": "south", "c": "north"}),
)
TABLE, FUTURE = WHOLE[WHOLE.ds < MONTHS[60]], WHOLE[WHOLE.ds >= MONTHS[60]].drop(columns="y")
EARLY, LATE = TABLE[TABLE.ds < MONTHS[55]], TABLE[TABLE.ds >= MONTHS[55]]
BARE = TABLE[["unique_id", "ds", "y"]]


def many(**settings):
    return ManySeries(BCTAR(max_depth=1), **{"n_jobs": 1} | settings)


def of(frame, name):
    return frame[frame.unique_id == name]


def shuffled(frame):
    return frame.sample(frac=1, random_state=0)


@pytest.mark.parametrize("model", [AutoSoftBCT(), SoftBCT(max_depth=1)], ids=repr)
def test_without_pooling_each_series_gets_the_forecast_of_its_own_model(model):
    fitted = ManySeries(model, pool=False, n_jobs=1).fit(shuffled(EARLY)).update(shuffled(LATE))
    result = fitted.predict(
        3, shuffled(FUTURE).drop(columns="region"), level=90, n_paths=100, random_state=4
    )
    assert fitted.ids_ == list(result.unique_id[::3]) == ["a", "b", "c"]
    for name in "abc":
        own = type(model)(**model.get_params()).fit(of(EARLY, name)).update(of(LATE, name))
        expected = own.predict(3, of(FUTURE, name), n_paths=100, random_state=4).to_frame(90)
        found = of(result, name).set_index("ds").drop(columns=["unique_id", "step"])
        assert_frame_equal(found, expected, check_exact=True, check_freq=False)
        assert fitted[name].summary() == own.summary()


def test_forecast_is_fit_and_predict_and_keeps_nothing():
    unfitted = ManySeries(n_jobs=1)
    found = unfitted.forecast(TABLE, 3, FUTURE)
    assert_frame_equal(found, ManySeries(n_jobs=1).fit(TABLE).predict(3, FUTURE), check_exact=True)
    with pytest.raises(softbct.NotFittedError):
        unfitted.predict()


def test_a_backtest_has_each_series_own_scores_at_the_dates_forecast():
    result = many().backtest(shuffled(TABLE), start=45, h=2)
    for name in "abc":
        expected = softbct.backtest(BCTAR(max_depth=1), of(TABLE, name), start=45, h=2).to_frame()
        expected = expected.drop(columns="target_time")
        assert_array_equal(of(result, name)[expected.columns], expected)
    assert_array_equal(result.merge(TABLE, on=["unique_id", "ds"]).y, result.observed)
    assert_array_equal(
        MONTHS.get_indexer(result.ds) - MONTHS.get_indexer(result.cutoff), result.step
    )


@pytest.mark.parametrize("times", ["dates", "zoned", "integers"])
def test_results_come_in_the_callers_kind_of_frame(times):
    table = pl.from_pandas(BARE).with_columns(
        {
            "dates": pl.col("ds").cast(pl.Date),
            "zoned": pl.col("ds").dt.replace_time_zone("Asia/Tokyo"),
            "integers": pl.col("ds").rank("dense").cast(pl.Int64),
        }[times]
    )
    found = many().fit(table).predict(2)
    assert found.select("unique_id", "ds").schema == table.select("unique_id", "ds").schema
    assert_array_equal(found["mean"], many().forecast(BARE, 2)["mean"])
    assert found["ds"].n_unique() == 2
    assert found["ds"].min() > table["ds"].max()
    assert pl.from_arrow(arrow := many().forecast(table.to_arrow(), 2)).equals(found)
    assert arrow.schema.field("ds") == table.to_arrow().schema.field("ds")


def test_named_columns_several_ids_and_an_index_of_them():
    table = BARE.rename(columns={"unique_id": "item", "ds": "month", "y": "sold"})
    table = pd.concat([table.assign(store=2), table.assign(store=1, sold=-table.sold)])
    engine = many(id=["store", "item"], time="month", target="sold")
    found = engine.fit(table.set_index(["store", "item", "month"])).predict()
    assert engine.ids_ == [(store, item) for store in (1, 2) for item in "abc"]
    assert list(found)[:3] == ["store", "item", "month"]
    assert_array_equal(found[found.store == 2]["mean"], many().forecast(BARE)["mean"])


def test_a_series_whose_next_dates_are_unknown_has_steps_alone():
    events = of(BARE, "a").assign(unique_id="events")
    events["ds"] = MONTHS[0] + pd.to_timedelta((RNG.exponential(1, 60) ** 3).cumsum(), "D")
    table = pd.concat([BARE, events])
    found = many().forecast(table, 2)
    assert list(found.ds.isna()) == [False] * 6 + [True] * 2
    assert many().forecast(pl.from_pandas(table), 2)["ds"].null_count() == 2


def test_integer_times_go_on_although_a_row_is_missing():
    table = of(BARE, "a").assign(ds=range(0, 120, 2)).drop(58)
    assert list(many().forecast(table, 2).ds) == [120, 122]


def test_bad_series_are_reported_with_their_causes_and_the_rest_go_on():
    good = of(BARE, "a").astype({"y": object})
    bad = {
        "repeated date": pd.concat([good, good[:1]]),
        "'oops'": good.assign(y=["oops", *good.y[1:]]),
        "limit": good.assign(y=1e200),
        "needs at least": good[:1],
    }
    table = pd.concat([BARE, *(each.assign(unique_id=cause) for cause, each in bad.items())])
    with pytest.warns(UserWarning, match="4 of 7 series failed"):
        fitted = many().fit(table)
    assert_frame_equal(fitted.predict(2), many().forecast(BARE, 2))
    assert sorted(fitted.failures_) == sorted(bad)
    for cause, message in fitted.failures_.items():
        assert cause in message
    with pytest.raises(KeyError, match="past the limit"):
        fitted["limit"]
    assert "limit" not in fitted.update(good.assign(unique_id="limit")).failures_


def test_an_update_fits_new_series_and_leaves_a_failed_one_as_it_was():
    fitted = many().fit(EARLY[EARLY.unique_id != "c"])
    with pytest.warns(UserWarning, match="'b': .*overlaps"):
        fitted.update(pd.concat([of(LATE, "a"), of(TABLE, "b"), of(TABLE, "c")]))
    assert [fitted[name].n_values_ for name in fitted] == [60, 50, 50]


def test_a_call_in_which_every_series_fails_raises_and_changes_nothing():
    fitted = many().fit(TABLE)
    before = pickle.dumps(fitted)
    for call, message in (
        (lambda: fitted.update(TABLE), "every series failed.*overlaps"),
        (lambda: fitted.predict(3), "every series failed.*X is missing"),
        (lambda: fitted.fit(TABLE[:0]), "no rows"),
        (lambda: fitted.fit(TABLE.replace({"unique_id": {"b": None}})), "row 60 .* is empty"),
        (lambda: fitted.fit(TABLE.drop(columns="unique_id")), "no column 'unique_id'.*id="),
    ):
        with pytest.raises(ValueError, match=message):
            call()
    assert pickle.dumps(fitted) == before


def test_a_later_table_takes_the_order_of_day_and_month_from_the_dates_due():
    fitted = many().fit(EARLY).update(LATE.assign(ds=LATE.ds.dt.strftime("%d/%m/%Y")))
    assert_frame_equal(fitted.predict(3, FUTURE), many().fit(EARLY).update(LATE).predict(3, FUTURE))


def test_the_series_warnings_reach_the_caller_once():
    with pytest.warns(softbct.ConvergenceWarning, match="in 3 series, such as 'a'") as caught:
        ManySeries(SoftBCT(max_depth=1, max_iter=1), n_jobs=1).fit(BARE)
    assert len(caught) == 1


def test_a_saved_or_pickled_one_goes_on_as_the_original(tmp_path):
    fitted = ManySeries(id=["unique_id", "region"], n_jobs=1).fit(pl.from_pandas(EARLY))
    fitted.save(tmp_path / "many.softbct")
    copies = softbct.load(tmp_path / "many.softbct"), pickle.loads(pickle.dumps(fitted))
    expected = fitted.update(LATE).predict(3, FUTURE)
    for each in copies:
        assert_frame_equal(each.update(LATE).predict(3, FUTURE), expected, check_exact=True)


def test_the_progress_bar_counts_the_series(capsys):
    many().fit(BARE, progress=True)
    assert "3/3" in capsys.readouterr().err


SCRIPT = """
import sys, threading
import numpy as np, pandas as pd
from softbct import ManySeries
from softbct._base import processes

print("started")
if sys.argv[1] == "Hired":  # a notebook has such threads
    threading.Thread(target=threading.Event().wait, daemon=True).start()
y = np.random.default_rng(0).normal(size=400).cumsum()
table = pd.DataFrame({"unique_id": np.arange(400) // 50, "ds": np.arange(400) % 50, "y": y})
alone = ManySeries(n_jobs=1).fit(table).predict(3)

asked, send, take = set(), processes.Helper.send, processes._take
processes.Helper.send = lambda helper, task: asked.add(type(helper).__name__) or send(helper, task)
processes._take = lambda waiting: take(waiting) if threading.current_thread().daemon else None
print(ManySeries(n_jobs=2).fit(table, progress=True).predict(3).equals(alone), *asked)
"""
KINDS = ["Hired", *["Fork"] * (sys.platform == "linux")]


@pytest.mark.parametrize("kind", KINDS)
def test_a_script_without_a_main_guard_gets_the_same_results_from_other_processes(kind, tmp_path):
    pytest.importorskip("threadpoolctl")
    (tmp_path / "script.py").write_text(SCRIPT)
    command = [sys.executable, "-W", "error::UserWarning", tmp_path / "script.py", kind]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert done.stdout.split() == ["started", "True", kind], done.stderr
