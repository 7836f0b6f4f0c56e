"""What a run is to compute, and what it reads from each row."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from polrisk.engine.position import Position
from polrisk.errors import ColumnError, MeasureError
from polrisk.index.graph import Graph
from polrisk.index.indexed import Indexed
from polrisk.index.shape import Shape
from polrisk.index.table import Table
from polrisk.index.unrolled import STEPS_LEFT
from polrisk.measures.base.measure import Measure
from polrisk.measures.base.nested import Nested, require_nested
from polrisk.measures.base.parameters import Parameter
from polrisk.methods.risk import RiskMethods, risk_columns
from polrisk.util.arrays import Column, Ints, as_expr, column_key, is_numeric, to_floats
from polrisk.util.columns import as_numbers, as_stated, names_read, require_numeric

MAX_MODELS = 62
"""Each has a bit of one integer, beside the table's own probabilities."""


@dataclass(frozen=True, eq=False)
class Request:
    schema: pl.Schema
    shape: Shape
    jobs: dict[str, tuple[Position, Nested]]
    """By the name of the result column."""
    columns: list[Column]
    """Every column and expression that a job reads, once."""
    models: list[Column]
    """Those of them that hold probabilities."""
    names: list[str]
    """The table's columns that are needed for all these, in its order, which a selector reads."""

    @classmethod
    def of(
        cls,
        schema: pl.Schema,
        shape: Shape,
        value: Column | Sequence[Column],
        measure: Measure | Mapping[str, Measure],
        loss: bool,
        flows: bool,
        discount: Parameter,
    ) -> Request:
        """Refuses all that `Tree.risk` can without seeing a row, and what pieces cannot do."""
        shape.check_present(schema.names())
        _without_rows(schema, shape).risk(value, measure, loss=loss, flows=flows, discount=discount)
        jobs = {
            name: (Position(column, loss, flows, discount), require_nested(one, "A run in pieces"))
            for name, (column, one) in risk_columns(value, measure).items()
        }
        if STEPS_LEFT in schema and any(one._reads_path for _, one in jobs.values()):
            raise MeasureError(f"A run in pieces cannot take the horizon in {STEPS_LEFT!r}.")
        columns = _distinct(c for at, one in jobs.values() for c in at.columns + one._columns())
        models = _distinct(model for _, one in jobs.values() for model in _models_of(one))
        if len(models) > MAX_MODELS:
            raise MeasureError(
                f"A run in pieces takes at most {MAX_MODELS} columns of model probabilities, "
                f"and these measures read {len(models)}. Split them over several runs."
            )
        names = {*shape.columns, *(name for c in columns for name in _names_needed(c, schema))}
        return cls(schema, shape, jobs, columns, models, [n for n in schema if n in names])

    def warn_of_spare_entries(self, steps: int) -> None:
        """As `Tree.risk` does of lists by stage, once the number of `steps` is known."""
        tree = _without_rows(self.schema, self.shape, steps)
        for position, measure in self.jobs.values():
            tree._check_measure(measure)
            tree._warn_of_spare_entries([("discount", position.discount)])

    @property
    def needs_horizon(self) -> bool:
        return any(measure._reads_path for _, measure in self.jobs.values())

    def inputs(self, rows: pl.DataFrame) -> pl.DataFrame:
        """`weight`, and each of `columns` as `input0`, `input1`, ..."""
        table, prob = Table(rows, self.shape.keys), self.shape.prob
        values = {column_key(position.value) for position, _ in self.jobs.values()}
        inputs = {} if prob is None else {"weight": pl.Series(as_stated(rows[prob], prob))}
        for place, column in enumerate(self.columns):
            series = table.evaluate(column)
            if column_key(column) in values:
                require_numeric(series, column)
            inputs[f"input{place}"] = portable(series)
        return pl.DataFrame(inputs)

    def dead_ends(self, rows: pl.DataFrame) -> Ints:
        """Bit 0 is set where the step into a row has no probability, and bit k for model k."""
        table, prob = Table(rows, self.shape.keys), self.shape.prob
        dead = np.zeros(rows.height, dtype=np.int64)
        if prob is not None:
            dead |= ~(as_numbers(rows[prob], prob) > 0)
        for bit, model in enumerate(self.models, 1):
            # Text is refused later, by the measure that reads it.
            if is_numeric((weights := table.evaluate(model)).dtype):
                dead |= (~(to_floats(weights) > 0)).astype(np.int64) << bit
        return dead


def portable(series: pl.Series) -> pl.Series:
    """Categories as text, as their codes mean nothing in another batch."""
    return series.cast(pl.String) if series.dtype in (pl.Categorical, pl.Enum) else series


def _without_rows(schema: pl.Schema, shape: Shape, steps: int = 0) -> RiskMethods:
    table, tree = Table(pl.DataFrame(schema=schema), shape.keys), RiskMethods()
    tree._indexed = Indexed(table, table, Graph(0, 0, np.empty(0, dtype=np.intp), [()] * steps))
    return tree


def _distinct(columns: Iterable[Column]) -> list[Column]:
    return list({column_key(column): column for column in columns}.values())


def _models_of(measure: Measure) -> Iterable[Column]:
    for part in measure._walk():
        for _, rule, value in part._parameters():
            if rule.place == "model":
                yield from value if rule.many else [value]


def _names_needed(column: Column, schema: pl.Schema) -> list[str]:
    if isinstance(column, str):
        return [column]
    if not _is_row_wise(column, schema):
        raise ColumnError(
            f"The expression {column} depends on other rows, and this table is read in pieces. "
            "Store it as a column first, and name that column."
        )
    # A selector does not say which columns it stands for.
    return schema.names() if column.meta.has_multiple_outputs() else names_read(column)


def _is_row_wise(expr: pl.Expr, schema: pl.Schema) -> bool:
    """Polars moves a filter below an expression only if it is row-wise.

    The filter is one that no `over` can excuse, as it reads no column of the table.
    """
    spare = "_" + max(schema, key=len)
    query = pl.LazyFrame(schema={**schema, spare: pl.Boolean}).with_columns(expr.alias(f"_{spare}"))
    try:
        return not query.filter(as_expr(spare)).explain().lstrip().startswith("FILTER")
    except pl.exceptions.PolarsError as error:
        Table(pl.DataFrame(schema=schema), []).evaluate(expr)
        raise ColumnError(f"The expression {expr} failed: {error}") from None
