"""Why a plan has no optimum, in terms of its nodes, requirements and variables."""

from __future__ import annotations

import numpy as np

from polrisk.decisions.plans.extensive_form import ExtensiveForm
from polrisk.decisions.plans.highs import FEASIBILITY, Model
from polrisk.decisions.plans.linear_plan import Entries
from polrisk.decisions.plans.matrix import Matrix
from polrisk.errors import EXAMPLES, MeasureError, PolriskError, broken_rule
from polrisk.index.indexed import Indexed
from polrisk.util.arrays import Bools, Floats, Ints

LATE, NUMERICAL = "its time ran out", "it met numerical trouble"
RESCALE = "Bring the plan's numbers nearer to each other in size, or raise tolerance=."


def at_nodes(indexed: Indexed, rule: str, nodes: Ints, remedy: str) -> str:
    nodes = np.unique(nodes)
    return broken_rule(rule, len(nodes), indexed.labels(nodes), remedy, "node")


def named(entries: Entries, chosen: Ints) -> str:
    """Such as "'fuel', 'spill'"."""
    names = [entries.names[name] for name in np.unique(entries.name[chosen])]
    return ", ".join(names[:EXAMPLES] + ["..."] * (len(names) > EXAMPLES))


def infeasible(form: ExtensiveForm) -> PolriskError:
    """Names what the least shortfall falls on."""
    plan, indexed = form.problem.plan, form.problem.recursion.indexed
    if indexed.depth[form.tops[0]]:
        return stopped_short(form, NUMERICAL)
    form.problem.runner.activity = "Infeasible: finding where"
    shortfall, rule = _shortfall(form, False), "The plan is infeasible"
    if shortfall is not None and not shortfall.any() and plan.integer.any():
        shortfall, rule = _shortfall(form, True), "The plan is infeasible in whole numbers"
    if shortfall is None:
        return PolriskError(f"{rule}: no decisions meet every requirement.")
    if not shortfall.any():
        return stopped_short(form, "the plan is on the edge of being infeasible")
    rows, most = form.rows[shortfall > 0], (shortfall * form.problem.units.rows[form.rows]).max()
    rule += f". At its nearest it misses {named(plan.rows, rows)}, by up to {most:.6g}"
    remedy = "Loosen that or a bound on the way there, or allow a shortfall at a cost."
    return PolriskError(at_nodes(indexed, rule, form.problem.layout.node_of(rows), remedy))


def _shortfall(form: ExtensiveForm, whole: bool) -> Floats | None:
    """By how much each row must give. None if that is not found."""
    plan, subtrees, matrix = form.problem.plan, form.problem.layout.nodes, Matrix()
    decisions = matrix.columns.add(form.columns.shape, form.low, form.high)
    rows = matrix.rows.add(form.rows.shape, plan.rows.low[form.rows], plan.rows.high[form.rows])
    matrix.put_sparse(rows, decisions, plan.matrix[form.rows][:, form.columns])
    node = form.problem.layout.node_of(form.rows)
    gives = matrix.columns.add(
        (2, len(rows)), 0.0, np.where(plan.rows.node[form.rows] >= 0, np.inf, 0.0)
    )
    matrix.put(rows, [(gives, np.array([[1.0], [-1.0]]))])
    # A node's row weighs more than all below it, so the blame goes to where the trouble shows.
    weights = (subtrees.end - subtrees.start)[node].astype(np.float64)
    model = Model(form.problem.runner, matrix, gives, weights)
    model.set_integer(decisions[plan.integer[form.columns]], whole)
    model.set(mip_rel_gap=0.1)
    if model.run() != "optimal":
        return None
    shortfall = model.values()[gives].sum(axis=0)
    return np.where(shortfall > FEASIBILITY, shortfall, 0.0)


def unbounded(form: ExtensiveForm, values: Floats) -> PolriskError:
    """`values` have a very low risk, so the largest of them are those that run away."""
    columns, indexed = form.problem.plan.columns, form.problem.recursion.indexed
    decisions = values[: len(form.columns)]
    is_open = np.isinf(np.where(decisions > 0, form.high, form.low))
    size = np.abs(decisions) * (is_open & form.problem.layout.is_decision[form.columns])
    runaway = form.columns[size >= size.max() / 100]
    rule = f"The plan is unbounded: its risk falls without end through {named(columns, runaway)}"
    remedy = "Add the bound or requirement that is missing."
    if indexed.depth[form.tops[0]]:
        remedy += " The root's risk does not depend on it, and consistent=False finds that alone."
    return PolriskError(at_nodes(indexed, rule, columns.node[runaway], remedy))


def stopped_short(
    form: ExtensiveForm, cause: str, low: float = -np.inf, high: float = np.inf
) -> PolriskError:
    """`low` and `high` enclose the optimum."""
    problem, indexed = form.problem, form.problem.recursion.indexed
    rule = f"The solver stopped short of the optimum, as {cause}"
    remedy = "Raise time_limit= or tolerance=." if cause == LATE else RESCALE
    if indexed.depth[form.tops[0]]:
        remedy += " The root is solved, and consistent=False stops there."
        return PolriskError(at_nodes(indexed, rule, form.tops, remedy))
    sides = {"at least": low * problem.units.money, "at most": high * problem.units.money}
    known = [f"{side} {value:.10g}" for side, value in sides.items() if np.isfinite(value)]
    if known and len(form.tops) == 1:
        rule += f". The least risk is {' and '.join(known)}"
    return PolriskError(f"{rule}. {remedy}")


def contradicted(form: ExtensiveForm, tops: Bools) -> PolriskError:
    """Decisions were found whose risk is below the bound that none should pass."""
    if not form.curved:
        return stopped_short(form, NUMERICAL)
    rule = f"{form.curved[0].measure._name} gave a risk below what its own worst models imply"
    remedy = "It may not be convex, or its worst_model may be wrong: try pr.check_axioms."
    return MeasureError(at_nodes(form.problem.recursion.indexed, rule, form.tops[tops], remedy))
