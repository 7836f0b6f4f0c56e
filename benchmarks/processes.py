"""Simulated processes whose nested risk is known, by quadrature or in closed form.

The quadrature shares no code with polrisk. Amounts are losses, and z is standard normal.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy.special import ndtri

import polrisk as pr

POINTS = 2000
"""Equally likely values of z. Every tail below holds a whole number of them."""


def _tail_mean(ranked, tail):
    return ranked[:, -round(tail * POINTS) :].mean(axis=1)


def _cost_of_capital(ranked):
    edge = POINTS - round(0.005 * POINTS)
    capital = ranked[:, edge - 1 : edge + 1].mean(axis=1)
    return capital - np.maximum(capital[:, None] - ranked, 0).mean(axis=1) / 1.06


# Each measure, with its step on rows of sorted, equally likely losses.
MEASURES = {
    "mean": (pr.Expectation(), lambda ranked: ranked.mean(axis=1)),
    "cost of capital": (pr.CostOfCapital(pr.VaR(tail=0.005), rate=0.06), _cost_of_capital),
    "mean-AVaR": (
        pr.MeanAVaR(tail=0.1, avar_weight=0.1),
        lambda ranked: 0.9 * ranked.mean(axis=1) + 0.1 * _tail_mean(ranked, 0.1),
    ),
    **{
        f"AVaR {tail}": (pr.AVaR(tail=tail), functools.partial(_tail_mean, tail=tail))
        for tail in (0.5, 0.1, 0.05)
    },
}
MILD = ["cost of capital", "mean-AVaR"]


def normal_points():
    """The mean of z on each of its equally likely stretches."""
    density = np.exp(-(ndtri(np.linspace(0, 1, POINTS + 1)) ** 2) / 2) / np.sqrt(2 * np.pi)
    return -np.diff(density) * POINTS


def long_frame(**columns):
    """From arrays of stages × paths."""
    stages, paths = next(iter(columns.values())).shape
    keys = {"path": np.tile(np.arange(paths), stages), "stage": np.arange(stages).repeat(paths)}
    return pl.DataFrame(keys | {name: values.ravel() for name, values in columns.items()})


@dataclass(frozen=True)
class Process:
    """x starts at 0, and is the mean of `factors` copies, each with √factors times the noise."""

    steps: int
    move: Callable
    final: Callable
    span: tuple[float, float]
    flow: Callable | None = None
    seen: Callable = np.positive
    """The state, from a factor."""
    factors: int = 1

    @property
    def options(self):
        return {"loss": True, "flows": self.flow is not None}

    def simulate(self, paths, seed):
        """The paths, whose value is `loss`; and x, as stages × paths."""
        rng = np.random.default_rng(seed)
        factors = np.zeros((self.factors, self.steps + 1, paths))
        for t in range(self.steps):
            noise = rng.standard_normal((self.factors, paths)) * np.sqrt(self.factors)
            factors[:, t + 1] = self.move(factors[:, t], noise)
        x = factors.mean(axis=0)
        loss = np.zeros(x.shape) if self.flow is None else self.flow(x)
        loss[-1] = self.final(x[-1])
        state = {f"s{n}": self.seen(factor) for n, factor in enumerate(factors)}
        return long_frame(**state, loss=loss), list(state), x

    @functools.cache  # noqa: B019
    def truth(self, measure):
        """For each stage, the risk as a function of x."""
        low, high = self.span
        grid = np.sinh(np.linspace(np.arcsinh(low * 4), np.arcsinh(high * 4), 161)) / 4
        following, risks = self.move(grid[:, None], normal_points()), [self.final]
        for _ in range(self.steps):
            risk = MEASURES[measure][1](np.sort(risks[0](following), axis=1))
            risk += 0 if self.flow is None else self.flow(grid)
            risks.insert(0, _smooth_through(grid, risk))
        return risks

    def risk(self, measure):
        return float(self.truth(measure)[0](np.zeros(1))[0])

    def premium(self, measure):
        return self.risk(measure) - self.risk("mean")


def _smooth_through(grid, values):
    """A cubic spline on the grid, and a line beyond it."""
    from scipy.interpolate import CubicSpline

    spline = CubicSpline(grid, values)

    def function(x):
        inside = np.clip(x, grid[0], grid[-1])
        slope = np.where(x < inside, *spline(grid[[0, -1]], 1))
        return spline(inside) + slope * (x - inside)

    return function


def _put(factors):
    def payoff(x):
        return np.maximum(100 - 100 * np.exp(x), 0)

    return Process(
        12, lambda x, z: x + 0.06 * z, payoff, (-3, 2), None, lambda x: 100 * np.exp(x), factors
    )


def walk(factors=1, steps=40):
    return Process(steps, np.add, np.positive, (-50, 150), factors=factors)


CASES = {
    "walk": walk(),
    "put": _put(1),
    "reverting": Process(30, lambda x, z: 0.8 * x + 0.2 * z, np.exp, (-3, 4), np.exp),
    "clustered": Process(
        20,
        lambda x, z: 0.9 * x + np.sqrt(0.5 + 0.1 * x**2) * z,
        np.abs,
        (-200, 200),
        lambda x: 0.1 * np.abs(x),
    ),
    "basket": _put(5),
}


def _prices(rng, paths, dates, years, growth, spot):
    step = years / dates
    returns = 0.2 * np.sqrt(step) * rng.standard_normal((dates, paths)) + (growth - 0.02) * step
    return spot * np.exp(np.vstack([np.zeros(paths), returns.cumsum(axis=0)]))


def american_put(paths, seed):
    """Longstaff and Schwartz's first case, worth 4.478: its paths, value and discount."""
    frame = long_frame(price=_prices(np.random.default_rng(seed), paths, 50, 1, 0.06, 36))
    return pr.Paths(frame), (40 - pl.col("price")).clip(0), np.exp(-0.06 / 50)


def max_call(paths, seed):
    """A call at 100 on the larger of two prices, on nine dates in three years: worth 13.90."""
    rng = np.random.default_rng(seed)
    frame = long_frame(**{name: _prices(rng, paths, 9, 3, 0.05 - 0.1, 100) for name in "ab"})
    value = (pl.max_horizontal("a", "b") - 100).clip(0)
    return pr.Paths(frame, state=["a", "b"]), value, np.exp(-0.05 / 3)


def gaussian_factors(paths, seed, factors, steps):
    """Cash flows that are linear in correlated, reverting factors, each in a unit of its own.

    It gives the paths, their state, and the cost-of-capital margin: a constant times the sum of
    the standard deviations by which each step moves the expected total.
    """
    rng, memory = np.random.default_rng(seed), np.linspace(0.3, 0.97, factors)
    loadings, mixing = np.cos(np.arange(factors)), np.linalg.cholesky(0.3 + 0.7 * np.eye(factors))
    x = np.zeros((steps + 1, factors, paths))
    for t in range(steps):
        x[t + 1] = memory[:, None] * x[t] + mixing @ rng.standard_normal((factors, paths))
    lasting = [loadings * (1 - memory**left) / (1 - memory) for left in range(1, steps + 1)]
    margin = (
        np.linalg.norm(lasting @ mixing, axis=1).sum() * _cost_of_capital(normal_points()[None])[0]
    )
    state = {f"x{n}": x[:, n] * 10.0 ** (n % 7 - 3) + n for n in range(factors)}
    return long_frame(**state, loss=np.einsum("j,tjn->tn", loadings, x)), list(state), margin
