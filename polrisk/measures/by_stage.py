"""Another measure for each stage."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, Self

import numpy as np
import polars as pl

from polrisk.errors import counted, warn
from polrisk.measures.base.measure import Measure, definition
from polrisk.measures.base.nested import Nested
from polrisk.measures.base.parameters import (
    Source,
    check_stage_count,
    stage_entries,
    steps_listed,
)
from polrisk.measures.base.switch import Switch, choice_field
from polrisk.util.arrays import Bools, Floats


@definition
class ByStage(Switch):
    """A list of measures, one for each stage that takes a step, root first.

    >>> pr.ByStage([pr.Expectation(), pr.AVaR(tail=0.1)])
    ByStage([Expectation(), AVaR(tail=0.1)])
    """

    measures: Sequence[Nested]
    _choice: Any = choice_field()

    def __post_init__(self) -> None:
        self._set_measures(self.measures)

    def _choices(self, source: Source, where: Bools | None) -> Floats:
        return stage_entries(len(self.measures), "ByStage", source).astype(np.float64)

    def _for_one_group(self, live: pl.Expr, checks: list[pl.Expr]) -> Self:
        check_stage_count(len(self.measures), "ByStage", steps=1)
        return self._changed(measures=(self.measures[0]._for_one_group(live, checks),), _choice=0.0)


def lists_by_stage(measure: Measure) -> Iterator[tuple[str, object]]:
    """Whatever in a measure may have an entry for each stage, by name."""
    for part in measure._walk():
        if isinstance(part, ByStage):
            yield "ByStage", part.measures
        for name, rule, value in part._parameters():
            yield from ((part._label(name), entry) for entry in (value if rule.many else [value]))


def warn_of_spare_entries(lists: Iterable[tuple[str, object]], source: Source) -> None:
    """A list that counts the leaves' stage may be meant to start one step later."""
    for name, value in lists:
        if (
            isinstance(value, tuple)
            and 0 < (steps := steps_listed(len(value), source)) == len(value) - 1
        ):
            warn(
                f"{name} has {len(value)} entries for {counted(steps, 'step')}, so "
                "its last is not used. Entry t is for the step out of stage t, the root's first."
            )
