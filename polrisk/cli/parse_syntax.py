"""Python's syntax, parsed within limits. Nothing is ever compiled or run."""

from __future__ import annotations

import ast
import warnings

from polrisk.errors import MeasureError
from polrisk.util.limits import limit, variable

MAX_DEPTH = 100
MODULES = ("pr", "polrisk", "np", "numpy", "math", "pl")
"""Prefixes that people write out of habit. They mean nothing here."""


def parsed(text: str) -> ast.expr:
    if len(text) > (most := limit("max_measure_text")):
        raise MeasureError(
            f"The measure has {len(text):,} characters, over the limit of {most:,}. "
            f"Put long lists in a column, or raise {variable('max_measure_text')}."
        )
    too_deep = MeasureError(f"The measure is nested more than {MAX_DEPTH} deep. Simplify it.")
    try:
        with warnings.catch_warnings(action="ignore"):
            root = ast.parse(text.strip(), mode="eval").body
    except (RecursionError, MemoryError):
        raise too_deep from None
    except (SyntaxError, ValueError) as error:
        raise MeasureError(
            f"Cannot read the measure {_cut(text)!r}: {getattr(error, 'msg', error)}. "
            'Spell it as in Python, within quotes: "AVaR(tail=0.05)".'
        ) from None
    level: list[ast.AST] = [root]
    for _ in range(MAX_DEPTH):
        level = [child for node in level for child in ast.iter_child_nodes(node)]
    if level:
        raise too_deep
    for node in ast.walk(root):
        if isinstance(node, ast.Constant) and isinstance(node.value, int) and node.value > 1e308:
            raise MeasureError("A number in the measure is too large.")
    return root


def name_in(node: ast.expr) -> str | None:
    """The name that `node` is, with or without a module before it."""
    if isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name):
        return node.attr if node.value.id in MODULES else None
    return node.id if isinstance(node, ast.Name) else None


def refusal(node: ast.AST, reason: str) -> MeasureError:
    return MeasureError(f"In the measure, {_cut(ast.unparse(node))!r} {reason}")


def _cut(text: str) -> str:
    return text if len(text) <= 80 else f"{text[:77]}..."
