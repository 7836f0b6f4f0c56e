"""Many nodes' conditional laws in flat arrays, and how a lattice's paths merge in them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from polrisk.engine.backward import guarded
from polrisk.errors import TreeError
from polrisk.index.indexed import Indexed
from polrisk.util.arrays import Floats, Ints
from polrisk.util.blocks import Block, Rows, buckets, gather, runs
from polrisk.util.threads import map_blocks

UNROLL = "Unroll it with to_tree() first."

MAX_DENSITIES = 1_000_000
"""The most outcomes of one stage of a lattice that are kept apart only for their densities."""

_DENSITY_BITS = 36
"""Densities that agree to this many bits, about 11 digits, count as equal."""


class TooManyDensities(TreeError):
    """A model weighs a lattice's paths in more ways than can be listed."""


class Outcomes(NamedTuple):
    """The outcomes of positive probability of some nodes, node after node."""

    counts: Ints
    """How many each node has."""
    rows: Ints
    """The node at which each one ends."""
    loss: Floats
    """Discounted to the node, with the cash flows after it."""
    weights: Sequence[Floats]
    """Given the node: under the table's probabilities, then under each model. May underflow."""


Visit = Callable[[Block, Floats, Sequence[Floats]], None]
"""Takes nodes with equally many outcomes, as a block whose children are those outcomes; their
losses; and their probabilities under each model. It must change none of them."""


def visit_laws(indexed: Indexed, nodes: Ints, outcomes: Outcomes, visit: Visit) -> None:
    """Visit the laws of `nodes`, bucketed by their number of outcomes."""
    starts = np.cumsum(outcomes.counts) - outcomes.counts

    def run(bucket: tuple[int, Rows]) -> None:
        width, members = bucket
        first = starts[members]
        whole = isinstance(members, slice)
        cells = slice(int(first[0]), int(first[-1]) + width) if whole else runs(first, width)
        rows, loss = gather(outcomes.rows, cells, width), gather(outcomes.loss, cells, width)
        prob, *models = (gather(weight, cells, width) for weight in outcomes.weights)
        block = Block(nodes[members], rows, rows, prob)
        guarded(indexed, lambda block: visit(block, loss, models))(block)

    # Ragged trees give many small buckets, on which threads only fight over the interpreter.
    parts = list(buckets(outcomes.counts))
    map_blocks(run, parts, len(outcomes.rows) // max(len(parts), 1) * 4)


def merged(outcomes: Outcomes, size: int, by_density: bool = False) -> Outcomes:
    """In a lattice of `size` nodes, the paths from one node to another as a single outcome.

    A penalty depends on the law of a model's density, which merging would average. With
    `by_density`, only paths merge to which every model gives the same density.
    """
    owner = np.repeat(np.arange(len(outcomes.counts)), outcomes.counts)
    pair, (prob, *models) = owner * size + outcomes.rows, outcomes.weights
    keys = [*(_density_key(model, prob) for model in models if by_density), pair]
    order = np.lexsort(keys)
    differs = [np.diff(key[order]) != 0 for key in keys]
    first = np.flatnonzero(np.concatenate([[True], np.any(differs, axis=0)]))
    if len(first) - np.count_nonzero(differs[-1]) > MAX_DENSITIES:
        raise TooManyDensities(
            "The penalty of a measure that is not nested depends on the model's density along "
            f"each path, and in this lattice there are over {MAX_DENSITIES:,} different ones. "
            "Use fewer steps, or a nested measure."
        )
    # The extremes keep a NaN from any of the paths.
    loss = outcomes.loss[order]
    with np.errstate(all="ignore"):
        most, least = np.maximum.reduceat(loss, first), np.minimum.reduceat(loss, first)
        if (most - least > 1e-12 * np.abs(most)).any():
            raise TreeError(
                "With these cash flows or discounts the final outcome depends on the path to a "
                f"node, and a lattice merges paths. {UNROLL}"
            )
    return Outcomes(
        np.bincount(owner[order[first]], minlength=len(outcomes.counts)),
        outcomes.rows[order[first]],
        most,
        [np.add.reduceat(weight[order], first) for weight in outcomes.weights],
    )


def _density_key(model: Floats, prob: Floats) -> Ints:
    """Paths that are too unlikely to have a precise density share one key."""
    with np.errstate(all="ignore"):
        density = np.where(np.maximum(model, prob) < 1e-290, 1.0, model / prob)
    dropped = 52 - _DENSITY_BITS
    return (density.view(np.int64) + (1 << (dropped - 1))) >> dropped
