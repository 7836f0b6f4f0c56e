"""Simulated paths, whose risk is found by regression."""

from __future__ import annotations

import contextlib
import copy
import dataclasses
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from polrisk.build.common import Root, as_table, named
from polrisk.build.index_paths import index_paths, roots_of, state_columns, state_of
from polrisk.build.long_paths import long_table
from polrisk.build.path_table import Reading
from polrisk.build.paths_lattice import lattice_of
from polrisk.engine.lazy_result import Output, lazy_result
from polrisk.errors import ColumnError, counted
from polrisk.index.table import Table
from polrisk.lattice import Lattice
from polrisk.measures.base.measure import Measure
from polrisk.measures.base.parameters import Parameter
from polrisk.methods.editing import unchanged
from polrisk.methods.notebook_html import table_summary
from polrisk.methods.paths import PathMethods
from polrisk.regression.drawdown import drawdowns
from polrisk.regression.sample import States
from polrisk.util.arguments import flag, seeded, whole_number
from polrisk.util.arrays import Column
from polrisk.util.columns import check_columns, names_read
from polrisk.util.frames import frozen, with_columns

if TYPE_CHECKING:
    from polrisk.plot.path_plots import PathPlots
    from polrisk.tables.locate import PathLike


class Paths(PathMethods):
    """Monte Carlo paths, and the state on which their future depends.

    `table` is a table, a file or an array, with the layouts and keywords of `from_paths`. `state`
    lists the columns or expressions that are known at a date and matter for the future, be they
    numbers or categories. It may be left out where there is one variable. `by` names columns that
    separate independent books. `seed` picks the subsamples of `estimate`.

    Paths may end early. A long table keeps its rows, columns and order, and other layouts become
    long. Unless all paths share their first stage, today is a root one step before it.

    >>> steps = np.random.default_rng(0).standard_normal((5000, 11)) * (np.arange(11) > 0)
    >>> pr.Paths(steps.cumsum(axis=1))
    <Paths: 5,000 paths, 11 stages, state 'value'>
    """

    def __init__(
        self,
        table: Any,
        *,
        state: Column | Sequence[Column] | None = None,
        by: str | Sequence[str] | None = None,
        seed: int = 0,
        layout: Literal["long", "rows", "columns"] | None = None,
        path: str | None = None,
        stage: str | None = None,
        value: str | Sequence[str] | None = None,
        columns: Sequence[str] | None = None,
        names: str | None = None,
        weight: str | ArrayLike | None = None,
        root: Root = None,
        drop_missing: bool = False,
    ) -> None:
        self._seed, self._root = whole_number(seed, "seed", 0), root
        books = [] if by is None or by in ([], ()) else named(by, None, "by")
        listed = [] if state is None else state_of(state, [])
        wanted = [name for column in listed for name in names_read(column)]
        reading = Reading(layout, path, stage, value, columns, weight, None, names)
        long = long_table(table, reading, books, wanted)
        listed = state_of(None if state is None else [*map(frozen, listed)], long.variables)
        self._indexed = index_paths(long, listed, root, flag(drop_missing, "drop_missing"))
        self._long = long._replace(table=self._indexed.table)

    def __len__(self) -> int:
        """The number of rows."""
        return self._indexed.table.height

    def __repr__(self) -> str:
        books, states = self._indexed.books, self._indexed.states
        counts = [
            (len(books), "book"),
            (sum(len(book.everyone.weight) for book in books), "path"),
            (max(len(book.stages) for book in books), "stage"),
        ][len(books) == 1 :]
        names = ", ".join(map(repr, [*states.names, *states.categories.columns]))
        state = f"state {names}" if names else "no state"
        return f"<Paths: {', '.join(counted(*count) for count in counts)}, {state}>"

    def _repr_html_(self) -> str:
        return table_summary(repr(self), self._indexed.table)

    @property
    def frame(self) -> pl.DataFrame:
        """The long table."""
        return self._indexed.table.frame

    def describe(self) -> pl.DataFrame:
        """A row for each book and stage: its `depth`, the `paths` that reach it, those `ending`
        there, their worth by weight as `effective_paths`, and the `prob` of reaching it.
        """
        indexed, parts = self._indexed, []
        for book in indexed.books:
            sample = book.everyone
            paths = np.array([len(rows) for rows in sample.rows])
            mass, squares = (np.cumsum(sample.weight**power)[paths - 1] for power in (1, 2))
            keys = indexed.table.select([*indexed.roots.keys, indexed.table.keys[-1]])
            counts = {
                "depth": np.arange(len(paths)),
                "paths": paths,
                "ending": -np.diff(paths, append=0),
                "effective_paths": mass**2 / np.maximum(squares, 1e-300),
                "prob": mass / mass[0],
            }
            found = keys[[int(rows[0]) for rows in sample.rows]]
            # Where the stages are called `depth`, theirs is the one to keep.
            parts.append(found.with_columns(**{n: counts[n] for n in counts if n not in found}))
        return pl.concat(parts)

    def with_columns(self, *exprs: Any, **named: Any) -> Self:
        """Paths with more columns, given as to polars' `with_columns`. The state stays as named."""
        before, indexed, paths = self.frame, self._indexed, copy.copy(self)
        after = with_columns(before, exprs, named)
        paths._long = long = self._long._replace(table=Table(after, indexed.table.keys))
        if unchanged(before, after, before.columns):
            roots = roots_of(long, indexed.books, self._root)
            indexed = dataclasses.replace(indexed, table=long.table, roots=roots)
        else:
            indexed = index_paths(long, indexed.state, self._root, False)
        # A root that was given values gets the new columns too, where they can be had.
        with contextlib.suppress(pl.exceptions.PolarsError):
            known = self._indexed.roots.frame.with_columns(*exprs, **named)
            keys = indexed.roots.keys
            if known.height == indexed.roots.height and unchanged(indexed.roots.frame, known, keys):
                indexed = dataclasses.replace(indexed, roots=Table(known, keys))
        paths._indexed = indexed
        return paths

    def drawdown(self, value: Column, *, flows: bool = False) -> pl.LazyFrame:
        """Add `drawdown`, the fall from the highest value so far on the path, and `max_drawdown`,
        the largest so far. With `flows`, the value is the running sum of the column.

        >>> pr.Paths([[5, 1, 4], [5, 6, 3]]).drawdown("value").collect()["drawdown"].to_list()
        [0.0, 4.0, 1.0, 0.0, 0.0, 3.0]
        """
        indexed, position = self._indexed, self._position(value, True, flows, 1)
        schema = dict.fromkeys(["drawdown", "max_drawdown"], pl.Float64)
        output = Output(
            schema, lambda: dict(zip(schema, drawdowns(indexed, position), strict=True))
        )
        return lazy_result(indexed.table, output)

    def to_lattice(self, states: int) -> Lattice:
        """A lattice with at most `states` nodes a stage, for the methods that need one.

        Each stage's paths are clustered by their state. A node has its paths' mean of each numeric
        column, and an edge their share that takes it. It warns where too much variance is lost.
        """
        return lattice_of(
            self._indexed, self._long, whole_number(states, "states"), seeded(self._seed)
        )

    @property
    def plot(self) -> PathPlots:
        """Charts: `plot(value, measure)` and `plot.fit(...)`. They need the extra `plot`."""
        from polrisk.plot.path_plots import PathPlots

        return PathPlots(self)

    def report(
        self,
        output: PathLike,
        value: Column | Sequence[Column],
        measure: Measure,
        *,
        loss: bool = False,
        flows: bool = False,
        discount: Parameter = 1,
        start: Any = None,
        unit: str | None = None,
        title: str | None = None,
        inputs: Mapping[str, str] | None = None,
    ) -> None:
        """Write one HTML page, headed by the estimate, its interval and any reason for doubt.

        The arguments are those of `Tree.report`, but `start` picks a book.
        """
        from polrisk.report.paths_page import write_report

        options: dict[str, Any] = {"loss": loss, "flows": flows, "discount": discount}
        options |= {"start": start, "unit": unit, "title": title, "inputs": inputs}
        write_report(self, output, value, measure, **options)

    def _elsewhere(self, on: Any) -> tuple[Table, States]:
        indexed = self._indexed
        keys = [*indexed.roots.keys, indexed.table.keys[-1]]
        needed = [*keys, *(name for column in indexed.state for name in names_read(column))]
        if isinstance(on, Paths):
            frame = on._indexed.table.frame
        else:
            frame = as_table(on, "The table on=", needed, ids=indexed.roots.keys).clone()
        try:
            check_columns(needed, frame.columns)
        except ColumnError as error:
            raise ColumnError(f"on= needs the stage and the state of each row. {error}") from None
        table = Table(frame, keys)
        return table, States.of(state_columns(table, indexed.state), indexed.states)
