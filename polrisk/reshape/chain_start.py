"""Where a Markov chain starts: in one state, in any of several, or in an uncertain one."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from polrisk.errors import TreeError, warn
from polrisk.index.indexed import Indexed
from polrisk.index.probabilities import ROUNDED, SILENT
from polrisk.index.shape import Shape
from polrisk.util.arrays import Floats, Ints, as_expr


class Start(NamedTuple):
    rows: Ints
    """Of the states, in increasing order."""
    prob: Floats | None = None
    """If the first state is uncertain."""
    root: Ints | None = None
    """Then, the root that leads to each. Chains that `by` tells apart have one each."""

    @property
    def roots(self) -> int:
        """How many nodes come before stage 0."""
        return 0 if self.root is None else int(self.root.max()) + 1


def start_of(chain: Indexed, shape: Shape, start: Any) -> Start:
    if start is None:
        return Start(chain.graph.roots)
    ids = chain.column(shape.node).to_list()
    if hasattr(start, "iloc") and start.ndim == 1 and _holds_probabilities(start, set(ids)):
        start = start.to_dict()
    several = isinstance(start, Iterable) and not isinstance(start, str)
    chosen = list(start) if several else [start]
    try:
        known = bool(chosen) and set(chosen).issubset(ids)
    except TypeError:
        known = False
    # [1.0, 0.0] could pass for the states 1 and 0.
    is_law = several and all(isinstance(one, float | np.floating) for one in chosen)
    if not known or (is_law and len(chosen) > 1 and sum(chosen) == 1):
        raise TreeError(
            f"start must be a state, such as {ids[0]!r}, a list of them, or a dict from states to "
            f"their probabilities, not {start!r}."
        )
    if not isinstance(start, Mapping):
        wanted = set(chosen)
        return Start(np.flatnonzero([state in wanted for state in ids]))
    prob = _probabilities(start, shape.normalize)
    rows = np.flatnonzero([state in prob for state in ids])
    root = np.zeros(len(rows), dtype=np.intp)
    if shape.by:
        book = pl.struct(map(as_expr, shape.by)).rank("dense").cast(pl.Int64) - 1
        books = chain.column(book).to_numpy()
        root = books[rows]
        if (np.bincount(root, minlength=books.max() + 1) != len(prob)).any():
            raise TreeError("Every chain that by= tells apart must have all the states of start.")
    return Start(rows, np.array([prob[ids[row]] for row in rows]), root)


def _holds_probabilities(series: Any, ids: set[Any]) -> bool:
    """Whether a pandas Series is by state, and not a list of states."""
    return set(series.index) <= ids and (series.dtype.kind == "f" or not set(series) <= ids)


def _probabilities(start: Mapping[Any, Any], normalize: bool) -> dict[Any, float]:
    """Those that are positive, scaled to sum to 1."""
    for state, prob in start.items():
        if isinstance(prob, bool) or not isinstance(prob, Real) or not 0 <= float(prob) < np.inf:
            raise TreeError(
                f"start gives the state {state!r} the probability {prob!r}. Correct it."
            )
    total = sum(map(float, start.values()))
    miss = 0 if normalize and total else min(abs(total / whole - 1) for whole in (1, 100))
    if miss > SILENT:
        finding = f"The probabilities of start sum to {total:.8g} instead of 1."
        if miss > ROUNDED:
            raise TreeError(f"{finding} Correct them.")
        warn(f"{finding} They were scaled to fit.")
    return {state: float(prob) / total for state, prob in start.items() if prob > 0}


def with_roots(
    edges: pl.DataFrame, nodes: pl.DataFrame, shape: Shape, start: Start
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """A lattice's tables, with a first step into an uncertain state. Its ids have left room."""
    if start.root is None:
        return edges, nodes
    first = nodes.head(len(start.rows))
    books = [first[name] for name in shape.by]
    steps = pl.DataFrame(
        [pl.Series("parent", start.root), first["node"], pl.Series(shape.prob, start.prob), *books]
    )
    _, one = np.unique(start.root, return_index=True)
    places = {"node": np.arange(start.roots), "stage": np.full(start.roots, -1)}
    roots = pl.DataFrame(places).hstack([book.gather(one) for book in books])
    return (
        pl.concat([edges.clear(), steps, edges], how="diagonal"),
        pl.concat([nodes.clear(), roots, nodes], how="diagonal"),
    )
