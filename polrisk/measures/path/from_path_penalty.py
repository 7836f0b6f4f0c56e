"""A measure of the whole path from a penalty on models that may lose mass (CK Theorem 3.4)."""

from __future__ import annotations

from typing import Any

import numpy as np

from polrisk.measures.base.aggregator import Aggregator, split_own
from polrisk.measures.base.measure import definition
from polrisk.measures.base.nested import DualStep
from polrisk.measures.from_penalty import Penalty, PenaltyFunction
from polrisk.numerics.penalty_problem import NodePenalty, Unsolved
from polrisk.numerics.penalty_search import penalty_of
from polrisk.util.arrays import Floats

_NEAR_AN_END = 0.5 ** np.arange(6, 20)
_STAYING = np.concatenate([[0.5], np.linspace(0, 1, 65)[1:-1], _NEAR_AN_END, 1 - _NEAR_AN_END])
"""The shares of the mass that are left at the node, in the search for a model to start from."""


@definition
class FromPathPenalty(PenaltyFunction, Aggregator):
    """The greatest (1 − Σq) × the node's own loss + q·L − fn(q, p), over the q with Σq ≤ 1.

    It is `FromPenalty` for a whole path, and takes the same arguments: the mass that a model does
    not pass on to the children ends at the node.

    >>> tree = pr.Tree({"node": [1, 2, 3], "parent": [None, 1, 1], "x": [1, 9, -3]}, prob=None)
    >>> squares = pr.FromPathPenalty(lambda q, p: 10 * ((q - p) ** 2).sum())
    >>> round(tree.risk("x", squares).collect()["risk"][0], 6)
    -1.0
    """

    def aggregate(self, now: Floats, later: Floats, prob: Floats) -> Floats:
        return 0.0 - self._dual_step(-now, -later, prob).risk

    def penalty(self, q: Floats, prob: Floats) -> Floats:
        with_the_node = np.column_stack([np.maximum(1 - q.sum(axis=1), 0), q])
        return np.array(self._by_node(penalty_of, with_the_node, prob))

    def _dual_step(self, own: Floats | None, loss: Floats, prob: Floats) -> DualStep:
        known, unknown = split_own(own, len(loss))
        risk, q, penalty = self._worst(np.column_stack([known, loss]), prob)
        return DualStep(risk + unknown, q[:, 1:] + unknown[:, None], penalty + unknown)

    def _searchable(self, penalty: Penalty, prob: Floats) -> NodePenalty:
        """The node itself is the first outcome (CK Lemma 3.8)."""
        searchable = super()._searchable

        def with_the_node(q: Floats) -> Any:
            return penalty(q[1:])

        for staying in _STAYING:
            found = searchable(with_the_node, np.append(staying, (1 - staying) * prob))
            if found.is_inside(found.prob, 1e-3):
                return found
        found = searchable(with_the_node, np.append(0.5, prob / 2))
        try:
            _ = found.anchor
        except Unsolved as failure:
            remedy = (
                "The set needs an interior, so the sum of q must be free to vary. For a sum of 1 "
                "use FromPenalty, and for another fixed sum WeightedAverage of it."
            )
            raise Unsolved(failure.args[0], remedy) from None
        return found
