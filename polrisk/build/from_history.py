"""Future prices from the returns of past ones."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Literal, TypedDict, Unpack, overload

import numpy as np
import polars as pl

from polrisk.build.common import check_variables, finite, product_size, tree_of
from polrisk.build.fit_history import observed_prices, reverts, takes_logs
from polrisk.build.price_forecast import SIZE, Forecast
from polrisk.build.price_history import read_history
from polrisk.build.price_model import fitted
from polrisk.build.quantise import Model, clustered, on_grid
from polrisk.build.seasons import seasons_of
from polrisk.errors import TreeError
from polrisk.lattice import Lattice
from polrisk.reshape.levels import Level
from polrisk.tree import Tree
from polrisk.util.arguments import branching_by_step, flag, whole_number
from polrisk.util.arrays import Floats
from polrisk.util.limits import check_nodes


class _Options(TypedDict, total=False):
    steps: int | None
    branching: int | Sequence[int]
    value: str | None
    date: str | Sequence[str] | None
    every: int
    returns: Literal["log", "absolute"]
    start: float | None
    drift: float | None
    seasons: int | str | None
    mean_reversion: bool
    half_life: float | None
    drop_missing: bool
    missing: float | Sequence[float] | None
    max_nodes: int | None


@overload
def from_history(
    series: Any, *, lattice: Literal[False] = False, **options: Unpack[_Options]
) -> Tree: ...
@overload
def from_history(
    series: Any, *, lattice: Literal[True], **options: Unpack[_Options]
) -> Lattice: ...
@overload
def from_history(series: Any, *, lattice: bool, **options: Unpack[_Options]) -> Tree | Lattice: ...
def from_history(
    series: Any,
    *,
    steps: int | None = None,
    branching: int | Sequence[int] = 3,
    value: str | None = None,
    date: str | Sequence[str] | None = None,
    every: int = 1,
    returns: Literal["log", "absolute"] = "log",
    start: float | None = None,
    drift: float | None = None,
    seasons: int | str | None = None,
    mean_reversion: bool = False,
    half_life: float | None = None,
    lattice: bool = False,
    drop_missing: bool = False,
    missing: float | Sequence[float] | None = None,
    max_nodes: int | None = None,
) -> Tree | Lattice:
    """A tree or lattice of the prices over the next `steps`.

    `series` is a table or file with the prices `value`, which are put in order of `date`, or the
    prices alone, oldest first. A step spans `every` rows. The past returns over that span are
    quantised into at most `branching` moves, which keep their variance and the mean growth.
    `branching` may be a list by step, which stands for `steps`, except in a lattice.

    `returns="absolute"` takes differences, for prices that can be zero or negative. `start` is the
    root's price, by default the last. `drift` replaces the mean growth in a step: a rate such as
    0.01, or an amount for differences. A missing price is an error unless `drop_missing`, which
    leaves out the returns from and to it. `missing` is a value, such as 0 or -999, that stands
    for no price and is left out likewise.

    Returns are independent, unless `seasons`, `mean_reversion` or `half_life` ask for the model of
    `fit_history`. With seasons, the nodes have `season`. With mean reversion, `drift` is the growth
    of the level that prices revert to, by default none.

    >>> tree = pr.from_history([100, 110, 99, 108.9, 98.01], steps=1, branching=2, start=100)
    >>> tree.frame["value"].round(6).to_list()
    [100.0, 90.0, 110.0]
    """
    is_log, every = takes_logs(returns), whole_number(every, "every")
    lattice, drop_missing = flag(lattice, "lattice"), flag(drop_missing, "drop_missing")
    mean_reversion = reverts(mean_reversion)
    is_fitted = seasons is not None or mean_reversion or half_life is not None
    counts = _checked_branching(steps, branching, lattice, is_fitted, max_nodes)
    history = read_history(series, value, date, missing)
    check_variables([history.name])
    observed = observed_prices(history, is_log, drop_missing)
    past = _returns(observed, every)
    last = int(np.flatnonzero(~np.isnan(observed))[-1])
    start = float(history.prices[last]) if start is None else finite(start, "start")
    drift = None if drift is None else finite(drift, "drift")
    if is_log and (start <= 0 or (drift is not None and drift <= -1)):
        raise TreeError('start must be above 0 and drift above −1, unless returns="absolute".')
    if is_fitted:
        if history.name == "season":
            raise TreeError(
                "The prices cannot be called 'season', as the result has such a column."
            )
        cycle = seasons_of(history, seasons)
        fit = fitted(history, observed, is_log, every, cycle, mean_reversion, half_life)
        forecast = Forecast(
            fit, cycle.after(last, every * np.arange(len(counts) + 1)), start, drift
        )
        if lattice:
            return forecast.lattice(counts[0], history.name, max_nodes)
        return forecast.tree(counts, history.name)
    model = Model(past, is_log, start, drift)
    if lattice:
        return _lattice(model, counts[0], len(counts), history.name)
    moves = {count: model.matched(*clustered(past, count)) for count in set(counts)}
    levels, total = [Level.roots(np.array([[start]]))], np.zeros(1)
    for move, prob in (moves[count] for count in counts):
        parent = np.repeat(np.arange(len(total)), len(move))
        total = np.add.outer(total, move).ravel()
        levels.append(Level(parent, np.resize(prob, len(total)), model.prices(total)[None]))
    return tree_of(levels, [history.name])


def _checked_branching(
    steps: int | None,
    branching: int | Sequence[int],
    lattice: bool,
    is_fitted: bool,
    max_nodes: int | None,
) -> list[int]:
    if steps is None:
        if not isinstance(branching, list | tuple):
            raise TreeError("Say how far ahead to look, with steps= or a list as branching=.")
        steps = len(branching)
    check_nodes(whole_number(steps, "steps") + 1, max_nodes, "Even a single path")
    counts = branching_by_step(branching, steps)
    if not lattice:
        check_nodes(product_size(counts), max_nodes, "The tree (unlike one with lattice=True)")
    elif len(set(counts)) > 1:
        raise TreeError("A lattice has the same branching at every step. Give one number.")
    elif is_fitted:
        if counts[0] < 3:
            raise TreeError(
                "A lattice with seasons or mean reversion needs a branching of at least 3, to keep "
                "both the mean and the variance of each step."
            )
        check_nodes(counts[0] * steps, max_nodes, SIZE)
    else:
        edges = counts[0] * (steps + (counts[0] - 1) * steps * (steps - 1) // 2)
        check_nodes(edges, max_nodes, SIZE)
    return counts


def _returns(prices: Floats, every: int) -> Floats:
    past = prices[every:] - prices[:-every]
    past = past[~np.isnan(past)]
    if len(past) < 2:
        raise TreeError(
            f"At least 2 returns are needed, but with every={every} the {len(prices):,} prices "
            f"give {len(past)}."
        )
    # Equal returns come out a rounding apart, and must not become separate moves.
    past = np.sort(past)
    is_new = np.diff(past, prepend=-np.inf) > 8 * np.spacing(np.nanmax(np.abs(prices)))
    return past[is_new][np.cumsum(is_new) - 1]


def _lattice(model: Model, count: int, steps: int, name: str) -> Lattice:
    prob = on_grid(model.past, count)
    move, _ = model.matched(np.arange(len(prob), dtype=float), prob)
    widths = np.arange(steps + 1) * (len(prob) - 1) + 1
    stage = np.repeat(np.arange(steps + 1), widths)
    node = np.arange(len(stage))
    level = node - (np.cumsum(widths) - widths)[stage]
    spacing = (move[-1] - move[0]) / max(len(move) - 1, 1)
    prices = model.prices(stage * move[0] + level * spacing)
    inner = node[stage < steps]
    edges = {
        "parent": np.repeat(inner, len(prob)),
        "node": np.add.outer(inner + widths[stage[inner]], np.arange(len(prob))).ravel(),
        "prob": np.tile(prob, len(inner)),
    }
    return Lattice(pl.DataFrame(edges), pl.DataFrame({"node": node, "stage": stage, name: prices}))
