"""A tree with Student-t noise and a fitted volatility, in place of the first step's plain ones.

Those have normal noise, in proportion to a running scale that ignores the sign of a shock. Three
tests, each costlier than the last, ask whether the series needs more: whether its shocks have
heavy tails or cluster, whether a lone leaf with the new noise does better, and whether a tree does.
"""

from collections.abc import Generator
from dataclasses import replace

import numpy as np

from softbct._base.stages import in_stages
from softbct._base.typing import Floats
from softbct._ext import kernels
from softbct._ext.smoothing import shocks_at
from softbct._fitting.inference import Schedule, fit_hard, soft_sweeps
from softbct._fitting.reweighting import refit, reweigh, root_of
from softbct._fitting.shocks import constant_scale, log_peak
from softbct._recipe.history import History
from softbct._recipe.members.running_volatility import Volatility
from softbct._recipe.members.smoothers import Smoothers
from softbct._recipe.members.trees import SWEEPS_PER_STAGE, Trees
from softbct._results.knots import SCORES
from softbct._results.mixtures import Mixtures
from softbct._spec.layout import Layout
from softbct._spec.noise import Noise
from softbct._state.ensemble import Ensemble, Member

LEAST_ROWS, ROWS_PER_STAGE = 400, 1500
HEAVY = 0.76
"""Tails are heavy if the mean absolute shock is under this share of the sd; a normal's is 0.8."""
ROOT_ROUNDS, TREE_ROUNDS = 3, 2
SWEEPS = Schedule(12, 1e-3, True, 1)
PLAIN_DOF = 7.0
"""Degrees of freedom of the Student-t that stands for the plain forecast, which is a blend with
heavy tails too."""
COST = 6.0
"""Akaike's penalty for the six parameters of this noise, as it is judged in sample."""
FAINT = 0.05
"""Seasons or a memory that explain under this share of the shocks' variance hardly matter."""


def is_seasonless(history: History, smoothers: Smoothers) -> bool:
    """Whether the series is long enough for a volatility, and has faint seasons at most."""
    if history.size < LEAST_ROWS:
        return False
    if not history.seasonal.shape[1]:
        return True
    seasonal = history.seasonal[: history.size]
    total = seasonal @ np.ones(seasonal.shape[1])
    total -= total.sum() / len(total)
    return bool(total @ total / len(total) <= FAINT * _shock_variance(history, smoothers))


def _shock_variance(history: History, smoothers: Smoothers) -> float:
    targets = history.one_step_targets(0, history.size)
    return shocks_at(history.states[smoothers], smoothers.leader, targets, 0, 0)[2] ** 2


def with_volatility(
    trees: Trees, history: History, smoothers: Smoothers
) -> Generator[None, None, tuple[Trees, Volatility | None] | None]:
    """The leading tree alone with its noise fitted, and a lone leaf's volatility for later steps.

    None unless that tree forecasts clearly better.
    """
    plain, clusters = trees.ensemble, smoothers.share > 0
    best = int(plain.weights.argmax())
    member = plain.members[best]
    rows = plain.inputs(len(plain))
    root = fit_hard(root_of(member.layout), plain.table)[0]
    _, errors, spreads, _ = kernels.past_shocks(root, 0, len(rows)).T
    times = np.flatnonzero(~np.isnan(errors))
    scales = rows[times - 1, member.layout.scale_column[0, 0]]
    spreads = spreads[times] * scales
    z = errors[times] / spreads
    if len(z) < LEAST_ROWS or not (clusters or np.abs(z).mean() < HEAVY * z.std()):
        return None
    to_beat = constant_scale(z, np.ones(len(z)), PLAIN_DOF)[1] - np.log(spreads).sum()
    to_beat += len(z) * log_peak(PLAIN_DOF)
    yield

    noise, channels = Noise.unfitted(student=True, volatility=True), plain.channels.with_noise()
    usual = float(np.exp(np.log(scales).mean()))
    layouts = [_at_scale(each.layout, usual).with_noise(noise) for each in plain.members]
    layout = layouts[best]
    table = kernels.Table(channels)
    values = history.adjusted[: history.size]
    bridges = bool(np.nanvar(values) <= (1 + FAINT) * _shock_variance(history, smoothers))
    table.append(np.column_stack((values[trees.first :], rows[:, 1:])) if bridges else rows)
    posterior = fit_hard(root_of(layout), table)[0]
    for turn in range(ROOT_ROUNDS):
        noise = yield from reweigh(noise, posterior, last=turn == ROOT_ROUNDS - 1)
        if turn == 1:
            # A few wild values decided the plain trees' weights, so the leader is chosen again.
            evidence = [fit_hard(each, table)[0].log_evidence for each in layouts]
            best = int(np.argmax(np.round(evidence, 6)))
            member, layout = plain.members[best], layouts[best]
        posterior = fit_hard(root_of(replace(layout, noise=noise)), table)[0]
    if not (yield from _log_likelihood(posterior, rows)) > to_beat + COST:
        return None
    volatility = _of_root(posterior, noise, smoothers.leader)
    yield

    layout = replace(layout, noise=noise)
    posterior, usable = fit_hard(layout, table)
    yield from in_stages(soft_sweeps(layout, posterior, usable, SWEEPS), SWEEPS_PER_STAGE)
    for turn in range(TREE_ROUNDS):
        yield
        noise = yield from reweigh(noise, posterior, last=turn == TREE_ROUNDS - 1)
        layout = replace(layout, noise=noise)
        posterior = refit(layout, posterior, SWEEPS)[0]
    gain = (yield from _log_likelihood(posterior, rows)) - COST
    for rival in np.argsort(-plain.weights):
        if not gain > (yield from _log_likelihood(plain.posteriors[rival], rows)):
            return None
    label = f"{member.label}, with Student-t noise and volatility"
    ensemble = Ensemble(channels, [Member(layout, label)], [posterior])
    trees = replace(trees, ensemble=ensemble, bridges_gaps=bridges, share=1.0, reserved=1.0)
    return trees, volatility and replace(volatility, is_white=bridges)


def _of_root(root: kernels.Posterior, noise: Noise, smoother: int) -> Volatility | None:
    """None if its scale is constant."""
    if not noise.volatility[[1, 2, 4, 5]].any():
        return None
    unit = float(np.nanmedian(kernels.past_shocks(root, 0, root.table.n_rows)[:, 2]))
    quantiles = kernels.mixture_knots(noise.tails, np.array([len(noise.tails)]), SCORES)[0]
    return Volatility(noise.volatility, unit, quantiles - noise.moments()[0], smoother, False)


def _at_scale(layout: Layout, scale: float) -> Layout:
    """The same prior with the running scale held at `scale`, and the target in its own units."""
    affine = layout.leaf_map
    units = np.append(np.full(len(layout.leaf_mean), scale), 1)
    leaf_map = replace(affine, matrix=affine.matrix / units[:, None], shift=affine.shift / units)
    return replace(layout, leaf_map=leaf_map, rate=layout.rate * scale**2)


def _log_likelihood(posterior: kernels.Posterior, rows: Floats) -> Generator[None, None, float]:
    total, alone = 0.0, kernels.Committee([posterior], [0.0], 0, 1, 0, 1)
    for start in range(0, len(rows), ROWS_PER_STAGE):
        yield
        values = rows[start : start + ROWS_PER_STAGE, 0]
        mixtures = Mixtures(*alone.past_mixtures(start, start + len(values)))
        total += np.nansum(mixtures.logpdf(values))
    return float(total)
