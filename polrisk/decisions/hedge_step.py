"""The best hedge of one step, by the fastest method that the measure allows."""

from __future__ import annotations

from threading import Event
from typing import NamedTuple

import numpy as np

from polrisk.decisions.models import NUMERICAL, box_of_models, has_exact_models
from polrisk.engine.step import checked_shape
from polrisk.measures.base.nested import Nested
from polrisk.measures.base.parameters import per_parent
from polrisk.measures.base.switch import Switch
from polrisk.measures.entropic import Entropic
from polrisk.measures.path.base import Composition
from polrisk.numerics.failure import within
from polrisk.numerics.hedge_cuts import by_cuts
from polrisk.numerics.hedge_newton import by_newton
from polrisk.numerics.hedge_problem import Hedge, HedgeProblem, by_simplex
from polrisk.util.arrays import Floats, Ints
from polrisk.util.blocks import laid_out

ACCEPTED = 1e-6
"""The widest gap of a step that counts as solved, relative to the amounts in play."""


class Steps(NamedTuple):
    """What a measure sees of a block beside the losses. `prob` is parents × children."""

    own: Floats | None
    prob: Floats
    problem: HedgeProblem
    stopped: Event
    """Set on Ctrl-C, which only the main thread hears."""

    def of_rows(self, rows: Ints) -> Steps:
        own = None if self.own is None else self.own[rows]
        return Steps(own, self.prob[rows], self.problem.of_nodes(rows), self.stopped)


def best_hedge(measure: Nested, steps: Steps) -> Hedge:
    """For a measure that is bound to the block."""
    if isinstance(measure, Switch) and measure._is_built_in:
        return _by_branch(measure, steps)
    if (found := _directly(measure, steps)) is None:
        return _by_cuts(measure, steps)
    # A path measure may ignore what follows, and so have a least risk where its generator has none.
    again = ~np.isfinite(found.gap) if measure._reads_path else np.isnan(found.gap)
    if len(rows := np.flatnonzero(again)):
        with within(rows):
            others = _by_cuts(measure._on_rows(rows), steps.of_rows(rows))
        found.units[:, rows], found.gap[rows], found.binding[rows] = others
    return found


def _directly(measure: Nested, steps: Steps) -> Hedge | None:
    _, prob, problem, _ = steps
    if isinstance(measure, Composition) and measure._is_built_in:
        # It rises with its generator's risk, and never faster.
        return best_hedge(measure.generator, steps._replace(own=None))
    if type(measure) is Entropic:
        aversion = np.broadcast_to(per_parent(measure.aversion), len(prob))
        found = by_newton(problem, np.where(aversion > 0, aversion, 1))
        found.gap[aversion == 0] = np.nan
        return _judged(found, problem)
    if (box := box_of_models(measure, prob)) is not None:
        return _judged(by_simplex(problem, box[0].T, box[1].T), problem)
    return None


def _by_cuts(measure: Nested, steps: Steps) -> Hedge:
    own, prob, problem, stopped = steps

    def oracle(rows: Ints, loss: Floats) -> tuple[Floats, Floats]:
        if stopped.is_set():
            raise KeyboardInterrupt
        step = None if own is None else own[rows], laid_out(loss.T), laid_out(prob[rows])
        with within(rows):
            risk, q, _ = measure._on_rows(rows)._dual_step(*step)
        return risk, checked_shape(q, loss.T.shape, measure, "worst_model").T

    if has_exact_models(measure):
        return _judged(by_cuts(problem, oracle, 1e-11, measure.coherent), problem)
    problem = problem._replace(noise=problem.noise + NUMERICAL / 10)
    return _judged(by_cuts(problem, oracle, NUMERICAL, measure.coherent), problem)


def _by_branch(measure: Switch, steps: Steps) -> Hedge:
    def run(part: Nested, chosen: Ints | slice) -> tuple[Floats, ...]:
        units, gap, binding = best_hedge(part, steps.of_rows(np.arange(len(steps.prob))[chosen]))
        return units.T, gap, binding.astype(np.float64)

    units, gap, binding = measure._by_branch(len(steps.prob), run)
    return Hedge(units.T, gap, binding > 0)


def _judged(found: Hedge, problem: HedgeProblem) -> Hedge:
    """With NaN for each gap that is too wide."""
    size = problem.size(found.units)
    allowed = (ACCEPTED + 10 * problem.noise.sum(axis=0)) * np.where(size > 0, size, 1)
    allowed += 10 * (problem.noise * np.abs(found.units)).sum(axis=0)
    found.gap[(found.gap > allowed + 1e-290) & np.isfinite(found.gap)] = np.nan
    return found
