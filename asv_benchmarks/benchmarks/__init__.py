"""The asv suite."""

import sys
from pathlib import Path

# asv drops PYTHONPATH, and the suite needs `reference` and the rest of `asv_benchmarks`.
sys.path.insert(0, str(Path(__file__).parents[2]))
