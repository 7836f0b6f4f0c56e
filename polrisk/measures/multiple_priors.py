"""The worst of several transition models."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import reduce
from typing import Any, Self

import numpy as np
import polars as pl

from polrisk.errors import MeasureError, broken_rule
from polrisk.measures.base.generator import Generator
from polrisk.measures.base.measure import Measure, definition
from polrisk.measures.base.nested import DualStep
from polrisk.measures.base.parameters import (
    Parameter,
    Source,
    Varying,
    native,
    parameter,
    per_parent,
)
from polrisk.numerics.failure import StepFailure
from polrisk.numerics.ties import TIE
from polrisk.numerics.tolerances import SLACK
from polrisk.util.arrays import Bools, Column, Floats, name_of, row_dot
from polrisk.util.labels import BY_POSITION, labels_of

_REMEDY = "Subtract the least from each, or a position of zero would have a risk."

_BATCH = 1024
"""Nodes per linear programme. Setting one up costs far more than a node adds to it."""


@dataclass(frozen=True, eq=False, repr=False)
class ListedModels(Measure):
    """Models in columns, each with a penalty."""

    columns: Sequence[Column] = parameter(0, place="model", many=True, kw_only=False)
    penalties: Sequence[Parameter] | None = parameter(0, many=True, default=None, kw_only=False)

    convex = True

    @property
    def coherent(self) -> bool:
        return all(isinstance(cost, float) and cost == 0 for cost in self._costs)

    @property
    def _costs(self) -> Sequence[Any]:
        return (0.0,) * len(self.columns) if self.penalties is None else self.penalties

    @property
    def _rule(self) -> str:
        return f"The least of the penalties of {type(self).__name__} must be 0"

    def __post_init__(self) -> None:
        labels = labels_of(self.penalties)
        super().__post_init__()
        names = list(map(name_of, self.columns))
        if labels is not None and labels.inferred_type == "string" and list(labels) != names:
            if sorted(labels) != sorted(set(names)):
                raise MeasureError(
                    f"The penalties are labelled {list(labels)}, and the models are {names}. "
                    f"Label them alike, or {BY_POSITION}."
                )
            by_name = dict(zip(labels, self._costs, strict=True))
            object.__setattr__(self, "penalties", tuple(by_name[name] for name in names))
        if len(self._costs) != len(self.columns):
            raise MeasureError(
                f"{type(self).__name__} needs one penalty for each of its {len(self.columns)} "
                f"models, and has {len(self._costs)}."
            )
        if all(isinstance(cost, float) and cost > 0 for cost in self._costs):
            raise MeasureError(f"{self._rule}, not {min(self._costs):g}. {_REMEDY}")

    def _resolved(self, source: Source, where: Bools | None = None) -> Self:
        resolved = super()._resolved(source, where)
        costs = [cost.values if isinstance(cost, Varying) else cost for cost in resolved._costs]
        off = reduce(np.minimum, costs) > 0
        if not np.any(off):
            return resolved
        if len(rows := np.flatnonzero(off & source.needed("parent", where))):
            labels = source.labels(rows)
            raise MeasureError(broken_rule(self._rule, len(rows), labels, _REMEDY, "node"))
        spoilt = Varying(np.where(off, np.nan, costs[0]))
        return resolved._changed(penalties=(spoilt, *resolved._costs[1:]))


@definition
class MultiplePriors(ListedModels, Generator):
    """The greatest expected loss under the listed models, each less its penalty.

    Each column holds a model's probabilities, in any reading that `prob` allows. `penalties` has
    an entry per model, in the value's unit, and the least must be 0. The model is chosen afresh at
    each node, which is what makes the measure time-consistent. Tied models are averaged.

    >>> book = pl.DataFrame({"cost": [5, 4, 6, 2], "base": [1, 2, 3, 4], "stress": [1, 1, 2, 0]})
    >>> priors = pr.MultiplePriors(["base", "stress"], penalties=[0, 0.5])
    >>> book.select(priors.agg("cost", "base", loss=True)).item()
    4.75
    """

    _passes_constants = True

    def kernel(self, loss: Floats, prob: Floats) -> Floats:
        return reduce(np.maximum, self._results(loss))

    def aggregation(self, loss: pl.Expr, prob: pl.Expr) -> pl.Expr:
        pairs = zip(self.columns, self._costs, strict=True)
        return pl.max_horizontal((native(q) * loss).sum() - native(cost) for q, cost in pairs)

    def worst_model(self, loss: Floats, prob: Floats) -> Floats:
        return self._dual(loss, prob).q

    def penalty(self, q: Floats, prob: Floats) -> Floats:
        costs = np.column_stack([np.broadcast_to(cost, len(q)) for cost in self._costs])
        return cheapest_blend([per_parent(column) for column in self.columns], costs, q)

    def _results(self, loss: Floats) -> list[Floats]:
        pairs = zip(self.columns, self._costs, strict=True)
        return [row_dot(per_parent(model), loss) - cost for model, cost in pairs]

    def _dual(self, loss: Floats, prob: Floats) -> DualStep:
        results, models = self._results(loss), [per_parent(column) for column in self.columns]
        risk, size = reduce(np.maximum, results), np.abs(loss)
        q, penalty, count = np.zeros_like(loss), np.zeros(len(loss)), np.zeros(len(loss))
        for result, model, cost in zip(results, models, self._costs, strict=True):
            tied = result >= risk - TIE * row_dot(model, size)
            q += model * tied[:, None]
            penalty += cost * tied
            count += tied
        return DualStep(risk, q / count[:, None], penalty / count)

    def _for_one_group(self, live: pl.Expr, checks: list[pl.Expr]) -> Self:
        bound = super()._for_one_group(live, checks)
        checks.append(pl.min_horizontal(map(native, bound._costs)) == 0)
        return bound


def cheapest_blend(listed: Sequence[Floats], costs: Floats, q: Floats) -> Floats:
    """For each row, the least cost of a blend of the models that equals q; `inf` if none does."""
    models = np.stack(listed, axis=2)
    # Relative to its greatest probability, a rare child counts as much as any other.
    unit = np.maximum(models.max(axis=2), 1e-100)
    models, q = models / unit[:, :, None], q / unit
    blend = np.einsum("ikj,ij->ik", np.linalg.pinv(models), q)
    misfit = np.abs(np.einsum("ijk,ik->ij", models, np.maximum(blend, 0)) - q).max(axis=1)
    fits, unique = misfit <= SLACK, np.linalg.matrix_rank(models, rtol=1e-5) == costs.shape[1]
    penalty = np.where(fits, row_dot(np.maximum(blend, 0), costs), np.inf)
    settled = np.where(fits, unique | (penalty == 0), unique & (misfit > 1e-3))
    unsettled = np.flatnonzero(~settled)
    for start in range(0, len(unsettled), _BATCH):
        rows = unsettled[start : start + _BATCH]
        penalty[rows] = _by_solver(models[rows], costs[rows], q[rows])
    if np.isnan(penalty).any():
        raise StepFailure(
            "The search for the cheapest blend of the priors did not converge",
            np.isnan(penalty),
            "Leave out priors that are almost the same as others.",
        )
    return penalty


def _by_solver(models: Floats, costs: Floats, q: Floats) -> Floats:
    """For nodes × children × models. NaN where the solver fails."""
    from scipy.optimize import nnls

    blend = np.full(costs.shape, np.nan)
    for row in range(len(q)):
        with suppress(RuntimeError):
            blend[row] = nnls(models[row], q[row], maxiter=100 * costs.shape[1])[0]
    nearest = np.einsum("ijk,ik->ij", models, blend)
    penalty = np.where(np.abs(nearest - q).max(axis=1) > SLACK, np.inf, row_dot(blend, costs))
    if (paid := np.isfinite(penalty) & (penalty > 0)).any():
        penalty[paid] = _least_cost(models[paid], costs[paid], nearest[paid])
    return penalty


def _least_cost(models: Floats, costs: Floats, q: Floats) -> Floats:
    from scipy.optimize import linprog
    from scipy.sparse import block_diag

    tight = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
    scaled = (costs / costs.max(axis=1, keepdims=True)).ravel()
    found = linprog(scaled, A_eq=block_diag(list(models)), b_eq=q.ravel(), options=tight)
    if found.success:
        return row_dot(np.maximum(found.x, 0).reshape(costs.shape), costs)
    if len(q) == 1:
        return np.array([np.nan])
    halves = slice(len(q) // 2), slice(len(q) // 2, None)
    return np.concatenate([_least_cost(models[half], costs[half], q[half]) for half in halves])
