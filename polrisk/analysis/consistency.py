"""Where a measure contradicts itself over time (Föllmer and Penner, 4.2 and 4.9)."""

from __future__ import annotations

from functools import reduce

import numpy as np

from polrisk.analysis.acceptance import Assessment, discounts, reads_path
from polrisk.analysis.distributions import Outcomes
from polrisk.analysis.static import laws_of, require_static, risk_writer
from polrisk.analysis.worst_model import mean_under, models_and_costs
from polrisk.engine.backward import Recursion
from polrisk.engine.position import Position
from polrisk.engine.step import Step, plain_step
from polrisk.index.indexed import Indexed
from polrisk.measures.base.measure import Measure
from polrisk.measures.base.nested import Nested
from polrisk.measures.expectation import Expectation
from polrisk.measures.worst_model import WorstModel
from polrisk.util.arrays import Bools, Floats
from polrisk.util.blocks import Block


def recursive_risk(
    indexed: Indexed, position: Position, measure: Measure, risk: Floats, steps: int
) -> Floats:
    """At each node, the risk of the flows of the next `steps` steps and of paying `risk` then."""
    if isinstance(measure, Nested):
        result = _stepped(indexed, position, measure, plain_step, risk, steps)
    elif isinstance(measure, WorstModel):
        each = (
            _stepped(indexed, position, Expectation(), mean_under(model), risk, steps) - cost
            for model, cost in zip(*models_and_costs(indexed, measure), strict=True)
        )
        result = reduce(np.maximum, each)
    else:
        result = _at_once(indexed, position, measure, risk, steps)
    return np.where(np.isfinite(result), result, np.nan)


def weakly_consistent(
    indexed: Indexed, position: Position, measure: Measure, assessed: Assessment
) -> Bools:
    """False where every child accepts the position and the node does not, unless for a loss of
    its own."""
    risk, noise = assessed
    excused = np.zeros(len(risk))
    if position.flows or reads_path(measure):
        excused = np.fmax(position.losses(indexed), 0)
    discount, consistent = discounts(indexed, position), np.ones(len(risk), dtype=np.bool_)

    def visit(block: Block) -> None:
        later = block.at_children(risk)
        accepted = (later <= block.at_children(noise)).all(axis=1)
        # What passed as rounding at a child must pass at its parent too.
        passed = np.maximum(later.max(axis=1), 0) * block.at_parents(discount)
        most = block.at_parents(excused) + block.at_parents(noise) + passed
        consistent[block.parents] = ~(accepted & (block.at_parents(risk) > most))

    indexed.graph.each(visit)
    return consistent


def _stepped(
    indexed: Indexed, position: Position, measure: Nested, step: Step, risk: Floats, steps: int
) -> Floats:
    """Every node takes one step from its children's figures, `steps` times over."""
    recursion, own = Recursion.of(indexed, position, measure), position.losses(indexed)
    for _ in range(min(steps, indexed.steps)):
        later, risk = risk, risk.copy()
        indexed.graph.each(recursion.stepper(own, later, risk, step))
        if np.array_equal(risk, later, equal_nan=True):
            break
    return risk


def _at_once(
    indexed: Indexed, position: Position, measure: Measure, risk: Floats, steps: int
) -> Floats:
    """For a static measure. Within `steps` of the horizon, the position is the original one."""
    generator, distributions = laws_of(indexed, position, require_static(measure))
    result = risk.copy()
    write = risk_writer(generator, result, distributions.own if position.flows else None)

    def look_back_from(end: int, outcomes: Outcomes | None) -> None:
        for stage in range(end - 1, end - steps - 1, -1):
            outcomes = distributions.step_back(stage, outcomes, risk)
        assert outcomes is not None
        distributions.visit(end - steps, outcomes, write)

    if generator.law_invariant:
        for end in range(steps, indexed.steps):
            look_back_from(end, None)
        return result
    # Such a generator tells leaves apart, so each leaf pays the risk of its ancestor.
    for end, outcomes in distributions.backward():
        if end < steps:
            break
        onward = (risk - distributions.own if position.flows else risk)[distributions.parents[end]]
        look_back_from(end, outcomes._replace(loss=np.repeat(onward, outcomes.counts)))
    return result
