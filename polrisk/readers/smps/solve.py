"""A stochastic programme in the SMPS format, solved under a nested measure."""

from __future__ import annotations

import numpy as np

from polrisk.decisions.plans.solution import RESULTS, Solution, checked_request
from polrisk.errors import TreeError, import_extra, warn
from polrisk.measures.base.measure import Measure
from polrisk.measures.base.parameters import Parameter
from polrisk.program import goal_on
from polrisk.readers.smps.expand import expand
from polrisk.readers.smps.read import as_tree, read_files
from polrisk.tables.locate import PathLike
from polrisk.util import progress
from polrisk.util.arrays import to_series


def solve_smps(
    path: PathLike,
    measure: Measure,
    *,
    relax: bool = False,
    discount: Parameter = 1,
    consistent: bool = True,
    tolerance: float = 1e-7,
    time_limit: float | None = None,
    time: PathLike | None = None,
    core: PathLike | None = None,
    normalize: bool = False,
    encoding: str | None = None,
) -> Solution:
    """The decisions with the least risk of the objective. It needs the extra `optimize`.

    `relax` lets integer columns take any value. The other keywords are those of `Program.minimize`
    and `read_smps`. The result's `frame` has the tree's columns and one for each of the core
    file's, which is null outside its period. `cost` is the part of the objective that a node pays,
    with its sign flipped if the file maximises.
    """
    from polrisk.decisions.plans.stages import best_plan
    from polrisk.readers.smps.extensive import Extensive, Schedule

    import_extra("highspy", "optimize")
    nested = checked_request(measure, tolerance, time_limit, consistent=consistent, relax=relax)
    progress.report("Reading")
    stoch = read_files(path, time, core, encoding)
    if stoch.core.faults:
        raise TreeError(*map(str, stoch.core.faults.values()))
    for doubt in stoch.core.doubts.values():
        warn(str(doubt))
    schedule = Schedule(stoch)
    nodes = expand(stoch, normalize, None)
    tree = as_tree(stoch, nodes)
    goal = goal_on(tree, nested, discount, consistent, tolerance, time_limit)
    form = Extensive(stoch, schedule, nodes, relax)
    values, bound = best_plan(form.plan, goal)

    taken, variables = {*tree.frame.columns, *RESULTS}, []
    for column, places in form.columns.items():
        name = column
        while name in taken or (name != column and name in form.columns):
            name = f"column.{name}"
        taken.add(name)
        decided = np.full(len(tree), np.nan)
        decided[form.plan.columns.node[places]] = values[places]
        variables.append(to_series(name, decided))
    return goal.solution(variables, form.plan.cost @ values + form.plan.fixed_cost, bound)
