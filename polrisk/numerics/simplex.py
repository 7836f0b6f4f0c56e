"""Many small piecewise linear problems at once, by the simplex method of quantile regression.

Each pivot leaves a vertex along an edge, and passes as many kinks as still lead downhill. The last
axis of every array runs over the problems, so each NumPy call works along long vectors.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from polrisk.util.arrays import Bools, Floats, Ints

DRIFT = 2e-3
"""Updating the edges leaves rounding of this share of the largest blur that they ever had."""


class Hinges(NamedTuple):
    """Minimise cost·x + Σ width × max(offset − normal·x, 0). Hinge 0 is all zeros."""

    cost: Floats
    """Variables × problems."""
    normal: Floats
    """Variables × hinges × problems."""
    offset: Floats
    width: Floats
    noise: Floats
    """For each variable, the slope that rounding in the data could explain. It counts as zero."""

    def residual(self, x: Floats) -> Floats:
        return self.offset - np.einsum("kmn,kn->mn", self.normal, x)

    def slope(self, multiplier: Floats) -> Floats:
        return self.cost - np.einsum("kmn,mn->kn", self.normal, multiplier)


class Vertex(NamedTuple):
    x: Floats
    basis: Ints
    """For each variable, a hinge whose kink passes through x, or 0 if it has stayed at zero."""
    multiplier: Floats
    """Of each hinge, from 0 to its width. At the optimum they balance the cost."""
    ray: Floats
    """A direction in which the function falls for ever, or zeros."""
    stalled: Bools


def lowest_vertex(hinges: Hinges, jitter: Floats | float = 0, basis: Ints | None = None) -> Vertex:
    """The minimum, starting from 0 or an earlier `basis`.

    The search moves each kink by up to `jitter`, since it could circle where many coincide.
    """
    size, count, problems = hinges.normal.shape
    shaken = hinges.offset - uneven(np.arange(count))[:, None] * jitter
    if basis is None:
        basis = np.zeros((size, problems), dtype=np.intp)
        edges = np.repeat(np.eye(size)[:, :, None], problems, axis=2)
    else:
        basis, edges = basis.copy(), _edges(hinges.normal, basis)
        shaken -= np.einsum("kmn,kn->mn", hinges.normal, _along(edges, shaken, basis))
        np.put_along_axis(shaken, basis, 0, axis=0)
    basis, edges, above, ray, stalled = _descend(hinges, shaken, basis, edges)
    x = _along(edges, hinges.offset, basis)
    x += _along(edges, hinges.residual(x), basis)
    multiplier = np.ascontiguousarray(hinges.width * above)
    cells = basis * problems + np.arange(problems)
    for _ in range(2):  # as for x, the second round removes the edges' rounding
        multiplier.ravel()[cells] += np.einsum("kn,ksn->sn", hinges.slope(multiplier), edges)
    return Vertex(x, basis, np.clip(multiplier, 0, hinges.width), ray, stalled)


def uneven(numbers: Ints) -> Floats:
    """A fraction for each whole number, and 0 for 0, in no pattern that data would share."""
    return np.sin(numbers * (numbers + 0.5)) ** 2


def _along(edges: Floats, distance: Floats, basis: Ints) -> Floats:
    return np.einsum("ksn,sn->kn", edges, np.take_along_axis(distance, basis, axis=0))


def _edges(normal: Floats, basis: Ints) -> Floats:
    """Column s changes the residual of the basis' hinge s by −1, and keeps the others."""
    rows = np.take_along_axis(normal, basis[None], axis=1)
    rows += np.eye(len(basis))[:, :, None] * (basis == 0)
    try:
        inverse = np.linalg.inv(rows.T)
    except np.linalg.LinAlgError:
        inverse = np.linalg.pinv(rows.T)
    return np.ascontiguousarray(inverse.transpose(1, 2, 0))


def _descend(hinges: Hinges, residual: Floats, basis: Ints, edges: Floats) -> list[NDArray[Any]]:
    """Each problem's last basis, edges, hinges above their kink, ray, and whether it stalled."""
    cost, normal, _, width, noise = hinges
    size, count, problems = normal.shape
    above, peak = residual > 0, np.zeros(problems)
    results = [basis.copy(), edges.copy(), above.copy(), np.zeros((size, problems))]
    ids, running = np.arange(problems), np.ones(problems, dtype=np.bool_)
    stalled = running.copy()

    def finish(which: Bools, *values: NDArray[Any]) -> None:
        # A finished problem may ride along and turn to garbage, so its result is kept now.
        if len(done := np.flatnonzero(which & running)):
            for result, value in zip(results, values, strict=False):
                result[..., ids[done]] = value.take(done, axis=-1)
            running[done] = stalled[ids[done]] = False

    for pivot in range(30 + 15 * size + 4 * size * count.bit_length()):
        each = np.arange(n := len(ids))
        slope = cost - np.einsum("kmn,mn->kn", normal, width * above)
        price = np.einsum("kn,ksn->sn", slope, edges)
        blur = np.einsum("kn,ksn->sn", noise, np.abs(edges))
        np.maximum(peak, blur.max(axis=0), out=peak)
        blur += DRIFT * peak
        cells = basis * n + each
        fall = np.maximum(-price, price - width.take(cells))
        steepness = fall / blur
        finish(steepness.max(axis=0) <= 1, basis, edges, above)
        if not running.any():
            break
        if pivot < size:
            # Variables enter in their order, so that of redundant ones the first is used.
            steepness += ((basis == 0) & (steepness > 1)) * np.arange(size, 0, -1)[:, None] * 1e200
        slot = steepness.argmax(axis=0)
        chosen = slot * n + each
        sign, blur = np.copysign(1.0, -price.take(chosen)), blur.take(chosen)
        edge = edges.reshape(size, -1).take(chosen, axis=1)
        rate = np.einsum("kmn,kn->mn", normal, direction := edge * sign)
        rate.ravel()[cells] = 0
        speed = np.abs(rate)
        meets = ((rate > 0) == above) & (speed > blur)
        speed *= width
        speed *= meets
        distance = np.abs(residual / rate)
        hinge, passed, endless = _lowest_kink(distance, speed, fall.take(chosen) - blur)
        finish(endless, basis, edges, above, direction)

        leaving, entering = cells.take(chosen), hinge * n + each
        rate.ravel()[leaving] = sign
        rate *= distance.take(entering)
        residual -= rate
        above ^= passed & meets
        above.ravel()[leaving] = sign < 0
        residual.ravel()[entering] = above.ravel()[entering] = 0
        basis.ravel()[chosen] = hinge
        row = np.einsum("kn,ksn->sn", normal.reshape(size, -1).take(entering, axis=1), edges)
        edge /= row.take(chosen)
        row.ravel()[chosen] -= 1
        edges -= edge[:, None] * row
        if n > 64 and np.count_nonzero(running) < 0.7 * n:
            keep = np.flatnonzero(running)
            cost, normal, width, noise = _taken(keep, cost, normal, width, noise)
            residual, above, basis, edges = _taken(keep, residual, above, basis, edges)
            peak, ids, running = _taken(keep, peak, ids, running)
    return [*results, stalled]


def _taken(problems: Ints, *parts: NDArray[Any]) -> list[NDArray[Any]]:
    return [part.take(problems, axis=-1) for part in parts]


def _lowest_kink(distance: Floats, rise: Floats, fall: Floats) -> tuple[Ints, Bools, Bools]:
    """The kink at which the slopes' `rise` makes up for the `fall`, those before it, and whether
    there is none. The last bits of a distance carry its hinge through a plain sort."""
    count, problems = distance.shape
    each, low_bits = np.arange(problems), (1 << (count - 1).bit_length()) - 1
    keys = distance.view(np.int64) & ~low_bits
    keys |= np.arange(count)[:, None]
    ranked = np.sort(keys, axis=0)
    cells = ranked & low_bits
    cells *= problems
    cells += each
    short = np.count_nonzero(np.cumsum(rise.take(cells), axis=0) < fall, axis=0)
    key = ranked.take(np.minimum(short, count - 1) * problems + each)
    return key & low_bits, keys < key, short == count
