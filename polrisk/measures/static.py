"""A measure that is not nested: each node looks at the whole of its future at once."""

from __future__ import annotations

from typing import NoReturn

from polrisk.errors import MeasureError
from polrisk.measures.base.generator import Generator, require_generator
from polrisk.measures.base.measure import Measure, definition
from polrisk.measures.worst_model import WorstModel

# Pickles of format version 1 look for WorstModel in this module.


@definition
class Static(Measure):
    """At each node, `generator` applied once to the final outcomes below it.

    In general it is not time-consistent, and `Tree.consistency` shows where. Parameters are read
    at the node, and a column that the generator reads at the children is read at the leaves.

    >>> tree = pr.Tree({
    ...     "node": ["r", "u", "d", "uu", "ud", "du", "dd"],
    ...     "parent": [None, "r", "r", "u", "u", "d", "d"],
    ...     "prob": [1, 0.6, 0.4, 0.5, 0.5, 0.75, 0.25],
    ...     "x": [0, 3, -2, 5, 1, 4, -6],
    ... })
    >>> avar = pr.AVaR(tail=0.5)
    >>> both = tree.risk("x", {"static": pr.Static(avar), "nested": avar})
    >>> both.select(pl.col("static", "nested").round(9)).collect().row(0)
    (-0.2, 0.6)
    """

    generator: Generator

    def __post_init__(self) -> None:
        if isinstance(self.generator, Static | WorstModel):
            raise MeasureError(f"{self.generator!r} is static already. Use it as it is.")
        for part in require_generator(self.generator, "Static")._walk():
            if any(rule.place in ("edge", "model") for _, rule, _ in part._parameters()):
                raise MeasureError(
                    f"Static looks at final outcomes, and {part!r} reads probabilities of single "
                    "steps. For the worst of several whole models, use WorstModel(columns)."
                )

    @property
    def convex(self) -> bool:
        return self.generator.convex

    @property
    def coherent(self) -> bool:
        return self.generator.coherent

    @property
    def law_invariant(self) -> bool:
        return self.generator.law_invariant

    def __mul__(self, other: object) -> NoReturn:
        raise MeasureError("Mix the generators inside Static, as in Static(0.7 * a + 0.3 * b).")

    __rmul__ = __add__ = __mul__
