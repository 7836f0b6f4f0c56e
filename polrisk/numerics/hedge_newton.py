"""The hedge under the entropic measure, by Newton's method at many nodes at once."""

from __future__ import annotations

import numpy as np

from polrisk.numerics.hedge_problem import ANY_MASS, Hedge, HedgeProblem, by_simplex
from polrisk.util.arrays import Bools, Floats

ROUNDS = 60

RARE = 1e-9
"""Prices that are fair only if a likely child is made this rare hold an arbitrage."""


def by_newton(problem: HedgeProblem, prob: Floats, aversion: Floats) -> Hedge:
    """Minimise log Σ exp(exponent). Its largest term is a guide to it at any aversion, so the
    search starts from the hedge that makes that term least."""
    exponent = (problem.loss - problem.loss.max(axis=0)) * aversion + np.log(prob)
    scaled = problem._replace(
        loss=exponent, low=problem.low * aversion, high=problem.high * aversion
    )
    start = by_simplex(scaled, 0, ANY_MASS)
    units, gap, binding = start.units, np.where(np.isinf(start.gap), np.inf, np.nan), start.binding
    wanted = 1e-14 * np.clip(aversion * problem.size(units / aversion), 1e-14, 1)
    ids = np.flatnonzero(np.isfinite(start.gap))
    left, point = scaled.of_nodes(ids), units.take(ids, axis=1)
    left, running = left._replace(loss=left.hedged(point)), np.ones(len(ids), dtype=np.bool_)
    for _ in range(ROUNDS):
        if not running.any():
            break
        point, decrement, held = _step(left, point)
        if len(done := np.flatnonzero((decrement <= wanted[ids]) & running)):
            units[:, ids[done]], gap[ids[done]] = point[:, done], decrement[done]
            binding[ids[done]], running[done] = held[done], False
        if np.count_nonzero(running) < 0.7 * len(ids):
            keep = np.flatnonzero(running)
            left, point = left.of_nodes(keep), point.take(keep, axis=1)
            ids, running = ids[keep], running[keep]
    if not np.isfinite(problem.high[:, 0] - problem.low[:, 0]).all():
        # A trade that may gain and cannot lose lowers the risk for ever, if by less and less.
        faded = np.ptp(scaled.hedged(units), axis=0) > -np.log(RARE)
        if len(nodes := np.flatnonzero((faded | np.isnan(gap)) & ~np.isinf(gap))):
            least = np.minimum(prob[:, nodes] / 1e4, RARE)
            gap[nodes[np.isinf(by_simplex(scaled.of_nodes(nodes), least, ANY_MASS).gap)]] = np.inf
    return Hedge(units / aversion, gap / aversion, binding)


def _step(problem: HedgeProblem, units: Floats) -> tuple[Floats, Floats, Bools]:
    """The next units, the last ones' gap, and whether a bound binds. It updates the exponents.

    Newton's equation says that the prices are fair under q × (1 + change). That model's entropy
    relative to q is the gap, and is at most the mean square of the change.
    """
    exponent, moves, low, high, noise = problem
    exponent -= exponent.max(axis=0)
    q = np.exp(exponent)
    q /= q.sum(axis=0)
    drift = np.einsum("kmn,mn->kn", moves, q)
    centred = moves - drift[:, None]
    covariance = np.einsum("kmn,lmn->kln", centred * q, centred)
    at_low, at_high = units <= low, units >= high
    fixed = pressed = (at_low & (drift <= 0)) | (at_high & (drift >= 0))
    while True:
        step = _solved(covariance, drift, fixed, noise)
        if not (outwards := (at_low & (step < 0)) | (at_high & (step > 0))).any():
            break
        fixed = fixed | outwards
    change = -np.einsum("kmn,kn->mn", centred, step)
    decrement = np.einsum("mn,mn,mn->n", q, change, change)
    # Growth of up to 1 is sure to go downhill. A child of no weight has room for more.
    growth = (change / np.maximum(-exponent / 2 - 1, 1)).max(axis=0)
    room = np.fmin.reduce(np.abs((np.where(step > 0, high, low) - units) / step) + 1e300 * fixed)
    length = np.fmin(1 / np.maximum(growth, 1), room * (1 + 1e-14))
    unsettled = np.abs(drift - np.einsum("kln,ln->kn", covariance, step)) * ~pressed > 100 * noise
    decrement[(length < 1) | unsettled.any(axis=0)] = np.inf
    change *= length
    exponent += change
    binding = (pressed & (np.abs(drift) > 1e-9)).any(axis=0)
    return np.clip(units + length * step, low, high), decrement, binding


def _solved(covariance: Floats, drift: Floats, fixed: Bools, noise: Floats) -> Floats:
    """Gaussian elimination that leaves out the `fixed` prices, and those that earlier ones span."""
    matrix, step, blur = covariance.copy(), drift.copy(), 10 * noise.sum(axis=0)
    for j in range(len(step)):
        floor = 1e-13 * covariance[j, j] + blur**2
        idle = fixed[j] | ((matrix[j, j] <= floor) & (np.abs(step[j]) <= blur))
        inverse = ~idle / np.maximum(matrix[j, j], floor)
        column = matrix[j + 1 :, j]
        matrix[j, j + 1 :] *= inverse
        step[j] *= inverse
        matrix[j + 1 :, j + 1 :] -= column[:, None] * matrix[j, j + 1 :]
        step[j + 1 :] -= column * step[j]
    for j in reversed(range(1, len(step))):
        step[:j] -= matrix[:j, j] * step[j]
    return step
