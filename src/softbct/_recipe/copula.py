"""Joint paths of the future, by a Gaussian copula.

Each step keeps its own blended distribution. Only the dependence between steps comes from the
smoothers: their errors are simulated, standardised, and used as normal scores.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count
from typing import Any

import numpy as np

from softbct._base.typing import Floats, Integers
from softbct._recipe.forecasting import Blended
from softbct._recipe.members.baseline import Baseline
from softbct._recipe.members.running_volatility import Volatility
from softbct._recipe.members.smoothers import Smoothers
from softbct._recipe.preparing.running_totals import RunningTotal
from softbct._results.knots import SCORES, Knots
from softbct._results.shocks import SharedShocks

BLOCK = 256
"""Steps that are turned into values at a time; and the most steps of a gap that are simulated."""


@dataclass(eq=False)
class CopulaPaths:
    """The smoothers all meet the same shocks, and their errors are averaged."""

    marginals: Knots
    smoothers: Smoothers
    weights: Floats
    """The weights of the smoothers, with a row per step."""
    skipped: int
    """The steps of a gap that lie between the last value and the first step."""
    n_paths: int
    seed: int
    shocks: SharedShocks | None = None
    never_falls: bool = False
    volatility: tuple[Volatility, Floats] | None = None
    """With its state at the origin. Each path then carries a scale of its own."""

    def with_shocks(self, shocks: SharedShocks) -> "CopulaPaths":
        return replace(self, shocks=shocks)

    def __call__(self) -> Floats:
        h, half = len(self.marginals), (self.n_paths + 1) // 2
        rng = np.random.default_rng([self.seed, self.shocks.identity] if self.shocks else self.seed)
        # The steps of a gap get draws of their own, so that all series' first steps are paired.
        own = (rng.standard_normal(half) for _ in count())
        draws = self.shocks.steps(self.seed, half) if self.shocks else own
        if self.volatility and not self.never_falls:
            return self._with_volatility(*self.volatility, draws)
        # Two more columns follow a single shock and a drift of one, and so give the variances.
        drifts = np.append(next(draws) * np.sqrt(self.smoothers.drift_variance), [0, 1])
        errors = _Errors(self.smoothers, half + 2)
        skipped = min(self.skipped, BLOCK)
        products = np.zeros((len(self.smoothers.names),) * 2)
        paths, scores = np.empty((h, self.n_paths)), np.empty((BLOCK, half))
        for step in range(-skipped, h):
            shocks = np.append(next(own if step < 0 else draws), [step == -skipped, 0]) + drifts
            each = errors.after(shocks)
            products += np.outer(each[:, -2], each[:, -2])
            if step < 0:
                continue
            weights = self.weights[step]
            pooled = weights @ each
            variance = (
                weights @ products @ weights + pooled[-1] ** 2 * self.smoothers.drift_variance
            )
            scores[step % BLOCK] = pooled[:-2] / np.sqrt(variance)
            if step % BLOCK == BLOCK - 1 or step == h - 1:
                steps: Integers = np.arange(step // BLOCK * BLOCK, step + 1)
                # Paths come in pairs with opposite shocks.
                both = np.hstack((scores, -scores))[: len(steps), : self.n_paths]
                paths[steps] = self.marginals.take(steps).at_scores(both)
        for step in range(1, h if self.never_falls else 0):
            paths[step] = _at_least(paths[step], paths[step - 1])
        return paths.T

    def _with_volatility(
        self, volatility: Volatility, state: Floats, draws: Iterator[Floats]
    ) -> Floats:
        """Large shocks come in clusters. The errors are not normal, so scores come from ranks."""
        from scipy.special import ndtri

        n, h = self.n_paths, len(self.marginals)
        both = (np.concatenate((each, -each))[:n] for each in draws)
        drifts = next(both) * np.sqrt(self.smoothers.drift_variance) * volatility.size
        errors, parts = _Errors(self.smoothers, n), state * volatility.memories**self.skipped
        by_rank, scores = ndtri((np.arange(n) + 0.5) / n), np.empty((h, n))
        for step in range(h):
            noise = np.interp(next(both), SCORES, volatility.noise)
            pooled = self.weights[step] @ errors.after(volatility.scale(parts) * noise + drifts)
            scores[step, pooled.argsort()], parts = by_rank, volatility.advance(parts, noise)
        return self.marginals.at_scores(scores).T


@dataclass(eq=False)
class DeferredPaths:
    """Stands for a forecast's `CopulaPaths`, which are set up only if they are asked for."""

    baseline: Baseline
    blended: Blended
    marginals: Knots
    volatility: tuple[Volatility, Floats] | None
    n_paths: int
    seed: int

    def _made(self) -> CopulaPaths:
        baseline, (_, shares, preparation, _, context) = self.baseline, self.blended
        weights, skipped = baseline.mixed(shares.fits[0])[0], int(context.steps[0]) - 1
        rises = any(step.holds for step in preparation.of_kind(RunningTotal))
        given = self.marginals, baseline.smoothers, weights, skipped, self.n_paths, self.seed
        return CopulaPaths(*given, never_falls=rises, volatility=self.volatility)

    def with_shocks(self, shocks: SharedShocks) -> CopulaPaths:
        return self._made().with_shocks(shocks)

    def __call__(self) -> Floats:
        return self._made()()

    def __reduce__(self) -> tuple[Any, ...]:
        return replace, (self._made(),)  # a pickle holds no part of the model


def _at_least(values: Floats, floors: Floats) -> Floats:
    """Raises the values to their floors, and lowers the others alike so as to keep the mean."""
    heights = np.sort(values - floors)[::-1]
    # If the k highest stay above their floors, they are lowered by the kth of these.
    cuts = (heights.cumsum() - max(heights.sum(), 0)) / np.arange(1, len(heights) + 1)
    cut = max(float(cuts.max()), 0.0)
    return np.maximum(values - (cut if (heights % 1).any() else round(cut)), floors)


class _Errors:
    """The recursion of `_ext/smoothers/recursion.pxi` from a state of zero, for many paths."""

    def __init__(self, smoothers: Smoothers, width: int) -> None:
        self._coefs, self._step = smoothers.coefs, 0
        self._gain, self._trend_gain, self._damping = smoothers.dynamics.T[:3, :, None]
        self._level, self._trend = np.zeros((2, len(smoothers.coefs), width))
        self._residuals = np.zeros((*smoothers.coefs.shape, width))  # a ring, to spare moving them

    def after(self, shocks: Floats) -> Floats:
        order = self._coefs.shape[1]
        on_ring = self._coefs[:, None, (self._step - 1 - np.arange(order)) % order]
        residual = (on_ring @ self._residuals)[:, 0] + shocks
        self._residuals[:, self._step % order] = residual
        self._step += 1
        smoothed = self._level + self._damping * self._trend
        self._level = smoothed + self._gain * residual
        self._trend = self._damping * self._trend + self._trend_gain * residual
        return np.asarray(smoothed + residual)
