"""The sparse linear equations of a policy's fixed point."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, bicgstab, spilu

from polrisk.util.arrays import Floats

KRYLOV_STEPS = 150
"""Where states mix so slowly that these are too few, the matrix is worth factorising."""

FILL = 20_000_000
"""About the most entries in the factors. Past it they are incomplete, and only precondition."""


class Equations:
    """Solves x = slopes·x + gap. It remembers when iterating was too slow."""

    def __init__(self) -> None:
        self._factorise = False

    def solve(self, slopes: Any, gap: Floats, accuracy: float) -> Floats:
        """To a residual of about `accuracy` × `gap`. The caller checks what it is worth."""
        unit = float(np.abs(gap).max())
        gap = gap / unit
        system = LinearOperator(slopes.shape, lambda x: x - slopes @ x, dtype=np.float64)
        with np.errstate(all="ignore"):
            if not self._factorise:
                x, failed = bicgstab(system, gap, rtol=accuracy, maxiter=KRYLOV_STEPS)
                # The method's own residual can drift from the true one.
                if not failed and np.abs(system @ x - gap).max() < 0.5:
                    return unit * x
                self._factorise = True
            matrix = (sparse.eye_array(len(gap)) - slopes).tocsc()
            fill = min(max(FILL, 10 * matrix.nnz), len(gap) ** 2 * 10) / matrix.nnz
            factors = spilu(matrix, drop_tol=0, fill_factor=fill, diag_pivot_thresh=0)
            guess = LinearOperator(slopes.shape, factors.solve, dtype=np.float64)
            x = factors.solve(gap)
            if np.abs(system @ x - gap).max() > max(accuracy, 1e-14 * np.abs(x).max()):
                x, _ = bicgstab(system, gap, x, rtol=accuracy, maxiter=KRYLOV_STEPS, M=guess)
        return unit * (x if np.isfinite(x).all() else gap)
