"""A measure's parameters: how they are declared, checked, and read inside a step.

A parameter passes through three forms. As the user gave it, it is a number, a list by stage, a
column name or an expression. Resolved against a table, it is a number or a `Varying`. Bound to a
block, it is a number or an array; bound to a native plan, a number or an expression.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal, Protocol, TypeAlias

import numpy as np
import polars as pl
from numpy.typing import NDArray

from polrisk.errors import ColumnError, MeasureError, broken_rule, counted
from polrisk.util.arrays import Bools, Column, Floats, Ints, described
from polrisk.util.blocks import Block
from polrisk.util.columns import one_column, stated_natively
from polrisk.util.frames import frozen
from polrisk.util.labels import in_order

Parameter: TypeAlias = float | Sequence[float] | str | pl.Expr
"""A number, a list with an entry per stage, a column name or an expression."""

Place: TypeAlias = Literal["parent", "child", "edge", "model"]
"""Where a column is read: at the node that takes the step, at its children, on the edges to
them, or on those edges as probabilities in any reading. In a tree an edge is its child's row."""

RULE = "polrisk"


class Source(Protocol):
    """What a table offers to the measures that read it."""

    @property
    def depth(self) -> Ints:
        """The stage of each node."""

    @property
    def horizon(self) -> Ints:
        """For each node, the last stage of its tree."""

    @property
    def steps(self) -> int:
        """The greatest horizon."""

    @property
    def edge_parent(self) -> Ints:
        """For each edge, the node that it leaves, or −1 for a root's row."""

    def column(self, column: Column) -> pl.Series:
        """A column of the nodes, of any type."""

    def numbers(self, column: Column, place: Place = "parent") -> Floats:
        """A numeric column with an entry per node, or per edge for "edge" and "model"."""

    def needed(self, place: Place, where: Bools | None) -> Bools:
        """The entries that a result depends on, given the nodes `where` the measure applies."""

    def labels(self, rows: Ints, place: Place = "parent") -> list[str]:
        """The first few rows' ids, for a message."""


@dataclass(frozen=True, eq=False)
class Varying:
    """A parameter with an entry per node or edge. NaN marks one that is invalid but not needed."""

    values: NDArray[Any]
    place: Place = "parent"

    def at(self, block: Block) -> NDArray[Any]:
        if self.place == "parent":
            return block.at_parents(self.values)
        return (block.at_children if self.place == "child" else block.at_edges)(self.values)


@dataclass(frozen=True)
class Rule:
    """The values that a parameter may take, and where a column of them is read."""

    low: float = -math.inf
    high: float = math.inf
    open_low: bool = False
    open_high: bool = False
    place: Place = "parent"
    many: bool = False

    def allows(self, values: Any) -> Bools:
        above = values > self.low if self.open_low else values >= self.low
        below = values < self.high if self.open_high else values <= self.high
        return np.isfinite(values) & above & below

    def __str__(self) -> str:
        bounds = []
        if self.low > -math.inf:
            bounds.append(f"{'above' if self.open_low else 'at least'} {self.low:g}")
        if self.high < math.inf:
            bounds.append(f"{'below' if self.open_high else 'at most'} {self.high:g}")
        return f"a finite number {' and '.join(bounds)}".strip()

    def checked(self, value: Any, name: str) -> Any:
        """A user's value in its plain form, with every number in it checked."""
        if not self.many:
            return self._checked_one(value, name)
        entries = [value] if isinstance(value, str | pl.Expr | Real) else value
        if not _is_list(entries) or not len(entries):
            raise MeasureError(f"{name} must be a list with at least one entry, not {value!r}.")
        return tuple(
            self._checked_one(entry, name) for entry in in_order(entries, name, MeasureError)
        )

    def _checked_one(self, value: Any, name: str) -> Any:
        if isinstance(value, str | pl.Expr):
            return frozen(value)
        if self.place == "parent" and _is_list(value) and len(value):
            entries = in_order(value, name, MeasureError)
            return tuple(self._checked_number(entry, name) for entry in entries)
        if self.place == "model":
            raise MeasureError(f"{name} must name a column of probabilities, not {value!r}.")
        return self._checked_number(value, name)

    def _checked_number(self, value: Any, name: str) -> float:
        if isinstance(value, bool) or not isinstance(value, int | float | np.integer | np.floating):
            forms = "a number, a list of numbers by stage" if self.place == "parent" else "a number"
            raise MeasureError(
                f"{name} must be {forms}, a column name or an expression, not {value!r}."
            )
        if isinstance(value, np.floating):
            value = float(str(value))  # a Float32 stands for the decimal that it prints as
        if not -1e308 < value < 1e308 or not self.allows(float(value)):
            raise MeasureError(f"{name} must be {self}, not {value!r}.")
        return float(value)

    def resolved(self, value: Any, name: str, source: Source, where: Bools | None = None) -> Any:
        """A checked value as a number or a `Varying`, or a tuple of them for `many`."""
        if self.many:
            one = dataclasses.replace(self, many=False)
            return tuple(one.resolved(entry, name, source, where) for entry in value)
        if isinstance(value, float) and self.place == "parent":
            return value
        if isinstance(value, float):
            return Varying(np.full(len(source.needed(self.place, None)), value), self.place)
        if isinstance(value, tuple):
            return Varying(np.array(value)[stage_entries(len(value), name, source)])
        try:
            values = source.numbers(value, self.place)
        except ColumnError as error:
            raise MeasureError(f"{name}: {error}") from None
        valid = self.allows(values)
        if not valid.all():
            rows = np.flatnonzero(~valid & source.needed(self.place, where))
            if len(rows):
                raise MeasureError(
                    broken_rule(
                        f"{name} must be {self}, and {described(value)} is not",
                        len(rows),
                        source.labels(rows, self.place),
                        "It is read at each node that takes a step."
                        if self.place == "parent"
                        else "It is read at the children of each step.",
                    )
                )
            values = np.where(valid, values, np.nan)
        return Varying(values, self.place)

    def for_one_group(self, value: Any, name: str, live: pl.Expr, checks: list[pl.Expr]) -> Any:
        """A checked value bound for a lone native step. Adds what must hold to `checks`."""
        if self.many:
            one = dataclasses.replace(self, many=False)
            return tuple(one.for_one_group(entry, name, live, checks) for entry in value)
        if isinstance(value, tuple):
            check_stage_count(len(value), name, steps=1)
            return value[0]
        if isinstance(value, float) and self.place == "parent":
            return value
        given = live.cast(pl.Float64) * 0 + value if isinstance(value, float) else one_column(value)
        values = stated_natively(given).filter(live)
        above = values > self.low if self.open_low else values >= self.low
        below = values < self.high if self.open_high else values <= self.high
        checks.append((values.is_finite() & above & below).fill_null(False).all())
        if self.place == "parent":
            checks.append(values.min() == values.max())
            return values.first()
        if self.place == "model":
            checks += [values.sum() > 0, (given.filter(~live) == 0).all()]
            return values / values.sum()
        return values


def parameter(
    low: float = -math.inf,
    high: float = math.inf,
    *,
    open_low: bool = False,
    open_high: bool = False,
    place: Place = "parent",
    many: bool = False,
    default: Any = dataclasses.MISSING,
    kw_only: bool = True,
) -> Any:
    """Declare a dataclass field of a measure that may vary by stage or by node.

    Inside a kernel the field is a number or an array with one entry per parent. With
    `place="child"` it is read at the children, and is a parents × children array. Inside an
    aggregation it is a number or an expression. Values outside `low` to `high` are refused, and
    `open_low` or `open_high` excludes that end. With `many` the field is a tuple of such values.
    """
    rule = Rule(low, high, open_low, open_high, place, many)
    return dataclasses.field(default=default, kw_only=kw_only, metadata={RULE: rule})


def stage_entries(length: int, name: str, source: Source) -> Ints:
    """For each node, its place in a list by stage. An entry for the last stage is not used."""
    check_stage_count(length, name, steps_listed(length, source))
    return np.minimum(source.depth, length - 1)


def steps_listed(length: int, source: Source) -> int:
    """The steps that a list by stage covers: an unrolled chain's horizon, where it is given."""
    planned: int | None = getattr(source, "planned_steps", None)
    return planned if planned is not None and length >= planned else source.steps


def check_stage_count(length: int, name: str, steps: int) -> None:
    """Refuse a list by stage that was made for a tree of another length."""
    if length not in (steps, steps + 1):
        raise MeasureError(
            f"{name} has {counted(length, 'entry', 'entries')}, but the number of stages "
            f"that take a step is {steps}. Give one entry for each, root first."
        )


def per_parent(bound: object) -> Floats:
    """A bound parameter, to combine with one value per parent."""
    return np.asarray(bound, dtype=np.float64)


def per_cell(bound: object) -> Floats:
    """A bound parameter, to combine with a parents × children array."""
    values = per_parent(bound)
    return values[:, None] if values.ndim == 1 else values


def native(bound: object) -> pl.Expr:
    """A bound parameter, to use in an aggregation."""
    return bound if isinstance(bound, pl.Expr) else pl.lit(bound, dtype=pl.Float64)


def _is_list(value: object) -> bool:
    return isinstance(value, list | tuple | pl.Series) or np.ndim(value) == 1  # type: ignore[arg-type]
