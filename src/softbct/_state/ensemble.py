"""A fitted model's state: one table of values, and the weighted posteriors that read it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from softbct._base.typing import Floats, Integers
from softbct._ext import kernels
from softbct._results.mixtures import Mixtures
from softbct._spec.layout import Channels, Layout


@dataclass(frozen=True)
class Member:
    layout: Layout
    label: str = ""


@dataclass(frozen=True)
class Weighting:
    """A member's weight is the softmax of its score, a fading sum of its one-step log densities."""

    rate: float = 0.0
    memory: float = 1.0
    worst: float = 0.0
    """One value counts against a member by at most this much more than against the best."""
    rounds: int = 50
    """In a soft tree, a new row's weights in the nodes and the posterior depend on each other. They
    are found in turn until they settle, but at most this often."""


class Nodes(NamedTuple):
    """One tree, with a row per node; docs/format.md gives the columns."""

    links: Integers
    numbers: Floats


@dataclass(frozen=True)
class Snapshot:
    """An ensemble as plain values, from which it can be rebuilt to the last bit."""

    channels: Channels
    inputs: Floats
    members: list[Member]
    trees: list[list[Nodes]]
    """Per member, its hard tree and, if it has gates, its soft tree."""
    scores: Floats
    weighting: Weighting
    noise: Floats = field(default_factory=lambda: np.empty((0, 0)))
    """The table's noise channels, if it has any."""

    def restore(self) -> "Ensemble":
        table = kernels.Table(self.channels)
        table.append(self.inputs)
        if table.n_noise:
            table.write_noise(self.noise)
        posteriors = []
        for member, trees in zip(self.members, self.trees, strict=True):
            spec = kernels.CompiledLayout(member.layout)
            posterior, usable = kernels.Posterior(spec, table), spec.usable(table)
            noise = member.layout.noise
            mass = noise.masses(usable) @ usable if noise else usable.sum()
            for soft, (links, numbers) in enumerate(trees):
                posterior.import_tree(bool(soft), links, numbers)
                if not abs(posterior.mass - mass) < 0.5:
                    raise ValueError("the tree has not learned from as many rows as the series has")
                if not np.isfinite(posterior.log_evidence):
                    raise ValueError("the tree's evidence is not finite")
            posteriors.append(posterior)
        return Ensemble(self.channels, self.members, posteriors, self.scores, self.weighting)


class Ensemble:
    def __init__(
        self,
        channels: Channels,
        members: list[Member],
        posteriors: list[kernels.Posterior],
        scores: Floats | None = None,
        weighting: Weighting | None = None,
    ) -> None:
        self.channels, self.members, self.table = channels, members, posteriors[0].table
        self.weighting = rule = weighting or Weighting()
        self.committee = kernels.Committee(
            posteriors,
            [0.0] if scores is None else scores,
            rule.rate,
            rule.memory,
            rule.worst,
            rule.rounds,
        )
        self.context = max(member.layout.context for member in members)
        self.map_only = False

    @property
    def posteriors(self) -> list[kernels.Posterior]:
        return self.committee.posteriors

    @property
    def weights(self) -> Floats:
        return self.committee.weights

    def __len__(self) -> int:
        return self.table.n_rows - self.table.n_prehistory

    def recent(self, count: int) -> Floats:
        """The table's last `count` rows, or all that there are."""
        table = self.table
        return table.read(max(table.n_rows - count, table.n_prehistory), table.n_rows)

    def inputs(self, count: int) -> Floats:
        """The same, of the series and its exogenous columns alone."""
        rows, width = self.recent(count), self.table.n_inputs
        return rows if width == self.table.n_channels else rows[:, :width].copy()

    def predict_with_map(self, alone: bool) -> None:
        """Forecast from each member's most probable tree alone, or from all its trees."""
        for posterior in self.posteriors:
            posterior.compiled.predict_with_map(alone)
        self.map_only = alone

    def snapshot(self, with_inputs: bool = True) -> Snapshot:
        trees = [
            [Nodes(*posterior.export_tree(soft)) for soft in _kinds_of_tree(each.layout)]
            for each, posterior in zip(self.members, self.posteriors, strict=True)
        ]
        inputs = self.inputs(len(self) if with_inputs else 0)
        noise = self.recent(len(inputs) if self.table.n_noise else 0)
        noise = noise[:, self.table.n_channels - self.table.n_noise :].copy()
        return Snapshot(
            self.channels, inputs, self.members, trees, self.committee.scores, self.weighting, noise
        )

    def copy(self) -> "Ensemble":
        return self.snapshot().restore()

    def checkpoint(self) -> Callable[[], None]:
        """A function that undoes whatever has been learned since."""
        n_rows, committee = self.table.n_rows, self.committee.copy()

        def roll_back() -> None:
            self.table.truncate(n_rows)
            self.committee = committee

        return roll_back

    def batch_size(self) -> int:
        """How many rows can be learned in about a tenth of a second."""
        work = 0
        for member, posterior in zip(self.members, self.posteriors, strict=True):
            layout = member.layout
            n_nodes = posterior.n_nodes if layout.gate_maps else 0
            if layout.noise and layout.noise.forgetting < 1:  # every node of both trees fades
                n_nodes += min(layout.noise.kept_rows, 1 << 20) * len(layout.leaf_mean) // 4
            work += (n_nodes + len(layout.thresholds) + 1) * (300 + 2 * len(layout.leaf_mean) ** 2)
        return min(max(50_000_000 // work, 1), 1024)

    def learn(self, inputs: Floats, record: bool) -> Mixtures | None:
        """Learn rows in turn; with `record`, return the forecast that each had beforehand."""
        found = self.committee.learn(inputs, record)
        return None if found is None else Mixtures(*found)

    def in_sample(self) -> Mixtures:
        """Each row's one-step forecast under the current posterior; empty without context."""
        return Mixtures(*self.committee.past_mixtures(self.table.n_prehistory, self.table.n_rows))


def _kinds_of_tree(layout: Layout) -> list[bool]:
    return [False, True] if layout.gate_maps else [False]
