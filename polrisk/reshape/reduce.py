"""A smaller tree near a given one, by merging nodes from the root down."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from polrisk.engine.linear import accumulate_back, products_down
from polrisk.errors import TreeError, broken_rule
from polrisk.index.graph import Graph
from polrisk.index.indexed import Indexed
from polrisk.index.shape import Shape
from polrisk.numerics.kmeans_split import Split, cluster, shares, spread
from polrisk.reshape.levels import Level, level_frame, level_values
from polrisk.util import progress
from polrisk.util.arrays import Bools, Floats, Ints, as_expr, workable


def reduced(
    indexed: Indexed,
    shape: Shape,
    names: Sequence[str],
    branching: Sequence[int],
    rng: np.random.Generator,
) -> tuple[pl.DataFrame, float]:
    """The smaller tree's table, with its roots first, and the distance to it.

    `shape` is the new tree's, which always has probabilities.
    """
    graph = indexed.graph
    x = np.array([indexed.numbers(name) for name in names])
    x[:, ~graph.reachable] = np.nan
    _refuse(indexed, np.flatnonzero(np.isinf(x).any(axis=0)), "The value is infinite")
    known = np.nan_to_num(x)
    outlook = _outlook(graph, known)
    # For each old node: its new one, its place in that one's level, and its share of it.
    image, place = np.full(graph.size, -1), np.zeros(graph.size, dtype=np.intp)
    share = np.ones(graph.size)
    image[graph.roots] = place[graph.roots] = np.arange(len(graph.roots))
    levels, count = [Level.roots(x[:, graph.roots])], len(graph.roots)
    for step, rows in enumerate(_live_levels(graph)):
        progress.report("Reducing", step / len(branching))
        parents = graph.edge_parent[rows]
        weight = np.maximum(share[parents] * graph.cond_prob[rows], np.finfo(float).tiny)
        owners, group = np.unique(place[parents], return_inverse=True)
        now, later = known[:, rows], outlook[:, rows]
        scale = spread(np.hstack([now, later]) - _means(now, later), np.tile(weight, 2))
        features = np.vstack([now / scale, later / scale])
        label = _labels(features, weight, group, graph.is_leaf[rows], branching[step], rng)
        split = Split.of(group, label)
        means = split.means(x[:, rows], weight)
        spoilt = (np.isnan(means)[:, split.child] & ~np.isnan(x[:, rows])).any(axis=0)
        blank = np.isin(split.child, split.child[spoilt]) & np.isnan(x[:, rows]).any(axis=0)
        _refuse(indexed, rows[blank], "The value is missing, unlike those it is to be merged with")
        levels.append(Level(owners[split.parent], split.probabilities(weight), means))
        place[rows], image[rows] = split.child, split.child + count
        share[rows] = shares(weight, split.child)
        count += len(split.parent)
    columns = {c.name: c for c in level_values([level.values for level in levels], names)}
    links = level_frame(levels)
    for role, name in zip(links.columns, (shape.node, shape.parent, shape.prob), strict=False):
        columns[str(name)] = links[role].alias(str(name))
    rows = np.flatnonzero(image >= 0)
    merged = Split(image[rows], links["parent"].fill_null(-1).to_numpy())
    moved = x[:, rows] - np.hstack([level.values for level in levels])[:, merged.child]
    chance = products_down(graph, graph.cond_prob)[rows] / len(graph.roots)
    frame = indexed.nodes.frame
    others = frame.select(as_expr(name) for name in frame.columns if name not in columns)
    columns |= _carried(others, rows, merged, share[rows])
    order = dict.fromkeys([*frame.columns, *columns])
    table = pl.DataFrame({name: columns[name] for name in order if name in columns})
    return table, float(np.sqrt(np.nansum(chance * moved**2)))


def _means(now: Floats, later: Floats) -> Floats:
    """Both halves' means, side by side, so that a variable's two features share one scale."""
    halves = np.hstack([half.mean(axis=1, keepdims=True) for half in (now, later)])
    return np.repeat(halves, now.shape[1], axis=1)


def _refuse(indexed: Indexed, rows: Ints, rule: str) -> None:
    if len(rows):
        raise TreeError(broken_rule(rule, len(rows), indexed.labels(rows), "Give it a number."))


def _outlook(graph: Graph, x: Floats) -> Floats:
    """The expected sum of each node's later values, over the root of how many there are.

    A gap in it is the least gap between two expected futures, measured as the distance is.
    """
    # Stages that hold no value at all must not dilute a final one.
    filled = np.array([np.bincount(graph.depth, row != 0) > 0 for row in x])
    remaining = filled.sum(axis=1, keepdims=True) - filled.cumsum(axis=1)
    total = x.copy()
    accumulate_back(graph, graph.cond_prob, list(total))
    return (total - x) / np.sqrt(np.maximum(remaining, 1))[:, graph.depth]


def _live_levels(graph: Graph) -> Iterator[Ints]:
    rows = np.flatnonzero(graph.reachable)
    rows = rows[np.argsort(graph.depth[rows], kind="stable")]
    yield from np.split(rows, np.cumsum(np.bincount(graph.depth[rows]))[:-1])[1:]


def _labels(
    features: Floats, weight: Floats, group: Ints, ends: Bools, most: int, rng: np.random.Generator
) -> Ints:
    """Cluster each group's leaves apart from its other nodes, in `most` clusters together."""
    sizes, leaves = np.bincount(group), np.bincount(group, ends).astype(np.intp)
    inner = sizes - leaves
    for_leaves = np.clip(most * leaves // sizes, leaves > 0, np.maximum(most - (inner > 0), 1))
    for_leaves = np.where(sizes <= most, leaves, for_leaves)
    allowed = np.where(ends, for_leaves[group], np.maximum(most - for_leaves, 1)[group])
    pool = 2 * group + ends
    # A pool that fits stays as it is, even where its nodes look alike.
    order, counts = np.argsort(pool, kind="stable"), np.bincount(pool)
    label = np.empty_like(order)
    label[order] = np.arange(len(pool)) - (np.cumsum(counts) - counts)[pool[order]]
    crowded = counts[pool] > allowed
    for clusters in np.unique(allowed[crowded]).tolist():
        rows = np.flatnonzero(crowded & (allowed == clusters))
        pools = np.unique(pool[rows], return_inverse=True)[1]
        label[rows] = cluster(features[:, rows], weight[rows], pools, clusters, rng)
    return label + np.where(ends, 0, for_leaves[group])


def _carried(
    others: pl.DataFrame, rows: Ints, merged: Split, share: Floats
) -> Iterator[tuple[str, pl.Series]]:
    """The columns on which merged nodes agree, and the means of those that hold fractions."""
    member = rows[merged.members()]
    for name, column in zip(others.columns, map(workable, others), strict=True):
        old = column.gather(rows)
        if column.dtype != pl.Object and old.equals(column.gather(member[merged.child])):
            yield name, column.gather(member)
        elif column.dtype.is_float() or column.dtype.is_decimal():
            with np.errstate(invalid="ignore"):
                means = merged.means(old.cast(pl.Float64).to_numpy()[None], share)
            yield name, level_values([means], [name])[0]
