"""A lattice fitted to paths: each stage's states are clustered, and the moves between counted."""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from polrisk.errors import TreeError
from polrisk.numerics.kmeans_split import Split, cluster, spread
from polrisk.regression.sample import Sample, States
from polrisk.util import progress
from polrisk.util.arrays import Floats, Ints, sums_by


class Clustered(NamedTuple):
    depth: Ints
    """For each node."""
    rows: Ints
    node: Ints
    weight: Floats
    """Of each of those `rows` of the paths."""
    source: Ints
    target: Ints
    prob: Floats


def clustered(sample: Sample, states: States, most: int, rng: np.random.Generator) -> Clustered:
    """At most `most` nodes a stage. Categories, and paths that end, keep nodes of their own."""
    nodes: list[Ints] = []
    counts = [0]
    for depth, rows in enumerate(sample.rows):
        progress.report("Building", depth / len(sample.rows))
        x, weight = states.at(rows), sample.weight[: len(rows)]
        kind = 2 * (np.arange(len(rows)) >= len(sample.going_on(depth))) + ~np.isfinite(x).all(
            axis=0
        )
        if states.category is not None:
            kind += 4 * (states.category.take(rows) + 1)
        kinds, group = np.unique(kind, return_inverse=True)
        if len(kinds) > most:
            raise TreeError(
                f"A stage needs {len(kinds)} nodes for its categories, and for the paths that end "
                f"there. Ask for at least that many states, not {most}."
            )
        label, x = np.zeros(len(rows), dtype=np.intp), np.nan_to_num(x, posinf=0, neginf=0)
        # Each kind gets one node, and the others in proportion to its weight.
        share = np.bincount(group, weight) / weight.sum()
        for place, extra in enumerate((share * (most - len(kinds)) + 1e-9).astype(int).tolist()):
            members = np.flatnonzero(group == place)
            part, own = x[:, members], weight[members]
            label[members] = cluster(part / spread(part, own), own, 0 * members, 1 + extra, rng)
        split = Split.of(group, label)
        nodes.append(sum(counts) + split.child)
        counts.append(len(split.parent))
    size = sum(counts)
    moves = [before[: len(after)] * size + after for before, after in pairwise(nodes)]
    weights = [sample.weight[: len(rows)] for rows in sample.rows]
    edges, edge = np.unique(np.concatenate([nodes[0][:0], *moves]), return_inverse=True)
    mass, (source, target) = (
        sums_by(edge, np.concatenate([[], *weights[1:]])),
        np.divmod(edges, size),
    )
    prob = mass / np.bincount(source, mass)[source]
    depths, every = np.repeat(np.arange(len(nodes)), counts[1:]), np.concatenate(sample.rows)
    return Clustered(
        depths, every, np.concatenate(nodes), np.concatenate(weights), source, target, prob
    )
