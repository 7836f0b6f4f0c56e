"""The steps on which a measure's axioms are tried: those of a tree, or made-up ones."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from polrisk.engine.backward import guarded
from polrisk.engine.step import checked_shape
from polrisk.errors import MeasureError
from polrisk.index.indexed import Indexed
from polrisk.index.shape import Shape
from polrisk.index.tree import index_frame
from polrisk.measures.base.nested import Nested
from polrisk.measures.by_stage import ByStage
from polrisk.util.arrays import Floats, Ints
from polrisk.util.blocks import Block, laid_out

# Each is at least half the last, so any tail is exceeded by two such outcomes but not by one.
RARE = [0.4, *(size / 10**power for power in range(4) for size in (0.2, 0.1, 0.05, 0.03))]


@dataclass(frozen=True, eq=False)
class Steps:
    """Nodes with equally many children, and a measure resolved against their table."""

    indexed: Indexed
    measure: Nested
    block: Block
    made_up: bool

    def __len__(self) -> int:
        return len(self.block.prob)

    @property
    def inputs(self) -> int:
        """The amounts that a step reads. A path measure's own value comes last."""
        return self.block.prob.shape[1] + self.measure._reads_path

    def at(self, rows: Ints | list[int]) -> Steps:
        return Steps(self.indexed, self.measure, self.block.subset(np.asarray(rows)), self.made_up)

    def risk(self, payoff: Floats) -> Floats:
        """The risk of a row of payoffs at each node."""
        loss, prob = laid_out(0.0 - payoff), laid_out(self.block.prob).view()
        loss.flags.writeable = prob.flags.writeable = False
        own, loss = (loss[:, -1], loss[:, :-1]) if self.measure._reads_path else (None, loss)
        found: list[Floats] = []

        def step(block: Block) -> None:
            found.append(self.measure._bound(block)._step(own, loss, prob))

        (step if self.made_up else guarded(self.indexed, step))(self.block)
        return checked_shape(found[0], (len(self),), self.measure)

    def place(self, row: int) -> str:
        """Where a row's step is taken, if that can matter."""
        node = self.block.parent_rows()[row : row + 1]
        if not self.made_up:
            return f" at node {self.indexed.labels(node)[0]}"
        return f" at stage {self.indexed.depth[node[0]]}" if self.indexed.steps > 1 else ""


def steps_of(indexed: Indexed, measure: Nested, made_up: bool = False) -> list[Steps]:
    """The steps that have positive probability, narrowest first."""
    resolved, graph = measure._resolved(indexed), indexed.graph
    by_width: dict[int, list[Block]] = {}
    for block in graph.blocks(live=True):
        if (reached := block.at_parents(graph.reachable)).any():
            by_width.setdefault(block.prob.shape[1], []).append(block.subset(reached))
    return [Steps(indexed, resolved, _joined(by_width[n]), made_up) for n in sorted(by_width)]


def _joined(blocks: list[Block]) -> Block:
    parts = [(b.parent_rows(), b.child_rows(), b.edge_rows(), b.prob) for b in blocks]
    return Block(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))


def made_up_steps(measure: Nested, rng: np.random.Generator) -> list[Steps]:
    """Steps with round probabilities, at every stage that the measure has an entry for."""
    stages, steps, refusals = min(_stage_counts(measure), default=1), [], []
    for width in (2, 3, 4, 7, 1):
        laws = (rng.multinomial(20 - width, rng.dirichlet(np.ones(width), 6)) + 1) / 20
        rare = [[size, size, 1 - 2 * size] for size in RARE] if width == 3 else []
        try:
            forest = _forest(np.array([np.full(width, 1 / width), *rare, *laws]), stages)
            steps += steps_of(forest, measure, made_up=True)
        except MeasureError as refusal:
            # Bounds on each probability can only be met by some numbers of children.
            refusals.append(refusal)
    if not steps:
        raise refusals[0]
    return steps


def _stage_counts(measure: Nested) -> Iterator[int]:
    for part in measure._walk():
        if isinstance(part, ByStage):
            yield len(part.measures)
        for _, rule, value in part._parameters():
            yield from (len(v) for v in (value if rule.many else [value]) if isinstance(v, tuple))


def _forest(laws: Floats, stages: int) -> Indexed:
    """A tree for each law, in which only the first child branches again."""
    trees, width = laws.shape
    size = 1 + stages * width
    parent = np.repeat(np.maximum(1 + (np.arange(stages) - 1) * width, 0), width)
    parents = np.column_stack([np.full(trees, -1), parent + size * np.arange(trees)[:, None]])
    prob = np.column_stack([np.ones(trees), np.tile(laws, stages)])
    columns = {"node": np.arange(prob.size), "parent": parents.ravel(), "prob": prob.ravel()}
    return index_frame(pl.DataFrame(columns), Shape())
