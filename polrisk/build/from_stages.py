"""The product of independent stages."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypedDict, Unpack, overload

import numpy as np
import polars as pl

from polrisk.build.common import (
    Root,
    as_array,
    as_table,
    check_variables,
    is_array,
    named,
    product_size,
    root_values,
    tree_of,
    with_idle_root,
)
from polrisk.build.labels import numbered
from polrisk.build.path_layouts import WEIGHT, called
from polrisk.errors import TreeError, unknown_column
from polrisk.lattice import Lattice
from polrisk.reshape.levels import Level, level_values
from polrisk.tree import Tree
from polrisk.util.arguments import flag
from polrisk.util.arrays import Floats
from polrisk.util.columns import as_numbers, as_stated
from polrisk.util.limits import check_nodes
from polrisk.util.vectors import as_floats


class _Options(TypedDict, total=False):
    stage: str
    prob: str | None
    value: str | Sequence[str] | None
    root: Root
    normalize: bool
    max_nodes: int | None


@overload
def from_stages(
    stages: Any, *, lattice: Literal[False] = False, **options: Unpack[_Options]
) -> Tree: ...
@overload
def from_stages(stages: Any, *, lattice: Literal[True], **options: Unpack[_Options]) -> Lattice: ...
@overload
def from_stages(stages: Any, *, lattice: bool, **options: Unpack[_Options]) -> Tree | Lattice: ...
def from_stages(
    stages: Any,
    *,
    stage: str = "stage",
    prob: str | None = "prob",
    value: str | Sequence[str] | None = None,
    root: Root = None,
    normalize: bool = False,
    lattice: bool = False,
    max_nodes: int | None = None,
) -> Tree | Lattice:
    """Every combination of the outcomes of independent stages, below one root.

    `stages` is a table or file with a row for each outcome of each `stage`, or a list with an
    entry for each stage: a table, a dict from values to probabilities, or equally likely values.
    `prob=None` makes a table's outcomes equally likely, and `normalize` declares them weights.
    `value` names the variables, which are otherwise all other columns. `root` is the root's value,
    or a dict of them; without it the root has none. `lattice=True` gives each outcome one node.

    >>> pr.from_stages([{-1: 0.25, 1: 0.75}, [10, 20, 30]])
    <Tree: 9 nodes, 6 leaves, 2 steps>
    """
    lattice = flag(lattice, "lattice", TreeError)
    given = None if value is None else named(value, None, "value")
    if is_array(stages):
        tables = _listed(stages, prob, given)
    else:
        tables = _long(as_table(stages, "A set of stages", stage, prob, given), stage, prob)
    if not tables or not all(table.height for table, _ in tables):
        raise TreeError("There must be at least one stage, and each needs at least one outcome.")
    present = [*dict.fromkeys(name for table, _ in tables for name in table.columns)]
    if prob is None and not given and (weights := called(WEIGHT, present)):
        raise TreeError(f"Column {weights[0]!r} looks like probabilities. Pass prob= or value=.")
    names = named(
        given or present or "value", pl.DataFrame({name: [] for name in present}), "value"
    )
    check_variables(names)
    widths = [table.height for table, _ in tables]
    if lattice:
        edges = sum(a * b for a, b in zip([1, *widths], widths, strict=False))
        check_nodes(edges, max_nodes, "The lattice, counting each edge as a node,")
    else:
        check_nodes(product_size(widths), max_nodes, "The product of these stages")
    values = [root_values(root, names), *(_values(table, names) for table, _ in tables)]
    probs = _probabilities([weight for _, weight in tables], normalize)
    if lattice:
        return _lattice(values, probs, names)
    levels = [Level.roots(values[0])]
    for outcomes, p in zip(values[1:], probs, strict=True):
        count = len(levels[-1].parent)
        parent = np.repeat(np.arange(count), len(p))
        levels.append(Level(parent, np.tile(p, count), np.tile(outcomes, count)))
    return tree_of(levels, names)


Outcomes = tuple[pl.DataFrame, Floats]
"""One stage's variables and probabilities."""


def _listed(stages: Any, prob: str | None, names: list[str] | None) -> list[Outcomes]:
    name, found = names[0] if names else "value", []
    for outcomes in stages:
        if isinstance(outcomes, Mapping) and not all(isinstance(key, str) for key in outcomes):
            values = as_array(list(outcomes), "A stage's values")
            weights = as_floats(list(outcomes.values()), "A stage's probabilities", stated=True)
        elif is_array(outcomes) or isinstance(outcomes, pl.Series):
            values = as_array(outcomes, "A stage's values")
            weights = np.ones(values.shape) / max(values.size, 1)
        else:
            found.append(_separated(as_table(outcomes, "A stage", prob, names), prob))
            continue
        if values.ndim != 1 or weights.ndim != 1:
            raise TreeError("A stage's values must be a flat list. Put several in a table.")
        found.append((pl.DataFrame({name: values}), weights))
    return found


def _long(frame: pl.DataFrame, stage: str, prob: str | None) -> list[Outcomes]:
    named([stage], frame, "stage")
    if frame.is_empty():
        return []
    _, place = numbered(frame[stage], in_time=True)
    parts = np.split(np.argsort(place, kind="stable"), np.cumsum(np.bincount(place))[:-1])
    return [_separated(frame[rows].drop(stage), prob) for rows in parts]


def _separated(table: pl.DataFrame, prob: str | None) -> Outcomes:
    if prob is None:
        return table, np.ones(table.height) / max(table.height, 1)
    if prob not in table.columns:
        raise TreeError(
            f"{unknown_column(prob, table.columns, called(WEIGHT, table.columns))} Name the right "
            "one with prob=, or pass prob=None for equal probabilities."
        )
    return table.drop(prob), as_stated(table[prob], prob)


def _values(table: pl.DataFrame, names: Sequence[str]) -> Floats:
    absent = np.full(table.height, np.nan)
    return np.array([as_numbers(table[n], n) if n in table.columns else absent for n in names])


def _probabilities(weights: Sequence[Floats], normalize: bool) -> list[Floats]:
    """Checked by the rules of a tree, with each stage as a fan of its own."""
    rows: list[tuple[str, str | None, float]] = []
    for number, stage in enumerate(weights, 1):
        top = f"stage {number}"
        rows += [
            (top, None, 1.0),
            *((f"{top}, outcome {n}", top, w) for n, w in enumerate(stage, 1)),
        ]
    Tree(pl.DataFrame(rows, ["node", "parent", "prob"], orient="row"), normalize=normalize)
    return [stage / stage.sum() for stage in weights]


def _lattice(values: Sequence[Floats], probs: Sequence[Floats], names: Sequence[str]) -> Lattice:
    widths = [stage.shape[1] for stage in values]
    ids = np.split(np.arange(sum(widths)), np.cumsum(widths)[:-1])
    steps = [
        (np.repeat(before, len(after)), np.tile(after, len(before)), np.tile(p, len(before)))
        for before, after, p in zip(ids, ids[1:], probs, strict=False)
    ]
    parent, node, prob = map(np.concatenate, zip(*steps, strict=True))
    stage = np.repeat(np.arange(len(widths)), widths)
    nodes = pl.DataFrame({"node": np.arange(len(stage)), "stage": stage})
    edges = pl.DataFrame({"parent": parent, "node": node, "prob": prob})
    return with_idle_root(Lattice(edges, nodes.hstack(level_values(values, names))))
