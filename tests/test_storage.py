"""Saved models, pickles and copies."""

import copy
import io
import json
import os
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pytest
from problems import assert_same_forecast, series

from softbct import BCTAR, AutoSoftBCT, NormalGamma, NotFittedError, SoftBCT, load
from softbct._persist import storage

FIXTURES = Path(__file__).parent / "fixtures"
Y, X = series(260), np.random.default_rng(0).normal(size=(263, 2))
VARIANTS = {
    "hard": lambda: BCTAR(n_children=3, thresholds=(-0.2, np.float32(0.5)), predict_with="map"),
    "plain": lambda: SoftBCT(max_depth=0, leaf_prior=NormalGamma([0, 1, 0, 0, 0], np.eye(5))),
    "soft": lambda: SoftBCT(split_prob=lambda path: 0.5 / (1 + sum(path)), gate_exog=[1]),
    "gaussian": lambda: SoftBCT(gate="full", max_depth=2, gate_posterior="gaussian"),
    "automatic": lambda: AutoSoftBCT(season_length=4),
}


def through_file(model, folder):
    model.save(folder / "model.softbct")
    return load(str(folder / "model.softbct"))


@pytest.mark.parametrize("name", VARIANTS)
@pytest.mark.parametrize(
    "duplicate",
    [
        through_file,
        lambda model, _: pickle.loads(pickle.dumps(model)),
        lambda model, _: copy.deepcopy(model),
        lambda model, _: copy.copy(model),
    ],
    ids=["file", "pickle", "deepcopy", "copy"],
)
def test_a_duplicate_forecasts_updates_and_refits_exactly_as_the_original(
    name, duplicate, tmp_path
):
    model = VARIANTS[name]().fit(Y[:150], X[:150]).update(Y[150:160], X[150:160])
    twin = duplicate(model, tmp_path)
    assert type(twin) is type(model)
    assert twin.summary() == model.summary()
    assert_same_forecast(twin, model, X=X[160:163])
    assert_same_forecast(
        twin.update(Y[160:], X[160:260]), model.update(Y[160:], X[160:260]), X=X[260:]
    )
    assert_same_forecast(twin.fit(Y, X[:260]), model.fit(Y, X[:260]), X=X[260:])


@pytest.mark.parametrize("name", VARIANTS)
def test_a_pickle_names_only_public_classes_and_carries_the_version(name):
    model = VARIANTS[name]().fit(Y[:60], X[:60])
    assert b"softbct._" not in pickle.dumps(model)
    with pytest.raises(ValueError, match=r"pickle has format version 4.*upgrade softbct"):
        type(model)().__setstate__(model.__getstate__() | {"version": 4})


def test_a_model_goes_on_with_the_constants_in_its_file(saved):
    before = load(saved).predict(2).std
    rewrite(saved, ["fitted", "state", "guards", "smoothing"], lambda _: 100)
    assert (load(saved).predict(2).std > [0, 2] * before).all()


def test_parameters_come_back_equal_and_an_unfitted_model_pickles(tmp_path):
    model = BCTAR(thresholds=(0.5,), leaf_prior=NormalGamma(precision=np.eye(3)))
    assert pickle.loads(pickle.dumps(model)).get_params() == model.get_params()
    with pytest.raises(NotFittedError):
        model.save(tmp_path / "model")
    assert through_file(model.fit(Y), tmp_path).get_params() == model.get_params()


@pytest.mark.parametrize("name", ["BCTAR", "SoftBCT", "AutoSoftBCT"])
def test_a_version_one_file_gives_the_forecasts_recorded_with_it(name):
    expected = json.loads((FIXTURES / "version-1.json").read_text())
    model = load(FIXTURES / f"{name}-1.softbct")
    assert type(model).__name__ == name
    for stage in ("loaded", "updated"):
        forecast = model.predict()
        found = [forecast.mean[0], forecast.std[0], model.map_tree().probability]
        assert found == pytest.approx(expected[name][stage], rel=1e-7)
        model.update(expected["update"])


@pytest.fixture
def saved(tmp_path):
    SoftBCT(max_depth=3).fit(Y).save(tmp_path / "model")
    return tmp_path / "model"


def test_a_failed_save_leaves_the_old_file_and_no_other(saved, monkeypatch):
    def fail(file, header, arrays):
        file.write(b"half")
        raise OSError("disk full")

    before = saved.read_bytes()
    monkeypatch.setattr(storage, "_write", fail)
    with pytest.raises(OSError, match="disk full"):
        BCTAR().fit(Y).save(saved)
    assert saved.read_bytes() == before
    assert os.listdir(saved.parent) == ["model"]


def test_truncated_and_foreign_files_are_refused(saved):
    whole, archive = saved.read_bytes(), io.BytesIO()
    np.savez(archive, y=Y)
    for content in (b"", whole[:100], whole[:-1], b"y\n1\n", pickle.dumps(1), archive.getvalue()):
        saved.write_bytes(content)
        with pytest.raises(ValueError, match="not a softbct model file, or is truncated"):
            load(saved)


def test_a_flipped_bit_is_refused_or_harmless(saved):
    whole, original = saved.read_bytes(), load(saved)
    refused = 0
    for position in range(0, len(whole), 53):
        saved.write_bytes(whole[:position] + bytes([whole[position] ^ 4]) + whole[position + 1 :])
        try:
            model = load(saved)
        except ValueError:
            refused += 1
        else:
            assert_same_forecast(model, original)
    assert refused > len(whole) / 53 / 2


def rewrite(path, keys, change):
    """Apply `change` to one entry of the header, or to the array that it names."""
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    header = parent = json.loads(members["model.json"])
    for key in keys[:-1]:
        parent = parent[key]
    entry = parent[keys[-1]]
    if isinstance(entry, dict) and "$array" in entry:
        out = io.BytesIO()
        np.save(out, change(np.load(io.BytesIO(members[entry["$array"]]))))
        members[entry["$array"]] = out.getvalue()
    else:
        parent[keys[-1]] = change(entry)
    members["model.json"] = json.dumps(header)
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)


def test_a_newer_file_asks_for_an_upgrade(saved):
    rewrite(saved, ["version"], lambda version: version + 1)
    with pytest.raises(ValueError, match=r"format version 4.*upgrade softbct"):
        load(saved)


STATE = ["fitted", "state"]
ENSEMBLE = [*STATE, "ensemble"]
MEMBER = [*ENSEMBLE, "members", 0]
HARD, SOFT = ([*ENSEMBLE, "trees", 0, soft] for soft in (0, 1))


@pytest.mark.parametrize(
    ("keys", "change", "message"),
    [
        (["model"], lambda _: "BCTAR", "unexpected keyword"),
        (["model"], lambda _: "os.system", "unknown"),
        ([*ENSEMBLE, "inputs"], lambda rows: rows[:50], "impossible number of rows"),
        ([*ENSEMBLE, "inputs"], lambda rows: np.vstack([rows, rows]), "as many rows"),
        ([*ENSEMBLE, "inputs"], lambda rows: np.hstack([rows, rows]), "2 columns"),
        ([*ENSEMBLE, "inputs"], lambda rows: rows.astype(object), "allow_pickle"),
        ([*ENSEMBLE, "scores"], lambda scores: np.zeros(2), "one score"),
        ([*STATE, "guards"], lambda _: {}, "missing"),
        ([*STATE, "guards"], lambda guards: guards | {"extra": 1}, "unknown"),
        ([*STATE, "kind"], lambda _: "other", "unknown"),
        ([*SOFT, "links"], lambda links: links * 0, "impossible children"),
        ([*SOFT, "links"], lambda links: links + 10**6, "impossible children"),
        ([*SOFT, "links"], lambda links: links[:-2], "shapes"),
        ([*HARD, "links"], lambda links: links * [1, 10**6], "row that the series lacks"),
        ([*HARD, "numbers"], lambda numbers: numbers * np.nan, "finite"),
        ([*HARD, "numbers"], lambda numbers: numbers[:, 2:], "shapes"),
        ([*MEMBER, "layout", "context"], lambda _: 1, "lag that the table lacks"),
        ([*MEMBER, "layout", "rate"], lambda _: -1, "rate"),
        ([*MEMBER, "layout", "next_state"], lambda states: states + 50, "next_state"),
        ([*MEMBER, "layout", "leaf_mean"], lambda mean: mean[:-1], "shape"),
        ([*MEMBER, "layout", "gate_maps"], lambda maps: maps[:2], "gates do not match"),
    ],
)
def test_arrays_that_contradict_each_other_are_refused(saved, keys, change, message):
    rewrite(saved, keys, change)
    with pytest.raises(ValueError, match=f"damaged.*{message}"):
        load(saved)


@pytest.mark.parametrize(
    ("key", "change"),
    [
        ("times", lambda times: times + len(Y)),
        ("rows", lambda rows: np.hstack([rows, rows])),
        ("ranges", lambda ends: ends[::-1]),
    ],
)
def test_outliers_that_do_not_match_the_series_are_refused(key, change, tmp_path):
    AutoSoftBCT().fit(Y).update(1e6).save(tmp_path / "model")
    rewrite(tmp_path / "model", [*STATE, "outliers", key], change)
    with pytest.raises(ValueError, match=r"damaged.*do not match the series"):
        load(tmp_path / "model")


def test_a_horizon_past_the_history_is_refused_before_it_is_forecast(tmp_path):
    AutoSoftBCT().fit(series(100)).save(tmp_path / "model")
    rewrite(tmp_path / "model", [*STATE, "blend", "ratio"], lambda _: 1000)
    with pytest.raises(ValueError, match=r"damaged.*horizon is longer"):
        load(tmp_path / "model")


def test_a_long_series_with_few_values_can_be_loaded(tmp_path):
    model = AutoSoftBCT().fit(np.where(np.arange(1201) % 10, np.nan, series(1201)))
    assert_same_forecast(through_file(model, tmp_path), model)
