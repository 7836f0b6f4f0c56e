"""Ceilings that turn a runaway request into a quick error. Each has an environment variable."""

from __future__ import annotations

import os

from polrisk.errors import PolriskError, TreeError

DEFAULTS = {
    "max_nodes": 50_000_000,
    "max_categories": 2_000,
    "max_hedge_prices": 30,
    "max_weights": 300,
    "max_optimizations": 10_000,
    "max_decision_work": 20_000_000_000,
    "max_nesting": 200,
    "max_measure_text": 10_000,
    "max_plan_stages": 2_000,
    "max_program_nodes": 200_000,
    "max_transport_children": 4_096,
    "max_unpacked_bytes": 1_000_000_000,
}


def variable(name: str) -> str:
    """The environment variable that sets a limit."""
    return f"POLRISK_{name.upper()}"


def limit(name: str, given: int | None = None) -> int:
    """A limit: the caller's argument, else its environment variable, else the default."""
    if given is not None:
        return given
    text = os.environ.get(variable(name))
    if text is None:
        return DEFAULTS[name]
    try:
        return int(float(text))
    except (ValueError, OverflowError):
        raise PolriskError(f"{variable(name)} must be a whole number, not {text!r}.") from None


def check_nodes(count: float, max_nodes: int | None, what: str) -> None:
    """Refuse an expansion to `count` nodes before any memory is taken."""
    ceiling = limit("max_nodes", max_nodes)
    if count > ceiling:
        size = f"{int(count):,}" if count < 10**18 else "more than 10^18"
        raise TreeError(
            f"{what} would have {size} nodes, over the limit of {ceiling:,}. Ask for fewer stages "
            f"or branches, or raise the limit with max_nodes= or {variable('max_nodes')}."
        )
