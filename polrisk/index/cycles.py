"""Finding the nodes on a cycle, once some cannot be reached from a root."""

from __future__ import annotations

import numpy as np

from polrisk.index.edges import Links
from polrisk.index.problems import Problems
from polrisk.index.tree_blocks import Layout
from polrisk.numerics.pointer_jumping import on_cycles
from polrisk.util.arrays import Ints


def report_cycles(rows: Ints, problems: Problems) -> None:
    rule = "A cycle: following the parents never reaches a root"
    problems.add(rule, rows, "Correct one of these nodes' parents.")


def cycles_in_tree(layout: Layout, parent_row: Ints) -> Ints:
    lost = np.flatnonzero((layout.graph.depth == 0) & (parent_row >= 0))
    return on_cycles(lost, parent_row[lost])


def cycles_in_lattice(links: Links, size: int) -> Ints:
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    parent, child, _ = links
    adjacent = csr_array((np.ones(len(parent)), (parent, child)), shape=(size, size))
    _, component = connected_components(adjacent, connection="strong")
    return np.unique(parent[component[parent] == component[child]])
