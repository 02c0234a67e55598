"""The forest on its own."""

import numpy as np

from asv_benchmarks.workloads import sized

try:
    from softbct._base.stages import finish
    from softbct._forest.fitting import Growth, Rows, fit_forest

    HAS_FOREST = True
except ImportError:
    HAS_FOREST = False


class Forest:
    """On the first test function of Friedman (1991), with five useless features."""

    def setup(self) -> None:
        if not HAS_FOREST:
            raise NotImplementedError("an earlier release has no forest")  # asv then skips it
        rng, n = np.random.default_rng(0), sized(10_000, 300)
        self.X = X = rng.uniform(size=(2 * n, 10))
        self.truth = 10 * np.sin(np.pi * X[:, 0] * X[:, 1]) + 20 * (X[:, 2] - 0.5) ** 2
        self.truth += 10 * X[:, 3] + 5 * X[:, 4] - 14
        y = self.truth[:n] + rng.normal(size=n)
        self.rows = Rows(X[:n], y, np.ones(n), np.arange(n) % 3)
        self.forest = finish(fit_forest(self.rows, Growth()))[0]

    def time_fit(self) -> None:
        finish(fit_forest(self.rows, Growth()))

    def time_predict(self) -> None:
        self.forest.predict(self.X)

    def time_learn(self) -> None:
        self.forest.learn(*self.rows[:3])

    def track_error_on_new_rows(self) -> float:
        return float(np.std((self.forest.predict(self.X) - self.truth)[len(self.rows.targets) :]))
