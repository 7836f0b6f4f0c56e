"""Risk on a Markov chain: the same step again and again, up to a horizon or to a fixed point."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from numbers import Integral
from typing import NamedTuple

import numpy as np

from polrisk.engine.backward import Recursion, nested_risk
from polrisk.engine.chain_step import ChainStep, state_losses, sweep
from polrisk.engine.edge_flows import edge_losses
from polrisk.engine.position import DISCOUNT, Position
from polrisk.errors import MeasureError, PolriskError, counted
from polrisk.index.chain import NoStages, StagedChain
from polrisk.index.chain_stages import edge_stage, written_out
from polrisk.index.indexed import Indexed
from polrisk.measures.base.nested import Nested
from polrisk.measures.base.parameters import Varying
from polrisk.util import progress
from polrisk.util.arrays import Floats
from polrisk.util.limits import check_nodes


class FixedPoint(NamedTuple):
    risk: Floats
    error_bound: Floats
    """By state."""


def risk_by_stage(chain: Indexed, position: Position, measure: Nested, horizon: int) -> Floats:
    """The risk as stages × states, for the stages 0 to `horizon`."""
    own = state_losses(chain, position)
    if edge_stage(chain) is not None:
        return nested_risk(written_out(chain, horizon), position, measure).reshape(horizon + 1, -1)
    recursion_at = _recursions(chain, position, measure, horizon)
    risk = np.tile(own, (horizon + 1, 1))
    for stage in reversed(range(horizon)):
        sweep(recursion_at(stage), own, risk[stage + 1], risk[stage], measure)
        progress.report("Computing", 1 - stage / horizon)
    return risk


def fixed_point(chain: Indexed, position: Position, measure: Nested) -> FixedPoint:
    """The limit of the risk as the horizon grows, or an error if it has none."""
    from polrisk.engine.fixed_point import limit_of

    return FixedPoint(*limit_of(ChainStep(chain, position, measure)))


def check_infinite(chain: Indexed, position: Position, measure: Nested) -> None:
    """Refuse, before any column is read, what has no meaning without a horizon."""
    graph = chain.graph
    if edge_stage(chain) is not None:
        raise MeasureError(
            f"The chain has transitions for {counted(len(graph.stages), 'stage')}. Give a horizon."
        )
    if position.flows or measure._reads_path or graph.is_leaf.any():
        return
    stays = (graph.edge_parent == graph.edge_child) & (graph.cond_prob == 1)
    if not stays.any() or (isinstance(position.discount, float) and position.discount < 1):
        raise MeasureError(
            f"The value {position.name!r} is paid at the horizon, so an infinite one never pays "
            "it. Give a horizon, or pass flows=True if it is paid at every stage."
        )


def _recursions(
    chain: Indexed, position: Position, measure: Nested, horizon: int
) -> Callable[[int], Recursion]:
    """The recursion of each stage. Parameters are spread over the stages only if they differ."""
    try:
        steady = Recursion.of(chain, position, measure)
    except NoStages:
        source = StagedChain(chain, horizon)
    else:
        return lambda stage: steady
    resolved = measure._resolved(source)
    discount = DISCOUNT.resolved(position.discount, "discount", source)
    on_edges = edge_losses(chain, position)
    return lambda stage: Recursion(
        chain,
        resolved._mapped(Varying, partial(source.at_stage, stage)),
        position.flows,
        source.at_stage(stage, discount) if isinstance(discount, Varying) else discount,
        on_edges,
    )


def horizon_of(chain: Indexed, horizon: int | None) -> int | None:
    """Transitions by stage run to their end, unless they are given a horizon."""
    return len(chain.graph.stages) if horizon is None and edge_stage(chain) is not None else horizon


def check_stages(chain: Indexed, horizon: int, max_nodes: int | None = None) -> int:
    """`horizon`, if a table of the states at each stage up to it is within the limit."""
    steps = checked_horizon(horizon, chain)
    check_nodes(chain.graph.size * (steps + 1), max_nodes, "The table of states by stage")
    return steps


def checked_horizon(horizon: object, chain: Indexed | None = None) -> int:
    if isinstance(horizon, bool) or not isinstance(horizon, Integral) or int(horizon) < 0:
        raise PolriskError(f"horizon must be a whole number of steps, not {horizon!r}.")
    most = None if chain is None or edge_stage(chain) is None else len(chain.graph.stages)
    if most is not None and int(horizon) > most:
        raise PolriskError(
            f"The horizon is {horizon}, but the chain has transitions for only "
            f"{counted(most, 'stage')}. Repeat the last matrix if it holds from then on."
        )
    return int(horizon)
