"""The base class of measures that take each step with one of several others."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Self

import numpy as np
import polars as pl

from polrisk.errors import MeasureError
from polrisk.measures.base.generator import Combination
from polrisk.measures.base.nested import DualStep, Nested, penalty_of_part, require_nested
from polrisk.measures.base.parameters import (
    RULE,
    Rule,
    Source,
    Varying,
    native,
)
from polrisk.numerics.failure import within
from polrisk.util.arrays import Bools, Floats


class Switch(Combination):
    """Takes each step with one of its `measures`. Once resolved, `_choice` says which."""

    measures: Sequence[Nested]
    _choice: Any

    @property
    def _has_stopping_rule(self) -> bool:
        on_paths = [part for part in self.measures if part._reads_path]
        return bool(on_paths) and all(part._has_stopping_rule for part in on_paths)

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


def _identity(measure: Nested) -> object:
    # A user's own dataclass may be unhashable, or hold an expression that cannot be compared.
    return measure if type(measure).__eq__ is Nested.__eq__ else id(measure)


def choice_field() -> Any:
    return dataclasses.field(default=None, init=False, repr=False, metadata={RULE: Rule()})
