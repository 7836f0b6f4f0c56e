"""Values from a second table."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal, Self, Unpack

from polrisk.methods.base import TreeScenarios

if TYPE_CHECKING:
    from polrisk.tables.options import FileOptions


class ValuesMethods(TreeScenarios):
    def with_values(
        self,
        table: Any,
        *,
        node: str | None = None,
        columns: str | Sequence[str] | None = None,
        names: str | None = None,
        aggregate: Literal["sum", "mean"] | None = None,
        missing: Literal["error", "warn", "ignore"] = "error",
        extra: Literal["error", "warn", "ignore"] = "error",
        **options: Unpack[FileOptions],
    ) -> Self:
        """A tree with the `columns` of another table, or of a file read as by `read_table`.

        `node` is that table's column of ids, if it is not called as in the tree. Where a node has
        several rows, `aggregate` combines them, and `names` is a column whose entries each get a
        new column. A sum or mean with a null in it is null.

        `missing` says what to do about leaves without values, and `extra` about values without
        a node. Other nodes without values give at most a warning, and none if only leaves have any.

        >>> tree = pr.Tree({"node": [1, 2, 3], "parent": [None, 1, 1], "prob": [1, 0.6, 0.4]})
        >>> flows = {"node": [2, 2, 3, 3], "plant": ["a", "b", "a", "b"], "mwh": [1, 2, 3, 4]}
        >>> tree.with_values(flows, aggregate="sum").frame["mwh"].to_list()
        [None, 3, 7]
        >>> tree.with_values(flows, names="plant").frame.columns
        ['node', 'parent', 'prob', 'a', 'b']
        """
        from polrisk.reshape.join_values import Request, values_by_row

        wanted = None if columns is None else [columns] if isinstance(columns, str) else columns
        request = Request(node, wanted, names, aggregate, missing, extra)
        values = values_by_row(self._indexed, self._shape, table, request, options)
        return self.with_columns(*values)
