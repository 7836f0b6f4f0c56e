"""The fixed weights that make a root's risk least."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from polrisk.analysis.risk import risk_of
from polrisk.decisions.models import NUMERICAL, has_exact_models
from polrisk.decisions.root_risk import Book
from polrisk.errors import EXAMPLES, MeasureError, PolriskError, broken_rule
from polrisk.numerics.bundle import Bundle
from polrisk.numerics.polytope import Polytope
from polrisk.util import progress
from polrisk.util.arrays import Floats

FLAT = 1e-11
"""A slope below this is rounding. Ten times it is the gap to aim for, relative to the amounts."""

MANY_NODES, MANY_VALUES, LOOSE = 5000, 5, 1e-7
"""With more of both, the last digits cost as much as all the others, and this gap is the aim."""


class Optimum(NamedTuple):
    """By root."""

    weights: Floats
    risk: Floats
    expectation: Floats
    gap: Floats


class Optimizer:
    """For a book whose last column is the base, with weights in `region`.

    The searches see each weight times the size of its column, so that units do not matter.
    """

    def __init__(
        self,
        book: Book,
        region: Polytope,
        names: Sequence[str],
        loss: bool,
        tolerance: float | None,
    ) -> None:
        self._book, self._region, self._names = book, region, names
        self._oracle = book.oracle()
        self._means = book.means() * (1 if loss else -1)
        sizes = book.sizes()
        largest = sizes[:, :-1].max(axis=1, keepdims=True)
        sizes, bases = np.where(sizes > 0, sizes, np.where(largest > 0, largest, 1)), sizes[:, -1]
        self._units = np.ldexp(1.0, -np.frexp(sizes[:, :-1])[1])  # powers of two change no digit
        flat = FLAT if has_exact_models(book.measure) else NUMERICAL / 10
        if tolerance is None:
            is_large = book.indexed.graph.size > MANY_NODES * len(bases)
            tolerance = LOOSE if is_large and len(names) > MANY_VALUES else 10 * flat
        self._bundles = [Bundle(len(names), float(base), tolerance, flat) for base in bases]

    def solve(self, least: float, most: float, stage: tuple[int, int] = (0, 1)) -> Optimum:
        """With the expectation from `least` to `most`. `stage` says which of how many this is."""
        book, bundles = self._book, self._bundles
        for place, bundle in enumerate(bundles):
            bundle.start(*self._start(place, least, most))
        while searching := [place for place, one in enumerate(bundles) if one.outcome is None]:
            with progress.listening(None):
                risk, gradient = self._oracle(self._weights([one.trial for one in bundles]))
            for place in searching:
                bundles[place].tell(float(risk[place]), gradient[place, :-1] * self._units[place])
            done = sum(one.share_done for one in bundles) / len(bundles)
            progress.report("Optimising", (stage[0] + done) / stage[1])
        self._refuse_failures()
        weights = self._weights([one.best for one in bundles])
        with progress.listening(None):
            risk = risk_of(book.indexed, book.position(weights), book.measure)[book.roots]
        gap = np.maximum(risk - [one.least - one.gap for one in bundles], 0)
        return Optimum(weights[:, :-1] + 0.0, risk, (self._means * weights).sum(axis=1) + 0.0, gap)

    def extreme_expectation(self, place: int, sign: float) -> float:
        """The highest that the region allows for one root, or with `sign` −1 the lowest."""
        mean = self._means[place, :-1] * self._units[place]
        point = self._scaled(self._region, place).extreme(-sign * mean)
        return sign * np.inf if point is None else float(mean @ point + self._means[place, -1])

    def _weights(self, points: Sequence[Floats]) -> Floats:
        return np.column_stack([np.array(points) * self._units, np.ones(len(points))])

    def _scaled(self, region: Polytope, place: int) -> Polytope:
        return region.scaled(self._units[place])

    def _start(self, place: int, least: float, most: float) -> tuple[Polytope, Floats]:
        """One root's region, and a point in it."""
        *means, base = self._means[place]
        # A mean that is only rounding must not be levered up to meet a target.
        mean = np.where(np.abs(means) * self._units[place] > 1e-13, means, 0)
        for slack in (0, 1e-13 * abs(base)):  # the base's rounding may put a target out of reach
            bounded = self._region.between(mean[None], least - base - slack, most - base + slack)
            region = self._scaled(bounded, place)
            if (point := region.some_point()) is not None:
                return region._replace(limits=np.maximum(region.limits, region.rows @ point)), point
        raise self._infeasible(place, least, most)

    def _infeasible(self, place: int, least: float, most: float) -> PolriskError:
        if self._scaled(self._region, place).some_point() is None:
            return PolriskError(
                "The problem is infeasible: no weights meet the bounds, the budget and the "
                "constraints together. Loosen one of them."
            )
        lowest, highest = (self.extreme_expectation(place, sign) for sign in (-1, 1))
        wanted = [f"at least {least:.10g}"] * (least > -np.inf)
        wanted += [f"at most {most:.10g}"] * (most < np.inf)
        [root] = self._book.indexed.labels(self._book.roots[[place]])
        return PolriskError(
            f"The problem is infeasible: the expectation is to be {' and '.join(wanted)}, but at "
            f"the root {root} the weights allow only {lowest:.10g} to {highest:.10g}."
        )

    def _refuse_failures(self) -> None:
        outcomes = np.array([bundle.outcome for bundle in self._bundles])
        if not len(failed := np.flatnonzero(outcomes != "optimal")):
            return
        first, measure = self._bundles[failed[0]], self._book.measure
        kind: type[PolriskError] = MeasureError
        if first.outcome == "unbounded":
            large = np.flatnonzero(np.abs(first.best) > 1e-3 * np.abs(first.best).max())
            ways = np.where(first.best > 0, "rises", "falls")
            trade = [f"{self._names[j]!r} {ways[j]}" for j in large[:EXAMPLES]]
            trade += ["and others move too"] * (len(large) > EXAMPLES)
            kind, rule = PolriskError, f"The problem is unbounded under {measure!r}"
            remedy = f"The risk falls for ever as the weight of {', '.join(trade)}. Give bounds=."
        elif first.outcome == "not convex":
            rule = f"{measure!r} is not convex as it declares, or its worst-case model is wrong"
            remedy = "pr.check_axioms finds a counterexample."
        else:
            rule = f"The search stopped short, with a risk of {first.least:g} and a gap of "
            rule += f"{first.gap:g}"
            remedy = "Give tighter bounds=, or leave out columns that nearly repeat others."
        roots = self._book.roots[outcomes == first.outcome]
        raise kind(broken_rule(rule, len(roots), self._book.indexed.labels(roots), remedy, "root"))
