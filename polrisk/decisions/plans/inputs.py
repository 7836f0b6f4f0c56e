"""Users' columns, bounds and masks, as arrays with a row for each node."""

from __future__ import annotations

from typing import Any

import numpy as np
import polars as pl

from polrisk.engine.linear import products_down
from polrisk.errors import ColumnError, TreeError, broken_rule
from polrisk.index.indexed import Indexed
from polrisk.index.table import Table
from polrisk.util.arrays import Bools, Column, Floats
from polrisk.util.columns import as_numbers
from polrisk.util.labels import labels_of


class Inputs:
    def __init__(self, indexed: Indexed) -> None:
        self._indexed, graph, frame = indexed, indexed.graph, indexed.nodes.frame
        structure = {
            "depth": graph.depth.astype(np.int64),
            "is_leaf": graph.is_leaf,
            "cond_prob": graph.cond_prob,
            "path_prob": products_down(graph, graph.cond_prob),
        }
        added = [pl.Series(*column) for column in structure.items() if column[0] not in frame]
        self._table = Table(frame.hstack(added), indexed.nodes.keys)

    def check_new_name(self, name: str) -> None:
        if name in self._indexed.nodes.schema:
            raise TreeError(
                f"The result would overwrite your column {name!r}. Rename yours first, with "
                f"tree.rename({{{name!r}: 'my_{name}'}})."
            )

    def numbers(self, given: Any) -> Floats:
        """A column, a list of columns and numbers side by side, or an array as it is."""
        if isinstance(given, str | pl.Expr):
            return as_numbers(self._table.evaluate(given), given).copy()
        if isinstance(given, list | tuple) and any(isinstance(x, str | pl.Expr) for x in given):
            return np.column_stack(
                [self._shaped(x, (self._table.height,), "A list") for x in given]
            )
        if (labels := labels_of(given)) is not None and list(labels) != list(range(len(labels))):
            raise ColumnError(
                "A pandas object has labels, and the rows have none to pair them with. If it is in "
                "their order, pass .to_numpy(). If its labels are ids, use with_values."
            )
        try:
            return np.ma.array(given, dtype=np.float64, copy=True).filled(np.nan)
        except (TypeError, ValueError):
            raise ColumnError(
                f"A number, a column name or an expression is needed, not {given!r:.80}."
            ) from None

    def bound(self, given: Any, shape: tuple[int, ...], name: str) -> Floats:
        values = self._shaped(given, shape, f"The {name}")
        remedy = "Fill those rows, with an infinity where there is no bound."
        self._refuse_gaps(np.isnan(values), f"The {name}", remedy)
        return values

    def at_roots(self, given: Any, shape: tuple[int, ...]) -> Floats:
        """Zero at the other nodes."""
        values, roots = np.zeros(shape), self._indexed.graph.roots
        values[roots] = self._shaped(given, shape, "root")[roots]
        self._refuse_gaps(~np.isfinite(values), "root", "Give it a finite value.")
        return values

    def mask(self, where: Column | Bools) -> Bools:
        """Null is false, as in a filter."""
        if isinstance(where, str | pl.Expr):
            chosen = self._table.evaluate(where)
        else:
            chosen = pl.Series(np.atleast_1d(where))
        if chosen.dtype != pl.Boolean or len(chosen) != self._table.height:
            raise ColumnError(
                f"where must be true or false for each of the {self._table.height:,} nodes, but "
                f"it has {len(chosen):,} values of the type {chosen.dtype}."
            )
        return chosen.fill_null(False).to_numpy().copy()

    def parents(self) -> Any:
        """The matrix that takes each node's entry to its children."""
        from scipy.sparse import csr_array

        parent, size = self._indexed.edge_parent, self._table.height
        children = np.flatnonzero(parent >= 0)
        return csr_array((np.ones(len(children)), (children, parent[children])), (size, size))

    def _shaped(self, given: Any, shape: tuple[int, ...], name: str) -> Floats:
        values = self.numbers(given)
        if len(shape) == 2 and values.shape == shape[:1]:
            # As many numbers as both nodes and entries go by entry, as in NumPy.
            is_by_node = isinstance(given, str | pl.Expr) or shape[0] != shape[1]
            values = values[:, None] if is_by_node else values
        try:
            return np.broadcast_to(values, shape)
        except ValueError:
            raise ColumnError(f"{name} must fit the shape {shape}, not {values.shape}.") from None

    def _refuse_gaps(self, gaps: Bools, name: str, remedy: str) -> None:
        if len(rows := np.flatnonzero(gaps.reshape(len(gaps), -1).any(axis=1))):
            labels = self._indexed.labels(rows)
            raise TreeError(broken_rule(f"{name} is not a number", len(rows), labels, remedy))
