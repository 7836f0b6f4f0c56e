"""The backward sweep: at each stage, fit the law of the next risk, and take the measure's step."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from polrisk.errors import MeasureError, TreeError
from polrisk.measures.base.nested import Nested
from polrisk.measures.base.parameters import Varying
from polrisk.regression.conditional import Conditional, Form
from polrisk.regression.sample import Sample, States
from polrisk.regression.step import FittedStep
from polrisk.util.arrays import Bools, Floats, Ints
from polrisk.util.limits import limit, variable

MOST_LEVELS = 64
RAREST_LEVEL = 30
USUAL_LEVEL = 500
"""Numbers with few levels count as categories, if each has this many paths, and this on average."""


Forms = dict[int, Form]
"""By category."""


@dataclass(frozen=True)
class Problem:
    """A position and a measure, resolved against a table."""

    states: States
    own: Floats
    """Each row's own loss."""
    discount: float | Varying
    measure: Nested
    flows: bool
    is_static: bool = False
    """Whether each step looks at a path's whole outcome, instead of the next stage's risk."""
    regressor: Any = None

    @property
    def reads_own(self) -> bool:
        return self.measure._reads_path and not self.flows

    def at(self, rows: Ints) -> tuple[Nested, Floats | None, float | Floats]:
        """The arguments of a step from `rows`: the bound measure, own losses and discounts."""
        measure = self.measure._mapped(Varying, lambda varying: varying.values.take(rows))
        return measure, self.own.take(rows) if self.reads_own else None, self.discounts(rows)

    def discounts(self, rows: Ints) -> float | Floats:
        discount = self.discount
        return discount.values.take(rows) if isinstance(discount, Varying) else discount

    def with_flows(self, rows: Ints, later: Floats) -> Floats:
        return later + self.own.take(rows) if self.flows else later

    def variables(self, rows: Ints) -> Floats:
        x = self.states.at(rows)
        if self.reads_own and len(x) > 2:
            # The value is known, and says what a fit is slow to find, such as a maximum.
            return np.concatenate([x, self.own.take(rows)[None]])
        return x


class Stage:
    """One step, fitted to the `rows` that take it. `later` is their next risk.

    `missed` is what each path went on to lose beyond that risk, if that is kept track of.
    """

    def __init__(
        self,
        problem: Problem,
        rows: Ints,
        weight: Floats,
        later: Floats,
        missed: Floats | None = None,
        levels: bool = True,
        like: Forms | None = None,
    ) -> None:
        self.problem, self.rows, self.weight, self.later = problem, rows, weight, later
        self.x, self._missed = problem.variables(rows), missed
        self._levels = _levels(self.x, problem.states.category, rows) if levels else {}
        self.groups: dict[int, tuple[Ints | slice, FittedStep]] = {}
        for key, members in _grouped(self._keys(problem, rows, self.x)):
            y = later[members]
            fit = Conditional(
                self.x[:, members], y, weight[members], problem.regressor, (like or {}).get(key)
            )
            if missed is not None:
                fit.correct(y + missed[members])
            self.groups[key] = members, FittedStep(fit, *problem.at(rows[members]))

    @property
    def forms(self) -> Forms:
        return {key: step.fit.form for key, (_, step) in self.groups.items()}

    def missed(self) -> Floats | None:
        """The same for this stage's risk.

        Taking the worse of stopping and going on turns a fit's errors into a bias, which grows from
        stage to stage. As in Longstaff and Schwartz's method, each path's own outcome undoes it.
        """
        if not self.problem.measure._reads_path:
            return None
        surprise = self.later - self.each(lambda step: step.fit.mean)
        surprise += 0 if self._missed is None else self._missed
        return surprise * self.each(lambda step: step.going_on) * self.problem.discounts(self.rows)

    def each(self, compute: Callable[[FittedStep], Floats]) -> Floats:
        """Values for each path of each category, in the order of the paths."""
        values = None
        for members, step in self.groups.values():
            found = compute(step)
            if isinstance(members, slice):
                return found
            values = np.empty((*found.shape[:-1], len(self.rows))) if values is None else values
            values[..., members] = found
        assert values is not None
        return values

    def risk(self) -> Floats:
        """Each path's risk, without its cash flow."""
        return _finite(self.each(lambda step: step.risk(*step.arguments)), self.problem)

    def risk_at(self, problem: Problem, rows: Ints) -> tuple[Floats, Bools]:
        """The same for `rows` of another table, and which of them no path is like.

        The risk is NaN in a category that no path has.
        """
        x, risk = problem.variables(rows), np.full(len(rows), np.nan)
        outside = np.ones(len(rows), dtype=np.bool_)
        for key, members in _grouped(self._keys(problem, rows, x), most=len(rows)):
            if key in self.groups:
                step, states = self.groups[key][1], x[:, members]
                risk[members] = _finite(step.risk(*problem.at(rows[members]), states), problem)
                outside[members] = step.fit.is_outside(states)
        if self._levels and len(between := np.flatnonzero(np.isnan(risk))):
            smooth = Stage(self.problem, self.rows, self.weight, self.later, self._missed, False)
            risk[between], outside[between] = smooth.risk_at(problem, rows[between])
        return risk, outside

    def _keys(self, problem: Problem, rows: Ints, x: Floats) -> Ints | None:
        """Each row's category, negative where no path has it. None if there is only one."""
        category = problem.states.category
        keys = None if category is None else category.take(rows).astype(np.int64)
        for place, levels in self._levels.items():
            level = levels.searchsorted(x[place]).clip(max=len(levels) - 1)
            keys = level if keys is None else keys * len(levels) + level
            keys[levels[level] != x[place]] = -1
        return keys


class Fitted(NamedTuple):
    depth: int
    stage: Stage | None
    """None at the last stage."""
    risk: Floats
    """For each path that reaches the stage."""
    missed: Floats | None = None


def backward(
    problem: Problem, sample: Sample, like: Mapping[int, Forms] | None = None
) -> Iterator[Fitted]:
    """Each stage, from the last to the first. `like` has another sweep's forms, by depth."""
    later, missed = problem.own.take(sample.rows[-1]), None
    yield Fitted(len(sample.rows) - 1, None, later)
    for depth in reversed(range(len(sample.rows) - 1)):
        rows, ended = np.split(sample.rows[depth], [len(later)])
        stage = Stage(
            problem, rows, sample.weight[: len(rows)], later, missed, like=(like or {}).get(depth)
        )
        risk = np.append(problem.with_flows(rows, stage.risk()), problem.own.take(ended))
        if (missed := stage.missed()) is not None:
            missed = np.pad(missed, (0, len(ended)))
        yield Fitted(depth, stage, risk, missed)
        later = realised(problem, sample, depth, later) if problem.is_static else risk


def realised(problem: Problem, sample: Sample, depth: int, later: Floats) -> Floats:
    """Each path's own discounted loss from a stage on, given that from the next."""
    rows, ended = np.split(sample.rows[depth], [len(later)])
    going_on = problem.with_flows(rows, later * problem.discounts(rows))
    return np.append(going_on, problem.own.take(ended))


def outcomes(problem: Problem, sample: Sample, depth: int = 0) -> Floats:
    """Each path's own discounted loss from a stage on."""
    total = problem.own.take(sample.rows[-1])
    for earlier in reversed(range(depth, len(sample.rows) - 1)):
        total = realised(problem, sample, earlier, total)
    return total


def _finite(risk: Floats, problem: Problem) -> Floats:
    if not np.isfinite(risk).all():
        raise MeasureError(
            f"{problem.measure._name} gave no finite number on the law fitted to the paths. If the "
            "amounts are too large for floating point, use a larger unit."
        )
    return risk


def _levels(x: Floats, category: Ints | None, rows: Ints) -> dict[int, Floats]:
    """The variables that count as categories at this stage, with their values."""
    found: dict[int, Floats] = {}
    most = min(MOST_LEVELS, len(rows) // USUAL_LEVEL)
    keys = 0 if category is None else category.take(rows).astype(np.int64)
    for place, values in enumerate(x):
        if len(np.unique(values[:: max(len(values) // 200, 1)])) > most or not np.ptp(values):
            continue
        levels, level = np.unique(values, return_inverse=True)
        counts = np.unique(joint := keys * len(levels) + level, return_counts=True)[1]
        if len(counts) <= most and counts.min() >= RAREST_LEVEL and joint.max() < 2**40:
            found[place], keys = levels, joint
    return found


def _grouped(keys: Ints | None, most: int | None = None) -> list[tuple[int, Ints | slice]]:
    if keys is None or keys.min() == keys.max():
        return [(0 if keys is None else int(keys[0]), slice(None))]
    order = np.argsort(keys, kind="stable")
    starts = np.flatnonzero(np.diff(keys[order], prepend=-(2**62)))
    if len(starts) > (ceiling := limit("max_categories", most)):
        raise TreeError(
            f"The state has {len(starts):,} categories at one stage, over the limit of "
            f"{ceiling:,}. Each is fitted alone, so give amounts as numbers and leave ids out, or "
            f"raise the limit with {variable('max_categories')}."
        )
    return list(zip(keys[order[starts]].tolist(), np.split(order, starts[1:]), strict=True))
