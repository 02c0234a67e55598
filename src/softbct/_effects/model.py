"""The fitted effect of the inputs: its size, how unsure it is, and how it goes on learning."""

from dataclasses import dataclass, replace

import numpy as np

from softbct._base.codecs import optional, record, require
from softbct._base.quick import lazy
from softbct._base.typing import Floats, Integers
from softbct._effects.doubts import DOUBTS, Doubts
from softbct._effects.interactions import INTERACTIONS, Interactions
from softbct._effects.linear import LINEAR, Linear
from softbct._effects.signals import INPUT, SIGNALS, USUAL, Inputs, Signals
from softbct._ext.boosting import Levels, robust_weights
from softbct._ext.effects import EXTRAPOLATION_DOUBT, linear_variance, mix


@dataclass(frozen=True, eq=False)
class Effects:
    """`calendar` always has a row of features for each row of the inputs."""

    signals: Signals
    linear: Linear
    interactions: Interactions | None
    doubts: Doubts

    @lazy
    def columns_used(self) -> Integers:
        """The columns of X that have an effect."""
        signals = self.linear.terms.signals
        if own := self.interactions:
            read, gates = own.forest.features_used, own.inputs.gates
            signals = np.concatenate((signals, gates[read[read < len(gates)]]))
        return self.signals.columns[np.bincount(self.signals.windows[signals, INPUT]).nonzero()]

    def usual_values(self, width: int) -> Floats:
        """The usual value of each of the columns of X; NaN for one that did not vary."""
        usual = np.full(width, np.nan)
        usual[self.signals.columns] = self.signals.scales[:, USUAL]
        return usual

    @property
    def constant(self) -> float:
        """The linear part when every input is usual, which is the commonest levels' effect."""
        usual = self.linear.terms.read(np.zeros((1, len(self.signals.windows))))
        return float(usual[0] @ self.linear.mean)

    def _read(self, inputs: Inputs) -> tuple[Floats, Floats]:
        signals = self.signals.read(inputs)
        return signals, self.linear.terms.read(signals)

    def _forest_rows(
        self, signals: Floats, columns: Floats, calendar: Floats
    ) -> tuple[Floats, Floats]:
        assert self.interactions
        return self.interactions.inputs.read(signals, columns, self.linear.ranges, calendar)

    def effect(self, inputs: Inputs, calendar: Floats) -> Floats:
        signals, columns = self._read(inputs)
        total = mix(columns, self.linear.mean[:, None])[:, 0]
        if own := self.interactions:
            total += own.forest.predict(*self._forest_rows(signals, columns, calendar))
        return total

    def variance(self, inputs: Inputs, calendar: Floats) -> Floats:
        """How unsure the effect is."""
        signals, columns = self._read(inputs)
        outside, unknown = self.signals.beyond(inputs.X), self.signals.read(inputs, unknown=True)
        total = linear_variance(self, signals, columns, outside, unknown)
        if own := self.interactions:
            rows = self._forest_rows(signals, columns, calendar)
            total += own.forest.predict_with_variance(*rows)[1]
        return np.asarray(np.minimum(total, self.doubts.most))

    def sd_of_change(self, before: Inputs, inputs: Inputs, calendar: Floats) -> float:
        """The standard deviation of the mean effect of these inputs, less that of `before`."""
        new, old, n_inputs = self._read(inputs), self._read(before), len(self.doubts.unused)
        of_signals, of_terms = ((a - b).mean(axis=0) for a, b in zip(new, old, strict=True))
        variance = of_terms @ self.linear.covariance @ of_terms
        variance += of_signals[:n_inputs] ** 2 @ self.doubts.unused
        variance += self.signals.beyond(inputs.X).min(axis=0) ** 2 @ self.doubts.beyond
        carried = (new[1] - self.linear.within(new[1])).mean(axis=0) @ self.linear.mean
        variance += (EXTRAPOLATION_DOUBT * carried) ** 2
        if own := self.interactions:
            # The folds' trees are a jackknife: each set was fitted without a part of the rows.
            new, old = self._forest_rows(*new, calendar), self._forest_rows(*old, calendar)
            folds = [replace(own.forest, folds=[trees]) for trees in own.forest.folds]
            changes = [(each.predict(*new) - each.predict(*old)).mean() for each in folds]
            variance += (len(folds) - 1) * np.var(changes)
        return float(np.sqrt(min(variance, self.doubts.most)))

    def learn(self, inputs: Inputs, calendar: Floats, residuals: Floats, n_new: int) -> "Effects":
        """With the last `n_new` rows learned. `residuals` are the series less effect and season."""
        present, level, new = ~np.isnan(residuals), Levels([self.linear.drift]), slice(-n_new, None)
        if present[new].sum() < 2:
            return self
        residuals, weights = np.where(present, residuals - residuals[present][0], 0), present * 1.0
        weights = robust_weights(level.residuals(residuals, weights), weights)
        signals, columns = self._read(inputs)
        linear, own = self.linear.learn(columns, residuals, weights, n_new), self.interactions
        if own:
            residuals = residuals - columns @ (linear.mean - self.linear.mean)
            features, regressors = self._forest_rows(signals[new], columns[new], calendar[new])
            targets = own.forest.predict(features, regressors)
            targets += level.residuals(residuals, weights)[new]
            own = replace(own, forest=own.forest.learn(features, targets, weights[new], regressors))
        return replace(self, linear=linear, interactions=own)


def _check(own: Effects) -> None:
    linear, terms, doubts = own.linear, own.linear.terms, own.doubts
    gates = own.interactions.inputs.gates if own.interactions else terms.signals
    read, n_signals = np.concatenate((terms.signals, gates)), len(own.signals.windows)
    by_term = terms.signals, terms.shapes, terms.knots, linear.centers
    require(
        ((read >= 0) & (read < n_signals)).all()
        and {each.shape for each in by_term} == {linear.mean.shape}
        and linear.ranges.shape == (2, *linear.mean.shape)
        and linear.covariance.shape == 2 * linear.mean.shape
        and doubts.hidden.shape == (n_signals,)
        and doubts.unused.shape == doubts.beyond.shape == own.signals.columns.shape,
        "the parts of the inputs' effects do not match",
    )


EFFECTS = record(
    Effects,
    _check,
    signals=SIGNALS,
    linear=LINEAR,
    interactions=optional(INTERACTIONS),
    doubts=DOUBTS,
)
