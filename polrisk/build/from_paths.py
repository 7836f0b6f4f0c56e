"""A tree from sample paths."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from polrisk.build.common import Root, check_variables, root_values, tree_of
from polrisk.build.labels import labelled
from polrisk.build.path_table import Reading, Samples
from polrisk.build.step_variance import StepVariance
from polrisk.errors import EXAMPLES, TreeError, broken_rule, warn
from polrisk.numerics.kmeans_split import Split, cluster, spread
from polrisk.reshape.levels import Level
from polrisk.tree import Tree
from polrisk.util import progress
from polrisk.util.arguments import branching_by_step, flag, seeded
from polrisk.util.arrays import Floats, Ints
from polrisk.util.limits import check_nodes


def from_paths(
    table: Any,
    *,
    branching: int | Sequence[int] | None = None,
    layout: Literal["long", "rows", "columns"] | None = None,
    path: str | None = None,
    stage: str | None = None,
    value: str | Sequence[str] | None = None,
    columns: Sequence[str] | None = None,
    names: str | None = None,
    weight: str | ArrayLike | None = None,
    root: Root = None,
    drop_missing: bool = False,
    seed: int = 0,
    max_nodes: int | None = None,
) -> Tree:
    """A tree from paths in a table, a file, or an array of paths × stages (× variables).

    `branching` is the most children of a node, for all steps or for each. The paths in a node are
    then split by k-means on their next values, and each child takes its paths' mean. Without it,
    paths share a node for as long as they are equal.

    `layout` is "long", with the columns `path`, `stage` and the variables `value`; or "rows" or
    "columns", whichever are the paths. There `path` or `stage` names the rows' labels, `columns`
    lists the columns that hold values, and `value` is what to call the variable. Each may be left
    out where the table leaves no doubt. `weight` is a column, or a number for each path.
    `names` is a column whose entries each become a variable.

    A first stage that all paths share is the root. Otherwise a root without a value is added.
    Giving `root` always adds one, with that value, or a dict of them. A path with a gap is an
    error unless `drop_missing`.

    It warns where the tree loses much of the steps' variance, as any does after ten steps or so.
    `Paths` needs no tree.

    >>> tree = pr.from_paths([[0, 1, 3], [0, 2, 1], [0, -1, 0], [0, -2, -4]], branching=2)
    >>> tree.frame["value"].to_list()
    [0.0, -1.5, 1.5, -4.0, 0.0, 1.0, 3.0]
    """
    rng = seeded(seed)
    samples = Reading(layout, path, stage, value, columns, weight, max_nodes, names).of(table)
    check_variables(samples.names)
    x, weights = _usable(samples, flag(drop_missing, "drop_missing"))
    if root is None and len(x) > 1 and (x[0] == x[0, :, :1]).all():
        first, x = x[0, :, :1], x[1:]
    else:
        first = root_values(root, samples.names)
    counts = None if branching is None else branching_by_step(branching, len(x))
    if counts is not None and not weights.all():
        x, weights = x[:, :, weights > 0], weights[weights > 0]
    levels, size = [Level.roots(first)], 1
    variance = StepVariance(samples.names, weights)
    node: Ints = np.zeros(len(weights), dtype=np.intp)
    for step, values in enumerate(map(np.ascontiguousarray, x)):
        progress.report("Building", step / len(x))
        if counts is None:
            split = _equal(values, node)
            means = values[:, split.members()]
        else:
            scaled = values / spread(values, weights)
            split = Split.of(node, cluster(scaled, weights, node, counts[step], rng))
            means = split.means(values, weights)
            variance.add(x[step - 1] if step else values[:0], values, node, split, means)
        node, size = split.child, size + len(split.parent)
        # No later stage is narrower than this one.
        check_nodes(size + len(split.parent) * (len(x) - 1 - step), max_nodes, "The tree")
        levels.append(Level(split.parent, split.probabilities(weights), means))
    if doubts := list(filter(None, [_foresight(levels, counts), variance.loss()])):
        warn(f"{' '.join(doubts)} pr.Paths finds the risk of the paths themselves, without a tree.")
    return tree_of(levels, samples.names)


def _usable(samples: Samples, drop_missing: bool) -> tuple[Floats, Floats]:
    """The complete paths and their weights."""
    x, count = samples.x, len(samples.paths)
    weight = np.ones(count) if samples.weight is None else samples.weight
    if weight.shape != (count,):
        raise TreeError(f"weight needs one number for each of the {count:,} paths.")
    gaps = np.asarray(~np.isfinite(x).all(axis=1))
    whole = np.asarray(~gaps.any(axis=0))
    if not whole.all() and not (drop_missing and whole.any()):
        broken = np.flatnonzero(~whole)
        stages = labelled(samples.stages, gaps[:, broken[:EXAMPLES]].argmax(axis=0))
        shown = [
            f"{p} at {s}" for p, s in zip(labelled(samples.paths, broken), stages, strict=True)
        ]
        other = "pass drop_missing=True to leave such paths out"
        remedy = f"Fill it in, or {other if whole.any() else 'leave such stages out'}."
        rule = "A value is missing or infinite"
        raise TreeError(broken_rule(rule, len(broken), shown, remedy, "path"))
    if len(bad := np.flatnonzero(whole & ~(np.isfinite(weight) & (weight >= 0)))):
        rule, shown = "The weight is missing, infinite or negative", labelled(samples.paths, bad)
        raise TreeError(broken_rule(rule, len(bad), shown, "Correct it.", "path"))
    if not whole.all():
        x, weight = x[:, :, whole], weight[whole]
    if not weight.any():
        raise TreeError("Every path has weight zero. Give at least one a positive weight.")
    return x, weight / weight.max()


def _equal(values: Floats, node: Ints) -> Split:
    """A child for each set of paths that have been equal so far."""
    child = node
    if node.max() + 1 < len(node):
        for row in values:
            rank = np.unique(row, return_inverse=True)[1]
            child = np.unique(child * len(node) + rank, return_inverse=True)[1]
    parent = np.empty(child.max() + 1, dtype=np.intp)
    parent[child] = node
    return Split(child, parent)


def _foresight(levels: Sequence[Level], branching: Sequence[int] | None) -> str | None:
    """A warning, if most scenarios have their whole future settled early."""
    steps = len(levels) - 1
    first = next((t for t, level in enumerate(levels) if len(level.parent) > 1), steps)
    # For each scenario, the last step at which it branches.
    last, chance = np.zeros(1, dtype=np.intp), np.ones(1)
    for step, (parent, prob, _) in enumerate(levels[1:], 1):
        last = np.where(np.bincount(parent)[parent] > 1, step, last[parent])
        chance = chance[parent] * prob
    settled = int(np.searchsorted(np.bincount(last, chance).cumsum(), 0.5, side="right"))
    if not first <= settled < steps:
        return None
    known = f"in most scenarios the whole future is known from stage {settled} of {steps}"
    if branching is not None and max(branching[settled:]) > 1:
        return f"The paths run out: {known}, so nested risk sees no uncertainty after it."
    if settled == first or (branching is None and settled <= steps / 2):
        advice = "Pass branching=[...] to cluster the paths." if branching is None else ""
        fan = f"The tree is a fan: {known}, which makes nested risk meaningless."
        return f"{fan} {advice or 'Let it branch at later steps too.'}"
    return None
