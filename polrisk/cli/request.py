"""What the flags ask to have measured."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import click

from polrisk.cli import read_markov, read_tree
from polrisk.cli.options import POSITION_KEYWORDS, Flags, given
from polrisk.cli.output import table_at
from polrisk.errors import MeasureError
from polrisk.util import progress

if TYPE_CHECKING:
    import polars as pl

    from polrisk.chain import MarkovChain
    from polrisk.engine.position import Position
    from polrisk.lattice import Lattice
    from polrisk.measures.base.measure import Measure
    from polrisk.tree import Tree


class Request:
    def __init__(self, flags: Flags) -> None:
        from polrisk.cli.parse_measure import named_measures

        self.flags = flags
        self.values: list[str] = list(flags["value"])
        if repeated := [name for name in self.values if self.values.count(name) > 1]:
            raise click.UsageError(f"--value {repeated[0]!r} is given twice.")
        self.measures = named_measures(flags["measure"])
        self.options = given(flags, [key for key in (*POSITION_KEYWORDS, "engine") if key in flags])
        self.is_markov = read_markov.is_markov(flags)
        if self.is_chain:
            self.options.pop("engine", None)
            self.options |= given(flags, ["horizon", "max_nodes"])

    @property
    def is_chain(self) -> bool:
        """Whether it is a chain that is not unrolled."""
        return self.is_markov and self.flags["chain"] and not self.flags["start"]

    @property
    def value(self) -> str | list[str]:
        """A list only where there are several, as a list changes the results' names."""
        return self.values[0] if len(self.values) == 1 else self.values

    def only_value(self) -> str:
        if len(self.values) > 1:
            raise click.UsageError("This command takes one --value.")
        return self.values[0]

    def only_measure(self) -> Measure:
        if len(self.measures) > 1:
            raise click.UsageError("This command takes one --measure.")
        if "risk" not in self.measures:
            raise MeasureError(
                f"Only `polrisk run` names its columns. Leave out the {next(iter(self.measures))!r}"
                " before the measure."
            )
        return self.measures["risk"]

    def position(self) -> Position:
        from polrisk.engine.position import Position

        return Position(self.only_value(), **given(self.flags, POSITION_KEYWORDS))

    def read(self) -> Tree:
        tree = read_tree.read(self.flags, self.values, self._parameters())
        progress.report("Computing")
        return tree

    def read_model(self) -> Tree | Lattice | MarkovChain:
        if not self.is_markov:
            return self.read()
        model = read_markov.read(self.flags, [*self.values, *self._parameters()])
        progress.report("Computing")
        return model

    def _parameters(self) -> list[str]:
        """The columns that the measures and the discount read."""
        from polrisk.util.columns import names_read

        columns = [column for measure in self.measures.values() for column in measure._columns()]
        if isinstance(discount := self.options.get("discount"), str):
            columns.append(discount)
        return [name for column in columns for name in names_read(column)]

    def write(self, compute: Callable[[Any], pl.LazyFrame]) -> None:
        """Write the table with the columns that `compute` adds."""
        from polrisk.readers.results import write_results
        from polrisk.tables.write import write_table

        with table_at(self.flags["output"]) as path:
            if self.flags["values"] is None and not (self.flags["rename"] or self.is_markov):
                write_results(self.flags["tree"], self.read, compute, path)
            else:
                result = compute(self.read_model()).collect()
                progress.report("Writing")
                write_table(result, path)

    def described(self, value: str, measure: Measure) -> str:
        """Such as "AVaR(tail=0.05) of pnl (cash flows)"."""
        from polrisk.analysis.acceptance import what_is_read

        discount = self.options.get("discount")
        notes = [
            *["costs"] * self.flags["loss"],
            what_is_read(measure, self.flags["flows"]),
            *[f"discount {discount}"] * (discount is not None),
        ]
        return f"{measure!r} of {value} ({', '.join(notes)})"
