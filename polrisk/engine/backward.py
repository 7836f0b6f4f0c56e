"""The backward sweep over blocks, which serves every nested measure."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from polrisk.engine.edge_flows import edge_losses, own_losses
from polrisk.engine.many_stages import risk_of_deep
from polrisk.engine.position import Position
from polrisk.engine.single_children import risk_by_shortcut
from polrisk.engine.step import BlockStep, Step, plain_step
from polrisk.errors import MeasureError, broken_rule
from polrisk.index.indexed import Indexed
from polrisk.measures.base.nested import Nested
from polrisk.measures.base.parameters import Varying
from polrisk.numerics.failure import StepFailure, within
from polrisk.util.arrays import Floats
from polrisk.util.blocks import Block


def nested_risk(
    indexed: Indexed, position: Position, measure: Nested, step: Step = plain_step
) -> Floats:
    """Every node's risk. It is NaN only at nodes of probability zero where it is undefined.

    Pass `step` to keep more of each step than its risk.
    """
    recursion = Recursion.of(indexed, position, measure)
    risk = None
    if step is plain_step and recursion.skips_single_children:
        risk = risk_by_shortcut(indexed, position, recursion.measure)
    if step is plain_step and risk is None:
        risk = risk_of_deep(indexed, position, recursion.measure, recursion.discount)
    if risk is not None:
        return risk
    risk = recursion.run(own_losses(indexed, position), step)
    if not np.isfinite(risk[indexed.graph.roots]).all():
        explain_gaps(indexed, position, measure, risk)
    return risk


@dataclass(frozen=True, eq=False)
class Recursion:
    """A measure and its options, resolved against a table."""

    indexed: Indexed
    measure: Nested
    flows: bool = False
    discount: float | Varying = 1.0
    on_edges: Floats | None = None
    """The losses that are paid on transitions."""

    @classmethod
    def of(cls, indexed: Indexed, position: Position, measure: Nested) -> Recursion:
        options = position.flows, position.discounts(indexed), edge_losses(indexed, position)
        return cls(indexed, measure._resolved(indexed), *options)

    @property
    def skips_single_children(self) -> bool:
        plain = not self.flows and self.discount == 1
        return plain and self.measure._passes_constants and not self.measure._varying()

    def run(self, risk: Floats, step: Step = plain_step) -> Floats:
        """Turn each node's own loss into its risk, in place. NaN spreads to what depends on it."""
        graph = self.indexed.graph
        risk[graph.stranded] = np.nan
        graph.backward(self.stepper(risk, risk, risk, step))
        if graph.has_dead_edges:
            risk[np.isinf(risk)] = np.nan
        return risk

    def stepper(
        self, own: Floats, later: Floats, result: Floats, step: Step = plain_step
    ) -> Callable[[Block], None]:
        """A visitor that reads parents in `own` and children in `later`, and writes `result`."""
        take = BlockStep(self.measure, self.flows, self.discount, step, self.on_edges)
        may_be_undefined = take.varies and self.indexed.graph.has_dead_edges

        def visit(block: Block) -> None:
            bound, loss = take.inputs(block, later)
            if may_be_undefined or not np.isfinite(loss).all():
                defined = np.isfinite(loss).all(axis=1) & ~bound._undefined(len(loss))
                if not defined.all():
                    result[block.parent_rows()[~defined]] = np.nan
                    if defined.any():
                        with within(defined):
                            visit(block.subset(defined))
                    return
            result[block.parents] = take.risk(block, bound, own, loss)

        return guarded(self.indexed, visit)


def guarded(indexed: Indexed, visit: Callable[[Block], None]) -> Callable[[Block], None]:
    """`visit` without NumPy's warnings, as results are checked, and with failures naming nodes."""

    def run(block: Block) -> None:
        try:
            with np.errstate(all="ignore"):
                visit(block)
        except StepFailure as failure:
            raise failure.named(indexed.labels, block.parent_rows()) from None

    return run


def explain_gaps(indexed: Indexed, position: Position, measure: Nested, risk: Floats) -> None:
    """Raise the reason why a root has no finite risk."""
    graph = indexed.graph
    failed = graph.reachable & ~np.isfinite(risk)
    gaps = failed & ~np.isfinite(own_losses(indexed, position))
    read = gaps if position.flows else gaps & graph.is_leaf
    position.refuse_gaps(indexed, np.flatnonzero(read))
    if measure._reads_path:
        position.refuse_gaps(indexed, np.flatnonzero(gaps))
    inherited = (graph.edge_parent >= 0) & (graph.cond_prob > 0) & failed[graph.edge_child]
    failed[graph.edge_parent[inherited]] = False
    rows = np.flatnonzero(failed)
    raise MeasureError(
        broken_rule(
            f"{measure!r} gave no finite number for {position.name!r}",
            len(rows),
            indexed.labels(rows),
            "If the amounts are too large for floating point, use a larger unit.",
            "node",
        )
    )
