"""The paper's experiments, against its published figures and values from outside the project."""

import os

import numpy as np
import pytest
from scipy import stats

from experiments import table_report, unemp_tree
from experiments.__main__ import main
from experiments.data import ADVICE, VARIABLE, load_series
from experiments.paper import PUBLISHED, SETTINGS, Errors
from experiments.protocol import choose_thresholds, score
from experiments.recovery import TRUE_TREES
from experiments.replication import RECONSTRUCTIONS, paired_test, replicate


@pytest.fixture(scope="module")
def series():
    if not os.environ.get(VARIABLE):
        pytest.skip(f"{VARIABLE} is not set; {ADVICE}")
    return load_series()


@pytest.fixture(scope="module")
def errors(series):
    return {
        name: score(y, SETTINGS[name], choose_thresholds(y, SETTINGS[name]))
        for name, y in series.items()
    }


@pytest.mark.parametrize("model", Errors._fields)
@pytest.mark.parametrize("name", SETTINGS)
def test_mse_is_within_tolerance_of_table_i(errors, name, model):
    published = getattr(PUBLISHED[name], model)
    tolerance = 0.10 if name == "sim2" else 0.05
    assert getattr(errors[name], model) == pytest.approx(published, rel=tolerance)


def test_unemp_tree_equals_that_of_a_separate_implementation(series):
    tree = unemp_tree.fit(series["unemp"]).map_tree()
    assert set(tree.leaves) == {(0, 0), (0, 1), (1,)}
    assert tree.probability == pytest.approx(0.9836, abs=1e-3)
    assert tree.splits[()].thresholds == pytest.approx([0.298], abs=1e-3)
    assert tree.splits[(0,)].thresholds == pytest.approx([0.284], abs=1e-3)


@pytest.mark.parametrize(("name", "n_leaves"), [("sim_1_soft", 3), ("sim_2_soft", 7)])
def test_reconstruction_has_soft_gates_whose_locations_differ_by_node(series, name, n_leaves):
    reconstruction = RECONSTRUCTIONS[name]
    tree = reconstruction.tree(series[reconstruction.source])
    assert len(tree.leaves) == n_leaves
    assert all(split.weights is not None for split in tree.splits.values())
    assert len({tuple(split.thresholds) for split in tree.splits.values()}) == len(tree.splits)


def test_thresholds_do_not_depend_on_the_test_half():
    y = TRUE_TREES["lag"].simulate(400)
    altered = np.concatenate((y[:200], y[200:] + 1))
    setting = SETTINGS["sim1"]
    assert choose_thresholds(altered, setting) == choose_thresholds(y, setting)


def test_soft_model_wins_replications_from_gates_at_different_locations():
    runs = [replicate(TRUE_TREES["lag"], "sim1", 1000, seed)[1] for seed in range(8)]
    assert len(set(runs)) == 8
    assert paired_test(runs).low > 0


def test_paired_test_equals_the_closed_form():
    # The differences are 1, 2 and 3: their mean is 2 and its standard error 1 / sqrt(3).
    result = paired_test([Errors(5, 6), Errors(1, 3), Errors(7, 10)])
    half = stats.t.ppf(0.975, 2) / np.sqrt(3)
    assert result == pytest.approx((2 - half, 2 + half, 1 - np.sqrt(12 / 14)))


def test_report_flags_only_the_figure_that_misses():
    assert table_report.figures({"gnp": Errors(0.378, 0.40)}).count("does not reproduce") == 1


def test_report_flags_a_reversed_winner_and_an_insignificant_one():
    undecided = [Errors(1, 2), Errors(2, 1), Errors(1, 3)]
    text = table_report.conclusions({"gnp": Errors(0.37, 0.38)}, {"sim_1_soft": undecided})
    assert "| hard | soft | **does not reproduce** |" in text
    assert "| soft | neither | **does not reproduce** |" in text


def test_run_without_data_says_where_to_get_it(monkeypatch):
    monkeypatch.delenv(VARIABLE, raising=False)
    with pytest.raises(SystemExit, match=r"is not set.*Replication_BCTX"):
        main()


def test_run_with_an_incomplete_folder_names_the_missing_files(monkeypatch, tmp_path):
    (tmp_path / "sim1.txt").write_text("0\n")
    monkeypatch.setenv(VARIABLE, str(tmp_path))
    with pytest.raises(SystemExit, match=r"lacks sim2\.txt"):
        main()
