"""Copying nodes and edges, to turn a lattice into a tree or a Markov chain into a lattice."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import polars as pl

from polrisk.errors import TreeError
from polrisk.index.graph import Graph
from polrisk.index.indexed import Indexed
from polrisk.index.shape import Shape
from polrisk.index.unrolled import FROM_EDGES, listed
from polrisk.util.arrays import Ints, is_numeric, workable

ORIGIN = "lattice_node"
"""The column of an unrolled tree that says which node of the lattice each row copies."""


class Outgoing:
    """The edges out of any nodes. With each edge's `stage`, a node is stage × size + row."""

    def __init__(self, graph: Graph, stage: Ints | None = None) -> None:
        parent, size = graph.edge_parent, graph.size
        if stage is not None:
            parent, size = stage * size + parent, (len(graph.stages) + 1) * size
        self._order = np.argsort(parent, kind="stable")
        self._count = np.bincount(parent, minlength=size)
        self._start = np.cumsum(self._count) - self._count

    def of(self, nodes: Ints) -> tuple[Ints, Ints]:
        """The edges in the order of `nodes`, and for each the place of its parent among them."""
        counts = self._count[nodes]
        owner = np.repeat(np.arange(len(nodes)), counts)
        shift = self._start[nodes] - (np.cumsum(counts) - counts)
        return self._order[np.arange(len(owner)) + shift[owner]], owner


def tree_table(indexed: Indexed, shape: Shape) -> pl.DataFrame:
    """A row for each path from a root, with the columns of its last node and edge."""
    graph, outgoing = indexed.graph, Outgoing(indexed.graph)
    nodes = indexed.nodes.frame
    edges = conditional_edges(indexed, shape).drop(indexed.edges.keys)
    amounts = [one.name for one in edges if is_numeric(one.dtype) and one.name != shape.prob]
    note = {FROM_EDGES: pl.lit(listed(amounts))} if amounts else {}
    check_distinct([*nodes.columns, *edges.columns, shape.parent, ORIGIN, *note])
    copied, taken, parents, first = [graph.roots], [], [], 0
    while len(copied[-1]):
        edge, owner = outgoing.of(copied[-1])
        taken.append(edge)
        parents.append(owner + first)
        first += len(copied[-1])
        copied.append(graph.edge_child[edge])

    def below_roots(parts: list[Ints]) -> pl.Series:
        blanks = pl.repeat(None, len(graph.roots), dtype=pl.Int64, eager=True)
        return blanks.append(pl.Series(np.concatenate(parts), dtype=pl.Int64))

    into = below_roots(taken)
    steps = [workable(column).gather(into).alias(column.name) for column in edges]
    return pl.DataFrame(
        [
            pl.Series(shape.node, np.arange(first)),
            below_roots(parents).alias(shape.parent),
            *(column.fill_null(1.0) if column.name == shape.prob else column for column in steps),
            *nodes.rename({shape.node: ORIGIN})[np.concatenate(copied)],
        ]
    ).with_columns(**note)


def conditional_edges(indexed: Indexed, shape: Shape) -> pl.DataFrame:
    """The edges, with probabilities that keep their meaning when an edge is copied."""
    edges = indexed.edges.frame
    if shape.prob is None:
        return edges
    return edges.with_columns(pl.Series(shape.prob, indexed.graph.cond_prob))


def check_distinct(names: Iterable[str]) -> None:
    """Refuse to build a table in which two columns would have one name."""
    seen = set()
    for name in names:
        if name in seen:
            raise TreeError(
                f"The unrolled table would have two columns called {name!r}. Rename yours first."
            )
        seen.add(name)
