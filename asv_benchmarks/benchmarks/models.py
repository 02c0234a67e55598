"""Whole calls, over the length of the series, the depth, M and K."""

import copy

from asv_benchmarks.workloads import SMALL, THRESHOLDS, series
from softbct import BCTAR, AutoSoftBCT, SoftBCT, backtest

# (n, depth, M, K): the first is the base, and each of the others changes one thing.
SIZES = [
    (2000, 10, 2, 2),
    (200, 10, 2, 2),
    (50_000, 10, 2, 2),
    (2000, 3, 2, 2),
    (2000, 30, 2, 2),
    (2000, 10, 3, 2),
    (2000, 10, 2, 12),
]
Size = tuple[int, int, int, int]


class Models:
    params = (["BCTAR", "SoftBCT"], SIZES[1:2] if SMALL else SIZES)
    param_names = ("model", "n, depth, M, K")

    def setup(self, name: str, size: Size) -> None:
        n, depth, M, K = size
        self.y, self.upcoming = series(n + 100)[:n], series(n + 100)[n:]
        self.model = BCTAR() if name == "BCTAR" else SoftBCT(tol=0, max_iter=10)
        self.model.set_params(
            order=K, n_children=M, max_depth=depth, thresholds=THRESHOLDS[M], n_threads=1
        )
        self.fitted = copy.deepcopy(self.model).fit(self.y)

    def time_fit(self, name: str, size: Size) -> None:
        self.model.fit(self.y)

    def peakmem_fit(self, name: str, size: Size) -> None:
        self.model.fit(self.y)

    def time_update(self, name: str, size: Size) -> None:
        self.fitted.update(self.upcoming)

    def time_predict_one_step(self, name: str, size: Size) -> None:
        self.fitted.predict().interval()

    def time_predict_twelve_steps(self, name: str, size: Size) -> None:
        self.fitted.predict(12)

    def peakmem_predict(self, name: str, size: Size) -> None:
        self.fitted.predict(100)

    def time_backtest(self, name: str, size: Size) -> float:
        return backtest(self.model, self.y).mse

    def peakmem_backtest(self, name: str, size: Size) -> float:
        return backtest(self.model, self.y).mse

    def track_nodes(self, name: str, size: Size) -> int:
        return self.fitted.n_nodes_


class Convergence:
    params = (SIZES[1:2] if SMALL else SIZES, [True, False])
    param_names = ("n, depth, M, K", "accelerate")
    unit = "sweeps"

    def track_sweeps(self, size: Size, accelerate: bool) -> int:
        n, depth, M, K = size
        model = SoftBCT(order=K, n_children=M, max_depth=depth, thresholds=THRESHOLDS[M])
        return model.set_params(accelerate=accelerate).fit(series(n)).n_iter_


class Automatic:
    params = ([100] if SMALL else [100, 1000, 10_000], [1, 12])
    param_names = ("n", "season_length")

    def setup(self, n: int, season_length: int) -> None:
        self.model = AutoSoftBCT(season_length, refit_growth=None, n_threads=1).fit(series(n))

    def time_fit(self, n: int, season_length: int) -> None:
        self.model.fit(series(n))

    def peakmem_fit(self, n: int, season_length: int) -> None:
        self.model.fit(series(n))

    def time_update(self, n: int, season_length: int) -> None:
        self.model.update(series(100))

    def time_predict(self, n: int, season_length: int) -> None:
        self.model.predict(12)
