"""Each compiled kernel on its own."""

import numpy as np

from asv_benchmarks.workloads import SMALL, THRESHOLDS, series, sized
from softbct import SoftBCT
from softbct._ext import kernels
from softbct._fitting.inference import fit_hard

SHAPES = {
    "M=2 K=2 depth=8": {"max_depth": 8},
    "M=3 K=2 depth=5": {"max_depth": 5, "n_children": 3},
    "M=2 K=12 depth=6": {"max_depth": 6, "order": 12},
    "full gate depth=6": {"max_depth": 6, "gate": "full"},
    "gaussian gate depth=8": {"max_depth": 8, "gate_posterior": "gaussian"},
}


class Kernels:
    params = list(SHAPES)[: 1 if SMALL else None]
    param_names = ("shape",)

    def setup(self, shape: str) -> None:
        self.y = series(sized(4096, 200))
        model = SoftBCT(prune=0, tol=0, max_iter=1).set_params(**SHAPES[shape])
        thresholds = THRESHOLDS[model.n_children]
        ensemble = model.set_params(thresholds=thresholds).fit(self.y)._state.ensemble
        self.layout, self.table = ensemble.members[0].layout, ensemble.table
        self.posterior = ensemble.posteriors[0]
        self.usable = self.posterior.compiled.usable(self.table)
        self.rows = self.layout.context, len(self.y), len(self.y)
        self.sweep = kernels.Sweep(self.posterior.copy(), self.usable)
        self.sums, self.gains = np.empty((1, self.sweep.n_sums)), np.empty((1, self.sweep.n_gates))
        self.sweep.collect(*self.rows, self.sums)
        self.sweep.absorb(self.sums[0])
        self.state = kernels.read_state(self.posterior)
        self.candidates = np.add.outer(np.linspace(0, 0.02, 50), thresholds)
        self.model, self.forecast = model, model.predict(12, n_paths=500)

    def time_hard_tree(self, shape: str) -> None:
        fit_hard(self.layout, self.table)

    def time_leaves_and_tree_recursions(self, shape: str) -> None:
        kernels.write_state(self.posterior, self.state, True)

    def time_collect_pass(self, shape: str) -> None:
        self.sweep.collect(*self.rows, self.sums)

    def time_guard_pass(self, shape: str) -> None:
        self.sweep.score(*self.rows, self.gains)

    def time_star_terms_and_newton_steps(self, shape: str) -> None:
        kernels.Sweep(self.posterior.copy(), self.usable).absorb(self.sums[0])

    def time_map_tree(self, shape: str) -> None:
        self.posterior.copy().map_nodes()

    def time_mixture(self, shape: str) -> None:
        self.model.predict()

    def time_sequential_learning(self, shape: str) -> None:
        ensemble = self.model._state.ensemble
        roll_back = ensemble.checkpoint()
        ensemble.learn(self.y[:20, None], False)
        roll_back()

    def time_threshold_scan(self, shape: str) -> None:
        depths = 0, len(self.layout.thresholds)
        order = np.argsort(self.y)
        scan = kernels.Scan(self.posterior.compiled, self.table, self.usable, order, 0, *depths)
        scan.log_evidence(self.candidates)

    def time_simulation(self, shape: str) -> None:
        self.model.predict(12, n_paths=500)

    def time_crps(self, shape: str) -> None:
        self.forecast.crps(0.0)
