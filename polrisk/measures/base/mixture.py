"""Weighted sums of measures."""

from __future__ import annotations

import operator
from collections.abc import Iterator, Sequence
from functools import reduce
from typing import Any, Self

import numpy as np
import polars as pl

from polrisk.errors import MeasureError, broken_rule
from polrisk.measures.base.generator import Combination
from polrisk.measures.base.measure import definition, spelled
from polrisk.measures.base.nested import (
    DualStep,
    Nested,
    excluded,
    numerical_penalty,
    penalty_of_part,
    require_nested,
)
from polrisk.measures.base.parameters import (
    Parameter,
    Rule,
    Source,
    Varying,
    native,
    parameter,
    per_cell,
    per_parent,
)
from polrisk.numerics.choquet import outside_core
from polrisk.numerics.failure import within
from polrisk.numerics.tolerances import SLACK
from polrisk.util.arrays import Bools, Floats, as_expr

WEIGHT_TOLERANCE = 1e-9
_REMEDY = "Scale them, as in 0.7 * a + 0.3 * b."


@definition
class Mixture(Combination):
    """A weighted sum of measures, written `0.7 * a + 0.3 * b`. The weights must sum to 1.

    >>> blend = 0.75 * pr.Expectation() + 0.25 * pr.AVaR(tail=0.5)
    >>> round(blend.of([5, 4, 6, 2], [0.1, 0.2, 0.3, 0.4], loss=True), 9)
    4.275
    """

    measures: Sequence[Nested]
    weights: Sequence[Parameter] = parameter(0, many=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.measures, list | tuple) or len(self.measures) != len(self.weights):
            raise MeasureError("A mixture needs a list of measures, and one weight for each.")
        parts = tuple(require_nested(measure, "A mixture") for measure in self.measures)
        object.__setattr__(self, "measures", parts)

    @staticmethod
    def _weighted(weight: Parameter, measure: Nested) -> Mixture:
        """`weight * measure`."""
        factor = Rule(0).checked(weight, "A mixture's weight")
        terms = _terms(measure)
        return Mixture(terms.measures, weights=[_product(factor, w) for w in terms.weights])

    @staticmethod
    def _summed(first: Nested, second: Nested) -> Mixture:
        """`first + second`."""
        left, right = _terms(first), _terms(second)
        return Mixture([*left.measures, *right.measures], weights=[*left.weights, *right.weights])

    def __repr__(self) -> str:
        return " + ".join(f"{spelled(weight)} * {part!r}" for weight, part in self._pairs())

    def penalty(self, q: Floats, prob: Floats) -> Floats:
        return _penalty(self, q, prob)

    def _distortion(self, mass: Floats) -> Floats | None:
        total = np.zeros(mass.shape)
        for weight, part in self._pairs():
            if not part._is_built_in or (term := part._distortion(mass)) is None:
                return None
            total += per_cell(weight) * term
        return total

    def _pairs(self) -> Iterator[tuple[Parameter, Nested]]:
        return zip(self.weights, self.measures, strict=True)

    def _parts(self) -> Iterator[Nested]:
        return iter(self.measures)

    def _resolved(self, source: Source, where: Bools | None = None) -> Self:
        resolved = super()._resolved(source, where)
        total = sum(w.values if isinstance(w, Varying) else w for w in resolved.weights)  # type: ignore[misc]
        if np.ndim(total) == 0:
            self._check_total(total)
            return resolved
        off = np.abs(total - 1) > WEIGHT_TOLERANCE
        if len(rows := np.flatnonzero(off & source.needed("parent", where))):
            rule = f"The weights of {self!r} do not sum to 1"
            raise MeasureError(broken_rule(rule, len(rows), source.labels(rows), _REMEDY))
        if not off.any():
            return resolved
        first, *others = resolved.weights
        spoilt = np.where(off, np.nan, first.values if isinstance(first, Varying) else first)  # type: ignore[arg-type]
        return resolved._changed(weights=(Varying(spoilt), *others))

    def _for_one_group(self, live: pl.Expr, checks: list[pl.Expr]) -> Self:
        bound = super()._for_one_group(live, checks)
        if all(isinstance(weight, float) for weight in bound.weights):
            self._check_total(sum(bound.weights))  # type: ignore[arg-type]
        total = reduce(operator.add, map(native, bound.weights))
        checks.append((total - 1).abs() <= WEIGHT_TOLERANCE)
        return bound

    def _check_total(self, total: float) -> None:
        if abs(total - 1) > WEIGHT_TOLERANCE:
            raise MeasureError(f"The weights of {self!r} sum to {total:.10g}, not 1. {_REMEDY}")

    def _step(self, own: Floats | None, loss: Floats, prob: Floats) -> Floats:
        terms = (per_parent(w) * part._step(own, loss, prob) for w, part in self._pairs())
        return reduce(operator.add, terms)

    def _native_step(self, own: pl.Expr | None, loss: pl.Expr, prob: pl.Expr) -> pl.Expr:
        terms = (native(w) * part._native_step(own, loss, prob) for w, part in self._pairs())
        return reduce(operator.add, terms)

    def _dual_step(self, own: Floats | None, loss: Floats, prob: Floats) -> DualStep:
        # The parts' own worst models are the split that attains the inf-convolution.
        steps = [(w, part._dual_step(own, loss, prob)) for w, part in self._pairs()]
        return DualStep(
            reduce(operator.add, (per_parent(w) * step.risk for w, step in steps)),
            reduce(operator.add, (per_cell(w) * step.q for w, step in steps)),
            reduce(operator.add, (per_parent(w) * step.penalty for w, step in steps)),
        )


def _terms(measure: Nested) -> Mixture:
    return measure if isinstance(measure, Mixture) else Mixture([measure], weights=[1])


def _product(left: Any, right: Any) -> Parameter:
    if isinstance(right, float) and right == 1:
        return left
    columns = [isinstance(side, str | pl.Expr) for side in (left, right)]
    lengths = {len(side) for side in (left, right) if isinstance(side, tuple)}
    if len(lengths) + any(columns) > 1:
        raise MeasureError(
            "A weight by stage can only be multiplied by a number, or by a list of the same length."
        )
    if any(columns):
        return as_expr(left) * as_expr(right)
    return np.multiply(left, right).tolist()


def _penalty(mixture: Mixture, q: Floats, prob: Floats) -> Floats:
    """The least weighted sum of the parts' penalties over all ways to split q among them."""
    weights = np.column_stack([np.broadcast_to(per_parent(w), len(q)) for w in mixture.weights])
    present = weights > 0
    if (present == present[0]).all():
        return _of_present_parts(mixture, weights, q, prob)
    penalty = np.empty(len(q))
    for pattern in np.unique(present, axis=0):
        rows = np.flatnonzero((present == pattern).all(axis=1))
        with within(rows):
            bound = mixture._on_rows(rows)
            penalty[rows] = _of_present_parts(bound, weights[rows], q[rows], prob[rows])
    return penalty


def _of_present_parts(mixture: Mixture, weights: Floats, q: Floats, prob: Floats) -> Floats:
    """For rows in which the same parts have a positive weight."""
    kept = np.flatnonzero(weights[0] > 0).tolist()
    parts, weights = [mixture.measures[place] for place in kept], weights[:, kept]
    weights = weights / weights.sum(axis=1, keepdims=True)
    present = mixture._changed(measures=tuple(parts), weights=tuple(weights.T))
    if mixture._reads_path and not present._reads_path:
        return penalty_of_part(present, True, q, prob)
    if len(parts) == 1:
        return parts[0].penalty(q, prob)
    if present._distortion(prob[:, :1]) is not None:
        g: Any = present._distortion
        return excluded(outside_core(q, prob, g))
    is_mean = np.array([part._is_built_in and part._is_mean for part in parts])
    first, *others = (part for part, mean in zip(parts, is_mean, strict=True) if not mean)
    if not all(first._same_step(other) for other in others):
        return numerical_penalty(present, q, prob)
    # The mean can only take p, and by convexity equal parts do best to take equal models.
    weight = weights[:, ~is_mean].sum(axis=1, keepdims=True)
    rest = q - weights[:, is_mean].sum(axis=1, keepdims=True) * prob
    short = (rest < -SLACK * prob).any(axis=1)
    rest = np.where(short[:, None], prob, np.maximum(rest, 0) / weight)
    if not present._reads_path:
        rest /= rest.sum(axis=1, keepdims=True)
    return np.where(short, np.inf, weight[:, 0] * first.penalty(rest, prob))
