"""The recombining binomial lattice of a price."""

from __future__ import annotations

import math
from numbers import Real

import numpy as np
import polars as pl

from polrisk.errors import TreeError
from polrisk.lattice import Lattice
from polrisk.util.arguments import whole_number
from polrisk.util.arrays import Floats, Ints
from polrisk.util.limits import check_nodes


def binomial_lattice(
    steps: int,
    *,
    spot: float = 1.0,
    volatility: float | None = None,
    maturity: float = 1.0,
    rate: float = 0.0,
    dividend: float = 0.0,
    up: float | None = None,
    down: float | None = None,
    prob: float | None = None,
    max_nodes: int | None = None,
) -> Lattice:
    """A lattice whose price starts at `spot` and moves up or down in each of `steps` steps.

    Give the factor `up`, or a `volatility` for Cox, Ross and Rubinstein's exp(volatility × √dt),
    where dt is `maturity` / `steps`. `down` is 1 / `up` unless given. `prob` is the probability of
    a move up. Unless given it is risk-neutral, for the continuous `rate` and `dividend` yield.
    At a volatility of 0, both moves are the growth of the forward price.

    The nodes have `node`, `stage`, `ups` (the moves up so far), `time`, `price`, and `discount`,
    the factor exp(−rate × dt) to pass as `discount="discount"`.

    >>> lattice = pr.binomial_lattice(2, spot=100, up=2)
    >>> lattice.nodes["price"].to_list()
    [100.0, 50.0, 200.0, 25.0, 100.0, 400.0]
    """
    steps = whole_number(steps, "steps")
    size = (steps + 1) * (steps + 2) // 2
    check_nodes(size, max_nodes, "The lattice")
    _check_numbers(0, spot=spot, maturity=maturity)
    _check_numbers(-math.inf, rate=rate, dividend=dividend)
    dt = maturity / steps
    stage = np.repeat(np.arange(steps + 1), np.arange(1, steps + 2))
    node = np.arange(size)
    ups = node - stage * (stage + 1) // 2
    with np.errstate(all="ignore"):
        forward = float(np.exp((rate - dividend) * dt))
        up, down = _moves(volatility, up, down, dt, forward)
        prob = _prob_up(prob, up, down, forward)
        price = spot * _growth(up, down, ups, stage - ups)
        discount = float(np.exp(-rate * dt))
    if not np.isfinite(price[-1]):
        raise TreeError(
            f"The price after {steps:,} moves up by {up:g} is too large for floating point. "
            "Ask for fewer steps or smaller moves."
        )
    nodes = pl.DataFrame(
        {"node": node, "stage": stage, "ups": ups, "time": stage / steps * maturity, "price": price}
    ).with_columns(discount=pl.lit(discount))
    inner = size - steps - 1
    child = np.repeat(node[:inner] + stage[:inner] + 1, 2)
    child[1::2] += 1
    edges = {
        "parent": np.repeat(node[:inner], 2),
        "node": child,
        "prob": np.tile([1.0 - prob, prob], inner),
    }
    return Lattice(pl.DataFrame(edges), nodes)


def _growth(up: float, down: float, ups: Ints, downs: Ints) -> Floats:
    """Moves up and down cancel in pairs first, so that no power overflows before the price does."""
    counts, pairs = np.arange(ups[-1] + 1), np.minimum(ups, downs)
    both = 1.0 if down == 1 / up else up * down
    return (both**counts)[pairs] * (up**counts)[ups - pairs] * (down**counts)[downs - pairs]


def _moves(
    volatility: float | None, up: float | None, down: float | None, dt: float, forward: float
) -> tuple[float, float]:
    if volatility is not None and up is None and down is None:
        _check_numbers(-math.inf, volatility=volatility)
        if volatility < 0:
            raise TreeError(f"volatility must be a positive number or 0, not {volatility!r}.")
        if (up := float(np.exp(volatility * math.sqrt(dt)))) == 1:
            return forward, forward
    elif volatility is not None or up is None:
        raise TreeError("Give either volatility=, or up= with an optional down=.")
    _check_numbers(0, up=up)
    down = 1 / up if down is None else down
    _check_numbers(0, down=down)
    if down >= up:
        raise TreeError(f"up must be above down, but they are {up:g} and {down:g}.")
    return float(up), float(down)


def _prob_up(prob: float | None, up: float, down: float, drift: float) -> float:
    if prob is None and up == down:
        return 0.5
    if prob is None:
        if not down <= drift <= up:
            raise TreeError(
                f"There is no risk-neutral probability: the growth per step, {drift:g}, is not "
                f"between down, {down:g}, and up, {up:g}. Take more steps, or give prob=."
            )
        return (drift - down) / (up - down)
    _check_numbers(-math.inf, prob=prob)
    if not 0 <= prob <= 1:
        raise TreeError(f"prob must be between 0 and 1, not {prob!r}.")
    return prob


def _check_numbers(above: float, **numbers: object) -> None:
    for name, value in numbers.items():
        if (
            isinstance(value, bool)
            or not isinstance(value, Real)
            or not above < float(value) < math.inf
        ):
            wanted = "positive" if above == 0 else "finite"
            raise TreeError(f"{name} must be a {wanted} number, not {value!r}.")
