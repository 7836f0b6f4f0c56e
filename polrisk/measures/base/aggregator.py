"""The base class of measures that depend on a whole path."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from polrisk.errors import MeasureError
from polrisk.measures.base.generator import Generator
from polrisk.measures.base.nested import DualStep, Nested
from polrisk.util.arrays import Floats


class Aggregator(Nested):
    """One step of a measure of the whole path. Subclass it and supply `aggregate`.

    That is Cheridito and Kupper's G: it weighs a node's own value against what its children are
    worth. G(0, 0) must be 0, G must rise with every argument, and adding an amount to all of
    them must add it to G. If G is concave, set `convex = True` or `coherent = True` to get
    numerical duals. `pr.parameter` declares a field that may vary by stage or node, and
    `pr.check_axioms` tests the result.

    >>> class EachAtItsLowest(pr.Aggregator):
    ...     coherent = True
    ...
    ...     def aggregate(self, now, later, prob):
    ...         return (prob * np.minimum(now[:, None], later)).sum(axis=1)
    >>> tree = pr.Tree({"node": [1, 2, 3], "parent": [None, 1, 1], "x": [1, 5, -3]}, prob=None)
    >>> tree.risk("x", EachAtItsLowest()).collect()["risk"].to_list()
    [1.0, -5.0, 3.0]
    """

    @property
    def _reads_path(self) -> bool:
        return True

    @property
    def _has_worst_model(self) -> bool:
        return type(self)._dual_step is not Aggregator._dual_step

    def aggregate(self, now: Floats, later: Floats, prob: Floats) -> Floats:
        """What each parent is worth, as a payoff: its risk with the sign flipped.

        `now` has each parent's own value, and is zero with cash flows. `later` has what its
        children are worth, discounted, as parents × children. All are finite and must not be
        changed. Probabilities are positive, and each row of them sums to 1.
        """
        raise MeasureError(
            f"{type(self).__name__} defines no step. Give it a method "
            "aggregate(self, now, later, prob)."
        )

    def penalty(self, q: Floats, prob: Floats) -> Floats:
        """The minimal penalty of each row of `q`, whose missing mass stays at the node itself."""
        staying = np.maximum(1 - q.sum(axis=1), 0)
        return _WithTheNode(self).penalty(np.column_stack([staying, q]), _halved(prob))

    def _step(self, own: Floats | None, loss: Floats, prob: Floats) -> Floats:
        known, unknown = split_own(own, len(loss))
        worth = np.asarray(self.aggregate(0.0 - known, 0.0 - loss, prob), dtype=np.float64)
        # The sweep explains a result of another shape.
        return unknown - worth if worth.shape == known.shape else worth

    def _dual_step(self, own: Floats | None, loss: Floats, prob: Floats) -> DualStep:
        known, unknown = split_own(own, len(loss))
        found = _WithTheNode(self)._dual(np.column_stack([known, loss]), _halved(prob))
        q = found.q[:, 1:] + unknown[:, None]
        return DualStep(found.risk + unknown, q, found.penalty + unknown)


@dataclass(frozen=True, eq=False, repr=False)
class _WithTheNode(Generator):
    """An aggregator as a generator whose first outcome is the node itself (CK Lemma 3.8)."""

    aggregator: Aggregator

    @property
    def convex(self) -> bool:
        return self.aggregator.convex

    @property
    def coherent(self) -> bool:
        return self.aggregator.coherent

    @property
    def _reads_path(self) -> bool:
        return False

    @property
    def _name(self) -> str:
        return self.aggregator._name

    def __repr__(self) -> str:
        return repr(self.aggregator)

    def kernel(self, loss: Floats, prob: Floats) -> Floats:
        return self.aggregator._step(loss[:, 0], loss[:, 1:], 2 * prob[:, 1:])


def _halved(prob: Floats) -> Floats:
    """Half the mass for the node, and half for its children."""
    return np.column_stack([np.ones(len(prob)), prob]) / 2


def split_own(own: Floats | None, rows: int) -> tuple[Floats, Floats]:
    """Own losses that are safe to hand to a user, and a term that is NaN where they are made up."""
    if own is None:
        return np.zeros(rows), np.zeros(rows)
    finite = np.isfinite(own)
    return np.where(finite, own, 0.0), np.where(finite, 0.0, np.nan)
