"""The speed ratios of docs/performance.md, and a small part of the accuracy benchmark."""

from asv_benchmarks.accuracy import model_scores, series
from asv_benchmarks.speed.targets import FIGURES
from asv_benchmarks.workloads import SMALL


class Speed:
    params = (list(FIGURES),)
    param_names = ("figure",)
    timeout = 600
    unit = "cost"

    def track_figure(self, name: str) -> float:
        """asv takes a rise for a regression, so a speed-up is tracked as its inverse."""
        figure = FIGURES[name]
        higher_is_better = figure.against.startswith("times") or name == "peak"
        return 1 / figure.measure() if higher_is_better else figure.measure()


class Accuracy:
    params = ["lynx", "sunspot_year", "us_tbill", "nottingham_temp"][: 1 if SMALL else None]
    param_names = ("series",)
    unit = "score"

    def setup(self, name: str) -> None:
        self.series = next(each for each in series.panel() if each.name == name)

    def track_crps(self, name: str) -> float:
        return model_scores.one_step_scores(model_scores.auto_model, self.series).crps

    def track_twelve_step_crps(self, name: str) -> float:
        return model_scores.horizon_crps(model_scores.auto_model, self.series)
