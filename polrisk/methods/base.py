"""What the methods of every topic can rely on."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, Self

import polars as pl

from polrisk.engine.edge_flows import EdgeFlows, is_on_edges
from polrisk.engine.position import Position
from polrisk.errors import ColumnError, MeasureError, TreeError
from polrisk.index.chain import IndexedChain
from polrisk.index.indexed import Indexed
from polrisk.index.shape import Shape
from polrisk.measures.base.measure import Measure
from polrisk.measures.base.nested import require_measure
from polrisk.measures.base.parameters import Parameter
from polrisk.measures.by_stage import lists_by_stage, warn_of_spare_entries
from polrisk.util.arrays import Column
from polrisk.util.columns import Engine, check_columns, check_engine, check_parameters, names_read
from polrisk.util.frames import frozen


class Scenarios:
    """A tree, a lattice or a Markov chain."""

    _indexed: Indexed
    _shape: Shape

    def _position(self, value: Column, loss: bool, flows: bool, discount: Parameter) -> Position:
        """The options as one object. Misspelt columns are refused now, and bad values later."""
        position = Position(frozen(value), loss, flows, discount)
        if is_on_edges(self._indexed, position):
            position = EdgeFlows(position.value, loss, flows, discount)
        self._check_parameters(position.columns[1:], "discount")
        position.warn_of_a_rate(self._indexed)
        self._warn_of_spare_entries([("discount", position.discount)])
        return position

    def _check_measure(self, measure: Measure) -> None:
        require_measure(measure)
        self._check_parameters(measure._columns(), repr(measure))
        self._warn_of_spare_entries(lists_by_stage(measure))

    def _warn_of_spare_entries(self, lists: Iterable[tuple[str, object]]) -> None:
        if not isinstance(self._indexed, IndexedChain):
            warn_of_spare_entries(lists, self._indexed)

    def _check_parameters(self, columns: Iterable[Column], owner: str) -> None:
        present = {**self._indexed.nodes.schema, **self._indexed.edges.schema}
        check_parameters(columns, present, owner)

    def _require_on_nodes(self, columns: Iterable[Column], method: str) -> None:
        """For what `method` cannot read on the edges."""
        indexed = self._indexed
        for column in columns:
            names = set(names_read(column)) if isinstance(column, str | pl.Expr) else set()
            if on_edges := names & set(indexed.edges.schema) - set(indexed.nodes.schema):
                raise ColumnError(
                    f"Column {min(on_edges)!r} is on the transitions, and {method} reads the nodes."
                )
            check_columns([column], indexed.nodes.schema)

    def _check_models(self, *models: Column | None) -> None:
        check_columns((model for model in models if model is not None), self._indexed.edges.schema)

    def _require_paths(self, wanted: str) -> None:
        if not self._indexed.graph.is_tree:
            raise TreeError(
                f"{wanted} depends on the path to a node, and a lattice merges paths. "
                "Unroll it with to_tree() first."
            )


class TreeScenarios(Scenarios):
    """A tree."""

    @property
    def frame(self) -> pl.DataFrame:
        """The table, with a row appended for each root that had none."""
        return self._indexed.nodes.frame

    def with_columns(self, *exprs: Any, **named: Any) -> Self:
        raise NotImplementedError

    @classmethod
    def _from_frame(cls, frame: pl.DataFrame, shape: Shape) -> Self:
        """Another tree, checked and indexed anew."""
        raise NotImplementedError


def require_blocks(engine: Engine, method: str) -> None:
    """Refuse the native engine for a method that has no plan."""
    check_engine(engine)
    if engine == "polars":
        raise MeasureError(f'{method} has no native polars form. Use engine="auto".')
