"""The table's regression as a member of one series' blend, where that series' errors weigh it."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from softbct._base.codecs import INTEGERS, VALUES, saved_as
from softbct._base.typing import Floats, Integers
from softbct._pooling.features import External
from softbct._pooling.held import held_once
from softbct._pooling.regression import RATIO, REGRESSION, PooledRegression
from softbct._recipe.history import Filter, History
from softbct._recipe.members.member import FixedMember, Targets


@saved_as("pooled", regression=held_once(REGRESSION), columns=INTEGERS, description=VALUES)
@dataclass(frozen=True, eq=False)
class Pooled(FixedMember):
    regression: PooledRegression
    columns: Integers
    """Where this series' X has each input that the gates read; -1 if it has not."""
    description: Floats
    is_outsider: ClassVar[bool] = True

    @property
    def label(self) -> str:
        return "pooled"

    @property
    def filters(self) -> list[Filter]:
        return [self.regression.decomposition]

    def _at(self, history: History, targets: Targets, levels: slice) -> Floats:
        regression, external = self.regression, External(self.columns, self.description)
        features = regression.decomposition.features(history, *targets[:3], targets.X, external)
        return regression.quantiles(features, levels)

    def trust(self, steps: Integers, reach: float) -> Floats | float:
        """It gives way past the steps that the table's forecasts covered."""
        covered = self.regression.reach * RATIO**0.5
        return np.minimum(covered / steps, 1) ** 2 if steps[steps.argmax()] > covered else 1.0
