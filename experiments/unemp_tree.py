"""Experiment 1: the MAP tree of the unemployment series."""

from pathlib import Path

from matplotlib import pyplot

from experiments.data import Floats
from experiments.paper import SETTINGS
from experiments.protocol import model_arguments, with_context
from softbct import SoftBCT, Tree

START = 0.15


def fit(unemp: Floats) -> SoftBCT:
    model = SoftBCT(**model_arguments(SETTINGS["unemp"], [START]))
    return model.fit(with_context(unemp), progress=False)


def draw(tree: Tree, file: Path) -> None:
    file.parent.mkdir(parents=True, exist_ok=True)
    tree.plot()
    pyplot.savefig(file, dpi=150, bbox_inches="tight")
