"""Each node's conditional law of the final outcomes, built stage by stage from the leaves."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from polrisk.analysis.outcomes import UNROLL, merged, visit_laws
from polrisk.analysis.outcomes import Outcomes as Outcomes
from polrisk.analysis.outcomes import Visit as Visit
from polrisk.engine.position import Position
from polrisk.errors import TreeError
from polrisk.index.indexed import Indexed
from polrisk.measures.base.parameters import Varying
from polrisk.util import progress
from polrisk.util.arrays import Floats, Ints
from polrisk.util.blocks import Block, Rows
from polrisk.util.threads import map_blocks

MAX_LATTICE_PAIRS = 10**9
"""The most inner nodes × leaves of a lattice whose distributions are spelled out."""

NOTHING = Position(pl.lit(0.0))
"""The position of zero, for work that needs only the probabilities."""


class Distributions:
    """Of a position. `models` are further factors by edge to multiply along each path.

    With `by_density`, a lattice's paths stay apart where a model weighs them differently.
    """

    def __init__(
        self,
        indexed: Indexed,
        position: Position,
        models: Sequence[Floats] = (),
        by_density: bool = False,
    ) -> None:
        graph = indexed.graph
        self.indexed, self._models, self._by_density = indexed, models, by_density
        self._flows, self._discount = position.flows, position.discounts(indexed)
        self.own = position.losses(indexed)
        self.own[graph.stranded] = np.nan
        self.parents = [
            _joined([block.parent_rows() for block in stage]) for stage in graph.live_stages
        ]
        self._slot = np.full(graph.size, -1)
        for parents in self.parents:
            self._slot[parents] = np.arange(len(parents))
        if not graph.is_tree:
            self._check_lattice()

    def backward(self) -> Iterator[tuple[int, Outcomes]]:
        """Each stage that takes a step and its outcomes, from the last."""
        outcomes, stages = None, len(self.parents)
        for stage in reversed(range(stages)):
            outcomes = self.step_back(stage, outcomes, self.own)
            yield stage, outcomes
            progress.report("Computing", 1 - stage / stages)

    def each(self, visit: Visit) -> None:
        """Visit the law of every node that takes a step."""
        for stage, outcomes in self.backward():
            self.visit(stage, outcomes, visit)

    def visit(self, stage: int, outcomes: Outcomes, visit: Visit) -> None:
        """Visit the laws of one stage's nodes."""
        visit_laws(self.indexed, self.parents[stage], outcomes, visit)

    def step_back(self, stage: int, later: Outcomes | None, final: Floats) -> Outcomes:
        """A stage's outcomes from the next stage's. A path ends with the loss `final` at a leaf,
        or at every child if there is nothing `later`."""
        blocks = self.indexed.graph.live_stages[stage]
        starts = None if later is None else np.cumsum(later.counts) - later.counts

        def extend(block: Block) -> Outcomes:
            children = block.child_rows().ravel()
            below = self._below(children, later, starts, final)
            counts = below.counts.reshape(block.prob.shape).sum(axis=1)
            loss, discount = below.loss, self._discount
            steps = [block.prob, *(block.at_edges(model) for model in self._models)]
            with np.errstate(all="ignore"):
                if isinstance(discount, Varying):
                    loss = loss * np.repeat(discount.at(block), counts)
                elif discount != 1:
                    loss = loss * discount
                weights = [np.repeat(step.ravel(), below.counts) for step in steps]
                for weight, onward in zip(weights, below.weights, strict=False):
                    weight *= onward
            outcomes = Outcomes(counts, below.rows, loss, weights)
            if self.indexed.graph.is_tree:
                return outcomes
            return merged(outcomes, len(final), self._by_density)

        size = sum(block.prob.size for block in blocks) if later is None else len(later.rows)
        parts = map_blocks(extend, blocks, size)
        return Outcomes(
            _joined([part.counts for part in parts]),
            _joined([part.rows for part in parts]),
            _joined([part.loss for part in parts], np.float64),
            [
                _joined([part.weights[place] for part in parts], np.float64)
                for place in range(1 + len(self._models))
            ],
        )

    def _below(
        self, children: Ints, later: Outcomes | None, starts: Ints | None, final: Floats
    ) -> Outcomes:
        """The outcomes of `children`, their own flows included. No weights means all are 1."""
        slots = self._slot[children]
        ends = slots < 0
        if later is None or starts is None or ends.all():
            return Outcomes(np.ones(len(children), dtype=np.intp), children, final[children], [])
        # A leaf borrows an outcome of the last node, which is then overwritten.
        counts = np.where(ends, 1, later.counts[slots])
        places = np.cumsum(counts) - counts
        shift, size = starts[slots] - places, int(counts.sum())
        cells: Rows = slice(int(shift[0]), int(shift[0]) + size)
        if ends.any() or (shift != shift[0]).any():
            cells = np.repeat(shift, counts) + np.arange(size)
        rows, loss = later.rows[cells], later.loss[cells]
        weights = [weight[cells] for weight in later.weights]
        if self._flows:
            with np.errstate(all="ignore"):
                loss = loss + np.repeat(self.own[children], counts)
        if ends.any():
            rows[places[ends]], loss[places[ends]] = children[ends], final[children[ends]]
            for weight in weights:
                weight[places[ends]] = 1
        return Outcomes(counts, rows, loss, weights)

    def _check_lattice(self) -> None:
        graph = self.indexed.graph
        leaves = int(graph.is_leaf.sum())
        if (pairs := leaves * (graph.size - leaves)) > MAX_LATTICE_PAIRS:
            raise TreeError(
                f"This needs the law of the final value at each node, and the lattice's inner "
                f"nodes × leaves are {pairs:,}, over the limit of {MAX_LATTICE_PAIRS:,}. "
                "Use fewer steps."
            )
        inner = ~graph.is_leaf[graph.edge_child] & (graph.cond_prob > 0)
        if (graph.depth[graph.edge_child] > graph.depth[graph.edge_parent] + 1)[inner].any():
            raise TreeError(
                f"An edge skips a stage, so the stage of a node depends on the path. {UNROLL}"
            )


def _joined(parts: Sequence[NDArray[Any]], dtype: type = np.intp) -> NDArray[Any]:
    return parts[0] if len(parts) == 1 else np.concatenate([np.empty(0, dtype=dtype), *parts])
