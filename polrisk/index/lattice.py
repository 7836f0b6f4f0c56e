"""Checking and indexing a lattice."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from polrisk.errors import MeasureError, TreeError, broken_rule
from polrisk.index.cycles import cycles_in_lattice
from polrisk.index.edges import Links, link
from polrisk.index.indexed import Indexed
from polrisk.index.lattice_blocks import lay_out_lattice
from polrisk.index.probabilities import conclude, judge
from polrisk.index.problems import Problems
from polrisk.index.shape import Shape
from polrisk.index.table import Table
from polrisk.index.tree_blocks import Layout
from polrisk.util import progress
from polrisk.util.arrays import Ints


class IndexedLattice(Indexed):
    """Tells a measure a node's stage and horizon only where all paths agree on them."""

    @property
    def depth(self) -> Ints:
        self._refuse("paths of different lengths", self._off_stage)
        return self.graph.depth

    @property
    def horizon(self) -> Ints:
        graph = self.graph
        if len(graph.roots) == 1 or self.planned_steps is not None:
            return super().horizon
        height = np.zeros(graph.size, dtype=np.int32)
        for block in reversed(list(graph.blocks())):
            height[block.parents] = block.at_children(height).max(axis=1) + 1
        least, most = np.full_like(height, len(graph.stages)), np.zeros_like(height)
        least[graph.roots] = most[graph.roots] = height[graph.roots]
        for block in graph.blocks():
            np.minimum.at(least, block.child_rows(), block.at_parents(least)[:, None])
            np.maximum.at(most, block.child_rows(), block.at_parents(most)[:, None])
        mixed = np.flatnonzero((least < most) & ~graph.is_leaf)
        self._refuse("roots with different horizons", mixed)
        return most

    @cached_property
    def _off_stage(self) -> Ints:
        """The nodes that take a step, and that an edge reaches by skipping a stage."""
        graph, found = self.graph, [np.empty(0, dtype=np.intp)]
        for number, stage in enumerate(graph.stages):
            for block in stage:
                skips = block.at_children(graph.depth) > number + 1
                found.append(block.child_rows()[skips & ~block.at_children(graph.is_leaf)])
        return np.unique(np.concatenate(found))

    def _refuse(self, origins: str, rows: Ints) -> None:
        if len(rows):
            raise MeasureError(
                broken_rule(
                    f"Something here varies by stage, but {origins} lead to the same node",
                    len(rows),
                    self.labels(rows),
                    "Give the parameter as a column, or unroll the lattice with to_tree().",
                    "node",
                )
            )


def index_lattice(edges: Table, nodes: Table, shape: Shape) -> Indexed:
    """Index a lattice, or raise an error that lists the rules it breaks."""
    progress.report("Indexing")
    links = link(edges, nodes, shape)
    layout = lay_out_lattice(nodes.height, *links)
    if layout.reached < nodes.height:
        rows = cycles_in_lattice(links, nodes.height)
        raise TreeError(
            broken_rule(
                "A cycle: following the edges leads back to the same node",
                len(rows),
                nodes.labels(rows),
                "Correct one of their edges. For states that recur, use pr.MarkovChain.",
                "node",
            )
        )
    judge_edges(layout, links, edges, nodes, shape)
    return IndexedLattice(nodes, edges, layout.graph, shape.normalize)


def judge_edges(layout: Layout, links: Links, edges: Table, nodes: Table, shape: Shape) -> None:
    """Raise what is wrong with the probabilities, or warn once if they are rounded."""
    if links.weights is not None and not layout.conditional:
        problems = Problems(edges.labels), Problems(nodes.labels)
        warning = judge(layout.graph, links.weights, str(shape.prob), shape.normalize, *problems)
        conclude(warning, *problems)
