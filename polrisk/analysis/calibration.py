"""Finding the parameter of each step that gives the root a wanted risk."""

from __future__ import annotations

import dataclasses
import inspect
import math
from collections.abc import Callable
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import polars as pl

from polrisk.analysis.risk import risk_of
from polrisk.engine.position import Position
from polrisk.errors import EXAMPLES, MeasureError, PolriskError, broken_rule
from polrisk.index.indexed import Indexed
from polrisk.measures.base.measure import Measure
from polrisk.measures.base.nested import require_measure
from polrisk.measures.base.parameters import RULE
from polrisk.util.arrays import Floats, Ints

Family: TypeAlias = Callable[[Any], Measure]

MET, ROUNDING = 1e-9, 1e-12
"""How far the risk may miss: relative to the target, plus relative to the family's largest."""

_POWERS = 10.0 ** np.arange(-12, 13)
_RUNGS = np.unique([0, 0.5, 2, *_POWERS, *-_POWERS, *(1 - _POWERS[:12])])
"""The search runs along those of these values that the family accepts, and between them."""


@dataclasses.dataclass
class Search:
    """All roots are solved together. A *place* is a position along the ladder, counted in rungs."""

    indexed: Indexed
    position: Position
    make: Family
    roots: Ints
    ladder: Floats

    def solve(self, wanted: Floats) -> Floats:
        from scipy.optimize.elementwise import find_root

        every = np.arange(len(wanted))
        rungs, risks = self._survey(wanted)
        least, most = risks.min(axis=0), risks.max(axis=0)
        slack = MET * np.abs(wanted) + ROUNDING * np.abs(risks).max(axis=0)
        mild, harsh = rungs[risks.argmin(axis=0)], rungs[risks.argmax(axis=0)]
        self._refuse(
            "The target is out of the family's reach",
            np.flatnonzero((wanted < least - slack) | (wanted > most + slack)),
            lambda tree: (
                f"wanted {wanted[tree]:.9g}, but the risk runs from {least[tree]:.9g} at "
                f"{self._at(mild[tree]):.12g} to {most[tree]:.9g} at {self._at(harsh[tree]):.12g}"
            ),
            "Choose a target in that range, or another family or bounds.",
        )
        # Many parameters may give the worst case. Aiming just below it finds the mildest.
        aim = np.minimum(wanted, most - slack / 100)
        trees = every[aim > least]
        if len(trees):
            found = find_root(
                lambda place, tree: self._risks(self._at(place), tree) - aim[tree],
                (np.minimum(mild, harsh)[trees], np.maximum(mild, harsh)[trees]),
                args=(trees,),
                tolerances={"xatol": 1e-15},
            )
            mild[trees], jumps = found.x, np.zeros((2, len(wanted)))
            jumps[:, trees] = found.f_bracket + aim[trees]
            self._refuse(
                "The family's risk jumps over the target",
                trees[~(np.abs(found.f_x) <= slack[trees])],
                lambda tree: (
                    f"wanted {wanted[tree]:.9g}, but at {self._at(mild[tree]):.9g} it goes from "
                    f"{jumps[0, tree]:.9g} to {jumps[1, tree]:.9g}"
                ),
                "Choose one of those as the target, or a family without jumps, such as AVaR.",
            )
        return self._at(mild)

    def _survey(self, wanted: Floats) -> tuple[Floats, Floats]:
        """Some places, and rungs × roots risks: the two ends, or all if those miss a target."""
        every, known, failures = np.arange(len(wanted)), dict[int, Floats](), []

        def measured(rung: int) -> bool:
            try:
                if rung not in known:
                    known[rung] = self._risks(np.full(len(every), self.ladder[rung]), every)
            except MeasureError as error:
                # A solver may give up at an extreme parameter that no target needs.
                failures.append(error)
            return rung in known

        rungs = range(len(self.ladder))
        if not any(map(measured, rungs)):
            raise failures[0]
        any(map(measured, reversed(rungs)))
        ends = np.array(list(known.values()))
        if ((wanted < ends.min(axis=0)) | (wanted > ends.max(axis=0))).any():
            for rung in range(min(known), max(known)):
                measured(rung)
        return np.array(list(known), dtype=np.float64), np.array(list(known.values()))

    def _at(self, place: Any) -> Any:
        return np.interp(place, np.arange(len(self.ladder)), self.ladder)

    def _risks(self, parameters: Floats, trees: Ints) -> Floats:
        """The risk at some of the roots, each under its own parameter."""
        graph, rows = self.indexed.graph, self.roots[trees]
        distinct = np.unique(parameters)
        if len(distinct) > 1 and graph.is_tree:
            by_root = np.full(graph.size, parameters[0])
            by_root[rows] = parameters
            try:
                measure = self.make(pl.lit(pl.Series("parameter", by_root[graph.root_of])))
                return risk_of(self.indexed, self.position, measure)[rows]
            except Exception:
                pass  # The family takes numbers only. Any other fault recurs below.
        risks = np.empty(len(rows))
        for parameter in distinct.tolist():
            same = parameters == parameter
            risks[same] = risk_of(self.indexed, self.position, self.make(parameter))[rows[same]]
        return risks

    def _refuse(self, rule: str, trees: Ints, detail: Callable[[int], str], remedy: str) -> None:
        if len(trees):
            labels = self.indexed.labels(self.roots[trees])
            shown = [f"{a}: {detail(b)}" for a, b in zip(labels, trees[:EXAMPLES], strict=True)]
            raise MeasureError(broken_rule(rule, len(trees), shown, remedy, "root"))


def as_function(family: Any) -> Family:
    example = "as in lambda t: pr.MeanAVaR(tail=t, avar_weight=0.5)"
    if not callable(family):
        raise MeasureError(
            f"The family must be a class such as pr.AVaR, or a function {example}, not {family!r}."
        )
    if not inspect.isclass(family):
        return family
    fields = dataclasses.fields(family) if dataclasses.is_dataclass(family) else ()
    needed = [field for field in fields if field.init and field.default is dataclasses.MISSING]
    if len(needed) != 1 or RULE not in needed[0].metadata:
        raise MeasureError(
            f"{family.__name__} does not have exactly one parameter to find. Say which, {example}."
        )
    kind: Any = family
    return lambda parameter: kind(**{needed[0].name: parameter})


def ladder_of(make: Family, bounds: Any) -> Floats:
    """The rungs that the family accepts. The user's own bounds must be among them."""
    rungs = _RUNGS
    if bounds is not None:
        is_pair = isinstance(bounds, list | tuple) and len(bounds) == 2
        if not (is_pair and all(map(is_number, bounds)) and bounds[0] < bounds[1]):
            raise PolriskError(f"bounds must be two finite numbers, rising, not {bounds!r}.")
        for end in bounds:
            make(float(end))
        inside = rungs[(rungs > bounds[0]) & (rungs < bounds[1])]
        rungs = np.union1d(inside, np.linspace(bounds[0], bounds[1], 9))
    accepted, refusals = [], []
    for rung in rungs.tolist():
        try:
            with np.errstate(all="ignore"):
                measure = make(rung)
        except (ValueError, ArithmeticError) as error:
            refusals.append(error)
        else:
            require_measure(measure)
            accepted.append(rung)
    if len(accepted) < 2:
        raise MeasureError(
            f"The family refused the values that were tried, so give bounds=(low, high). "
            f"It said: {refusals[0]}"
        )
    return np.array(accepted)


def is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
