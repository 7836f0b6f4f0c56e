"""A lattice from a table of paths."""

from __future__ import annotations

import dataclasses

import numpy as np
import polars as pl

from polrisk.build.long_paths import Long
from polrisk.errors import TreeError, warn
from polrisk.lattice import Lattice
from polrisk.numerics.kmeans_split import Split
from polrisk.numerics.least_squares import unexplained
from polrisk.regression.clusters import Clustered, clustered
from polrisk.regression.indexed import IndexedPaths
from polrisk.regression.sample import Sample
from polrisk.util.arrays import Floats, to_floats, to_series, workable

BLURRED = 0.25
"""Rounding to nodes may move a state by this share of its steps' variance without a warning."""


def lattice_of(paths: IndexedPaths, long: Long, most: int, rng: np.random.Generator) -> Lattice:
    *by, path, stage = paths.table.keys
    if taken := [name for name in ("node", "parent", "prob") if name in (*by, stage)]:
        raise TreeError(f"A lattice has a column {taken[0]!r} of its own. Rename yours first.")
    frame = paths.table.frame
    frame = frame[[name for name in frame.columns if name not in (path, long.weight)]]
    # A state or value may well be called as one of the lattice's own columns.
    frame = frame.rename(
        {name: f"paths_{name}" for name in ("node", "parent", "prob") if name in frame}
    )
    nodes, edges, roots, blur, size = [], [], [], 0.0, 0
    for place, book in enumerate(paths.books):
        found = clustered(book.sample, paths.states, most, rng)
        table = _nodes(frame, found, [*by, stage])
        source, target, prob = found.source, found.target, found.prob
        if paths.asks_for_root or (found.depth == 0).sum() > 1:
            mass = np.bincount(found.node, found.weight)[found.depth == 0]
            source, target = (
                np.append(0 * mass, source + 1),
                np.append(np.arange(len(mass)), target) + 1,
            )
            root = paths.roots.frame[place].select(
                name for name in table.columns if name in paths.roots.schema
            )
            table = pl.concat([root, table], how="diagonal_relaxed").select(table.columns)
            prob = np.append(mass / mass.sum(), prob)
            roots.append(size)
        nodes.append(table.insert_column(0, pl.Series("node", np.arange(table.height))))
        steps = {"parent": source.astype(np.int64), "node": target.astype(np.int64), "prob": prob}
        keys = {name: table[name].new_from_index(0, len(prob)) for name in by}
        edges.append(pl.DataFrame(keys | steps))
        blur, size = max(blur, _blur(paths, book.sample, found)), size + table.height
    if blur > BLURRED:
        warn(
            f"The lattice is too coarse for the paths: rounding to its nodes moves a state by "
            f"{blur:.0%} of the variance of its steps, which distorts nested risk. Ask for more "
            "states, or use the paths' own risk()."
        )
    lattice = Lattice(pl.concat(edges), pl.concat(nodes, how="vertical_relaxed"), by=by or None)
    lattice._indexed = dataclasses.replace(
        lattice._indexed, implied_roots=np.array(roots, dtype=np.intp)
    )
    return lattice


def _nodes(frame: pl.DataFrame, found: Clustered, keys: list[str]) -> pl.DataFrame:
    """Each node's mean of the amounts, and any other column on which its paths agree."""
    split = Split(found.node, found.depth)
    member, columns = found.rows[split.members()], {}
    for column in frame:
        if column.dtype.is_numeric() and column.name not in keys:
            with np.errstate(invalid="ignore"):
                mean = split.means(to_floats(column)[found.rows][None], found.weight)[0]
            columns[column.name] = to_series(column.name, mean)
        elif column.dtype != pl.Object:
            shared = workable(column).gather(member)
            if shared.gather(found.node).equals(workable(column).gather(found.rows)):
                columns[column.name] = shared
    return pl.DataFrame(columns)


def _blur(paths: IndexedPaths, sample: Sample, found: Clustered) -> float:
    """For the state that fares worst: its variance within nodes, over that of its steps."""
    if not paths.states.names:
        return 0.0
    within, steps = np.zeros((2, len(paths.states.names)))
    start = len(sample.rows[0])
    for depth, rows in enumerate(sample.rows[1:]):
        x, weight = np.nan_to_num(paths.states.at(rows)), sample.weight[: len(rows)]
        node = np.unique(found.node[start : (start := start + len(rows))], return_inverse=True)[1]
        within += (x - Split(node, node[: node.max() + 1]).means(x, weight)[:, node]) ** 2 @ weight
        before = paths.states.at(sample.going_on(depth))
        steps += unexplained(x, before, weight)
    ratios: Floats = within / np.where(steps > 1e-6 * within, steps, np.inf)
    return float(ratios.max(initial=0))
