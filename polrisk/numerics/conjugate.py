"""The conjugate of a step, sup over L of q·L − risk(L).

Every loss tried gives a lower bound. Its worst-case model has a known penalty, so a blend of such
models that equals q gives an upper bound. The search ends when the two meet.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from polrisk.numerics.conjugate_search import Descent
from polrisk.numerics.failure import StepFailure, within
from polrisk.numerics.finite_differences import RowFunction, gradient
from polrisk.numerics.tolerances import SLACK
from polrisk.util.arrays import Bools, Floats, Ints, row_dot

MAX_CHILDREN = 100
"""The work grows with about the fourth power of the number of children."""

UNBOUNDED = 1e18
"""A gain that still grows in proportion at losses of this size is taken to be infinite."""

SLOPE_SLACK = 2e-8
"""Takes the place of SLACK where models are themselves found numerically."""

BATCH = 1024
"""Rows whose cuts are held at once."""


class Step(NamedTuple):
    """A convex step as functions of some rows of a block, and a vector of losses for each."""

    name: str
    risk: RowFunction
    dual: Callable[[Ints, Floats], tuple[Floats, Floats, Floats]] | None
    """The risk, a worst-case model and its penalty. Without it, they come from slopes."""
    coherent: bool
    reads_path: bool
    """Then the vector ends with the node's own loss, and models may lose mass."""


def conjugate(step: Step, q: Floats, prob: Floats) -> Floats:
    """The minimal penalty of each row of `q`, or `inf`."""
    if q.shape[1] > MAX_CHILDREN:
        raise StepFailure(
            f"The penalty of this {step.name} has no closed form, and is found numerically for "
            f"at most {MAX_CHILDREN} children",
            np.arange(len(q)),
            "`dual` gives the penalty of the worst-case model for any number.",
        )
    penalty = np.empty(len(q))
    for start in range(0, len(q), BATCH):
        rows = np.arange(start, min(start + BATCH, len(q)))
        with np.errstate(all="ignore"):
            penalty[rows] = _conjugate(_Oracle(step, rows), q[rows], prob[rows])
    if np.isnan(penalty).any():
        raise StepFailure(
            f"The search for the penalty of this {step.name} did not converge",
            np.isnan(penalty),
            "If the measure is your own, test it with pr.check_axioms, keep its kernel from "
            "overflowing, or give it a method penalty(self, q, prob).",
        )
    return penalty


class _Answer(NamedTuple):
    risk: Floats
    q: Floats
    penalty: Floats


class _Oracle:
    """A step on one `batch` of its block's rows."""

    def __init__(self, step: Step, batch: Ints) -> None:
        self.step, self._batch = step, batch
        self._rng = np.random.default_rng(0)

    def completed(self, q: Floats) -> Floats:
        if self.step.reads_path:
            q = np.column_stack([q, np.maximum(1 - q.sum(axis=1), 0)])
        return q / q.sum(axis=1, keepdims=True)

    def risk(self, rows: Ints, points: Floats) -> Floats:
        with within(self._batch[rows]):
            return self.step.risk(self._batch[rows], points)

    def ask(self, rows: Ints, points: Floats) -> _Answer:
        """The risk at each point, and a model that is worst there or close by."""
        if self.step.dual is not None:
            with within(self._batch[rows]):
                risk, q, penalty = self.step.dual(self._batch[rows], points)
            return _Answer(risk, self.completed(q), penalty)
        spread = np.ptp(points, axis=1)
        reach, near = np.maximum(spread, 1), points.copy()
        value, q, error = gradient(self.risk, rows, points, reach)
        risk = value.copy()
        for jitter in (3e-6, 1e-5, 1e-4, 1e-3, 1e-2, 1e-1):
            if len(kinked := np.flatnonzero(error > SLOPE_SLACK)):
                offset = jitter * np.where(spread > 0, spread, 1)[kinked]
                noise = self._rng.uniform(-1, 1, (len(kinked), points.shape[1]))
                near[kinked] = points[kinked] + offset[:, None] * noise
                again = gradient(self.risk, rows[kinked], near[kinked], offset)
                value[kinked], q[kinked], error[kinked] = again
        return _Answer(risk, q, np.where(error > SLOPE_SLACK, np.nan, row_dot(q, near) - value))


def _conjugate(oracle: _Oracle, q: Floats, prob: Floats) -> Floats:
    """NaN where the search does not end."""
    target, coherent = oracle.completed(q), oracle.step.coherent
    count, width = target.shape
    # In these units a smooth risk curves about equally in all directions.
    unit = np.sqrt(np.maximum((target + oracle.completed(prob)) / 2, 1e-4))
    slack = SLOPE_SLACK if oracle.step.dual is None else SLACK
    descents = [Descent(width, slack, coherent) for _ in range(count)]
    searches = [descent.run() for descent in descents]
    trials = np.array([next(search) for search in searches])
    penalty, going = np.full(count, np.nan), np.ones(count, dtype=np.bool_)

    def as_losses(rows: Ints, points: Floats) -> Floats:
        losses = points / unit[rows]
        return losses - losses.max(axis=1, keepdims=True)

    def grow_without_bound(rows: Ints) -> Bools:
        if coherent:
            return np.array([descents[row].centre.any() for row in rows])
        centres = np.array([descents[row].centre for row in rows])
        size = np.maximum(np.linalg.norm(centres, axis=1, keepdims=True), 1e-100)
        far = as_losses(rows, centres / size * UNBOUNDED)
        try:
            gain = row_dot(target[rows], far) - oracle.risk(rows, far)
        except StepFailure:
            return np.zeros(len(rows), dtype=np.bool_)
        return np.isfinite(gain) & (gain > slack * UNBOUNDED)

    for turn in range(600 + 120 * width):
        rows = np.flatnonzero(going)
        losses = as_losses(rows, trials[rows])
        answer = oracle.ask(rows, losses)
        gains = row_dot(target[rows], losses) - answer.risk
        normals = (answer.q - target[rows]) / unit[rows]
        for row, gain, normal, cost in zip(rows, gains, normals, answer.penalty, strict=True):
            try:
                trials[row] = searches[row].send((gain, normal, cost))
            except StopIteration as stop:
                penalty[row], going[row] = stop.value, False
        if len(due := rows if coherent or turn % 4 == 3 else rows[~going[rows]]):
            outside = due[grow_without_bound(due)]
            penalty[outside], going[outside] = np.inf, False
        if not going.any():
            break
    return penalty
