"""Values from other implementations, on the paper's series."""

import numpy as np
import pytest

from softbct import BCTAR, NormalGamma, SoftBCT, backtest


@pytest.mark.parametrize(
    ("name", "order", "thresholds", "train", "probability", "mse"),
    [
        ("unemp", 2, [0.15], 144, 0.691480, 0.0345306),
        ("gnp", 2, [0.2], 145, 0.938776, 0.324181),
        ("sim2", 1, [-0.5, 0.5], 250, 0.516204, 0.0348711),
    ],
)
def test_bctar_gives_the_output_of_papageorgiou_and_kontoyiannis_program(
    paper_series, name, order, thresholds, train, probability, mse
):
    model = BCTAR(
        order=order,
        n_children=len(thresholds) + 1,
        thresholds=thresholds,
        split_prob=2.0 ** -len(thresholds),
        predict_with="map",
    )
    y = paper_series(name)
    assert f"{model.fit(y[:train]).map_tree().probability:.6f}" == f"{probability:.6f}"
    assert f"{backtest(model, y, start=train).mse:.6g}" == f"{mse:.6g}"


@pytest.mark.usefixtures("each_instruction_set")
def test_experiment_one_gives_the_values_of_a_separate_implementation(paper_series):
    y = np.append(np.zeros(10), paper_series("unemp"))
    settings = {"thresholds": [0.15], "leaf_prior": NormalGamma(shape=0.1, rate=0.1)}
    assert BCTAR(**settings).fit(y).log_evidence_ == pytest.approx(-39.171732, abs=1e-6)
    model = SoftBCT(**settings, prune=0, tol=1e-13).fit(y)
    first = [-36.047308, -33.940379, -32.778341]
    assert model.objective_history_[:3] == pytest.approx(first, abs=1e-6)
    assert model.objective_ == pytest.approx(-29.374340, abs=1e-6)
    tree = model.map_tree()
    assert list(tree.leaves) == [(0, 0), (0, 1), (1,)]
    assert tree.probability == pytest.approx(0.9836, abs=5e-5)
    found = [tree.splits[path].thresholds[0] for path in [(), (0,)]]
    assert found == pytest.approx([0.298, 0.284], abs=5e-4)
    assert model.predict().mean[0] == pytest.approx(-0.021828, abs=1e-6)
