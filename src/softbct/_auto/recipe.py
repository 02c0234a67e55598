"""The ingredients of `AutoSoftBCT`. The accuracy benchmark's ablation switches them off in turn."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Recipe:
    anchors: tuple[str, ...] = ("mean", "level", "last value")
    gate_sets: tuple[str, ...] = ("lags", "errors", "spread")
    seasonal: bool = True
    averages: tuple[float, ...] = (0.8, 0.95)
    running_scale: bool = True
    depth: int = 3
    split_prob: float = 0.4
    strength: float = 15.0
    shape: float = 2.0
    rate: float = 1.5
    steepness: float = 4.0
    gate_precision: float = 0.3
    max_sweeps: int = 12
    tol: float = 1e-4
    sharpness: float = 2.0
    score_rate: float = 0.1
    memory: float = 0.98
    x: dict = None
