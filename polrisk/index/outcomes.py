"""The possible transitions of a decision process, as a sparse matrix of choices × states."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polrisk.index.graph import Graph
from polrisk.util.arrays import Floats, Ints
from polrisk.util.blocks import NARROW, Block, buckets


class Outcomes:
    """Each choice's outcomes lie together, so that any choices' blocks are quick to make."""

    def __init__(self, graph: Graph, states: int) -> None:
        self._states = states
        blocks = list(graph.blocks(live=True))
        self.width = np.zeros(graph.size - states, dtype=np.intp)
        for block in blocks:
            self.width[block.parent_rows() - states] = block.prob.shape[1]
        count = int(self.width.sum())
        small = np.int32 if max(graph.edge_count, graph.size) < 2**31 else np.intp
        self._ends: Ints = np.concatenate([[0], np.cumsum(self.width)]).astype(small)
        self.start = self._ends[:-1]
        self.edge, self.child = np.empty((2, count), dtype=small)
        self.prob = np.empty(count)
        for block in blocks:
            choices = block.parent_rows() - states
            self.write(self.edge, choices, block.edge_rows())
            self.write(self.child, choices, block.child_rows())
            self.write(self.prob, choices, block.prob)

    def matrix(self, weights: Floats) -> Any:
        """A view of `weights`, which has an entry for each outcome."""
        from scipy.sparse import csr_array

        return csr_array((weights, self.child, self._ends), (len(self.width), self._states))

    def blocks(self, choices: Ints, with_edges: bool) -> Iterator[Block]:
        for width, members in buckets(self.width[choices]):
            chosen = choices[members]
            child = self.read(self.child, chosen, width, np.intp)
            edge = self.read(self.edge, chosen, width, np.intp) if with_edges else slice(0, 0)
            yield Block(chosen + self._states, child, edge, self.read(self.prob, chosen, width))

    def read(self, values: NDArray[Any], choices: Ints, width: int, dtype: Any = float) -> Any:
        """Choices × outcomes, laid out as a block is."""
        rows = _windows(values, width)[self.start[choices]]
        return rows.astype(dtype, order="F" if width <= NARROW else "C", copy=False)

    def write(self, target: NDArray[Any], choices: Ints, values: NDArray[Any]) -> None:
        _windows(target, values.shape[1])[self.start[choices]] = values


def _windows(values: NDArray[Any], width: int) -> NDArray[Any]:
    """Row i is the `width` values from i on. Whole rows copy faster than single cells."""
    shape, step = (len(values) - width + 1, width), values.itemsize
    return np.ndarray(shape, values.dtype, values, 0, (step, step))
