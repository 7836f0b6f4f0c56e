"""The risk of measures that are not nested."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence

import numpy as np

from polrisk.analysis.distributions import Distributions, Visit
from polrisk.analysis.path_outcomes import PathOutcomes
from polrisk.analysis.worst_model import worst_model_risk
from polrisk.engine.backward import explain_gaps
from polrisk.engine.position import Position
from polrisk.engine.step import checked_shape
from polrisk.errors import MeasureError
from polrisk.index.indexed import Indexed
from polrisk.measures.base.generator import Generator
from polrisk.measures.base.measure import Measure
from polrisk.measures.base.parameters import Place
from polrisk.measures.static import Static
from polrisk.measures.worst_model import WorstModel
from polrisk.numerics.failure import StepFailure, within
from polrisk.util.arrays import Bools, Floats
from polrisk.util.blocks import Block

FLOOR = 1e-290
"""Stands in for a path's probability that is smaller, as kernels need positive ones."""

HIGHER_FLOOR = 1e-250
"""A risk that changes when the floor is raised to this depends on what has underflowed."""

DistributionStep = Callable[[Generator, Block, Floats, Sequence[Floats]], None]
"""A `Visit` that is first given the generator, bound to the block."""


def static_risk(indexed: Indexed, position: Position, measure: Measure) -> Floats:
    """Every node's risk. It is NaN only at nodes of probability zero where it is undefined."""
    if isinstance(measure, WorstModel):
        return worst_model_risk(indexed, position, measure)
    static = require_static(measure)
    generator, laws = laws_of(indexed, position, static)
    risk = np.where(indexed.graph.is_leaf, laws.own, np.nan)
    laws.each(risk_writer(generator, risk, laws.own if position.flows else None))
    return settled(indexed, position, static, risk)


def settled(indexed: Indexed, position: Position, measure: Static, risk: Floats) -> Floats:
    """`risk`, with NaN in place of what is not finite. Only an impossible node may have that."""
    failed = ~np.isfinite(risk)
    if (failed & indexed.graph.reachable).any():
        explain_gaps(indexed, position, measure.generator, risk)
    risk[failed] = np.nan
    return risk


def require_static(measure: Measure) -> Static:
    if not isinstance(measure, Static):
        raise MeasureError(
            f"{type(measure).__name__} defines no step. Subclass pr.Generator or pr.Aggregator."
        )
    return measure


def laws_of(
    indexed: Indexed, position: Position, measure: Static
) -> tuple[Generator, Distributions]:
    """A static measure's generator, and the laws that it is applied to."""
    if not measure._reads_path:
        return generator_of(indexed, measure), Distributions(indexed, position)
    laws = PathOutcomes(indexed, position, measure)
    return generator_of(indexed, Static(measure._on_outcomes)), laws


def generator_of(indexed: Indexed, measure: Measure) -> Generator:
    """A static measure's generator, resolved with the leaves in the place of the children."""
    generator = require_static(measure)._on_outcomes
    if measure._reads_path:
        raise MeasureError(
            f"This is not available for {measure!r}, which looks at whole paths at once. Use the "
            "path measure without Static, or ask for risk, dual or contributions."
        )
    if generator.law_invariant:
        return generator._resolved(indexed)
    if not indexed.graph.is_tree:
        raise MeasureError(
            f"{measure!r} may depend on more than the law of the outcomes, and a lattice merges "
            "the paths to each. Unroll it with to_tree() first."
        )
    fields = {field.name: getattr(indexed, field.name) for field in dataclasses.fields(Indexed)}
    return generator._resolved(_AtLeaves(**fields))


def where_defined(generator: Generator, step: DistributionStep) -> Visit:
    """`step` for the nodes whose losses and parameters are valid, on positive probabilities."""

    def visit(block: Block, loss: Floats, models: Sequence[Floats]) -> None:
        bound = generator._bound(block)
        defined = np.isfinite(loss).all(axis=1) & ~bound._undefined(len(loss))
        if defined.all():
            if block.prob.min() < FLOOR:
                block = dataclasses.replace(block, prob=np.maximum(block.prob, FLOOR))
            step(bound, block, loss, models)
        elif defined.any():
            with within(defined):
                visit(block.subset(defined), loss[defined], [model[defined] for model in models])

    return visit


def risk_writer(generator: Generator, risk: Floats, flows: Floats | None) -> Visit:
    """A visitor that writes each law's risk into `risk`, with the node's own `flows` added."""

    def step(bound: Generator, block: Block, loss: Floats, _: Sequence[Floats]) -> None:
        if loss.shape[1] == 1 and bound._passes_constants:
            result = loss[:, 0]
        else:
            result = checked_shape(bound.kernel(loss, block.prob), loss.shape[:1], bound)
            refuse_underflow(lambda prob: bound.kernel(loss, prob), block.prob, result)
        risk[block.parents] = result if flows is None else result + block.at_parents(flows)

    return where_defined(generator, step)


def refuse_underflow(compute: Callable[[Floats], Floats], prob: Floats, result: Floats) -> None:
    """Raise where `result`, which is `compute(prob)`, hangs on probabilities at the floor."""
    if prob.min() > FLOOR:
        return
    other = compute(np.where(prob > FLOOR, prob, HIGHER_FLOOR))
    if (moved := ~np.isclose(other, result, rtol=1e-9, atol=1e-100, equal_nan=True)).any():
        raise StepFailure(
            f"The result depends on paths whose probability is below {FLOOR:g}",
            moved,
            "Use the nested measure, or fewer stages.",
        )


class _AtLeaves(Indexed):
    """The table as a static measure reads it: a node's children are the leaves below it."""

    def needed(self, place: Place, where: Bools | None) -> Bools:
        if place != "child":
            return super().needed(place, where)
        stepping, below = super().needed("parent", where), np.zeros(self.graph.size, dtype=np.bool_)
        for block in self.graph.blocks(live=True):
            below[block.child_rows()[block.at_parents(stepping) | block.at_parents(below)]] = True
        return below & self.graph.is_leaf
