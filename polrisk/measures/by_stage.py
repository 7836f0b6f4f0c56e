"""Another measure for each stage."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import polars as pl

from polrisk.measures.base.measure import definition
from polrisk.measures.base.nested import Nested
from polrisk.measures.base.parameters import (
    Source,
    check_stage_count,
    stage_entries,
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
