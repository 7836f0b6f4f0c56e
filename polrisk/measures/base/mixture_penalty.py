"""The penalty of a mixture, in closed form where there is one."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from polrisk.measures.avar import AVaR
from polrisk.measures.base.mixture import Mixture
from polrisk.measures.base.nested import Nested, excluded, penalty_of_part
from polrisk.measures.base.parameters import per_cell, per_parent
from polrisk.measures.entropic import Entropic
from polrisk.measures.expectation import Expectation
from polrisk.measures.mean_avar import MeanAVaR
from polrisk.measures.worst_case import WorstCase
from polrisk.numerics.choquet import outside_core
from polrisk.numerics.conjugate import numerical_penalty
from polrisk.numerics.failure import within
from polrisk.numerics.tolerances import SLACK
from polrisk.util.arrays import Floats


def mixture_penalty(mixture: Mixture, q: Floats, prob: Floats) -> Floats:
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
    if _distorted(present, prob[:, :1]) is not None:
        g: Any = partial(_distorted, present)
        return excluded(outside_core(q, prob, g))
    is_mean = np.array([type(part) is Expectation for part in parts])
    first, *others = (part for part, mean in zip(parts, is_mean, strict=True) if not mean)
    if not all(_same(first, other) for other in others):
        return numerical_penalty(present, q, prob)
    # The mean can only take p, and by convexity equal parts do best to take equal models.
    weight = weights[:, ~is_mean].sum(axis=1, keepdims=True)
    rest = q - weights[:, is_mean].sum(axis=1, keepdims=True) * prob
    short = (rest < -SLACK * prob).any(axis=1)
    rest = np.where(short[:, None], prob, np.maximum(rest, 0) / weight)
    if not present._reads_path:
        rest /= rest.sum(axis=1, keepdims=True)
    return np.where(short, np.inf, weight[:, 0] * first.penalty(rest, prob))


def _distorted(measure: Any, mass: Floats) -> Floats | None:
    """g(mass), if the measure is the Choquet integral under a concave g."""
    kind = type(measure)
    if kind is Expectation:
        return mass
    if kind is AVaR:
        return mass / np.maximum(per_cell(measure.tail), mass)
    if kind is WorstCase and measure.allowance is None:
        return np.ones(mass.shape)
    if kind is MeanAVaR:
        return _distorted(measure._as_mixture(), mass)
    if kind is Mixture:
        total = np.zeros(mass.shape)
        for weight, part in measure._pairs():
            if (term := _distorted(part, mass)) is None:
                return None
            total += per_cell(weight) * term
        return total
    return measure._distort(mass) if hasattr(measure, "_distort") and measure.convex else None


def _same(first: Nested, second: Nested) -> bool:
    if type(first) is Entropic and type(second) is Entropic:
        return bool((per_parent(first.aversion) == per_parent(second.aversion)).all())
    return first is second
