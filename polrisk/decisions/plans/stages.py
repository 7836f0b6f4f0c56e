"""The best plan for the root, and then for every later node.

The root's optimum leaves a node's decisions loose wherever the root's worst model ignores that
node. So each stage is solved again, with the earlier decisions fixed. That can only lower the
risks above it.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from polrisk.decisions.plans.checks import checked
from polrisk.decisions.plans.extensive_form import ExtensiveForm, Part, Problem
from polrisk.decisions.plans.highs import FEASIBILITY, Runner
from polrisk.decisions.plans.layout import Layout
from polrisk.decisions.plans.linear_plan import LinearPlan
from polrisk.decisions.plans.search import Search
from polrisk.decisions.plans.solution import Goal
from polrisk.decisions.plans.units import scaled
from polrisk.util.arrays import Floats, Ints

BATCH, PER_INTEGER = 2_000, 100
"""Independent subtrees are solved together up to this many columns, as the solver's time grows
faster than their number. An integer column counts as many."""

SETTLED = 0.5
"""An only child that weighs this much in a node that is optimal is optimal too."""


def best_plan(plan: LinearPlan, goal: Goal) -> tuple[Floats, Floats]:
    """The decisions, and for each root a bound below the risk of any."""
    graph, recursion = goal.indexed.graph, goal.recursion()
    layout = Layout(graph, plan)
    plan, units = scaled(checked(goal.indexed, plan, layout))
    with Runner(goal.time_limit) as runner:
        problem = Problem(plan, units, layout, recursion, goal.tolerance, runner)
        rows, columns = np.flatnonzero(layout.is_requirement), np.flatnonzero(layout.is_decision)
        form = ExtensiveForm(problem, Part(graph.roots, np.arange(graph.size), rows, columns))
        found = Search(form).best()
        decisions = np.zeros(len(plan.integer))
        decisions[form.columns] = found.decisions
        for stage, tops in _unsettled(problem) if goal.consistent else ():
            runner.activity = f"Solving stage {stage} of {len(graph.stages)}"
            parts = _parts(problem, stage, tops)
            for number, part in enumerate(parts):
                runner.done = number / len(parts)
                _improve(ExtensiveForm(problem, part, decisions), decisions)
    return decisions * units.columns + 0.0, found.bound * units.money


def _unsettled(problem: Problem) -> Iterator[tuple[int, Ints]]:
    """Each later stage, with those of its nodes that may not be optimal yet."""
    graph, layout = problem.recursion.indexed.graph, problem.layout
    skips = not problem.recursion.measure._reads_path and not layout.ties_branches
    weight = np.zeros(graph.size)
    weight[graph.roots] = 1
    for stage, blocks in enumerate(graph.stages, 1):
        for block in blocks if skips else ():
            above = block.at_parents(weight)[:, None] * problem.discount(block)
            block.set_edges(weight, above * (block.prob == 1))
        tops = np.concatenate([block.child_rows().ravel() for block in blocks])
        tops = tops[weight[tops] < SETTLED]
        weight[tops] = 1
        if len(tops):
            yield stage, tops[np.argsort(layout.nodes.start[tops])]


def _parts(problem: Problem, stage: int, tops: Ints) -> list[Part]:
    layout, nodes = problem.layout, problem.layout.nodes
    is_free = layout.is_decision & (layout.columns.stage >= stage)
    rows = np.flatnonzero(layout.is_requirement & (layout.rows.stage >= stage))
    members = [tops, np.flatnonzero(nodes.stage >= stage), rows, np.flatnonzero(is_free)]
    if layout.ties_branches:
        return [Part(*members)] if is_free.any() else []
    reaches = [nodes, nodes, layout.rows, layout.columns]
    owners = [
        _owner(layout, tops, reach.start[some])
        for reach, some in zip(reaches, members, strict=True)
    ]
    effort = 1 + PER_INTEGER * problem.plan.integer[members[-1]]
    # The owner −1 stands for the subtrees that are not solved again.
    effort = np.bincount(owners[-1] + 1, effort, len(tops) + 1)[1:]
    batch = np.append((np.cumsum(effort) - effort) // BATCH, -1).astype(np.intp)
    groups = [
        _grouped(some, batch[owner], batch[-2]) for some, owner in zip(members, owners, strict=True)
    ]
    return [part for part in map(Part, *groups) if len(part.columns)]


def _owner(layout: Layout, tops: Ints, places: Ints) -> Ints:
    """Which of the tops each place lies under, or −1. Both are in depth-first order."""
    owner = np.searchsorted(layout.nodes.start[tops], places, side="right") - 1
    return np.where(places < layout.nodes.end[tops[owner]], owner, -1)


def _grouped(members: Ints, batch: Ints, last: int) -> list[Ints]:
    order = np.argsort(batch, kind="stable")
    return np.split(members[order], np.searchsorted(batch[order], np.arange(last + 1)))[1:]


def _improve(form: ExtensiveForm, decisions: Floats) -> None:
    """Solve the form, and keep its decisions wherever they are better."""
    layout, old = form.problem.layout, decisions[form.columns]
    risk = form.sweep(old)[form.tops]
    if layout.ties_branches:
        # One node could gain at another's cost, which would undo the optimum above them.
        ceiling = np.nan_to_num(risk + FEASIBILITY + 1e-12 * np.abs(risk), nan=np.inf)
        decisions[form.columns] = Search(form, ceiling).best().decisions
        return
    found = Search(form).best()
    is_kept = np.append(risk <= found.risk, False)
    owner = _owner(layout, form.tops, layout.columns.start[form.columns])
    decisions[form.columns] = np.where(is_kept[owner], old, found.decisions)
