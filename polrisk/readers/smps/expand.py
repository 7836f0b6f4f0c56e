"""Expanding a stoch file's scenarios or factors to nodes."""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np

from polrisk.errors import warn
from polrisk.index.probabilities import ROUNDED, SILENT
from polrisk.readers.smps.core import Entry
from polrisk.readers.smps.stoch import Factor, Outcome, Stoch
from polrisk.readers.solver_text import check_size
from polrisk.util.arrays import Floats, Ints


class Nodes(NamedTuple):
    """Stage by stage, so that a node's id is its row."""

    parent: Ints
    prob: Floats
    stage: Ints
    values: dict[Entry, Floats]
    """NaN before the entry's period."""
    scenarios: dict[int, str]
    """By leaf."""


def expand(stoch: Stoch, normalize: bool, max_nodes: int | None) -> Nodes:
    check_size(sum(stoch.widths()), len(stoch.known()), max_nodes, stoch.spot.path)
    return (_from_scenarios if stoch.scenarios else _from_factors)(stoch, normalize)


def _from_scenarios(stoch: Stoch, normalize: bool) -> Nodes:
    scenarios, count = list(stoch.scenarios.values()), len(stoch.periods.names)
    entries = list(stoch.known())
    weights = _probabilities([s.outcome for s in scenarios], normalize, "the scenarios")
    if count == 1 and len(scenarios) > 1:
        raise stoch.spot.error("the time file has one period, so there can be only one scenario.")

    # Path 0 is the core file's. A node is known by its period and the path that it came with.
    number = {None: 0} | {name: place for place, name in enumerate(stoch.scenarios, 1)}
    above = np.array([0, *(number[scenario.parent] for scenario in scenarios)])
    branch = np.array([count, *(max(scenario.branch, 1) for scenario in scenarios)])
    known = np.array([stoch.periods.of_entry(entry) for entry in entries], dtype=np.intp)
    table = _scenario_values(stoch, entries, known, above, branch)
    origin = np.zeros(len(above), dtype=np.intp)
    at = np.zeros(len(scenarios), dtype=np.intp)
    mass: Floats = np.ones(1)
    owners, parents, probs, first = [origin[:1]], [np.array([-1])], [mass], 0
    for period in range(1, count):
        origin = np.where(branch <= period, np.arange(len(above)), above)
        while not np.array_equal(origin, jumped := origin[origin]):
            origin = jumped
        owner, some, now = np.unique(origin[1:], return_index=True, return_inverse=True)
        reach, before = np.bincount(now, weights).astype(float), mass[at[some]]
        owners.append(owner)
        parents.append(first + at[some])
        probs.append(np.divide(reach, before, out=np.zeros_like(reach), where=before > 0))
        first, at, mass = first + len(mass), now, reach
    stage, owner = np.repeat(np.arange(count), list(map(len, owners))), np.concatenate(owners)
    values = {
        entry: np.where(stage >= known[place], table[owner, place], np.nan)
        for place, entry in enumerate(entries)
    }
    names = dict(zip((first + at).tolist(), stoch.scenarios, strict=True))
    return Nodes(np.concatenate(parents), np.concatenate(probs), stage, values, names)


def _scenario_values(
    stoch: Stoch, entries: list[Entry], known: Ints, above: Ints, branch: Ints
) -> Floats:
    """Every entry on every path. A scenario has its parent's values, but for those it lists."""
    column = {entry: place for place, entry in enumerate(entries)}
    table = np.empty((len(above), len(entries)))
    table[0] = [stoch.core.value(entry) for entry in entries]
    for path, (name, scenario) in enumerate(stoch.scenarios.items(), 1):
        table[path] = table[above[path]]
        for entry, value in scenario.outcome.values.items():
            place = column[entry]
            if path == 1 and known[place] == scenario.branch == 0:
                table[0, place] = value
            elif known[place] < branch[path] and value != table[path, place]:
                raise scenario.outcome.spot.error(
                    f"{name!r} changes {entry.title} of period "
                    f"{stoch.periods.names[known[place]]!r}, before it leaves its parent."
                )
            table[path, place] = value
    return table


def _from_factors(stoch: Stoch, normalize: bool) -> Nodes:
    """Every node of a period has a child for each combination of the next period's outcomes."""
    factors: list[list[Factor]] = [[] for _ in stoch.periods.names]
    for factor in stoch.factors.values():
        factors[factor.period].append(factor)
    widths, tables = stoch.widths(), _factor_values(stoch)
    starts = [0, *itertools.accumulate(widths)]
    parents = [
        start + np.arange(width) // (width // above)
        for start, above, width in zip(starts, widths, widths[1:], strict=False)
    ]
    prob, values = np.ones(starts[-1]), {}
    for key, factor in stoch.factors.items():
        period, size = factor.period, len(factor.outcomes)
        place = next(n for n, other in enumerate(factors[period]) if other is factor)
        stride = math.prod(len(other.outcomes) for other in factors[period][place + 1 :])
        drawn = np.arange(widths[period]) // stride % size
        name = key if isinstance(key, str) else key.title
        weights = _probabilities(factor.outcomes, normalize, name)
        prob[starts[period] : starts[period + 1]] *= weights[drawn]
        later = np.concatenate([np.repeat(drawn, width // len(drawn)) for width in widths[period:]])
        for entry, outcomes in tables[key].items():
            values[entry] = np.concatenate([np.full(starts[period], np.nan), outcomes[later]])
    stage = np.repeat(np.arange(len(widths)), widths)
    return Nodes(np.concatenate([[-1], *parents]), prob, stage, values, {})


def _factor_values(stoch: Stoch) -> dict[str | Entry, dict[Entry, Floats]]:
    """Each entry by outcome. What an outcome leaves out is as in the block's first one."""
    tables: dict[str | Entry, dict[Entry, Floats]] = {}
    taken: set[Entry] = set()
    for key, factor in stoch.factors.items():
        entries = {entry: each.spot for each in factor.outcomes for entry in each.values}
        tables[key] = {}
        for entry, spot in entries.items():
            if entry in taken:
                raise spot.error(f"{entry.title} already has a distribution.")
            taken.add(entry)
            base = factor.outcomes[0].values.get(entry, stoch.core.value(entry))
            tables[key][entry] = np.array([o.values.get(entry, base) for o in factor.outcomes])
    return tables


def _probabilities(outcomes: list[Outcome], normalize: bool, name: str) -> Floats:
    """Scaled to sum to 1, with the tolerance that a table has."""
    weights, spot = np.array([outcome.prob for outcome in outcomes]), outcomes[0].spot
    total = math.fsum(weights)
    complaint = f"the probabilities of {name} sum to {total:.9g}"
    if not total or (abs(total - 1) > ROUNDED + SILENT and not normalize):
        raise spot.error(f"{complaint}. Correct them, or pass normalize=True if they are weights.")
    if abs(total - 1) > SILENT and not normalize:
        warn(str(spot.error(f"{complaint}, and were scaled to sum to 1.")))
    return weights / total
