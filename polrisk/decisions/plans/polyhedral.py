"""A measure's step as part of a linear programme.

Each function takes a measure that is bound to a block. It gives terms that are at least the step's
risk, and that equal it at their least.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from polrisk.decisions.plans.matrix import Matrix, Numbers, Terms, times
from polrisk.measures.avar import AVaR
from polrisk.measures.base.mixture import Mixture
from polrisk.measures.base.nested import Nested
from polrisk.measures.base.parameters import per_cell, per_parent
from polrisk.measures.by_column import ByColumn
from polrisk.measures.by_stage import ByStage
from polrisk.measures.cost_of_capital import CostOfCapital
from polrisk.measures.expectation import Expectation
from polrisk.measures.expectile import Expectile
from polrisk.measures.mean_avar import MeanAVaR
from polrisk.measures.mean_semideviation import MeanSemideviation
from polrisk.measures.multiple_priors import MultiplePriors
from polrisk.measures.path.averages import TimeAverage, WeightedAverage
from polrisk.measures.path.worst_stopping import WorstStopping
from polrisk.measures.probability_bounds import ProbabilityBounds
from polrisk.measures.total_variation import TotalVariation
from polrisk.measures.wasserstein import Wasserstein
from polrisk.measures.worst_case import WorstCase
from polrisk.util.arrays import Bools, Floats, Ints
from polrisk.util.blocks import Block

FEW = 32
"""Up to this many children, Wasserstein gets a row for each pair of them."""


class Curved(NamedTuple):
    """Steps with no linear form. Their `risk` has a column each, for cuts to bound from below."""

    measure: Nested
    steps: Steps
    risk: Ints


@dataclass(frozen=True, eq=False)
class Steps:
    """A block's steps, and where to write them. What belongs to a parent is parents × 1."""

    matrix: Matrix
    curved: list[Curved]
    unit: float
    """Of money, in the matrix."""
    block: Block
    children: Ints
    """The columns of the children's risks."""
    discount: Floats

    @property
    def prob(self) -> Floats:
        return self.block.prob

    def subset(self, keep: Bools) -> Steps:
        block = self.block.subset(keep)
        return replace(
            self, block=block, children=self.children[keep], discount=self.discount[keep]
        )

    def loss(self, weights: Numbers = 1.0) -> Terms:
        return [(self.children, self.discount * weights)]

    def new(self, low: float = -np.inf) -> Ints:
        """A column for each parent."""
        return self.matrix.columns.add(self.discount.shape, low)

    def at_least(self, columns: Ints, terms: Terms, less: Numbers = 0.0) -> None:
        """Require columns ≥ terms − less, with a row for each of the columns."""
        self.matrix.require(columns.shape, [(columns, 1.0), *times(-1.0, terms)], -less / self.unit)

    def excess(self, level: Ints) -> Ints:
        """Columns for each child's (loss − level)₊."""
        excess = self.matrix.columns.add(self.prob.shape, 0.0)
        self.at_least(excess, [*self.loss(), (level, -1.0)])
        return excess


def write_step(measure: Nested, steps: Steps) -> Terms:
    # The exact type, as a user's subclass may have changed the step.
    return _WRITERS.get(type(measure), _by_cuts)(measure, steps)


def write_defined_step(measure: Nested, steps: Steps) -> Terms:
    """The mean stands in where a parameter is missing, which is only on impossible branches."""
    undefined = measure._undefined(len(steps.prob))
    return _by_choice([measure, Expectation()], undefined.astype(np.intp), steps)


def _by_cuts(measure: Nested, steps: Steps) -> Terms:
    steps.curved.append(Curved(measure, steps, risk := steps.new()))
    return [(risk, 1.0)]


def _by_choice(measures: Any, choice: Any, steps: Steps) -> Terms:
    choice = np.broadcast_to(choice, len(steps.prob)).astype(np.intp)
    if choice.min() == choice.max():
        return write_step(measures[choice[0]], steps)
    risk = steps.new()
    for place in np.unique(choice):
        chosen = choice == place
        terms = write_step(measures[place]._on_rows(chosen), steps.subset(chosen))
        steps.at_least(risk[chosen], terms)
    return [(risk, 1.0)]


def _largest(steps: Steps, allowance: Numbers = 0.0) -> Terms:
    largest = steps.new()
    steps.at_least(np.broadcast_to(largest, steps.prob.shape), steps.loss(), allowance)
    return [(largest, 1.0)]


def _filled(steps: Steps, room: Floats, mass: Numbers) -> Terms:
    """The most loss that `mass` can gather, with at most `room` of it on each child."""
    level = steps.new()
    # Rounding must not leave more mass than room, or the level would sink without end.
    mass = np.clip(mass, 0, room.sum(axis=1, keepdims=True))
    return [(level, mass), (steps.excess(level), np.minimum(room, mass))]


def _avar(measure: AVaR | MeanAVaR, steps: Steps) -> Terms:
    if not np.any(tail := per_cell(measure.tail)):
        return _largest(steps)
    return _filled(steps, steps.prob / np.maximum(tail, steps.prob), 1.0)


def _blend(steps: Steps, weight: Floats, other: Terms) -> Terms:
    return steps.loss((1 - weight) * steps.prob) + times(weight, other)


def _total_variation(measure: TotalVariation, steps: Steps) -> Terms:
    moved = np.minimum(per_cell(measure.radius), 1)
    return times(moved, _largest(steps)) + _filled(steps, steps.prob, 1 - moved)


def _probability_bounds(measure: ProbabilityBounds, steps: Steps) -> Terms:
    lower, upper = measure._bounds(steps.prob)
    spare = 1 - lower.sum(axis=1, keepdims=True)
    return steps.loss(lower) + _filled(steps, np.maximum(upper - lower, 0), spare)


def _semideviation(measure: MeanSemideviation, steps: Steps) -> Terms:
    if (per_parent(measure.order) != 1).any():
        return _by_cuts(measure, steps)
    steps.at_least(mean := steps.new(), steps.loss(steps.prob))
    return [(mean, 1.0), (steps.excess(mean), per_cell(measure.weight) * steps.prob)]


def _expectile(measure: Expectile, steps: Steps) -> Terms:
    """The least e with tail × (e − E[L]) ≥ (1 − 2 × tail) × E(L − e)₊."""
    level, tail = steps.new(), per_cell(measure.tail)
    # Dividing by the tail keeps the solver's tolerance in units of the level.
    scale = np.maximum(tail, 1e-6)
    excess = (steps.excess(level), (1 - 2 * tail) / scale * steps.prob)
    terms = [excess, *steps.loss(tail / scale * steps.prob), (level, -tail / scale)]
    steps.matrix.require(level.shape, terms, high=0.0)
    return [(level, 1.0)]


def _multiple_priors(measure: MultiplePriors, steps: Steps) -> Terms:
    risk = steps.new()
    for model, penalty in zip(measure.columns, measure._costs, strict=True):
        steps.at_least(risk, steps.loss(per_cell(model)), per_cell(penalty))
    return [(risk, 1.0)]


def _wasserstein(measure: Wasserstein, steps: Steps) -> Terms:
    """At a price for distance, each child's mass moves to where it gains most."""
    if (width := steps.prob.shape[1]) > FEW:
        return _by_cuts(measure, steps)
    points = np.stack([per_cell(axis) for axis in measure._axes], axis=2)
    extent = np.ptp(points, axis=1).max(axis=1, keepdims=True)
    extent[extent == 0] = 1
    price, best = steps.new(0.0), steps.matrix.columns.add(steps.prob.shape)
    for target in range(width):
        distance = np.linalg.norm(points - points[:, [target]], axis=2) / extent
        steps.at_least(best, [(steps.children[:, [target]], steps.discount), (price, -distance)])
    return [(price, per_cell(measure.radius) / extent), (best, steps.prob)]


def _mixture(measure: Mixture, steps: Steps) -> Terms:
    parts = (times(per_cell(weight), write_step(part, steps)) for weight, part in measure._pairs())
    return [term for part in parts for term in part]


def _worst_stopping(measure: WorstStopping, steps: Steps) -> Terms:
    steps.at_least(risk := steps.new(0.0), write_step(measure.generator, steps))
    return [(risk, 1.0)]


def _average(measure: TimeAverage | WeightedAverage, steps: Steps) -> Terms:
    return times(per_cell(measure._gamma), write_step(measure.generator, steps))


def _cost_of_capital(measure: CostOfCapital, steps: Steps) -> Terms:
    """It is convex only where its capital is the worst case."""
    rate = per_cell(measure.rate)
    return _blend(steps, rate / (1 + rate), _largest(steps))


def _switch(measure: ByColumn | ByStage, steps: Steps) -> Terms:
    return _by_choice(measure.measures, measure._choice, steps)


_WRITERS: dict[type, Callable[[Any, Steps], Terms]] = {
    AVaR: _avar,
    ByColumn: _switch,
    ByStage: _switch,
    CostOfCapital: _cost_of_capital,
    Expectation: lambda _, steps: steps.loss(steps.prob),
    Expectile: _expectile,
    MeanAVaR: lambda blend, steps: _blend(steps, per_cell(blend.avar_weight), _avar(blend, steps)),
    MeanSemideviation: _semideviation,
    Mixture: _mixture,
    MultiplePriors: _multiple_priors,
    ProbabilityBounds: _probability_bounds,
    TimeAverage: _average,
    TotalVariation: _total_variation,
    Wasserstein: _wasserstein,
    WeightedAverage: _average,
    WorstCase: lambda worst, steps: _largest(
        steps, 0.0 if worst.allowance is None else per_cell(worst.allowance)
    ),
    WorstStopping: _worst_stopping,
}
