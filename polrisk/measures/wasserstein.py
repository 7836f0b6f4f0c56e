"""The worst mean among the models within a transport cost of the given probabilities."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from polrisk.errors import MeasureError
from polrisk.measures.base.generator import Generator
from polrisk.measures.base.measure import definition
from polrisk.measures.base.nested import DualStep, excluded
from polrisk.measures.base.parameters import Parameter, parameter, per_parent
from polrisk.numerics.failure import StepFailure, within
from polrisk.numerics.root_finding import Arrays, iterate
from polrisk.numerics.rowwise import standardised
from polrisk.numerics.tolerances import ROUNDING, SLACK
from polrisk.numerics.transport import Line, Pairs, Space, at, cost_in_space, cost_on_a_line
from polrisk.util.arrays import Bools, Column, Floats, Ints, row_dot
from polrisk.util.limits import limit, variable

FEW = 24
"""Up to this many children, all pairs are compared in one dimension too."""

PAIRS_AT_ONCE = 1 << 18


@definition
class Wasserstein(Generator):
    """The worst mean among the q that p can be moved to at a cost of at most `radius`.

    `support` names the children's coordinate column, or a list of them. Mass moves only between
    siblings, and costs mass × Euclidean distance. With several coordinates, a node may have at
    most 4,096 children, or as many as POLRISK_MAX_TRANSPORT_CHILDREN says.

    >>> step = pl.DataFrame({"cost": [5, 4, 6, 2], "p": [0.1, 0.2, 0.3, 0.4], "at": [1, 2, 3, 4]})
    >>> measure = pr.Wasserstein(radius=0.5, support="at")
    >>> step.select(measure.agg("cost", "p", loss=True).round(9)).item()
    5.7
    """

    radius: Parameter = parameter(0)
    support: Column | Sequence[Column] = parameter(place="child", many=True)

    coherent = _passes_constants = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if any(isinstance(column, float) for column in self._axes):
            raise MeasureError(
                "Wasserstein's support names the columns that hold each child's coordinates, as in "
                'support="price". It does not take the numbers themselves.'
            )

    def kernel(self, loss: Floats, prob: Floats) -> Floats:
        return self._solved(loss, prob, None)

    def worst_model(self, loss: Floats, prob: Floats) -> Floats:
        return self._dual(loss, prob).q

    def penalty(self, q: Floats, prob: Floats) -> Floats:
        outside, surplus = np.empty(len(q), dtype=np.bool_), q - prob
        for rows, order, coordinates, radius in self._batches(surplus):
            moved = at(surplus[rows], order)
            with within(rows):
                if len(self._axes) == 1:
                    cost = cost_on_a_line(coordinates[:, :, 0], moved)
                else:
                    cost = cost_in_space(Pairs().layout(coordinates), moved)
            extent = np.ptp(coordinates, axis=1).sum(axis=1)
            outside[rows] = cost > radius * (1 + SLACK) + ROUNDING * extent
        return excluded(outside)

    def _dual(self, loss: Floats, prob: Floats) -> DualStep:
        q = np.empty(loss.shape)
        return DualStep(self._solved(loss, prob, q), q, np.zeros(len(q)))

    @property
    def _axes(self) -> tuple[object, ...]:
        return self.support  # type: ignore[return-value]

    def _space(self, width: int) -> Space:
        return Line() if len(self._axes) == 1 and width > FEW else Pairs()

    def _batches(self, tiebreak: Floats) -> Iterator[tuple[Ints, Ints, Floats, Floats]]:
        """As many parents as fit in cache, the order of their children, coordinates and radii."""
        count, width = tiebreak.shape
        if len(self._axes) > 1 and width > (most := limit("max_transport_children")):
            raise StepFailure(
                f"Wasserstein takes at most {most:,} children in several dimensions, as time and "
                "memory grow with their square",
                np.arange(count),
                f"Use one coordinate, or raise {variable('max_transport_children')}.",
            )
        radius = np.broadcast_to(per_parent(self.radius), count)
        batch = max(PAIRS_AT_ONCE // width ** (1 + isinstance(self._space(width), Pairs)), 1)
        for start in range(0, count, batch):
            rows = np.arange(start, min(start + batch, count))
            axes = [np.asarray(axis, dtype=np.float64)[rows] for axis in self._axes]
            order = np.lexsort([tiebreak[rows], *axes[::-1]], axis=1)
            yield rows, order, np.stack([at(axis, order) for axis in axes], axis=2), radius[rows]

    def _solved(self, loss: Floats, prob: Floats, q: Floats | None) -> Floats:
        """The risk. The worst model is written to `q`."""
        risk, space = np.empty(len(loss)), self._space(loss.shape[1])
        for rows, order, coordinates, radius in self._batches(loss):
            losses, mass = at(loss[rows], order), at(prob[rows], order)
            with within(rows):
                problem = _Problem(space.layout(coordinates), standardised(losses)[0], mass, radius)
                cheap, dear, price = _best_plans(space, problem)
            share = _share(cheap, dear, radius)
            means = [row_dot(at(losses, plan.targets), mass) for plan in (cheap, dear)]
            risk[rows] = (1 - share) * means[0] + share * means[1]
            if q is not None:
                q[rows[:, None], order] = _model(space, problem, cheap, dear, price)
        return risk


class _Problem(NamedTuple):
    layout: Floats
    loss: Floats
    prob: Floats
    radius: Floats


class _Plan(NamedTuple):
    """Where each child's whole mass goes, what that costs, and what it adds to the mean."""

    targets: Ints
    cost: Floats
    gain: Floats

    def unless(self, rows: Bools, other: _Plan) -> _Plan:
        targets = np.where(rows[:, None], other.targets, self.targets)
        cost, gain = np.where(rows, other.cost, self.cost), np.where(rows, other.gain, self.gain)
        return _Plan(targets, cost, gain)


def _plan(space: Space, problem: _Problem, price: Floats, prize: Floats | None = None) -> _Plan:
    """The best plan when each unit of cost has a price, and no limit."""
    layout, loss, prob, _ = problem
    targets = space.targets(layout, loss if prize is None else prize, price)
    cost = row_dot(space.distances(layout, targets), prob)
    return _Plan(targets, cost, row_dot(at(loss, targets) - loss, prob))


def _best_plans(space: Space, problem: _Problem) -> tuple[_Plan, _Plan, Floats]:
    """A plan within the radius and one beyond it that are both best at one price, and that price.

    At the price where two plans are equally good, a better plan replaces the one on its side of
    the radius. When there is none, the mixture of the two that spends the radius is optimal.
    """

    def step(state: Arrays, data: Arrays) -> tuple[Arrays, Bools]:
        cheap, dear, problem = _Plan(*state[:3]), _Plan(*state[3:6]), _Problem(*data)
        extra = dear.cost - cheap.cost
        price = np.where(extra > 0, (dear.gain - cheap.gain) / extra, 0)
        new = _plan(space, problem, price)
        improved = new.gain - cheap.gain - price * (new.cost - cheap.cost)
        rounding = 1e-14 * (new.gain + price * new.cost)
        better = (extra > 0) & (improved > rounding) & (new.cost < dear.cost)
        affordable = new.cost <= problem.radius
        cheap, dear = cheap.unless(better & affordable, new), dear.unless(better & ~affordable, new)
        return (*cheap, *dear, price), ~better

    count, width = problem.loss.shape
    zero = np.zeros(count)
    dear = _plan(space, problem, np.ones(count), np.where(problem.loss == 0, 0, -np.inf))
    cheap = _Plan(np.tile(np.arange(width), (count, 1)), zero, zero)
    state = iterate(step, (*cheap.unless(dear.cost <= problem.radius, dear), *dear, zero), problem)
    return _Plan(*state[:3]), _Plan(*state[3:6]), state[6]


def _share(cheap: _Plan, dear: _Plan, radius: Floats) -> Floats:
    """How much of the dear plan the radius pays for."""
    extra = dear.cost - cheap.cost
    return np.where(extra > 0, (radius - cheap.cost) / np.where(extra > 0, extra, 1), 0)


def _model(space: Space, problem: _Problem, cheap: _Plan, dear: _Plan, price: Floats) -> Floats:
    # Mixing the cheapest and the dearest of the best plans treats equally good moves alike.
    cheapest, dearest = (_plan(space, problem, price * (1 + by)) for by in (1e-11, -1e-11))
    valid = (price > 0) & (cheapest.cost <= problem.radius) & (problem.radius < dearest.cost)
    plans = cheap.unless(valid, cheapest), dear.unless(valid, dearest)
    share = _share(*plans, problem.radius)[:, None]
    first, second = (space.arrivals(*problem[:3], plan.targets) for plan in plans)
    return (1 - share) * first + share * second
