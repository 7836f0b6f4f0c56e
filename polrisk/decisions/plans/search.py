"""Solving an extensive form until the measure's own sweep agrees with the solver's bound."""

from __future__ import annotations

import contextlib
import itertools
from typing import NamedTuple

import numpy as np

from polrisk.decisions.plans import failures
from polrisk.decisions.plans.extensive_form import ExtensiveForm
from polrisk.decisions.plans.highs import FEASIBILITY, Model
from polrisk.decisions.plans.matrix import Matrix, Numbers
from polrisk.util.arrays import Floats

MAX_ROUNDS = 5_000
AIM = 0.02
"""The share of the tolerance that cuts aim for, as long as they make progress."""

PLAIN_ROUNDS, STEP = 8, 0.15
"""With many decisions at a node, the solutions jump about. After so many rounds, cuts are made this
share of the way from the best one to the latest."""

STRICTER = (1e-9, 1e-10)
"""How near to whole a number must be, each time that the search repeats a choice."""

FIRST_FLOOR, DEEPER, LAST_FLOOR = -1e4, 100.0, -1e12
"""Too few cuts can leave a bounded plan unbounded. A floor under the risk then gives decisions at
which to cut, and sinks whenever their true risk comes near it."""


class Found(NamedTuple):
    """Decisions, and for each top their risk, a bound below any, and the gap that is allowed."""

    decisions: Floats
    risk: Floats
    bound: Floats
    allowed: Floats

    def is_within(self, share: float) -> bool:
        # A risk that is undefined, on an impossible branch, has no gap.
        return not (self.risk - self.bound > share * self.allowed).any()


class _Excluded(Exception):
    """No decisions go with the whole numbers that are fixed."""


def _total(found: Found) -> float:
    return float(np.nansum(found.risk))


class Search:
    """Minimises the sum of the tops' risks, none of which may pass its `ceiling`."""

    def __init__(self, form: ExtensiveForm, ceiling: Numbers = np.inf) -> None:
        self._form, self._problem, self._ceiling = form, form.problem, ceiling
        self._model = Model(self._problem.runner, form.matrix, form.top_risks)
        self._model.bound(form.top_risks, -np.inf, ceiling)
        self._integer = np.flatnonzero(self._problem.plan.integer[form.columns])
        self._floor, self._rounds = -np.inf, 0
        self._is_searching = self._is_feasible = False
        self._latest: Found | None = None
        self._runaway: Floats | None = None

    def best(self) -> Found:
        found = self._over_whole_numbers() if len(self._integer) else self._by_cuts()
        if not found.is_within(1):
            raise self._stopped_short("it can make no more progress", found)
        if np.nansum(excess := found.bound - found.risk - 10 * found.allowed) > 0:
            raise failures.contradicted(self._form, excess > 0)
        return found

    def _by_cuts(self) -> Found:
        """With no step that needs cuts, the first solution is the last."""
        form, before, best = self._form, np.empty(0), None
        for turn in itertools.count():
            values, bound = self._solved()
            decisions = np.clip(values[: len(form.columns)], form.low, form.high)
            found, risk = self._tried(decisions, bound)
            best = found if best is None else min(found, best._replace(bound=bound), key=_total)
            if (np.isinf(bound) & (found.risk < self._floor / 2)).any():
                self._lower_floor(values)
            elif found.is_within(AIM) or np.array_equal(values, before):
                break
            cuts, before = Matrix(), values
            slack = AIM * found.allowed.min() / (form.steps + 1)
            if turn >= PLAIN_ROUNDS and best is not found:
                towards = best.decisions + STEP * (decisions - best.decisions)
                between, nearby = self._tried(towards, bound)
                if (best := min(between, best, key=_total)).is_within(AIM):
                    return best
                form.write_cuts(cuts, nearby, values, slack)
            if not cuts.rows.count:
                form.write_cuts(cuts, risk, values, slack)
            self._model.add_rows(cuts)
            if not len(self._integer):
                self._latest = best
        return found if best is None or found.is_within(1) else best

    def _tried(self, decisions: Floats, bound: Floats) -> tuple[Found, Floats]:
        """How good the decisions are, and every node's risk under them."""
        form, risk = self._form, self._form.sweep(decisions)
        size = np.fmax(form.turnover(decisions), np.abs(risk[form.tops]))
        allowed = self._problem.tolerance * size + 2 * FEASIBILITY * (form.steps + 1)
        return Found(decisions, risk[form.tops], bound, allowed), risk

    def _over_whole_numbers(self) -> Found:
        """Each choice of them is rounded and fixed, and the rest solved again: that adds the cuts
        which the choice needs, and closes any leak through a number that is almost whole."""
        model, integer, form, tried = self._model, self._integer, self._form, set()
        model.set(mip_rel_gap=self._problem.tolerance / 2 if len(form.tops) == 1 else 0.0)
        strictness = iter(STRICTER)
        while True:
            model.bound(integer, form.low[integer], form.high[integer])
            self._set_searching(True)
            values, bound = self._solved()
            proved, reached = model.search_bounds()
            whole = np.round(values[integer]) + 0.0
            choice = whole.tobytes(), self._floor
            self._set_searching(False)
            model.bound(integer, whole, whole)
            with contextlib.suppress(_Excluded):
                found = self._by_cuts()._replace(bound=bound - max(reached - proved, 0))
                found.decisions[integer], self._latest = whole, found
                if found.is_within(1):
                    return found
            if choice in tried:
                if (stricter := next(strictness, None)) is None:
                    raise self._stopped_short("a large coefficient lets a number pass for whole")
                model.set(mip_feasibility_tolerance=stricter)
            tried.add(choice)

    def _set_searching(self, is_searching: bool) -> None:
        self._is_searching = is_searching
        self._model.set_integer(self._integer, is_searching)

    def _solved(self) -> tuple[Floats, Floats]:
        """Every column's value, and the bound for each top: −inf if it rests on the floor."""
        self._rounds += 1
        if self._rounds > MAX_ROUNDS:
            raise self._stopped_short(f"{MAX_ROUNDS:,} rounds of cuts were not enough")
        status = self._model.run()
        if status == "unbounded" and np.isinf(self._floor):
            self._set_floor(FIRST_FLOOR if self._form.curved else LAST_FLOOR / 1e3)
            status = self._model.run()
            if status == "optimal" and not self._form.curved:
                raise failures.unbounded(self._form, self._model.values())
        if status in ("infeasible", "unbounded") and not self._is_feasible:
            raise failures.infeasible(self._form)
        if status == "infeasible" and len(self._integer) and not self._is_searching:
            raise _Excluded
        if status == "late":
            raise self._stopped_short(failures.LATE)
        if status != "optimal" and self._runaway is not None and self._floor <= LAST_FLOOR / DEEPER:
            raise failures.unbounded(self._form, self._runaway)  # as far as the solver can follow
        if status != "optimal":
            raise self._stopped_short(failures.NUMERICAL)
        self._is_feasible = True
        values = self._model.values()
        risk = values[self._form.top_risks]
        return values, np.where(risk > self._floor * (1 - 1e-6), risk, -np.inf)

    def _lower_floor(self, values: Floats) -> None:
        if self._floor <= LAST_FLOOR:
            raise failures.unbounded(self._form, values)
        self._runaway = values
        self._set_floor(self._floor * DEEPER)

    def _set_floor(self, floor: float) -> None:
        self._floor = floor
        self._model.bound(self._form.top_risks, np.minimum(floor, self._ceiling), self._ceiling)

    def _stopped_short(self, cause: str, found: Found | None = None) -> Exception:
        low, high = -np.inf, np.inf
        if (found := found or self._latest) is not None:
            low, high = found.bound.sum(), found.risk.sum()
        elif self._is_searching and np.isinf(self._floor):
            low, high = self._model.search_bounds()
            high = np.inf if self._form.curved else high
        return failures.stopped_short(self._form, cause, low, high)
