"""Reading a column as probabilities: conditional or unconditional, as fractions or in percent."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from polrisk.errors import EXAMPLES, broken_rule, warn
from polrisk.index.graph import Graph
from polrisk.index.problems import Problems
from polrisk.util.arrays import Bools, Floats, Ints
from polrisk.util.blocks import Block

# Both allow for the rounding of the sum itself, so that three times 0.33 passes.
SILENT = 1e-6 + 1e-12
ROUNDED = 1e-2 + 1e-12


class Fit(NamedTuple):
    """How well a column fits one reading."""

    reading: str
    parents: Ints
    total: Floats
    expected: Floats
    error: Floats
    """Relative, since unconditional probabilities can be tiny."""

    def misfits(self) -> tuple[int, int]:
        return int((self.error > ROUNDED).sum()), int((self.error > SILENT).sum())


def normalized(weight: Floats) -> tuple[Floats, bool]:
    """Rows scaled to sum to 1, and whether they were positive and summed to 1 already.

    A row without mass stays zero.
    """
    with np.errstate(all="ignore"):
        total = weight.sum(axis=1, keepdims=True)
        plain = bool(total.min() >= 1 - SILENT and total.max() <= 1 + SILENT and weight.min() > 0)
        return weight / (total if plain else np.where(total > 0, total, 1)), plain


def invalid_weights(graph: Graph, weights: Floats) -> tuple[Bools, Bools]:
    """The edges whose weight is missing or infinite, and those where it is negative."""
    is_edge = graph.edge_parent >= 0
    finite = np.isfinite(weights)
    return is_edge & ~finite, is_edge & finite & (weights < 0)


def totals(graph: Graph, weights: Floats) -> Floats:
    """For each node, the sum of its children's weights."""
    total = np.zeros(graph.size)

    def add_up(block: Block) -> None:
        with np.errstate(all="ignore"):
            total[block.parents] = block.at_edges(weights).sum(axis=1)

    graph.each(add_up, live=False)
    return total


def best_fit(graph: Graph, weights: Floats, total: Floats) -> Fit:
    """The reading that most sibling groups fit, among those with any mass."""
    is_edge = graph.edge_parent >= 0
    inflow = np.bincount(graph.edge_child[is_edge], weights[is_edge], graph.size).astype(float)
    return min(readings(total, inflow, graph.roots), key=Fit.misfits)


def readings(total: Floats, inflow: Floats, roots: Ints) -> list[Fit]:
    """How each node's `total` fits each reading, given the weight that flows into the node."""
    parents, inflow, fits = np.flatnonzero(total > 0), inflow.copy(), []
    for whole, unit in ((1.0, ""), (100.0, " in percent")):
        inflow[roots] = whole
        for kind, expected in (("conditional", whole), ("unconditional", inflow[parents])):
            expected = np.broadcast_to(expected, parents.shape)
            with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
                error = np.abs(total[parents] / expected - 1)
            fits.append(Fit(f"{kind}{unit}", parents, total[parents], expected, error))
    return fits


def judge(
    graph: Graph,
    weights: Floats,
    name: str,
    normalize: bool,
    edge_problems: Problems,
    node_problems: Problems,
) -> str | None:
    """Record what is wrong with a column of probabilities. Returns a warning, if one is due.

    `graph` holds these same weights, normalised.
    """
    missing, negative = invalid_weights(graph, weights)
    edge_problems.add(
        f"The probability {name!r} is missing or infinite",
        np.flatnonzero(missing),
        "Fill it in. If all children are equally likely, pass prob=None.",
    )
    edge_problems.add(
        f"The probability {name!r} is negative", np.flatnonzero(negative), "Correct it."
    )
    spoilt = missing | negative
    weights = np.where(spoilt, np.nan, weights)
    total = totals(graph, weights)
    node_problems.add(
        f"A reachable node's children all have probability zero in {name!r}",
        np.flatnonzero((total == 0) & ~graph.is_leaf & graph.reachable),
        "Give them probabilities. If all children are equally likely, pass prob=None.",
        "node",
    )
    node_problems.add(
        f"The weights {name!r} are too large to add up",
        np.flatnonzero(np.isinf(total)),
        "Scale them down.",
        "node",
    )
    return None if normalize else judge_sums(best_fit(graph, weights, total), name, node_problems)


def judge_sums(fit: Fit, name: str, problems: Problems) -> str | None:
    """Record sums that are too far off. Returns a warning for those that are merely rounded."""
    if (refused := fit.error > ROUNDED).any():
        remedy = "Correct them, or pass normalize=True if they are weights."
        problems.messages.append(_sums(fit, refused, name, "over 1%", remedy, problems))
    elif (rounded := fit.error > SILENT).any():
        return _sums(fit, rounded, name, "up to 1%", "They were scaled to fit.", problems)
    return None


def conclude(warning: str | None, *problems: Problems) -> None:
    """Raise what was found wrong, or else give the one warning."""
    everything = Problems(problems[0].labels)
    everything.messages = list(dict.fromkeys(m for found in problems for m in found.messages))
    everything.raise_any()
    if warning:
        warn(warning)


def _sums(fit: Fit, off: Bools, name: str, by: str, remedy: str, problems: Problems) -> str:
    shown = np.flatnonzero(off)[:EXAMPLES]
    examples = [
        f"{label}: {fit.total[place]:.8g} instead of {fit.expected[place]:.8g}"
        for label, place in zip(problems.labels(fit.parents[shown]), shown, strict=True)
    ]
    rule = f"Children's probabilities {name!r}, read as {fit.reading}, miss their sum by {by}"
    return broken_rule(rule, int(off.sum()), examples, remedy, "node")
