"""HiGHS, run so that it reports progress and stops when it is told to."""

from __future__ import annotations

import math
import time
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Literal, Self, TypeAlias

import numpy as np

from polrisk.decisions.plans.matrix import Matrix, Numbers
from polrisk.errors import PolriskError, import_extra
from polrisk.util import progress
from polrisk.util.arrays import Floats, Ints

FEASIBILITY = 1e-7
"""By how much HiGHS lets a row miss its bounds."""

Status: TypeAlias = Literal["optimal", "infeasible", "unbounded", "late", "failed"]
"""What is called unbounded may be infeasible too."""

_STATUS: dict[str, Status] = {
    "kOptimal": "optimal",
    "kInfeasible": "infeasible",
    "kUnbounded": "unbounded",
    "kUnboundedOrInfeasible": "unbounded",
    "kTimeLimit": "late",
    "kInterrupt": "late",
}
_OPTIONS = {
    "output_flag": False,
    "small_matrix_value": 1e-12,
    # A rare node's costs reach the objective times its probability.
    "dual_feasibility_tolerance": 1e-10,
    # Devex pricing takes as many iterations on these trees, and each costs less.
    "simplex_dual_edge_weight_strategy": 1,
    "mip_feasibility_tolerance": FEASIBILITY,
    "mip_abs_gap": FEASIBILITY,
}
_ROWWISE, _MINIMIZE = 2, 1


class Runner:
    """Python sees Ctrl-C only in the main thread, and not while HiGHS holds that."""

    def __init__(self, time_limit: float | None) -> None:
        self.highspy = import_extra("highspy", "optimize")
        self.deadline = math.inf if time_limit is None else time.monotonic() + time_limit
        self.activity, self.done = "Solving", 0.0
        self._thread = ThreadPoolExecutor(1)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        """HiGHS may take long to reach its next check of the deadline, so it ends by itself."""
        self.deadline = -math.inf
        self._thread.shutdown(wait=False)

    def run(self, highs: Any) -> None:
        self.report("")
        left = max(self.deadline - time.monotonic(), 0.0)
        highs.setOptionValue("time_limit", highs.getRunTime() + left)
        running = self._thread.submit(highs.run)
        while True:
            try:
                # On Windows a wait without end cannot be interrupted.
                return running.result(0.2)
            except TimeoutError:
                continue

    def report(self, detail: str) -> None:
        progress.report(self.activity + detail, self.done)

    def check(self, event: Any) -> None:
        if time.monotonic() > self.deadline:
            event.interrupt()

    def check_search(self, event: Any) -> None:
        if math.isfinite(gap := event.data_out.mip_gap):
            self.report(f", gap {gap:.2%}")
        self.check(event)


class Model:
    """A linear programme that can be changed, and solved again from where it stopped."""

    def __init__(
        self, runner: Runner, matrix: Matrix, minimised: Ints, weights: Numbers = 1.0
    ) -> None:
        self._runner, self._highs = runner, runner.highspy.Highs()
        self.set(**_OPTIONS)
        self._highs.cbSimplexInterrupt += runner.check
        self._highs.cbIpmInterrupt += runner.check
        self._highs.cbMipInterrupt += runner.check_search
        cost, cells = np.zeros(matrix.columns.count), matrix.sparse()
        cost[minimised] = weights
        sizes = (*cells.shape[::-1], cells.nnz, _ROWWISE, _MINIMIZE, 0.0)
        bounds = (*matrix.columns.arrays(), *matrix.rows.arrays())
        continuous = np.zeros(len(cost), dtype=np.int32)
        arrays = (cells.indptr, cells.indices, cells.data, continuous)
        if self._highs.passModel(*sizes, cost, *bounds, *arrays).name == "kError":
            raise PolriskError(
                "HiGHS does not take the plan, whose largest coefficient is "
                f"{np.abs(cells.data).max():g}. Use units that bring its numbers nearer to 1."
            )

    def set(self, **options: object) -> None:
        for name, value in options.items():
            self._highs.setOptionValue(name, value)

    def run(self) -> Status:
        self._runner.run(self._highs)
        if self._status() == "failed":
            # Numerical trouble often comes of the basis that it started from, or of our options.
            self.set(dual_feasibility_tolerance=FEASIBILITY, simplex_dual_edge_weight_strategy=-1)
            self._highs.clearSolver()
            self._runner.run(self._highs)
        return self._status()

    def values(self) -> Floats:
        return np.array(self._highs.getSolution().col_value)

    def search_bounds(self) -> tuple[float, float]:
        """What a search over whole numbers has proved, and the best that it has found."""
        info = self._highs.getInfo()
        return info.mip_dual_bound, info.objective_function_value

    def bound(self, columns: Ints, low: Numbers, high: Numbers) -> None:
        sides = (np.full(len(columns), side, dtype=np.float64) for side in (low, high))
        self._highs.changeColsBounds(len(columns), columns, *sides)

    def set_integer(self, columns: Ints, integer: bool) -> None:
        kinds = np.full(len(columns), integer, dtype=np.uint8)
        self._highs.changeColsIntegrality(len(columns), columns, kinds)

    def add_rows(self, matrix: Matrix) -> None:
        cells = matrix.sparse(self._highs.getNumCol())
        arrays = (cells.indptr[:-1], cells.indices, cells.data)
        self._highs.addRows(cells.shape[0], *matrix.rows.arrays(), cells.nnz, *arrays)

    def _status(self) -> Status:
        return _STATUS.get(self._highs.getModelStatus().name, "failed")
