"""The matrices that the equations take, and how a series becomes them."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.intp]


@dataclass(frozen=True)
class Data:
    """One row per time step."""

    x: Array
    """The targets, (n,)."""
    XA: Array
    """The leaves' regressors, (n, p)."""
    XL: Array
    """The gates' features at each depth, with the leading 1, (D, n, J + 1)."""
    Z: Array
    """The value that a hard split compares with its thresholds at each depth, (D, n)."""

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, rows: int | slice | Indices) -> "Data":
        """Some of the rows. An integer gives data of length 1."""
        if isinstance(rows, int):
            rows = np.array([rows])
        return Data(self.x[rows], self.XA[rows], self.XL[:, rows], self.Z[:, rows])


@dataclass(frozen=True)
class Lags:
    """Which past values the leaves and the gates see."""

    K: int
    D: int
    J: int | None = None
    """The number of lags open to the gates; None is D."""
    gate: Literal["lag", "full"] = "lag"
    """One lag per depth (Remark 3), or all J at every depth (eq. 3)."""
    intercept: bool = True
    exog_in_gates: bool = False

    @property
    def split_lags(self) -> list[int]:
        """The lag of the hard split, and of the one-lag gate, at each depth."""
        return [d % self._J + 1 for d in range(self.D)]

    @property
    def context(self) -> int:
        """How many values at the start of a series are context only."""
        gate_lags = [self._J] if self.gate == "full" and self.D > 0 else self.split_lags
        return max([self.K, *gate_lags])

    @property
    def _J(self) -> int:
        return self.D if self.J is None else self.J

    def data(self, y: ArrayLike, X: ArrayLike | None = None) -> Data:
        """The rows of a series after its context. Row t of X goes with y[t]."""
        y = np.asarray(y, dtype=float)
        t = np.arange(self.context, len(y))
        past = y[t[:, None] - np.arange(1, self.context + 1)]
        return self.rows(y[t], past, exogenous(X, len(y))[t])

    def next_row(self, y: ArrayLike, X_next: ArrayLike | None = None) -> Data:
        """The row of the value that follows y. Its target is NaN."""
        past = np.asarray(y, dtype=float)[::-1][None, : self.context]
        return self.rows(np.array([np.nan]), past, exogenous(X_next, 1))

    def rows(self, x: Array, past: Array, X: Array) -> Data:
        """Rows from their targets, their lags (column j is lag j + 1) and exogenous columns."""
        ones = np.ones((len(x), 1))
        XA = np.hstack([ones[:, : int(self.intercept)], past[:, : self.K], X])
        X_gate = X if self.exog_in_gates else X[:, :0]
        width = self._J if self.gate == "full" else 1
        XL = np.empty((self.D, len(x), 1 + width + X_gate.shape[1]))
        Z = np.empty((self.D, len(x)))
        for d, lag in enumerate(self.split_lags):
            first = 0 if self.gate == "full" else lag - 1
            XL[d] = np.hstack([ones, past[:, first : first + width], X_gate])
            Z[d] = past[:, lag - 1]
        return Data(x, XA, XL, Z)

    def eta(self, h: ArrayLike, C: float, n_exog: int = 0) -> Array:
        """η per depth, (D, M, J + 1), with its slope on the lag of that depth's hard split."""
        lines = eta_from_thresholds(h, C)
        width = self._J if self.gate == "full" else 1
        eta = np.zeros((self.D, len(lines), 1 + width + n_exog * self.exog_in_gates))
        for d, lag in enumerate(self.split_lags):
            eta[d][:, [0, lag if self.gate == "full" else 1]] = lines
        return eta


def exogenous(X: ArrayLike | None, n: int) -> Array:
    """X as a matrix of n rows; None has no columns."""
    return np.empty((n, 0)) if X is None else np.asarray(X, dtype=float).reshape(n, -1)


def eta_from_thresholds(h: ArrayLike, C: float) -> Array:
    """Experiment 1: rows η_m = (intercept, slope) such that gates m and m + 1 cross at h_m.

    The paper prints the intercept η_{m,1} as the last term; the crossing needs the slope η_{m,2}.
    """
    h = np.atleast_1d(np.asarray(h, dtype=float))
    M = len(h) + 1
    eta = np.zeros((M, 2))
    for m in reversed(range(M - 1)):
        eta[m, 1] = -C * (M - 1 - m)
        eta[m, 0] = eta[m + 1, 0] + h[m] * (eta[m + 1, 1] - eta[m, 1])
    return eta
