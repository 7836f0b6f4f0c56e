"""Another measure for each value of a column."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import polars as pl

from polrisk.errors import ColumnError, MeasureError, broken_rule
from polrisk.measures.base.measure import definition, spelled
from polrisk.measures.base.nested import Nested
from polrisk.measures.base.parameters import Source
from polrisk.measures.base.switch import Switch, choice_field
from polrisk.util.arrays import Bools, Column, Floats, as_expr, described, to_floats
from polrisk.util.frames import frozen


@definition
class ByColumn(Switch):
    """A measure for each value of a column, which is read at the node that takes the step.

    >>> pr.ByColumn("regime", {"calm": pr.Expectation(), "crisis": pr.WorstCase()})
    ByColumn('regime', {'calm': Expectation(), 'crisis': WorstCase()})
    """

    column: Column
    measures: Sequence[Nested]
    _keys: tuple[Any, ...] = dataclasses.field(repr=False)
    _choice: Any = choice_field()

    def __init__(self, column: Column, measures: Mapping[Any, Nested]) -> None:
        if not isinstance(column, str | pl.Expr) or not isinstance(measures, Mapping):
            raise MeasureError('Write it as ByColumn("regime", {"calm": a, "crisis": b}).')
        object.__setattr__(self, "column", frozen(column))
        object.__setattr__(self, "_keys", tuple(measures))
        self._set_measures(list(measures.values()))

    def __repr__(self) -> str:
        cases = dict(zip(self._keys, self.measures, strict=False))
        return f"ByColumn({spelled(self.column)}, {cases!r})"

    def _columns(self) -> list[Column]:
        return [self.column, *super()._columns()]

    def _for_one_group(self, live: pl.Expr, checks: list[pl.Expr]) -> Self:
        keys = as_expr(self.column).filter(live)
        choice = pl.coalesce(
            pl.when(keys.first().eq_missing(pl.lit(key))).then(float(place))
            for place, key in enumerate(self._keys)
        )
        checks.append(keys.n_unique() == 1)
        parts = []
        for place, part in enumerate(self.measures):
            own_checks: list[pl.Expr] = []
            parts.append(part._for_one_group(live, own_checks))
            checks += [(choice != place) | check for check in own_checks]
        return self._changed(measures=tuple(parts), _choice=choice)

    def _choices(self, source: Source, where: Bools | None) -> Floats:
        try:
            values = source.column(self.column).alias("key")
        except ColumnError as error:
            raise MeasureError(f"ByColumn: {error}") from None
        if values.dtype.is_nested() or values.dtype == pl.Object:
            raise MeasureError(
                f"ByColumn: {described(self.column)} holds {values.dtype} values, which "
                "cannot be keys. Use text, numbers or dates."
            )
        places = {key: float(place) for place, key in enumerate(self._keys)}
        present = values.unique()
        found = pl.Series([places.get(value) for value in present], dtype=pl.Float64)
        mapped = values.replace_strict(present, found, default=None, return_dtype=pl.Float64)
        choice = to_floats(mapped).copy()
        rows = np.flatnonzero(np.isnan(choice) & source.needed("parent", where))
        if len(rows):
            missing = values.gather(rows).unique(maintain_order=True).head(5).to_list()
            raise MeasureError(
                broken_rule(
                    f"ByColumn has no measure for {missing} in {described(self.column)}",
                    len(rows),
                    source.labels(rows),
                    "Add those keys. The column is read at each node that takes a step.",
                )
            )
        return choice
