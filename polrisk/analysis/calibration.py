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

from polrisk.errors import EXAMPLES, MeasureError, PolriskError, broken_rule
from polrisk.measures.base.measure import Measure
from polrisk.measures.base.nested import require_measure
from polrisk.measures.base.parameters import RULE
from polrisk.measures.expectation import Expectation
from polrisk.measures.mean_semideviation import MeanSemideviation
from polrisk.util.arrays import Floats, Ints

Family: TypeAlias = Callable[[Any], Measure]

MET = 1e-9
"""How far the risk may miss, relative to the target or, if that is less, to its premium."""

ROUNDING = 2e-14
"""What rounding may add to a risk, relative to the amounts that enter it."""

_POWERS = 10.0 ** np.arange(-12, 13)
_RUNGS = np.unique([0, 0.5, 2, *_POWERS, *-_POWERS, *(1 - _POWERS[:12])])
"""The search runs along those of these values that the family accepts, and between them."""


@dataclasses.dataclass
class Search:
    """All roots are solved together. A *place* is a position along the ladder, counted in rungs."""

    risks: Callable[[Measure], Floats]
    """Each root's risk under a measure, less `offset`."""
    make: Family
    ladder: Floats
    labels: Callable[[Ints], list[str]]
    """The names of the first few of these roots, which are numbered as in `risks`."""
    by_root: Callable[[Floats], pl.Expr] | None = None
    """Turns a parameter for each root into an expression, so that one call serves them all."""
    offset: Floats | float = 0.0
    """A sure amount that was taken out of the position, to keep the digits of the rest."""
    noise: Floats | float = 0.0
    """How far `risks` may jump about, if it is only approximate. A miss within it is accepted."""
    _count: int = dataclasses.field(default=0, init=False)

    def solve(self, wanted: Floats) -> Floats:
        """The parameters at which `risks` gives `wanted`."""
        from scipy.optimize.elementwise import find_root

        self._count = len(wanted)
        rungs, risks = self._survey(wanted)
        least, most = risks.min(axis=0), risks.max(axis=0)
        mild, harsh = rungs[risks.argmin(axis=0)], rungs[risks.argmax(axis=0)]
        precision = self._precision(wanted)
        slack = precision + ROUNDING * np.abs(self.offset) + self.noise

        def out_of_reach(tree: int) -> str:
            aim, low, high = self._shown(tree, wanted, least, most)
            return (
                f"wanted {aim}, but the risk runs from {low} at {self._at(mild[tree]):.12g} "
                f"to {high} at {self._at(harsh[tree]):.12g}"
            )

        self._refuse(
            "The target is out of the family's reach",
            np.flatnonzero((wanted < least - slack) | (wanted > most + slack)),
            out_of_reach,
            "Choose a target in that range, or another family or bounds.",
        )
        # Many parameters may give the worst case. Aiming just below it finds the mildest.
        margin = np.where(most == 0, precision, np.minimum(precision, MET * np.abs(most))) / 100
        aim = np.minimum(wanted, most - np.maximum(margin, 2 * np.spacing(np.abs(most))))
        if len(trees := np.flatnonzero(aim > least)):
            found = find_root(
                lambda place, tree: self._risks(self._at(place), tree) - aim[tree],
                (np.minimum(mild, harsh)[trees], np.maximum(mild, harsh)[trees]),
                args=(trees,),
                tolerances={"xatol": 1e-6 if np.all(self.noise) else 1e-15},
            )
            mild[trees], sides = found.x, np.zeros((2, len(wanted)))
            sides[:, trees] = found.f_bracket + aim[trees]
            self._refuse_jumps(trees[~(np.abs(found.f_x) <= slack[trees])], mild, sides, wanted)
        return self._at(mild)

    def _precision(self, wanted: Floats) -> Floats:
        """How closely each target is to be met. No risk at another parameter enters, since a
        remote catastrophe can make that as large as it likes."""
        mean = self.risks(Expectation())
        spread = np.abs(self.risks(MeanSemideviation(weight=1, order=1)) - mean)
        premium = np.abs(wanted - mean)
        # Gains and losses cancel in a target that is about the mean.
        cancelled = np.where(premium <= MET * spread, 100 * spread, spread)
        size = np.minimum(np.abs(wanted), premium + spread)
        return MET * size + ROUNDING * (np.abs(wanted) + cancelled)

    def _refuse_jumps(self, trees: Ints, places: Floats, sides: Floats, wanted: Floats) -> None:
        """`sides` are the risks just before and after the `places` where the search ended."""
        if not len(trees):
            return
        # A solver's last digits jump too, but by far less than the risk moves on either side.
        beside = [self._risks(self._at(places[trees] + step), trees) for step in (-0.01, 0.01)]
        moves = np.abs(beside - sides[:, trees]).min(axis=0)

        def jump(tree: int) -> str:
            aim, before, after = self._shown(tree, wanted, *sides)
            at = self._at(places[tree])
            return f"wanted {aim}, but at {at:.9g} it goes from {before} to {after}"

        self._refuse(
            "The family's risk jumps over the target",
            trees[~(np.abs(sides[1] - sides[0])[trees] <= 1e-6 * moves)],
            jump,
            "Choose one of those as the target, or a family without jumps, such as AVaR.",
        )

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
        distinct = np.unique(parameters)
        if len(distinct) > 1 and self.by_root is not None:
            every = np.full(self._count, parameters[0])
            every[trees] = parameters
            try:
                return self.risks(self.make(self.by_root(every)))[trees]
            except Exception:
                pass  # The family takes numbers only. Any other fault recurs below.
        risks = np.empty(len(trees))
        for parameter in distinct.tolist():
            same = parameters == parameter
            risks[same] = self.risks(self.make(parameter))[trees[same]]
        return risks

    def _shown(self, tree: int, *risks: Floats) -> list[str]:
        """One root's figures, with the digits that tell them apart."""
        figures = [float((values + self.offset)[tree]) for values in risks]
        texts = ([f"{figure:.{digits}g}" for figure in figures] for digits in range(9, 18))
        return next(shown for shown in texts if len(set(shown)) == len(set(figures)))

    def _refuse(self, rule: str, trees: Ints, detail: Callable[[int], str], remedy: str) -> None:
        if len(trees):
            labels = self.labels(trees)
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
