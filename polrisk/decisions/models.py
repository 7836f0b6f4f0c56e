"""What a search may assume of a measure's worst-case models."""

from __future__ import annotations

import numpy as np

from polrisk.measures.avar import AVaR
from polrisk.measures.base.measure import Measure
from polrisk.measures.base.mixture import Mixture
from polrisk.measures.base.nested import Nested
from polrisk.measures.base.parameters import per_cell
from polrisk.measures.mean_avar import MeanAVaR
from polrisk.measures.worst_case import WorstCase
from polrisk.numerics.hedge_problem import ANY_MASS
from polrisk.util.arrays import Floats
from polrisk.util.blocks import laid_out

NUMERICAL = 1e-8
"""The error of a worst-case model that is found from the kernel alone."""

FEW = 16
"""Up to this many children, comparing every pair of them is quicker than sorting."""


def has_exact_models(measure: Measure) -> bool:
    return all(part._has_worst_model for part in measure._walk() if isinstance(part, Nested))


def box_of_models(measure: Nested, prob: Floats) -> tuple[Floats, Floats] | None:
    """The least and the most probability of each child, if nothing else limits the models."""
    if not measure._is_built_in:
        return None
    if measure._is_mean:
        return prob, prob
    if type(measure) is WorstCase and measure.coherent:
        return np.zeros(()), np.full((), ANY_MASS)
    if type(measure) is AVaR:
        return np.zeros(()), np.minimum(prob / per_cell(measure.tail), ANY_MASS)
    if type(measure) is MeanAVaR:
        return box_of_models(measure._as_mixture(), prob)
    if type(measure) is not Mixture or sum(not part._is_mean for part in measure.measures) > 1:
        return None
    least, most, total = np.zeros(()), np.zeros(()), sum(map(per_cell, measure.weights))
    for weight, part in measure._pairs():
        if (box := box_of_models(part, prob)) is None:
            return None
        share = per_cell(weight) / total
        least, most = least + share * box[0], most + share * box[1]
    return least, most


class Box:
    """A block's models, kept for many sweeps. It is quicker than a measure's own dual, since any
    worst model will do: it need not share among ties, or rank losses by their last bits."""

    def __init__(self, least: Floats, most: Floats, shape: tuple[int, ...]) -> None:
        self._least = laid_out(np.broadcast_to(least, shape).copy())
        self._room = laid_out(np.broadcast_to(most - least, shape).copy())
        self._free = 1 - self._least.sum(axis=1, keepdims=True)

    def worst(self, loss: Floats) -> Floats:
        """What is free of the mass goes to the largest losses, as far as they have room."""
        rows, width = loss.shape
        # The last bits carry a loss's column, which also breaks ties.
        bits, keys = (1 << (width - 1).bit_length()) - 1, np.negative(loss)
        cells = keys.view(np.int64)
        cells &= ~bits
        cells |= np.arange(width)
        if width <= FEW:
            before = np.einsum("ijn,jn->in", keys.T[:, None] > keys.T, self._room.T).T
        else:
            keys.sort(axis=1)
            ranked = np.arange(rows)[:, None], cells & bits
            room, before = self._room[ranked], np.empty(loss.shape)
            before[ranked] = room.cumsum(axis=1) - room
        share = np.subtract(self._free, before, out=before)
        np.minimum(np.maximum(share, 0, out=share), self._room, out=share)
        return np.add(share, self._least, out=share)
