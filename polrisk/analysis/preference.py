"""Dynamic variational preferences (Cheridito and Kupper, 2.3.3)."""

from __future__ import annotations

import numpy as np
import polars as pl

from polrisk.analysis.risk import risk_of
from polrisk.engine.position import Position
from polrisk.errors import MeasureError, TreeError, broken_rule
from polrisk.index.indexed import Indexed
from polrisk.measures.base.measure import Measure
from polrisk.measures.base.parameters import Varying
from polrisk.numerics.user_function import Elementwise, applied
from polrisk.util.arrays import Floats, quoted
from polrisk.util.blocks import Block

SMALLEST = 1e-200
"""A discount from the root beyond this, or its inverse, leaves no room for the amounts."""

SMALLEST_FOR_FUNCTIONS = 1e-8
"""A user's function, such as exp, rounds smaller amounts away, and compounding back magnifies
that error."""


def preference_of(
    indexed: Indexed, position: Position, measure: Measure, utility: Elementwise | None
) -> Floats:
    """V_t = β^−t φ_t(Σ β^j u(X_j)), for a position of cash flows."""
    utilities = _utilities(indexed, position, utility)
    # Scaling does not change a coherent measure, so it needs no discount from the root.
    by_step = measure.coherent or not position.is_discounted
    scale = 1.0 if by_step else _discount_from_root(indexed, position, measure)
    flows = pl.lit(pl.Series(position.name, utilities * scale))
    scaled = Position(flows, flows=True, discount=position.discount if by_step else 1.0)
    return (0.0 - risk_of(indexed, scaled, measure)) / scale


def _utilities(indexed: Indexed, position: Position, utility: Elementwise | None) -> Floats:
    """Each node's utility, and NaN where its value is unknown."""
    payoffs = 0.0 - position.losses(indexed)
    if utility is None:
        return payoffs
    known = np.isfinite(payoffs)
    # A root that had no row has no cash flow, which is not the same as one of zero.
    implied = indexed.implied_roots
    absent = implied[np.isnan(indexed.numbers(position.value)[implied])]
    known[absent] = False
    utilities = np.full(len(payoffs), np.nan)
    utilities[known] = applied(utility, payoffs[known], "utility")
    utilities[absent] = 0
    if len(rows := np.flatnonzero(known & ~np.isfinite(utilities) & indexed.graph.reachable)):
        raise MeasureError(
            broken_rule(
                f"The utility of {quoted(position.value)} is not finite, "
                f"as at {payoffs[rows[0]]:g}",
                len(rows),
                indexed.labels(rows),
                "It is taken of the payoff at every node. Use one that is defined for them all.",
            )
        )
    return utilities


def _calls_users_code(measure: Measure) -> bool:
    return any(
        not part._is_built_in or any(map(callable, vars(part).values())) for part in measure._walk()
    )


def _discount_from_root(indexed: Indexed, position: Position, measure: Measure) -> Floats:
    graph, discount = indexed.graph, position.discounts(indexed)
    product = np.ones(graph.size)

    def passed_on(block: Block) -> Floats:
        factor = discount.at(block) if isinstance(discount, Varying) else discount
        with np.errstate(all="ignore"):
            return (block.at_parents(product) * factor)[:, None]

    def visit(block: Block) -> None:
        product[block.child_rows()] = passed_on(block)

    graph.forward(visit)
    for block in () if graph.is_tree else graph.blocks():
        if not np.allclose(block.at_children(product), passed_on(block), 1e-12, 0, True):
            raise TreeError(
                "With this discount, the preference depends on the path to a node, and a lattice "
                "merges paths. Unroll it with to_tree() first, or use a coherent measure."
            )
    least = SMALLEST_FOR_FUNCTIONS if _calls_users_code(measure) else SMALLEST
    if len(rows := np.flatnonzero((product < least) | (product > 1 / SMALLEST))):
        raise MeasureError(
            broken_rule(
                f"The discount from the root is too extreme for {measure!r} in floating point",
                len(rows),
                indexed.labels(rows),
                "Use fewer stages, a discount nearer to 1, or a coherent measure.",
                "node",
            )
        )
    return product
