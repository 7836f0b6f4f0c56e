"""Another measure for each stage, or for each node."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, Self

import numpy as np
import polars as pl

from polrisk.errors import ColumnError, MeasureError, broken_rule
from polrisk.measures.base.generator import Combination
from polrisk.measures.base.measure import definition, spelled
from polrisk.measures.base.nested import DualStep, Nested, require_nested
from polrisk.measures.base.parameters import (
    RULE,
    Rule,
    Source,
    Varying,
    check_stage_count,
    native,
    stage_entries,
)
from polrisk.numerics.failure import within
from polrisk.util.arrays import Bools, Column, Floats, as_expr, name_of, to_floats


class Switch(Combination):
    """Takes each step with one of its `measures`. Once resolved, `_choice` says which."""

    measures: Sequence[Nested]
    _choice: Any

    def _choices(self, source: Source, where: Bools | None) -> Floats:
        """For each node, its place in `measures`; NaN where none applies and none is needed."""
        raise NotImplementedError

    def _parts(self) -> Iterator[Nested]:
        return iter(self.measures)

    def _resolved(self, source: Source, where: Bools | None = None) -> Self:
        choice = self._choices(source, where)
        # Equal measures share a branch, so a long list of a few kinds costs only those few.
        places: dict[object, int] = {}
        branch = [places.setdefault(_identity(part), len(places)) for part in self.measures]
        distinct = dict(zip(branch, self.measures, strict=True))
        known = ~np.isnan(choice)
        choice[known] = np.take(branch, choice[known].astype(np.intp))
        applies = known if where is None else known & where
        parts = tuple(
            part._resolved(source, applies & (choice == place)) for place, part in distinct.items()
        )
        return self._changed(measures=parts, _choice=Varying(choice))

    def _by_branch(
        self, rows: int, run: Callable[[Nested, Any], tuple[Floats, ...]]
    ) -> tuple[Floats, ...]:
        """The results of `run(measure, its rows)` for each branch, put back in row order."""
        choice = np.broadcast_to(self._choice, (rows,)).astype(np.intp)
        if choice.min() == choice.max():
            return run(self.measures[choice[0]], slice(None))
        results: tuple[Floats, ...] = ()
        for place in np.unique(choice):
            chosen = np.flatnonzero(choice == place)
            with within(chosen):
                parts = run(self.measures[place]._on_rows(chosen), chosen)
            results = results or tuple(np.empty((rows, *part.shape[1:])) for part in parts)
            for result, part in zip(results, parts, strict=True):
                result[chosen] = part
        return results

    def _step(self, own: Floats | None, loss: Floats, prob: Floats) -> Floats:
        def run(part: Nested, rows: Any) -> tuple[Floats, ...]:
            return (part._step(None if own is None else own[rows], loss[rows], prob[rows]),)

        return self._by_branch(len(loss), run)[0]

    def _dual_step(self, own: Floats | None, loss: Floats, prob: Floats) -> DualStep:
        def run(part: Nested, rows: Any) -> DualStep:
            return part._dual_step(None if own is None else own[rows], loss[rows], prob[rows])

        return DualStep(*self._by_branch(len(loss), run))

    def penalty(self, q: Floats, prob: Floats) -> Floats:
        def run(part: Nested, rows: Any) -> tuple[Floats, ...]:
            return (penalty_of_part(part, self._reads_path, q[rows], prob[rows]),)

        return self._by_branch(len(q), run)[0]

    def _native_step(self, own: pl.Expr | None, loss: pl.Expr, prob: pl.Expr) -> pl.Expr:
        if isinstance(self._choice, float):
            return self.measures[int(self._choice)]._native_step(own, loss, prob)
        return pl.coalesce(
            pl.when(native(self._choice) == place).then(part._native_step(own, loss, prob))
            for place, part in enumerate(self.measures)
        )

    def _undefined(self, rows: int) -> Bools:
        undefined = np.isnan(self._choice)
        for place, part in enumerate(self.measures):
            undefined |= (self._choice == place) & part._undefined(rows)
        return undefined

    def _set_measures(self, measures: Any) -> None:
        name = type(self).__name__
        if not isinstance(measures, list | tuple) or not measures:
            raise MeasureError(f"{name} needs at least one measure, not {measures!r}.")
        object.__setattr__(self, "measures", tuple(require_nested(m, name) for m in measures))


def penalty_of_part(part: Nested, may_lose_mass: bool, q: Floats, prob: Floats) -> Floats:
    """A part's penalty where the whole may be a path measure. A generator excludes lost mass."""
    if part._reads_path or not may_lose_mass:
        return part.penalty(q, prob)
    whole = np.abs(q.sum(axis=1) - 1) <= 1e-9
    return np.where(whole, part.penalty(np.where(whole[:, None], q, prob), prob), np.inf)


def _identity(measure: Nested) -> object:
    # A user's own dataclass may be unhashable, or hold an expression that cannot be compared.
    return measure if type(measure).__eq__ is Nested.__eq__ else id(measure)


def _choice_field() -> Any:
    return dataclasses.field(default=None, init=False, repr=False, metadata={RULE: Rule()})


@definition
class ByStage(Switch):
    """A list of measures, one for each stage that takes a step, root first.

    >>> pr.ByStage([pr.Expectation(), pr.AVaR(tail=0.1)])
    ByStage([Expectation(), AVaR(tail=0.1)])
    """

    measures: Sequence[Nested]
    _choice: Any = _choice_field()

    def __post_init__(self) -> None:
        self._set_measures(self.measures)

    def _choices(self, source: Source, where: Bools | None) -> Floats:
        return stage_entries(len(self.measures), "ByStage", source).astype(np.float64)

    def _for_one_group(self, live: pl.Expr, checks: list[pl.Expr]) -> Self:
        check_stage_count(len(self.measures), "ByStage", steps=1)
        return self._changed(measures=(self.measures[0]._for_one_group(live, checks),), _choice=0.0)


@definition
class ByColumn(Switch):
    """A measure for each value of a column, which is read at the node that takes the step.

    >>> pr.ByColumn("regime", {"calm": pr.Expectation(), "crisis": pr.WorstCase()})
    ByColumn('regime', {'calm': Expectation(), 'crisis': WorstCase()})
    """

    column: Column
    measures: Sequence[Nested]
    _keys: tuple[Any, ...] = dataclasses.field(repr=False)
    _choice: Any = _choice_field()

    def __init__(self, column: Column, measures: Mapping[Any, Nested]) -> None:
        if not isinstance(column, str | pl.Expr) or not isinstance(measures, Mapping):
            raise MeasureError('Write it as ByColumn("regime", {"calm": a, "crisis": b}).')
        object.__setattr__(self, "column", column)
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
                f"ByColumn: column {name_of(self.column)!r} holds {values.dtype} values, which "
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
                    f"ByColumn has no measure for {missing} in column {name_of(self.column)!r}",
                    len(rows),
                    source.labels(rows),
                    "Add those keys. The column is read at each node that takes a step.",
                )
            )
        return choice
