"""What is being measured: a column, and how to read it."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import polars as pl

from polrisk.errors import ColumnError, TreeError, broken_rule, warn
from polrisk.index.indexed import Indexed
from polrisk.measures.base.parameters import Parameter, Rule, Source, Varying
from polrisk.util.arguments import flag
from polrisk.util.arrays import Column, Floats, Ints, described, name_of, quoted, to_floats, written
from polrisk.util.columns import require_numeric
from polrisk.util.threads import over_spans

DISCOUNT = Rule(0, open_low=True)

LIKE_A_RATE = 0.2
"""A discount below this is more likely an interest rate than a factor."""

ON_TRANSITIONS = (
    " If the amounts are paid at the start of the step into their node, as on a chain's "
    "transitions, first divide them by that step's discount."
)


@dataclass(frozen=True, eq=False)
class Position:
    """The sign is flipped here, once. Everything below works in losses."""

    value: Column
    loss: bool = False
    flows: bool = False
    discount: Parameter = 1.0

    def __post_init__(self) -> None:
        for name in ("loss", "flows"):
            object.__setattr__(self, name, flag(getattr(self, name), name))
        object.__setattr__(self, "discount", DISCOUNT.checked(self.discount, "discount"))

    @property
    def name(self) -> str:
        """For messages and headings."""
        name = name_of(self.value)
        return written(self.value) if name == "literal" else name

    @property
    def columns(self) -> list[Column]:
        discount = self.discount
        return [self.value, discount] if isinstance(discount, str | pl.Expr) else [self.value]

    @property
    def is_discounted(self) -> bool:
        return not (isinstance(self.discount, float) and self.discount == 1)

    def warn_of_a_rate(self, indexed: Source | None = None) -> None:
        """For the options as a user gave them. A column is judged if its whole table is given."""
        if not isinstance(self.discount, str | pl.Expr):
            _warn_of_rates(np.atleast_1d(self.discount))
        elif indexed is not None:
            with suppress(ColumnError):  # it is raised when the query runs
                factors = indexed.numbers(self.discount)[indexed.needed("parent", None)]
                if DISCOUNT.allows(factors).all():
                    _warn_of_rates(factors, f" in {described(self.discount)}")

    def losses(self, indexed: Indexed, rows: Ints | None = None) -> Floats:
        """A new array of each node's own loss, with NaN for null; or of those `rows` only."""
        values = require_numeric(indexed.column(self.value), self.value)
        values = values if rows is None else values.gather(rows)
        losses = np.empty(len(values))

        def convert(part: slice) -> None:
            # 0 − x rather than −x, so that a value of zero does not print as -0.0.
            (np.add if self.loss else np.subtract)(0.0, to_floats(values[part]), out=losses[part])

        over_spans(convert, len(values))
        if self.flows and rows is None:
            implied = indexed.implied_roots
            losses[implied[np.isnan(losses[implied])]] = 0
        return losses

    def discounts(self, indexed: Indexed) -> float | Varying:
        """The factor on the step out of each node."""
        return DISCOUNT.resolved(self.discount, "discount", indexed)

    def refuse_gaps(self, indexed: Indexed, rows: Ints) -> None:
        """Raise for `rows` whose value a result depends on, but which have none."""
        if not len(rows):
            return
        inner = not indexed.graph.is_leaf[rows].all()
        at_a_root = bool(np.isin(rows, indexed.graph.roots).any())
        reader = "Cash flows are" if self.flows else "A measure of the whole path is"
        raise TreeError(
            broken_rule(
                f"The value {quoted(self.value)} is null, NaN or infinite where a result depends "
                "on it",
                len(rows),
                indexed.labels(rows),
                f"{reader} read at every node. Fill those rows, with 0 if that is what they mean."
                + ON_TRANSITIONS * (self.flows and self.is_discounted and at_a_root)
                if inner
                else "Give every leaf of positive probability a finite value.",
            )
        )


def _warn_of_rates(factors: Floats, where: str = "") -> None:
    """Interest may be negative on some steps, but a mistake is made on all of them."""
    factor = factors.max(initial=0)
    if 0 < factor < LIKE_A_RATE:
        warn(
            f"The discount is a factor, not a rate: {factor:g}{where} keeps only {factor:.1%} of "
            f"an amount at each step. For a rate of {factor:g}, give {1 / (1 + factor):.6g}."
        )
    elif factor > 1 and factors.min() >= 1:
        # 1.03 is most likely 1 + a rate, and 3 a rate in percent.
        rate = factor - 1 if factor < 2 else factor / 100
        warn(
            f"The discount is a factor, not a rate: {factor:.10g}{where} is above 1, so a later "
            "amount counts for more, as under negative interest. For a rate of "
            f"{100 * rate:.6g}%, give {1 / (1 + rate):.6g}."
        )
