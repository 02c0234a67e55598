"""Builds and fits the Soft-BCTs that `AutoSoftBCT` averages."""

from dataclasses import replace
import numpy as np

from softbct._auto.adjustment import adjust
from softbct._auto.filters import Filters, Function
from softbct._auto.pooled import fit_pooled
from softbct._ensemble import Ensemble, Member, Weighting
from softbct._inference import Schedule, fit_hard, fit_soft
from softbct._layout import SERIES, Affine, Layout, column_array
from softbct._priors import expand_split_prior
from softbct._search import search_thresholds


def leaf_map(pooled, recipe, x):
    precision = np.diag(pooled.ridge) + recipe.strength * pooled.gram
    mean = np.linalg.solve(precision, recipe.strength * pooled.gram @ pooled.coef)
    root = np.linalg.cholesky(precision)
    whiten = np.linalg.inv(root)
    columns = list(dict.fromkeys([*pooled.offset, *pooled.columns]))
    at = [columns.index(c) for c in pooled.columns]
    center = np.zeros(len(columns) + 1); center[at] = pooled.center
    matrix = np.zeros((len(mean) + 1, len(columns) + 1))
    matrix[:-1, at] = whiten[:, 1:]
    matrix[-1, -1] = 1
    center[-1] = pooled.constant
    for c, coef in pooled.offset.items():
        matrix[-1, columns.index(c)] -= coef
        center[-1] += coef * center[columns.index(c)]
    return Affine(column_array([*columns, SERIES]), center, matrix, np.append(whiten[:, 0], 0)), root.T @ mean


def fit_ensemble(rows, names, period, recipe, n_threads):
    x = recipe.x
    y = rows[:, 0]
    n = len(y)
    if n < 2 * period or not recipe.seasonal: period = 1
    max_lag = min(int(x.get("ml", 1.0) * n ** x.get("mp", 0.5)), x.get("mcap", 60), n // 5)
    if max_lag >= period > 1: max_lag = max(max_lag, period + 1)
    filters = Filters(rows, names, max(max_lag, period + 1, 4))
    first = max(1, min(max_lag, n // x.get("warm", 12))) if n > 1 else 0
    floor = 1e-7 * np.nanstd(y)
    adjusted = adjust(filters, period, x)
    pooleds = [fit_pooled(filters, adjusted, a, period, max_lag, first, floor, recipe) for a in recipe.anchors]
    change = filters.add("change", {(adjusted.channel, 0): 1, (adjusted.channel, 1): -1})
    plans = []
    for pooled in pooleds:
        e, z = pooled.error, adjusted.channel
        e0 = filters.add("error", {(e, 0): 1}, at_gap=-1)
        fast = filters.next
        filters.add("fast", {(fast, 1): 0.6, (pooled.spread - 1, 0): 0.4}, start=0.8 * np.sqrt(pooled.variance), at_gap=fast)
        ls = filters.add("log spread", {(pooled.spread, 0): 1}, 0.05 * np.sqrt(pooled.variance), function=Function.LOGARITHM, start=np.log(pooled.variance) / 2)
        lf = filters.add("log fast", {(fast, 0): 1}, 0.05 * np.sqrt(pooled.variance), function=Function.LOGARITHM, start=np.log(pooled.variance) / 2)
        u = pooled.surprise
        known = {"z1": (z, 1), "z2": (z, 2), "z3": (z, 3), "u1": (u, 1), "u2": (u, 2), "u3": (u, 3), "d1": (change, 1), "d2": (change, 2), "e1": (e0, 1), "e2": (e0, 2), "s": (ls, 1), "f": (lf, 1)}
        known["p"] = (adjusted.season, period) if adjusted.season is not None else (z, 2)
        if "F" in "".join(recipe.gate_sets):
            terms = dict(pooled.offset)
            for c, b in zip(pooled.columns, pooled.coef[1:]): terms[c] = terms.get(c, 0) + b
            terms = {(c, l - 1): b for (c, l), b in terms.items() if l}
            known["F"] = (filters.add("forecast", terms, start=np.nan) , 1)
        for name in recipe.gate_sets:
            name = {"lags": "z1 z2 z3", "errors": "e1 d1 e2", "spread": "f s z1"}.get(name, name)
            plans.append((pooled, name, [known[k] for k in name.lstrip("*").split()]))
    channels, table = filters.channels(), filters.table()
    members, posteriors, scores = [], [], []
    schedule = Schedule(recipe.max_sweeps, recipe.tol, x.get("acc", True), n_threads)
    for pooled, name, routes in plans:
        affine, mean = leaf_map(pooled, recipe, x)
        depth = len(routes)
        splits = expand_split_prior(recipe.split_prob, 2, depth)
        values = filters.read(routes)[first:]
        med, sd = np.nanmedian(values, axis=0), np.maximum(np.nanstd(values, axis=0), 1e-300)
        layout = Layout(n_channels=table.n_channels, context=filters.n_prehistory + first, leaf_map=affine, intercept=True, leaf_mean=mean,
            shape=recipe.shape, rate=recipe.rate * pooled.variance, split_prob=splits.split_prob, next_state=splits.next_state,
            route_columns=column_array(routes), thresholds=(med + 1e-6 * sd)[:, None],
            scale_column=column_array([] if pooled.scale is None else [(pooled.scale, 1)]))
        if x.get("search"):
            for d in range(min(depth, x.get("sd", 9))):
                best = None
                for t in np.nanquantile(values[:, d], x["search"]) + 1e-6 * sd[d]:
                    th = layout.thresholds.copy(); th[d] = t
                    cand = replace(layout, thresholds=th)
                    ev = fit_hard(cand, table)[0].log_evidence
                    if best is None or ev > best[0]: best = ev, cand
                layout = best[1]
        r = np.sqrt(recipe.gate_precision)
        C = recipe.steepness
        h = (layout.thresholds[:, 0] - med) / sd
        if name.startswith("*"):
            maps = [Affine(column_array(routes), med, np.vstack((np.zeros(depth), np.diag(1 / sd))) / r, np.eye(depth + 1)[0] / r)]
            gm = np.column_stack((C * h, -C * np.eye(depth)))[:, None] * r
        else:
            maps = [Affine(column_array([c]), med[d : d + 1], np.array([[0], [1 / sd[d] / r]]), np.array([1 / r, 0])) for d, c in enumerate(routes)]
            gm = np.column_stack((C * h, np.full(depth, -C)))[:, None] * r
        if depth:
            layout = replace(layout, gate_maps=maps, gate_mean=gm, last_gate_mean=np.zeros(gm.shape[::2]), prune=x.get("prune", 1e-3))
        posterior, usable = fit_hard(layout, table)
        history, _ = fit_soft(layout, posterior, usable, schedule)
        objective = history[-1]
        if pooled.scale is not None:
            objective -= np.log(filters.read([(pooled.scale, 1)])[usable[filters.n_prehistory:] > 0]).sum()
        members.append(Member(layout, f"{pooled.name}; {name}")); posteriors.append(posterior)
        scores.append(objective / usable.sum())
    scores = np.array(scores) * recipe.sharpness * n ** x.get("np", 0.5)
    return Ensemble(channels, members, posteriors, scores - scores.max(), Weighting(recipe.score_rate, recipe.memory, x.get("worst", 5.0)))
