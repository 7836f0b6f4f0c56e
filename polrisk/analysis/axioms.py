"""A search for counterexamples to the axioms of a risk measure."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import polars as pl

from polrisk.analysis.axiom_trials import Steps, made_up_steps, steps_of
from polrisk.errors import MeasureError, PolriskError
from polrisk.index.indexed import Indexed
from polrisk.measures.base.measure import Measure
from polrisk.measures.base.nested import require_nested
from polrisk.measures.static import Static
from polrisk.util.arrays import Bools, Floats

NONE_FOUND = "no violation found"
TOLERANCE = 1e-8
"""Relative to the amounts tried, and at least this much."""

SCALES = (1, 1, 1, 1, 0.1, 10, 1e3, 1e6, 1e9)
LARGE = 1e3
"""From this scale on a kernel may overflow or give up: a sweep would then raise, not mislead."""

AXIOMS = ("normalisation", "monotonicity", "translation", "convexity", "positive homogeneity")
SHOWN = 8
"""Numbers in a list, in a counterexample."""


class TreeOrLattice(Protocol):
    _indexed: Indexed


def check_axioms(
    measure: Measure, *, tree: TreeOrLattice | None = None, trials: int = 1000, seed: int = 0
) -> pl.DataFrame:
    """Try a measure's step on about `trials` random positions for each axiom.

    There is a row for each `axiom`; a path measure's first four are marked (G1) to (G4).
    `declared` says whether the measure claims it, `violated` whether a counterexample was found,
    and `result` shows that in payoffs, or reads "no violation found", which is no proof.
    A measure that reads columns needs a `tree` or lattice that has them, whose steps are then used.

    >>> pr.check_axioms(pr.VaR(tail=0.05)).filter("violated")["axiom"].to_list()
    ['convexity']
    """
    nested = require_nested(
        measure.generator if isinstance(measure, Static) else measure, "check_axioms"
    )
    for name, value, least in (("trials", trials, 1), ("seed", seed, 0)):
        if not isinstance(value, int | np.integer) or not least <= value:
            raise PolriskError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    rng = np.random.default_rng(seed)
    if tree is None:
        if nested._columns():
            raise MeasureError(f"{measure!r} reads columns. Pass a tree that has them, as tree=.")
        groups = made_up_steps(nested, rng)
    elif not hasattr(tree, "_indexed"):
        raise PolriskError(f"tree must be a Tree or a Lattice, not a {type(tree).__name__}.")
    elif not (groups := steps_of(tree._indexed, nested)):
        raise PolriskError("The tree has no steps to try the measure on.")
    found: dict[str, str] = {}
    # Locality comes first, as without it other rows may be to blame for what goes wrong in one.
    checks = (_Trial.check_locality, _Trial.check_others)
    for check, trial in itertools.product(checks, _trials(groups, trials, rng)):
        forgiven = (MeasureError, OverflowError) if trial.scale >= LARGE else ()
        with np.errstate(all="ignore"), contextlib.suppress(*forgiven):
            check(trial, found)
    names = [*AXIOMS, "locality"]
    marks = ["(G1) ", "(G2) ", "(G3) ", "(G4) ", "", ""] if nested._reads_path else [""] * 6
    return pl.DataFrame(
        {
            "axiom": [mark + name for mark, name in zip(marks, names, strict=True)],
            "declared": [True, True, True, bool(nested.convex), bool(nested.coherent), True],
            "violated": [name in found for name in names],
            "result": [found.get(name, NONE_FOUND) for name in names],
        }
    )


def _trials(groups: list[Steps], trials: int, rng: np.random.Generator) -> Iterator[_Trial]:
    """The simplest come first, so that the first counterexample is easy to read."""
    count = max(trials // (len(groups) * (len(SCALES) + 1)), 2)
    for steps in groups:
        steps = steps.at(np.sort(rng.permutation(len(steps))[: max(trials // len(groups), 2)]))
        x, y = np.zeros((2, len(steps), steps.inputs))
        x[:, 0] = y[:, 1 % steps.inputs] = -1
        yield _Trial(steps, x, y, 1)
    for number, scale in enumerate(SCALES):
        for steps in groups:
            steps = steps.at(np.sort(rng.integers(len(steps), size=count)))
            amounts = rng.uniform(-5, 5, (2, count, steps.inputs)).round(2 * (number % 2))
            yield _Trial(steps, amounts[0] * scale, amounts[1] * scale, scale)


@dataclass(frozen=True, eq=False)
class _Trial:
    """Two positions at each of some steps."""

    steps: Steps
    x: Floats
    y: Floats
    scale: float

    def check_locality(self, found: dict[str, str]) -> None:
        if "locality" not in found and (example := self._mixes_rows()):
            found["locality"] = example

    def check_others(self, found: dict[str, str]) -> None:
        """Add a counterexample for each axiom that has none yet, where there is one."""
        risk = self._risk_alone if "locality" in found else self.steps.risk
        x, y, turn = self.x, self.y, np.arange(len(self.x))
        of_x, of_y = risk(x), risk(y)
        gift = self.scale * np.take([1, -2, 3, -10, 25], turn, mode="wrap")
        factor = np.take([2, 0.5, 10], turn, mode="wrap")
        better = np.where((turn % 2 == 0)[:, None], np.maximum(x, y), x + np.abs(y) / 10)

        def known(row: int, *others: tuple[Floats, Floats]) -> str:
            return " and ".join(self._stated(p[row], r[row]) for p, r in ((x, of_x), *others))

        claims: list[tuple[Floats, Floats, bool, Callable[[int], str]]] = [
            (0 * x, np.zeros(len(x)), True, lambda row: ""),
            (better, of_x, False, lambda row: f", as {known(row)}"),
            (x + gift[:, None], of_x - gift, True, lambda row: f", as {known(row)}"),
            ((x + y) / 2, (of_x + of_y) / 2, False, lambda row: f", as {known(row, (y, of_y))}"),
            (x * factor[:, None], of_x * factor, True, lambda row: f", as {known(row)}"),
        ]
        for axiom, (payoff, bound, exact, reason) in zip(AXIOMS, claims, strict=True):
            if axiom in found or (axiom == AXIOMS[0] and self.scale != 1):
                continue
            actual = risk(payoff)
            excess = np.abs(actual - bound) if exact else actual - bound
            if len(rows := np.flatnonzero(self._is_wrong(excess, payoff))):
                row = int(rows[0])
                found[axiom] = (
                    f"{self._setting(row)}: {self._stated(payoff[row], actual[row])}, but should "
                    f"be {'' if exact else 'at most '}{_number(bound[row])}{reason(row)}"
                )

    def _is_wrong(self, excess: Floats, payoff: Floats) -> Bools:
        allowed = TOLERANCE * np.maximum(np.abs(payoff).max(axis=1), max(self.scale, 1))
        return ~(excess <= allowed) & (np.isfinite(excess) | (self.scale < LARGE))

    def _risk_alone(self, payoff: Floats) -> Floats:
        rows = range(len(payoff))
        return np.concatenate([self.steps.at([row]).risk(payoff[[row]]) for row in rows])

    def _mixes_rows(self) -> str | None:
        """A node whose risk depends on what is computed along with it."""
        count = len(self.x)
        payoff = np.where((np.arange(count) % 2 == 0)[:, None], self.x, self.y)
        together = self.steps.risk(payoff)
        for row in sorted({0, count // 2, count - 1}):
            alone = self.steps.at([row]).risk(payoff[[row]])
            if np.isfinite(alone) and self._is_wrong(np.abs(together[row] - alone), payoff[[row]]):
                start = f"{self._setting(row)}: {self._stated(payoff[row], alone[0])} alone, but "
                for other in range(min(count, 20)):
                    pair = self.steps.at([row, other]).risk(payoff[[row, other]])[:1]
                    if self._is_wrong(np.abs(pair - alone), payoff[[row]]):
                        beside = f"{self._shown(payoff[other])} and p = {self._prob(other)}"
                        return f"{start}{_number(pair[0])} beside a node with {beside}"
                return f"{start}{_number(together[row])} in a block of {count} nodes"
        return None

    def _setting(self, row: int) -> str:
        return f"with p = {self._prob(row)}{self.steps.place(row)}"

    def _prob(self, row: int) -> str:
        return _listed(self.steps.block.prob[row])

    def _stated(self, payoff: Floats, risk: float) -> str:
        return f"risk({self._shown(payoff)}) = {_number(risk)}"

    def _shown(self, payoff: Floats) -> str:
        if self.steps.measure._reads_path:
            return f"now={_number(payoff[-1])}, later={_listed(payoff[:-1])}"
        return _listed(payoff)


def _number(value: float) -> str:
    return f"{value + 0.0:.9g}"


def _listed(values: Floats) -> str:
    return f"[{', '.join(map(_number, values[:SHOWN]))}{', ...' if len(values) > SHOWN else ''}]"
