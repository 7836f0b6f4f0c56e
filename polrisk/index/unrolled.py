"""The plain columns in which an unrolled table keeps what its shape does not show.

Being columns, they last through saving, filtering and any other change to the table.
"""

from __future__ import annotations

import json
from collections.abc import Iterable

import polars as pl

from polrisk.errors import ColumnError
from polrisk.index.table import Table
from polrisk.util.arrays import Ints

FROM_EDGES = "from_edges"
"""In a tree, a JSON list of the columns of amounts that were on the edges."""

STEPS_LEFT = "steps_to_horizon"
"""The steps from each node to the horizon of its chain, where paths all end sooner."""


def listed(names: Iterable[str]) -> str:
    return json.dumps(list(names), ensure_ascii=False)


def edge_columns(nodes: Table) -> frozenset[str]:
    """A column of the user's that only has the same name lists none."""
    if nodes.schema.get(FROM_EDGES) not in (pl.String, pl.Categorical):
        return frozenset()
    texts = nodes.evaluate(FROM_EDGES).drop_nulls().unique()
    return frozenset(name for text in texts for name in _names(text))


def planned_steps(nodes: Table, roots: Ints, steps: int) -> int | None:
    """The steps from the roots to the chain's horizon, if the table says."""
    if STEPS_LEFT not in nodes.schema or not len(roots):
        return None
    left = nodes.evaluate(STEPS_LEFT).gather(roots).unique()
    if len(left) > 1 or not left.dtype.is_integer() or left[0] is None or left[0] < steps:
        raise ColumnError(
            f"Column {STEPS_LEFT!r} gives the horizon of the chain that was unrolled here, so it "
            f"must hold the same whole number, at least {steps}, at every root. Correct or drop it."
        )
    return int(left[0])


def _names(text: str) -> list[str]:
    try:
        names = json.loads(text)
    except ValueError:
        return []
    return list(map(str, names)) if isinstance(names, list) else []
