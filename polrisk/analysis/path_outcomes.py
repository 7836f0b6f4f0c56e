"""What each scenario loses under `Static` of a path measure, which sees a whole path at once."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from polrisk.analysis.distributions import Distributions
from polrisk.analysis.outcomes import UNROLL, Outcomes
from polrisk.engine.position import Position
from polrisk.errors import TreeError
from polrisk.index.indexed import Indexed
from polrisk.measures.base.nested import DualStep, Nested
from polrisk.measures.static import Static
from polrisk.numerics.failure import StepFailure
from polrisk.util.arrays import Floats
from polrisk.util.blocks import Block

Result = TypeVar("Result")


class PathOutcomes(Distributions):
    """A scenario's loss is the path measure of that one path, as if it were certain."""

    def __init__(self, indexed: Indexed, position: Position, measure: Static) -> None:
        if not indexed.graph.is_tree:
            raise TreeError(
                f"{measure!r} depends on the path to a node, and a lattice merges paths. {UNROLL}"
            )
        super().__init__(indexed, position)
        self._along = measure._along_one_path._resolved(indexed)

    def step_back(self, stage: int, later: Outcomes | None, final: Floats) -> Outcomes:
        outcomes = super().step_back(stage, later, final)
        return outcomes._replace(loss=self._on_each(stage, outcomes, lambda bound: bound._step))

    def dual_step_back(self, stage: int, later: Outcomes | None) -> tuple[Outcomes, DualStep]:
        """The outcomes, and for each the share `q` of its mass that goes on from this stage."""
        outcomes = super().step_back(stage, later, self.own)
        step = self._on_each(stage, outcomes, lambda bound: bound._dual_step)
        return outcomes._replace(loss=step.risk), step

    def _on_each(
        self,
        stage: int,
        outcomes: Outcomes,
        method: Callable[[Nested], Callable[[Floats | None, Floats, Floats], Result]],
    ) -> Result:
        """A step of the path measure to each outcome as an only child."""
        nodes, rows = np.repeat(self.parents[stage], outcomes.counts), outcomes.rows[:, None]
        block = Block(nodes, rows, rows, np.ones(rows.shape))
        own = None if self._flows else self.own[nodes]
        try:
            with np.errstate(all="ignore"):
                return method(self._along._bound(block))(own, outcomes.loss[:, None], block.prob)
        except StepFailure as failure:
            failure.rows = failure.rows[np.unique(nodes[failure.rows], return_index=True)[1]]
            raise failure.named(self.indexed.labels, nodes) from None
