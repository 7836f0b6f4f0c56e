"""A measure that is not nested: each node looks at the whole of its future at once."""

from __future__ import annotations

from typing import TYPE_CHECKING, NoReturn

from polrisk.errors import MeasureError
from polrisk.measures.base.generator import Generator, require_generator
from polrisk.measures.base.measure import Measure, definition
from polrisk.measures.base.nested import Nested, require_nested
from polrisk.measures.expectation import Expectation
from polrisk.measures.worst_model import WorstModel

if TYPE_CHECKING:
    from polrisk.measures.base.aggregator import Aggregator

# Pickles of format version 1 look for WorstModel in this module.


@definition
class Static(Measure):
    """At each node, `generator` applied once to the final outcomes below it.

    In general it is not time-consistent, and `Tree.consistency` shows where. Parameters are read
    at the node, and a column that the generator reads at the children is read at the leaves.

    Of a path measure, the outcome is that measure of each scenario on its own. So
    `Static(WorstStopping(g))` is g of the lowest value along the path, and
    `Static(TimeAverage(g))` is g of the path's average.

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

    generator: Generator | Aggregator

    def __post_init__(self) -> None:
        if isinstance(self.generator, Static | WorstModel):
            raise MeasureError(f"{self.generator!r} is static already. Use it as it is.")
        require_nested(self.generator, "Static")
        for part in self._on_outcomes._walk():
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

    @property
    def _reads_path(self) -> bool:
        return self.generator._reads_path

    @property
    def _on_outcomes(self) -> Generator:
        """The generator that is applied once."""
        if not self._reads_path:
            return require_generator(self.generator, "Static")
        from polrisk.measures.path.base import Composition

        if not isinstance(self.generator, Composition):
            raise MeasureError(
                f"Static needs one generator to apply to whole paths, and {self.generator!r} has "
                "none. Use a path measure that wraps one, such as WorstStopping(AVaR(tail=0.05))."
            )
        return self.generator.generator

    @property
    def _along_one_path(self) -> Nested:
        """The path measure without its generator, which has no say on a path that is certain."""
        return self.generator._changed(generator=Expectation())

    def __mul__(self, other: object) -> NoReturn:
        raise MeasureError("Mix the generators inside Static, as in Static(0.7 * a + 0.3 * b).")

    __rmul__ = __add__ = __mul__
