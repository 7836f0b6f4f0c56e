"""The level of a measure that looks at a tail, given by its mass or by a confidence."""

from __future__ import annotations

from dataclasses import dataclass
from decimal import Decimal
from numbers import Real
from typing import Any

import polars as pl

from polrisk.errors import MeasureError
from polrisk.measures.base.generator import Generator
from polrisk.measures.base.measure import Defined, definition
from polrisk.measures.base.parameters import Parameter, Rule, parameter
from polrisk.util.arrays import as_expr, name_of
from polrisk.util.columns import stated_natively


@dataclass(frozen=True, eq=False, repr=False, init=False)
class TailMeasure(Generator):
    """Takes `tail=0.05` or, meaning the same, `confidence=0.95`."""

    tail: Parameter = parameter(0, 1)

    _inherits_init = True

    def __init__(self, *, tail: Parameter | None = None, confidence: Parameter | None = None):
        if (tail is None) == (confidence is None):
            name = type(self).__name__
            raise MeasureError(
                f"{name} takes one of tail= and confidence=: "
                f"{name}(tail=0.05) is {name}(confidence=0.95)."
            )
        if confidence is not None:
            tail = _complement(Rule(0, 1).checked(confidence, self._label("confidence")))
        object.__setattr__(self, "tail", tail)
        self.__post_init__()

    @classmethod
    def _hint_for(cls, positional: tuple[Any, ...]) -> str:
        if not positional or not isinstance(positional[0], Real):
            return ""
        level = positional[0]
        return (
            f" A bare level is ambiguous: {cls.__name__}(tail={level}) gives the mass of the tail, "
            f"and {cls.__name__}(confidence={level}) the mass outside it."
        )


def tail_definition(cls: type[Defined]) -> type[Defined]:
    """`definition` in disguise, so that type checkers keep the inherited `confidence=`."""
    return definition(cls)


def _complement(confidence: Any) -> Any:
    """1 − confidence in decimal, so that confidence=0.9 is exactly tail=0.1."""
    if isinstance(confidence, str | pl.Expr):
        rest = (1 - stated_natively(as_expr(confidence))).round(15)
        return rest.alias(name_of(confidence))
    if isinstance(confidence, tuple):
        return tuple(map(_complement, confidence))
    return float(1 - Decimal(repr(confidence)))
