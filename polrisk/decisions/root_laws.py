"""A static measure at the roots alone, for many weights.

The general dual builds every node's law in each sweep, which is most of a search on a deep lattice.
A root's outcomes are linear in the weights, so here they are spelled out only once.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable

import numpy as np

from polrisk.analysis.distributions import Distributions
from polrisk.analysis.static import FLOOR, generator_of
from polrisk.engine.backward import guarded
from polrisk.engine.position import Position
from polrisk.index.indexed import Indexed
from polrisk.measures.static import Static
from polrisk.util.arrays import Floats, Ints
from polrisk.util.blocks import Block


class RootLaws:
    """Of some columns, at `roots` that all take a step."""

    def __init__(
        self, indexed: Indexed, columns: Iterable[Position], measure: Static, roots: Ints
    ) -> None:
        self._indexed, self._generator = indexed, generator_of(indexed, measure)
        losses = []
        for column in columns:
            laws = Distributions(indexed, column)
            [(_, outcomes)] = deque(laws.backward(), maxlen=1)
            own = laws.own[laws.parents[0]].repeat(outcomes.counts)
            losses.append(outcomes.loss + own if column.flows else outcomes.loss)
        table, ends = np.array(losses), np.cumsum(outcomes.counts)
        spans = dict(zip(laws.parents[0], map(slice, ends - outcomes.counts, ends), strict=True))
        self._laws = {}
        for root in roots:
            rows, prob = outcomes.rows[None, spans[root]], outcomes.weights[0][None, spans[root]]
            block = Block(np.array([root]), rows, rows, np.maximum(prob, FLOOR))
            self._laws[root] = block, table[:, spans[root]]

    def __call__(self, weights: Floats) -> tuple[Floats, Floats]:
        """Each root's risk, and its gradient in the weights."""
        risks, gradients, rows = [], [], iter(weights)

        def visit(block: Block) -> None:
            losses = self._laws[block.parent_rows()[0]][1]
            found = self._generator._bound(block)._dual((next(rows) @ losses)[None], block.prob)
            risks.append(found.risk[0])
            gradients.append(losses @ found.q[0])

        for block, _ in self._laws.values():
            guarded(self._indexed, visit)(block)
        return np.array(risks), np.array(gradients)
