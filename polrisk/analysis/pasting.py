"""Pasting models together, and whether a set of models is closed under it.

Föllmer and Penner, 4.11 and 4.12. Models are conditional probabilities by edge of a tree.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from polrisk.engine.linear import sums_down
from polrisk.errors import MeasureError
from polrisk.index.graph import Graph
from polrisk.numerics.tolerances import SLACK
from polrisk.util.arrays import Bools, Floats, Ints

MAX_MODELS = 64
"""The work grows with the cube of their number."""


class Pasting(NamedTuple):
    """The model `first`, but with the model `inside` from the node `at` on."""

    first: int
    inside: int
    at: int


def at_or_below(graph: Graph, marked: Bools) -> Bools:
    """The marked nodes and their descendants."""
    within = marked.copy()
    for block in graph.blocks():
        within[block.child_rows()[block.at_parents(within)]] = True
    return within


def paste(graph: Graph, first: Floats, inside: Floats, at: Bools) -> Floats:
    """`inside` for the steps out of the nodes `at` and all later ones, and otherwise `first`."""
    parent = graph.edge_parent
    return np.where((parent >= 0) & at_or_below(graph, at)[parent], inside, first)


def log_reach(graph: Graph, model: Floats) -> Floats:
    """The logarithm of each node's probability, which cannot underflow."""
    with np.errstate(divide="ignore"):
        return sums_down(graph, np.log(model))


def escapes(graph: Graph, models: Sequence[Floats]) -> list[Pasting | None]:
    """For each root, a pasting that is no mixture of the models, or None if they are stable.

    Every pasting of mixtures is built from pastings of two of the k models at one node, and only
    nodes where some model arrives and the models' steps differ can matter. Pastings at k such
    nodes span k dimensions, one more than the hull has, so no more than k need be looked at.
    """
    steps, parent = np.stack(models), graph.edge_parent
    reach = np.stack([log_reach(graph, model) for model in models])
    most = steps.max(axis=0)
    apart = (most - steps.min(axis=0)) / np.where(most > 0, most, 1)
    edges = np.flatnonzero((parent >= 0) & (reach.max(axis=0) > -np.inf)[parent])
    dispute = np.zeros(graph.size)
    np.maximum.at(dispute, parent[edges], apart[edges])
    nodes = np.flatnonzero(dispute > SLACK)
    nodes = nodes[np.lexsort((graph.depth[nodes], -dispute[nodes], graph.root_of[nodes]))]
    edges = edges[np.argsort(parent[edges], kind="stable")]
    children = _Runs(edges, parent[edges], graph.size)
    disputed = _Runs(nodes, graph.root_of[nodes], graph.size)

    def of_tree(root: int) -> Pasting | None:
        chosen = disputed[root][: len(models)]
        if len(chosen) < 2:
            return None
        hull = _Hull(graph, steps, reach, chosen, [children[node] for node in chosen])
        return next(hull.escapes(), None)

    return [of_tree(root) for root in graph.roots.tolist()]


class _Runs:
    """`rows` by their sorted `keys`."""

    def __init__(self, rows: Ints, keys: Ints, size: int) -> None:
        self._rows, self._starts = rows, np.searchsorted(keys, np.arange(size + 1))

    def __getitem__(self, key: int) -> Ints:
        return self._rows[self._starts[key] : self._starts[key + 1]]


class _Hull:
    """Mixtures of the models, seen through the probabilities of some nodes' children."""

    def __init__(
        self, graph: Graph, steps: Floats, reach: Floats, nodes: Ints, children: Sequence[Ints]
    ) -> None:
        self._graph, self._steps, self._reach = graph, steps, reach
        self._nodes, self._children = nodes, children
        self._rows = np.concatenate(children)
        # Relative to its greatest probability, a rare node counts as much as any other.
        greatest = reach[:, self._rows].max(axis=0)
        self._unit = np.where(greatest > -np.inf, greatest, 0.0)
        self._impossible = greatest == -np.inf
        self._corners = np.exp(reach[:, self._rows] - self._unit)

    def escapes(self) -> Iterator[Pasting]:
        reach, models = self._reach[:, self._rows], range(len(self._steps))
        for node in self._nodes.tolist():
            below, onward = self._from(node)
            distinct = np.sort(np.unique(onward, axis=0, return_index=True)[1]).tolist()
            for first, inside in product(models, distinct):
                pasted = reach[first].copy()
                pasted[below] = self._reach[first, node] + onward[inside]
                if first != inside and not self._holds(pasted):
                    yield Pasting(first, inside, node)

    def _from(self, top: int) -> tuple[Bools, Floats]:
        """Which rows lie below `top`, and each model's log probability of them given `top`."""
        parent, depth = self._graph.edge_parent, self._graph.depth
        below, onward = [], []
        for node, children in zip(self._nodes.tolist(), self._children, strict=True):
            path = [node]
            while depth[path[-1]] > depth[top]:
                path.append(parent[path[-1]])
            below.append(np.full(len(children), path[-1] == top))
            if path[-1] == top:
                with np.errstate(divide="ignore"):
                    arrival = np.log(self._steps[:, path[:-1]]).sum(axis=1, keepdims=True)
                    onward.append(arrival + np.log(self._steps[:, children]))
        return np.concatenate(below), np.concatenate(onward, axis=1)

    def _holds(self, log_prob: Floats) -> bool:
        from scipy.optimize import nnls

        relative = log_prob - self._unit
        if (log_prob[self._impossible] > -np.inf).any() or relative.max() > SLACK:
            return False
        point = np.exp(relative)
        if np.abs(self._corners - point).max(axis=1).min() <= SLACK:
            return True
        corners = np.vstack([self._corners.T, np.ones(len(self._corners))])
        point = np.append(point, 1.0)
        try:
            weights = nnls(corners, point, maxiter=100 * len(self._corners))[0]
        except RuntimeError:
            raise MeasureError(
                "The search for a mixture of the models did not converge. "
                "Leave out models that are almost the same as others."
            ) from None
        return bool(np.abs(corners @ weights - point).max() <= SLACK)
