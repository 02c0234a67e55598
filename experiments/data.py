"""The six fixed series, which are not distributed with this project."""

import os
from pathlib import Path
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from experiments.paper import SETTINGS

Floats: TypeAlias = NDArray[np.float64]

VARIABLE = "SOFTBCT_PAPER_DATA"
ADVICE = (
    "clone https://github.com/IoannisPapageorgiou/Replication_BCTX and set "
    f"{VARIABLE} to its folder table1/data"
)


def load_series() -> dict[str, Floats]:
    """Each series by name, from the folder that SOFTBCT_PAPER_DATA names."""
    folder = os.environ.get(VARIABLE)
    if not folder:
        raise FileNotFoundError(f"{VARIABLE} is not set; {ADVICE}")
    files = {name: Path(folder, f"{name}.txt") for name in SETTINGS}
    if missing := [file.name for file in files.values() if not file.is_file()]:
        raise FileNotFoundError(f"{VARIABLE}={folder} lacks {', '.join(missing)}; {ADVICE}")
    return {name: np.loadtxt(file) for name, file in files.items()}
