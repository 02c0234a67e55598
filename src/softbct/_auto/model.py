from softbct._estimator import Forecaster, Fitted
from softbct._auto.recipe import Recipe
from softbct._auto.members import fit_ensemble
class AutoSoftBCT(Forecaster):
    _recipe = Recipe(x={})
    def __init__(self, season_length=1, *, n_threads=None):
        super().__init__(); self.season_length=season_length; self.n_threads=n_threads
    def _fit(self, rows, exogenous, progress):
        return Fitted(fit_ensemble(rows, ["y", *exogenous.names], self.season_length, self._recipe, 1), {}, exogenous)
    def _headline(self): return "Auto"
    def _check_facts(self): pass
