"""The peers' scores on disk, since computing them takes minutes."""

import ast
import hashlib
import json
import os
from collections.abc import Callable, Sequence
from functools import cache
from importlib.metadata import version
from pathlib import Path

from .series import Array

_HERE = Path(__file__).resolve().parent
FOLDER = _HERE.parents[1] / "build" / "accuracy"

_PACKAGES = ("numpy", "scipy", "statsforecast", "arch")
_MODULES = ("peers.py", "peer_scores.py", "protocol.py")

Figures = dict[str, float]


def cached(
    label: str, data: Sequence[Array], compute: Callable[[], Figures], *, fresh: bool
) -> Figures:
    """The result of `compute`, reused until the data, a package's version or the code changes."""
    digest = hashlib.sha256(_environment().encode())
    for array in data:
        digest.update(f"{array.shape}".encode() + array.tobytes())
    path = FOLDER / f"{label}-{digest.hexdigest()[:16]}.json"
    if path.exists() and not fresh:
        return dict(json.loads(path.read_text()))
    figures = compute()
    FOLDER.mkdir(parents=True, exist_ok=True)
    # An interrupted run must not leave half a file under the final name.
    partial = path.with_suffix(f".{os.getpid()}.tmp")
    partial.write_text(json.dumps(figures, indent=1))
    partial.replace(path)
    return figures


@cache
def _environment() -> str:
    """What the scores depend on besides the data. Layout and comments of the code do not count."""
    code = [ast.unparse(ast.parse((_HERE / name).read_bytes())) for name in _MODULES]
    return "\n".join([*map(version, _PACKAGES), *code])
