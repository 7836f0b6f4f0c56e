"""One step on one block, as every backward sweep takes it."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from polrisk.errors import MeasureError
from polrisk.measures.base.nested import Nested
from polrisk.measures.base.parameters import Varying
from polrisk.util.arrays import Floats
from polrisk.util.blocks import Block

Step = Callable[[Block, Nested, Floats | None, Floats], Floats]
"""Takes a block, the measure bound to it, the parents' own losses (None with cash flows) and
the children's discounted risks, all finite. Returns the step's risk."""


def plain_step(block: Block, measure: Nested, own: Floats | None, loss: Floats) -> Floats:
    return measure._step(own, loss, block.prob)


class BlockStep:
    """A resolved measure with its options. Sweeps differ in what they check between its calls."""

    def __init__(
        self,
        measure: Nested,
        flows: bool,
        discount: float | Varying,
        step: Step = plain_step,
        on_edges: Floats | None = None,
    ) -> None:
        self._on_edges = on_edges
        self._measure, self._flows, self._discount, self._step = measure, flows, discount, step
        self.varies = bool(measure._varying())
        self.reads_own = measure._reads_path and not flows

    def inputs(self, block: Block, later: Floats) -> tuple[Nested, Floats]:
        """The measure bound to the block, and the children's discounted risks with the losses on
        the edges to them."""
        loss, discount = block.at_children(later), self._discount
        if isinstance(discount, Varying):
            loss = loss * discount.at(block)[:, None]
        elif discount != 1:
            loss = np.multiply(loss, discount, out=loss if loss.flags.owndata else None)
        if self._on_edges is not None:
            loss = loss + block.at_edges(self._on_edges)
        return self._measure._bound(block) if self.varies else self._measure, loss

    def risk(self, block: Block, bound: Nested, own: Floats, loss: Floats) -> Floats:
        """The parents' risk, with their cash flows. `own` has every node's own loss."""
        risk = self._step(block, bound, block.at_parents(own) if self.reads_own else None, loss)
        if type(risk) is not np.ndarray or risk.shape != (len(loss),):  # spares a call per block
            risk = checked_shape(risk, (len(loss),), bound)
        return block.at_parents(own) + risk if self._flows else risk


def checked_shape(
    result: Floats, shape: tuple[int, ...], measure: Nested, method: str | None = None
) -> Floats:
    """What a measure's step, or another of its methods, gave for a block."""
    if np.shape(result) != shape:
        wanted = f"one risk for each of the {shape[0]} rows of its block"
        wanted = wanted if method is None else f"an array of the shape {shape} for this block"
        name = ".".join(filter(None, [type(measure).__name__, method]))
        remedy = " Reduce over the children with axis=1." * (len(shape) == 1)
        raise MeasureError(f"{name} must give {wanted}, but gave {np.shape(result)}.{remedy}")
    return np.asarray(result)
