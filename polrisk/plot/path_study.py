"""The figures behind the pictures and the report of one book of paths."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from polrisk.analysis.acceptance import what_is_read
from polrisk.analysis.margin import margin_schema
from polrisk.engine.position import Position
from polrisk.errors import TreeError
from polrisk.measures.base.measure import Measure, spelled
from polrisk.measures.base.parameters import Parameter
from polrisk.methods.paths import PathMethods
from polrisk.plot.fan_chart import FAN_STAGES, fan_row
from polrisk.plot.figures import Values
from polrisk.plot.formatting import rounded
from polrisk.regression.indexed import IndexedPaths
from polrisk.regression.rows import risk_by_row
from polrisk.regression.sample import Book, row_labels
from polrisk.regression.valuation import Valuation, summed
from polrisk.util.arrays import Floats


@dataclass(frozen=True, eq=False)
class BookView:
    """`paths` has that one book."""

    paths: IndexedPaths
    note: str

    @classmethod
    def of(cls, paths: IndexedPaths, start: Any) -> BookView:
        """`start` is a book's key, or a dict of its keys. None means the first."""
        roots, places = paths.roots, np.arange(len(paths.books))
        if start is not None:
            if not isinstance(start, Mapping) and len(roots.keys) == 1:
                start = {roots.keys[0]: start}
            if not isinstance(start, Mapping) or not start or not set(start) <= set(roots.keys):
                told = f"told apart by {roots.keys}" if roots.keys else "not split by by="
                raise TreeError(f"start= picks a book, as {{column: key}}. These paths are {told}.")
            for name, key in start.items():
                places = places[[roots.evaluate(name)[place] == key for place in places.tolist()]]
            if len(places) != 1:
                raise TreeError(f"start={start!r} must match one book, and matches {len(places)}.")
        note = f"The book {row_labels(roots, places)[0]}." * (len(paths.books) > 1)
        return cls(paths.book(int(places[0])), note)

    @property
    def book(self) -> Book:
        return self.paths.books[0]

    @property
    def numbers(self) -> list[int]:
        """What the stages are called on an axis: their labels if those are whole numbers."""
        stages = self.book.stages
        return stages.to_list() if stages.dtype.is_integer() else list(range(len(stages)))

    def depths(self, most: int) -> list[int]:
        """At most `most` evenly spaced stages, with the last."""
        last = len(self.book.sample.rows) - 1
        return [*range(0, last, max(-(-last // (most - 1)), 1)), last]

    def fan(self, values: Floats, most: int = FAN_STAGES) -> pl.DataFrame:
        """The law of a column at each stage, among the paths that have a value there."""
        sample, table = self.book.sample, []
        for depth in self.depths(most):
            here = values[sample.rows[depth]]
            known, mass = np.isfinite(here), sample.weight[: len(here)] / sample.weight.sum()
            if known.any():
                row = fan_row(here[known], mass[known])
                table.append(
                    {"stage": self.numbers[depth], "depth": depth, "paths": len(here)} | row
                )
        if not table:
            raise TreeError("There is nothing to draw: no path has a value.")
        return pl.DataFrame(table)


@dataclass(frozen=True, eq=False)
class PathStudy:
    view: BookView
    parts: list[Position]
    measure: Measure

    @classmethod
    def of(
        cls,
        paths: PathMethods,
        value: Values,
        measure: Measure,
        loss: bool,
        flows: bool,
        discount: Parameter,
        start: Any,
    ) -> PathStudy:
        listed: Any = value if isinstance(value, list | tuple) else [value]
        if not listed:
            raise TreeError("A list of values needs at least one.")
        parts = [paths._position(column, loss, flows, discount) for column in listed]
        return cls(BookView.of(paths._indexed, start), parts, paths._checked(measure))

    @property
    def name(self) -> str:
        return " + ".join(part.name for part in self.parts)

    @property
    def terms(self) -> str:
        first = self.parts[0]
        notes = [*["costs"] * first.loss, what_is_read(self.measure, first.flows)]
        notes += [f"discount {spelled(first.discount)}"] * first.is_discounted
        return rounded(f"{self.measure!r} of {self.name} ({', '.join(notes)}).")

    @cached_property
    def position(self) -> Position:
        return summed(self.parts)

    @cached_property
    def valuation(self) -> Valuation:
        return Valuation(self.view.paths, self.position, self.measure)

    @cached_property
    def swept(self) -> tuple[Floats, Floats | None, list[str]]:
        """Each row's risk, its required capital where the measure has one, and the doubts."""
        wanted = "required_capital" in margin_schema(self.measure)
        capital = np.empty(self.view.paths.table.height) if wanted else None
        risk, doubts = risk_by_row(self.valuation, capital)
        return risk, capital, doubts[0]
