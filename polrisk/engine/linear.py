"""Sweeps that only add and multiply, under probabilities given by edge."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from polrisk.index.graph import Graph
from polrisk.measures.base.parameters import Varying
from polrisk.util.arrays import Floats, row_dot
from polrisk.util.blocks import Block


def accumulate_back(
    graph: Graph, q: Floats, columns: Sequence[Floats], discount: float | Varying = 1.0
) -> None:
    """In each column, in place: node += discount × Σ q × child.

    A child with q = 0 adds nothing, even if it is infinite or NaN.
    """

    def visit(block: Block) -> None:
        weight = block.at_edges(q)
        factor = discount.at(block) if isinstance(discount, Varying) else discount
        for column in columns:
            later = block.at_children(column)
            with np.errstate(all="ignore"):
                total = row_dot(weight, later)
                if np.isnan(total).any():
                    total = row_dot(weight, np.where(weight == 0, 0.0, later))
                column[block.parents] += factor * total

    graph.backward(visit)


def products_down(graph: Graph, factor: Floats) -> Floats:
    """For each node, the product of `factor` over the edges from the root.

    In a lattice it is summed over all paths.
    """
    product = np.zeros(graph.size)
    product[graph.roots] = 1

    def visit(block: Block) -> None:
        with np.errstate(all="ignore"):
            flow = block.at_edges(factor) * block.at_parents(product)[:, None]
        if graph.is_tree:
            block.set_edges(product, flow)
        else:
            np.add.at(product, block.child_rows().ravel(), flow.ravel())

    graph.forward(visit)
    return product


def sums_down(graph: Graph, term: Floats) -> Floats:
    """For each node of a tree, the sum of `term` over the edges from the root."""
    total = np.zeros(graph.size)

    def visit(block: Block) -> None:
        with np.errstate(all="ignore"):
            block.set_edges(total, block.at_edges(term) + block.at_parents(total)[:, None])

    graph.forward(visit)
    return total
