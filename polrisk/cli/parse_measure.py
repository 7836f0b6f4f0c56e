"""From a measure as it is typed to the measure."""

from __future__ import annotations

import ast
import difflib
import itertools
import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

import polrisk
from polrisk.cli.parse_lambda import ARITY, CONSTANTS, OPERATORS, Formula, term
from polrisk.cli.parse_syntax import name_in, parsed, refusal
from polrisk.errors import MeasureError
from polrisk.measures.base.measure import Measure
from polrisk.measures.base.nested import require_measure, require_nested
from polrisk.util.limits import limit

MEASURES = [
    name
    for name, module in polrisk._HOME.items()
    if module.startswith("measures.")
    and name not in ("Measure", "Generator", "Aggregator", "parameter")
]
"""The built-in measures. Each is imported only when it is named."""

ARITHMETIC = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow)
_NAMED = re.compile(r"([^=()\[\]{}'\"]+)=(.*)", re.DOTALL)


def parse_measure(text: str) -> Measure:
    """The measure that `text` would be in Python.

    >>> parse_measure("0.5 * Expectation() + 0.5 * pr.AVaR(tail=1 / 20)")
    0.5 * Expectation() + 0.5 * AVaR(tail=0.05)
    """
    measure = _Reader().read(parsed(text))
    require_measure(measure)
    return measure


def named_measures(texts: Sequence[str]) -> dict[str, Measure]:
    """Measures by the names of their columns: as given, else risk, or one made of the text.

    >>> list(named_measures(["capital=VaR(tail=0.01)", "AVaR(tail=0.05)"]))
    ['capital', 'avar_tail_0.05']
    """
    measures: dict[str, Measure] = {}
    for text in texts:
        if named := _NAMED.fullmatch(text):
            name, text = named[1].strip(), named[2]
            if name in measures or not name:
                raise MeasureError(
                    f"The name {name!r} is empty or taken. Give the measure another."
                )
        else:
            words = re.findall(
                r"(?:\w|\.(?=\d)|(?<=\de)-)+", re.sub(r"\b(pr|np|pl)\.", "", text).lower()
            )
            stem = "_".join(words)[:60] if len(texts) > 1 else "risk"
            numbered = (f"{stem}_{number}" for number in itertools.count(2))
            name = next(one for one in itertools.chain([stem], numbered) if one not in measures)
        measures[name] = parse_measure(text)
    return measures


class _Reader:
    def __init__(self) -> None:
        self._size = 0
        """The parts read so far, with those of repeated lists counted each time."""

    def read(self, node: ast.expr) -> Any:
        self._size += 1
        match node:
            case ast.Constant(None | int() | float() | str() as value):
                return value
            case ast.List(entries) | ast.Tuple(entries):
                return [self.read(entry) for entry in entries]
            case ast.Dict():
                return self._mapping(node)
            case ast.Lambda():
                return Formula(node)
            case ast.UnaryOp(ast.USub() | ast.UAdd() as op, operand):
                if isinstance(value := self.read(operand), int | float | pl.Expr):
                    return OPERATORS[type(op)](value)
            case ast.BinOp():
                return self._combined(node)
            case ast.Call(called) if name := name_in(called):
                return self._called(node, name)
            case ast.Name() | ast.Attribute() if name := name_in(node):
                return _meaning(node, name)
        raise refusal(node, "is not a measure, number, text, list, dict or lambda.")

    def _mapping(self, node: ast.Dict) -> dict[Any, Any]:
        mapping = {}
        for key, value in zip(node.keys, node.values, strict=True):
            name = [] if key is None else self.read(key)
            if not isinstance(name, int | float | str | None) or name in mapping:
                raise refusal(node, "needs distinct numbers or texts as its keys.")
            mapping[name] = self.read(value)
        return mapping

    def _called(self, node: ast.Call, name: str) -> Any:
        if name in ARITY:
            return _number(node)
        if name not in (*MEASURES, "col"):
            raise unknown_measure(name)
        positional = [self.read(argument) for argument in node.args]
        keywords = {one.arg: self.read(one.value) for one in node.keywords if one.arg}
        if len(keywords) < len(node.keywords):
            raise refusal(node, "must name each argument once.")
        if name == "col":
            if keywords or [type(argument) for argument in positional] != [str]:
                raise refusal(node, "takes one column's name.")
            return pl.col(positional[0])
        try:
            return getattr(polrisk, name)(*positional, **keywords)
        except (TypeError, AttributeError) as error:
            raise refusal(node, f"has an argument of the wrong kind: {error}.") from None

    def _combined(self, node: ast.BinOp) -> Any:
        before = self._size
        left, right = self.read(node.left), self.read(node.right)
        match left, node.op, right:
            case Measure(), ast.Add(), Measure():
                return require_nested(left, "A mixture") + require_nested(right, "A mixture")
            case (Measure() as one, ast.Mult(), weight) | (weight, ast.Mult(), Measure() as one):
                return require_nested(one, "A mixture") * weight
            case list(), ast.Add(), list():
                return left + right
            case (list(entries), ast.Mult(), int(count)) | (int(count), ast.Mult(), list(entries)):
                self._size += (self._size - before) * max(count - 1, 0)
                if self._size > 10 * limit("max_measure_text"):
                    raise refusal(node, "is too long a list. Put it in a column.")
                return entries * max(count, 0)
            case (int() | float(), op, int() | float()) if isinstance(op, ARITHMETIC):
                number = _number(ast.BinOp(ast.Constant(left), op, ast.Constant(right)))
                # Whole numbers stay whole, so that they can repeat a list.
                is_whole = isinstance(left, int) and isinstance(right, int) and number.is_integer()
                return int(number) if is_whole and abs(number) < 2**53 else number
            case (int() | float() | pl.Expr(), op, int() | float() | pl.Expr()) if isinstance(
                op, ARITHMETIC
            ):
                return OPERATORS[type(op)](*map(_as_floats, (left, right)))
        raise refusal(
            node,
            "cannot be computed. Mix measures as in 0.7 * a + 0.3 * b, write a power with **, "
            "and compute with a column as in 1 - col('w').",
        )


def _as_floats(operand: float | pl.Expr) -> pl.Expr:
    return operand if isinstance(operand, pl.Expr) else pl.lit(float(operand))


def _number(node: ast.expr) -> float:
    compute = term(node)
    try:
        with np.errstate(all="ignore"):
            value = float(compute(()))
    except (IndexError, TypeError, ValueError):
        value = math.nan
    if not math.isfinite(value):
        raise refusal(node, "is not a finite number.")
    return value


def _meaning(node: ast.expr, name: str) -> Any:
    """A name that is not called."""
    if name in MEASURES:
        require_measure(getattr(polrisk, name))
    if ARITY.get(name) == 1:
        return _Reader().read(parsed(f"lambda x: {name}(x)"))
    if name in CONSTANTS and not isinstance(node, ast.Name):
        return CONSTANTS[name]
    raise unknown_measure(name, f" If it is a column, put it in quotes: {name[:80]!r}.")


def unknown_measure(name: str, otherwise: str = "") -> MeasureError:
    """Suggest a measure that is spelled alike, or else say `otherwise`."""
    known = {measure.casefold(): measure for measure in MEASURES}
    close = difflib.get_close_matches(name.casefold(), known, n=1, cutoff=0.8)
    hint = f" Did you mean {known[close[0]]}(...)?" if close else otherwise
    return MeasureError(f"There is no measure {name[:80]!r}.{hint} `polrisk measures` lists them.")
