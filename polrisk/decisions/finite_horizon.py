"""The best decisions up to a horizon, by backward induction."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from polrisk.decisions.bellman import Bellman
from polrisk.decisions.costs import Costs
from polrisk.engine.position import DISCOUNT
from polrisk.errors import PolriskError
from polrisk.index.chain import NoStages, StagedChain
from polrisk.index.process import IndexedProcess
from polrisk.measures.base.generator import Generator
from polrisk.measures.base.parameters import Parameter, Varying
from polrisk.util import progress
from polrisk.util.arrays import Floats, Ints
from polrisk.util.limits import check_nodes, limit, variable

STAGE_OVERHEAD = 10_000
"""However small a stage is, it takes about as long as this many transitions."""


def check_work(transitions: int, what: str, remedy: str) -> None:
    """Refuse a sweep that would weigh too many transitions."""
    if transitions > (ceiling := limit("max_decision_work")):
        raise PolriskError(
            f"{what} is the work of {transitions:,} transitions, over the limit of {ceiling:,}. "
            f"{remedy}, or raise the limit with {variable('max_decision_work')}."
        )


def check_horizon(process: IndexedProcess, horizon: int, max_nodes: int | None) -> None:
    check_nodes(process.states.height * (horizon + 1), max_nodes, "The table of states by stage")
    work = horizon * max(process.graph.edge_count, STAGE_OVERHEAD)
    check_work(work, f"A horizon of {horizon:,}", "Give a shorter one or none")


def backward_induction(
    process: IndexedProcess, costs: Costs, measure: Generator, discount: Parameter, horizon: int
) -> tuple[Floats, Ints]:
    """The risk and the choice as stages × states. The choice is −1 where there is none."""
    bellman_at = _steps(process, costs, measure, discount, horizon)
    risk = np.tile(costs.final, (horizon + 1, 1))
    choice = np.full(risk.shape, -1)
    for stage in reversed(range(horizon)):
        bellman = bellman_at(stage)
        bellman.best(risk[stage + 1])
        policy, own = bellman.decide(risk[stage + 1])
        choice[stage, process.deciding], risk[stage, process.deciding] = policy, own
        progress.report("Computing", 1 - stage / horizon)
    return risk, choice


def steady_step(
    process: IndexedProcess, costs: Costs, measure: Generator, discount: Parameter
) -> Bellman:
    """The step of every stage. Raises `NoStages` if they differ."""
    factor = DISCOUNT.resolved(discount, "discount", process)
    return Bellman(process, costs, measure._resolved(process), factor)


def _steps(
    process: IndexedProcess, costs: Costs, measure: Generator, discount: Parameter, horizon: int
) -> Callable[[int], Bellman]:
    try:
        steady = steady_step(process, costs, measure, discount)
    except NoStages:
        source = StagedChain(process, horizon)
    else:
        return lambda stage: steady
    what = "Counting actions as nodes, a problem that varies by stage"
    check_nodes(process.graph.size * (horizon + 1), None, what)
    resolved, factor = measure._resolved(source), DISCOUNT.resolved(discount, "discount", source)
    return lambda stage: Bellman(
        process,
        costs,
        resolved._mapped(Varying, partial(source.at_stage, stage)),
        source.at_stage(stage, factor) if isinstance(factor, Varying) else factor,
    )
