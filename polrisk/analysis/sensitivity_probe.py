"""Which outcomes of one step a measure notices a small loss on."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from polrisk.analysis.sensitivity_trial import Trial
from polrisk.measures.base.nested import Nested
from polrisk.measures.base.parameters import Varying
from polrisk.measures.multiple_priors import MultiplePriors
from polrisk.measures.worst_case import WorstCase
from polrisk.numerics.failure import StepFailure, within
from polrisk.util.arrays import Bools, Floats

SMALL = 2.0**-20
"""The loss that is tried, about a millionth. A power of two adds no rounding of its own."""


class Sensitivity(NamedTuple):
    """`blind` and `equivalent` have a meaning in a tree only."""

    blind: Bools
    sensitive: Bools
    known: Bools
    """False at nodes of probability zero where the measure is undefined."""
    equivalent: Floats


class Probe(NamedTuple):
    """Parents × children: where a small loss raises the risk, and for a convex measure a model
    of nearly the least penalty that weighs all those outcomes."""

    seen: Bools
    model: Floats


def small_loss(resolved: Nested, epsilon: float | None = None, steps: int = 1) -> float:
    """`SMALL`, or less so as to stay far below every allowance, every prior's penalty, and a
    step's share of `epsilon`."""
    least = 1.0 if epsilon is None else epsilon / max(steps, 1)
    for part in resolved._walk():
        amounts: Sequence[object] = ()
        if isinstance(part, WorstCase) and part.allowance is not None:
            amounts = (part.allowance,)
        elif isinstance(part, MultiplePriors):
            amounts = part.penalties or ()
        for amount in amounts:
            values = np.asarray(amount.values if isinstance(amount, Varying) else amount)
            least = min(least, values[values > 0].min(initial=1.0))
    return min(SMALL, float(least) / 1024)


def probe(trial: Trial, small: float, epsilon: float | None = None) -> Probe:
    """Try a loss of `small`. With `epsilon`, the model also weighs what only that loss shows, for
    a penalty of less than 2 × `small`."""
    bound, (rows, width) = trial.bound, trial.prob.shape
    # A coherent measure treats every size of loss alike.
    size = np.where((trial.scale == 0) & bound.coherent, 1.0, small)
    size = np.maximum(size, trial.scale * 2.0**-30)
    if not bound.convex:
        owners, places = np.divmod(np.arange(rows * width), width)
        seen = trial.of_runs(owners, places, 1, size[owners]).reshape(rows, width) > 0
        return Probe(seen, np.full((rows, width), np.nan))
    if trial.by_chance_alone:
        # Such a measure is never below the mean.
        return Probe(np.ones((rows, width), dtype=np.bool_), trial.prob)
    seen, model = _by_exhaustion(trial, size)
    if epsilon is not None and not seen.all():
        wider = _by_exhaustion(trial, np.full(rows, epsilon)).model
        model += small / epsilon * (wider - model)
    return Probe(seen, model)


def _by_exhaustion(trial: Trial, size: Floats) -> Probe:
    """Lose on all that is not yet seen, and mark what the worst model then weighs, until the
    risk stays put. The mean of those models weighs it all (Föllmer and Penner, 3.4)."""
    seen, total = np.zeros(trial.prob.shape, dtype=np.bool_), np.zeros(trial.prob.shape)
    rounds, rows = np.zeros(len(seen)), np.arange(len(seen))
    while len(rows) and len(rows := rows[trial.rise(rows, ~seen[rows], size[rows]) > 0]):
        prob, unseen = trial.prob[rows], ~seen[rows]
        with within(rows):
            loss = trial.base[rows] + unseen * size[rows, None]
            q = trial.bound._on_rows(rows)._dual_step(trial.own(len(rows)), loss, prob).q
            new = np.where(unseen, q, 0)
            if not (weighed := new.max(axis=1) > 0).all():
                problem = "A small loss raises the risk, but the worst model does not weigh it"
                raise StepFailure(problem, ~weighed, "Test the measure with pr.check_axioms.")
        # A faint weight may be a solver's noise. If it is real, a later round finds it.
        seen[rows] |= new > np.minimum(1e-3 * new.max(axis=1, keepdims=True), 0.5 * prob)
        total[rows] += q
        rounds[rows] += 1
        rows = rows[~seen[rows].all(axis=1)]
    return Probe(seen, total / np.maximum(rounds, 1)[:, None])
