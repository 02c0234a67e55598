import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

from softbct._ext import kernels, use_instruction_set
from softbct._recipe.preparing.draft import Draft

os.environ["MPLBACKEND"] = "Agg"
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=int(os.environ.get("SOFTBCT_EXAMPLES", 40)),
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")


@pytest.fixture(params=kernels.supported_instruction_sets())
def each_instruction_set(request):
    before = kernels.instruction_set()
    use_instruction_set(request.param)
    yield
    use_instruction_set(before)


@pytest.fixture(scope="session")
def paper_series():
    folder = os.environ.get("SOFTBCT_PAPER_DATA")
    if not folder:
        pytest.skip("SOFTBCT_PAPER_DATA does not name the folder with the paper's series")
    return lambda name: np.loadtxt(Path(folder) / f"{name}.txt")


@pytest.fixture
def fits(monkeypatch):
    """Gains an entry for each fit or refit of an AutoSoftBCT."""
    calls, finish = [], Draft.finish
    monkeypatch.setattr(Draft, "finish", lambda draft: calls.append(1) or finish(draft))
    return calls
