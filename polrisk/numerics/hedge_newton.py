"""The hedge under the entropic measure, by Newton's method at many nodes at once."""

from __future__ import annotations

import numpy as np

from polrisk.numerics.hedge_problem import (
    ANY_MASS,
    RARE,
    Hedge,
    HedgeProblem,
    by_simplex,
    orthogonal,
)
from polrisk.util.arrays import Bools, Floats

ROUNDS = 60


def by_newton(problem: HedgeProblem, aversion: Floats) -> Hedge:
    """Minimise log Σ exp(exponent). Its largest term is a guide to it at any aversion, so the
    search starts from the hedge that makes that term least."""
    exponent = (problem.loss - problem.loss.max(axis=0)) * aversion + np.log(problem.prob)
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
        # Prices hold one if they are fair only when a likely child is made rare.
        faded = np.ptp(scaled.hedged(units), axis=0) > -np.log(RARE)
        if len(nodes := np.flatnonzero((faded | np.isnan(gap)) & ~np.isinf(gap))):
            least = np.minimum(problem.prob[:, nodes] / 1e4, RARE)
            gap[nodes[np.isinf(by_simplex(scaled.of_nodes(nodes), least, ANY_MASS).gap)]] = np.inf
    return Hedge(units / aversion, gap / aversion, binding)


def _step(problem: HedgeProblem, units: Floats) -> tuple[Floats, Floats, Bools]:
    """The next units, the last ones' gap, and whether a bound binds. It updates the exponents.

    Newton's equation says that the prices are fair under q × (1 + change). That model's entropy
    relative to q is the gap, and is at most the mean square of the change.
    """
    exponent, _, moves, low, high, noise = problem
    exponent -= exponent.max(axis=0)
    q = np.exp(exponent)
    q /= q.sum(axis=0)
    drift = np.einsum("kmn,mn->kn", moves, q)
    centred = moves - drift[:, None]
    at_low, at_high = units <= low, units >= high
    fixed = pressed = (at_low & (drift <= 0)) | (at_high & (drift >= 0))
    while True:
        deviations = centred * np.sqrt(q)
        if fixed.any():
            deviations *= ~fixed[:, None]
        step = _solved(deviations, drift * ~fixed, noise)
        if not (outwards := (at_low & (step < 0)) | (at_high & (step > 0))).any():
            break
        fixed = fixed | outwards
    change = -np.einsum("kmn,kn->mn", centred, step)
    decrement = np.einsum("mn,mn->n", shift := q * change, change)
    # Growth of up to 1 is sure to go downhill. A child of no weight has room for more.
    growth = (change / np.maximum(-exponent / 2 - 1, 1)).max(axis=0)
    room = np.fmin.reduce(np.abs((np.where(step > 0, high, low) - units) / step) + 1e300 * fixed)
    length = np.fmin(1 / np.maximum(growth, 1), room * (1 + 1e-14))
    unsettled = np.abs(drift + np.einsum("kmn,mn->kn", centred, shift)) * ~pressed > 100 * noise
    decrement[(length < 1) | unsettled.any(axis=0)] = np.inf
    change *= length
    exponent += change
    binding = (pressed & (np.abs(drift) > 1e-9)).any(axis=0)
    return np.clip(units + length * step, low, high), decrement, binding


def _solved(deviations: Floats, drift: Floats, noise: Floats) -> Floats:
    """Newton's step, without the prices that earlier ones span. Their covariance is never formed,
    as that would square the rounding where prices nearly repeat each other."""
    blur = 10 * noise.sum(axis=0)
    trades, variance = orthogonal(deviations, blur**2)
    slope = np.einsum("jkn,kn->jn", trades, drift)
    slope *= (variance > blur**2) | (np.abs(slope) > blur)
    return np.einsum("jkn,jn->kn", trades, slope / np.maximum(variance, blur**2))
