"""The lambdas in a measure: a small language of arithmetic on NumPy arrays."""

from __future__ import annotations

import ast
import functools
import operator
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np

from polrisk.cli.parse_syntax import name_in, parsed, refusal
from polrisk.errors import MeasureError, counted

Term: TypeAlias = Callable[[Sequence[Any]], Any]
"""A part of a formula. It takes the lambda's arguments."""

OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.MatMult: operator.matmul,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    **dict.fromkeys([ast.And, ast.BitAnd], np.logical_and),
    **dict.fromkeys([ast.Or, ast.BitOr], np.logical_or),
    **dict.fromkeys([ast.Not, ast.Invert], np.logical_not),
}
CONSTANTS = {"pi": np.pi, "e": np.e, "inf": np.inf}
REDUCTIONS = ("sum", "mean", "prod", "max", "min", "all", "any")
UNARY = ("exp", "expm1", "log", "log1p", "sqrt", "square", "abs", "sign", "tanh", "sin", "cos")
SPECIAL = {"ndtr": 1, "ndtri": 1, "xlogy": 2, "rel_entr": 2}
"""From scipy.special."""
ARITY = {
    **dict.fromkeys([*UNARY, *REDUCTIONS], 1),
    **dict.fromkeys(["maximum", "minimum", "power", "logaddexp", "dot"], 2),
    **dict.fromkeys(["where", "clip"], 3),
    **SPECIAL,
}
"""Counted exactly, as NumPy would take one argument more for an axis or an output."""


class Formula:
    """A lambda that is interpreted."""

    def __init__(self, node: ast.Lambda) -> None:
        self._text = ast.unparse(node)
        self._names = [argument.arg for argument in node.args.args]
        is_plain = ast.unparse(node.args) == ", ".join(dict.fromkeys(self._names))
        if not is_plain or not self._names:
            raise refusal(node, "must take plain arguments, as in lambda q, p: ...")
        self._body = term(node.body, self._names)

    def __call__(self, *arguments: Any) -> Any:
        if len(arguments) != len(self._names):
            raise MeasureError(f"{self} must take {counted(len(arguments), 'argument')}")
        try:
            with np.errstate(all="ignore"):
                return self._body(arguments)
        except (IndexError, TypeError, ValueError) as error:
            raise MeasureError(f"{self} cannot be computed: {error}") from None

    def __reduce__(self) -> tuple[type, tuple[ast.expr]]:
        return Formula, (parsed(self._text),)

    def __repr__(self) -> str:
        return self._text

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Formula) and self._text == other._text

    def __hash__(self) -> int:
        return hash(self._text)


def term(node: ast.expr, names: Sequence[str] = ()) -> Term:
    """What `node` computes from the arguments called `names`."""

    def applied(function: Callable[..., Any], *operands: ast.expr) -> Term:
        parts = [term(operand, names) for operand in operands]
        return lambda arguments: function(*[part(arguments) for part in parts])

    match node:
        case ast.Constant(int() | float() as number):
            return _constant(number)
        case ast.Name(name) if name in names:
            return operator.itemgetter(names.index(name))
        case ast.Name() | ast.Attribute() if name_in(node) in CONSTANTS:
            return _constant(CONSTANTS[str(name_in(node))])
        case ast.List(entries) | ast.Tuple(entries):
            return applied(lambda *numbers: np.array([float(one) for one in numbers]), *entries)
        case ast.UnaryOp(op, operand):
            return applied(OPERATORS[type(op)], operand)
        case ast.BinOp(left, op, right) if type(op) in OPERATORS:
            return applied(OPERATORS[type(op)], left, right)
        case ast.BoolOp(op, operands):
            return applied(functools.partial(_folded, OPERATORS[type(op)]), *operands)
        case ast.Compare(left, ops, others) if all(type(op) in OPERATORS for op in ops):
            tests = [OPERATORS[type(op)] for op in ops]
            return applied(functools.partial(_compared, tests), left, *others)
        case ast.IfExp(test, body, otherwise):
            return applied(np.where, test, body, otherwise)
        case ast.Subscript(array, place):
            return applied(lambda values, index: values[_whole(index)], array, place)
        case ast.Call(ast.Attribute(array, method), [], []) if method in REDUCTIONS:
            return applied(getattr(np, method), array)
        case ast.Call(called, operands, []) if name_in(called) in ARITY:
            return applied(_function(node, str(name_in(called)), len(operands)), *operands)
        case ast.Call():
            raise refusal(node, f"is not a plain call of one of {', '.join(ARITY)}.")
        case ast.Name():
            raise refusal(node, "is neither an argument of the lambda nor a number.")
        case ast.BinOp(op=ast.BitXor()):
            raise refusal(node, "is not understood. Write a power with **.")
    raise refusal(node, "is not arithmetic on numbers and arrays.")


def _constant(number: float) -> Term:
    # In floats, a huge power is infinite at once.
    value = np.bool_(number) if isinstance(number, bool) else np.float64(number)
    return lambda _: value


def _function(call: ast.Call, name: str, count: int) -> Callable[..., Any]:
    if name in ("max", "min") and count > 1:
        return functools.partial(_folded, np.maximum if name == "max" else np.minimum)
    if count != ARITY[name]:
        raise refusal(call, f"needs {counted(ARITY[name], 'argument')}.")
    if name in SPECIAL:
        import scipy.special

        return getattr(scipy.special, name)
    return getattr(np, name)


def _folded(function: Callable[..., Any], *operands: Any) -> Any:
    return functools.reduce(function, operands)


def _compared(tests: Sequence[Callable[..., Any]], *operands: Any) -> Any:
    results = (test(*operands[place : place + 2]) for place, test in enumerate(tests))
    return functools.reduce(np.logical_and, results)


def _whole(index: Any) -> Any:
    """An index as NumPy wants it: a mask, or a whole number."""
    if index.dtype == np.bool_ and index.ndim == 1:
        return index
    if not float(index).is_integer():
        raise IndexError(f"{index} is not a whole number")
    return int(index)
