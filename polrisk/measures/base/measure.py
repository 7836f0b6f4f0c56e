"""What every measure shares: it is a value that can be printed, compared and pickled."""

from __future__ import annotations

import copy
import dataclasses
import functools
import inspect
from collections.abc import Callable, Iterator
from html import escape
from typing import Any, Self, TypeVar, cast, dataclass_transform

import numpy as np
import polars as pl

from polrisk.errors import MeasureError
from polrisk.measures.base.parameters import RULE, Rule, Source, Varying
from polrisk.util.arrays import Bools, Ints, column_key, name_of
from polrisk.util.blocks import Block

Defined = TypeVar("Defined")


class Measure:
    """Anything that `Tree.risk` takes as its measure. Subclass `Generator` or `Aggregator`."""

    @property
    def convex(self) -> bool:
        """Whether diversifying never adds risk. Only a convex measure has a dual."""
        return self.coherent

    @property
    def coherent(self) -> bool:
        """Whether it is convex, and scaling a position scales its risk."""
        return False

    @property
    def law_invariant(self) -> bool:
        """Whether a step depends on nothing but the distribution of the outcomes."""
        return False

    def __post_init__(self) -> None:
        for name, rule, value in self._parameters():
            object.__setattr__(self, name, rule.checked(value, self._label(name)))

    def __repr__(self) -> str:
        shown = [
            (f"{field.name}=" if field.kw_only else "") + spelled(getattr(self, field.name))
            for field in fields_of(type(self))
            if field.repr and getattr(self, field.name) is not None
        ]
        return f"{type(self).__name__}({', '.join(shown)})"

    def _repr_html_(self) -> str:
        """How it is written, the first paragraph of its docstring, and what can be relied on."""
        about = inspect.cleandoc(type(self).__doc__ or "").partition("\n\n")[0]
        if about.startswith(f"{type(self).__name__}("):  # a dataclass without a docstring
            about = ""
        pieces = escape(about).split("`")
        about = "".join(f"<code>{text}</code>" if n % 2 else text for n, text in enumerate(pieces))
        shape = "Coherent" if self.coherent else "Convex" if self.convex else "Not convex"
        facts = f"{shape}. {self._over_time()}"
        if columns := dict.fromkeys(map(name_of, self._columns())):
            facts += f" It reads {', '.join(f'<code>{escape(name)}</code>' for name in columns)}."
        lines = filter(None, [f"<strong><code>{escape(repr(self))}</code></strong>", about, facts])
        return f'<div class="tex2jax_ignore mathjax_ignore">{"<br>".join(lines)}</div>'

    def _over_time(self) -> str:
        return "Not nested, so in general not time-consistent."

    @property
    def _reads_path(self) -> bool:
        """Whether the value at an inner node counts, though it is no cash flow."""
        return False

    @property
    def _has_stopping_rule(self) -> bool:
        """Whether each step either stops or goes on, and some step may stop."""
        return False

    @property
    def _is_built_in(self) -> bool:
        """False for a user's subclass, which may have changed the step."""
        return type(self).__module__ == "polrisk"

    def __eq__(self, other: object) -> bool:
        if not dataclasses.is_dataclass(self):
            return self is other
        return type(other) is type(self) and self._key() == other._key()

    def __hash__(self) -> int:
        numbers = (leaf for _, _, value in self._parameters() for leaf in leaves_of(value))
        return hash((type(self), *(leaf for leaf in numbers if isinstance(leaf, float))))

    def _key(self) -> tuple[Any, ...]:
        return tuple(_comparable(getattr(self, field.name)) for field in fields_of(type(self)))

    def _label(self, name: str) -> str:
        return f"{type(self).__name__}'s {name}"

    def _parameters(self) -> Iterator[tuple[str, Rule, Any]]:
        """Each declared parameter that is set: its name, rule and value."""
        for field in fields_of(type(self)):
            value = getattr(self, field.name)
            if RULE in field.metadata and (value is not None or field.default is not None):
                yield field.name, field.metadata[RULE], value

    def _parts(self) -> Iterator[Measure]:
        """The measures that this one is made of."""
        for field in fields_of(type(self)):
            yield from (
                leaf for leaf in leaves_of(getattr(self, field.name)) if isinstance(leaf, Measure)
            )

    def _walk(self) -> Iterator[Measure]:
        """This measure and all within it."""
        yield self
        for part in self._parts():
            yield from part._walk()

    def _columns(self) -> list[str | pl.Expr]:
        """The columns that resolving reads."""
        own = [leaf for _, _, value in self._parameters() for leaf in leaves_of(value)]
        named = [leaf for leaf in own if isinstance(leaf, str | pl.Expr)]
        return named + [column for part in self._parts() for column in part._columns()]

    def _changed(self, **changes: Any) -> Self:
        """A copy with other field values, unchecked."""
        changed = copy.copy(self)
        vars(changed).update(vars(self))  # what was cached, which a pickle leaves out
        for name, value in changes.items():
            object.__setattr__(changed, name, value)
        return changed

    def _resolved(self, source: Source, where: Bools | None = None) -> Self:
        """A copy whose lists and columns are `Varying`, checked at the nodes `where` it applies."""
        return self._rebuilt(
            lambda part: part._resolved(source, where),
            lambda name, rule, value: rule.resolved(value, self._label(name), source, where),
        )

    def _for_one_group(self, live: pl.Expr, checks: list[pl.Expr]) -> Self:
        """A copy bound for a lone native step over the `live` rows, valid if all `checks` hold."""
        return self._rebuilt(
            lambda part: part._for_one_group(live, checks),
            lambda name, rule, value: rule.for_one_group(value, self._label(name), live, checks),
        )

    def _rebuilt(
        self, new_part: Callable[[Measure], Measure], new_value: Callable[[str, Rule, Any], Any]
    ) -> Self:
        def convert(leaf: Any) -> Any:
            return new_part(leaf) if isinstance(leaf, Measure) else leaf

        changes = {f.name: _map(getattr(self, f.name), convert) for f in fields_of(type(self))}
        for name, rule, value in self._parameters():
            changes[name] = new_value(name, rule, value)
        return self._changed(**changes)

    def _mapped(self, kind: type, convert: Callable[[Any], Any]) -> Self:
        """A copy with every parameter of type `kind` converted, in its parts too."""

        def in_parameter(leaf: Any) -> Any:
            return convert(leaf) if isinstance(leaf, kind) else leaf

        def in_part(leaf: Any) -> Any:
            return leaf._mapped(kind, convert) if isinstance(leaf, Measure) else leaf

        changes = {}
        for field in fields_of(type(self)):
            old = getattr(self, field.name)
            new = _map(old, in_parameter if RULE in field.metadata else in_part)
            if new is not old:
                changes[field.name] = new
        return self._changed(**changes) if changes else self

    def _bound(self, block: Block) -> Self:
        """A resolved measure with its parameters as arrays for this block."""
        return self._mapped(Varying, lambda varying: varying.at(block))

    def _on_rows(self, rows: Bools | Ints | slice) -> Self:
        """A bound measure for some of its block's parents."""
        return self._mapped(np.ndarray, lambda values: values[rows])

    def _undefined(self, rows: int) -> Bools:
        """The parents for which a bound measure lacks a valid parameter."""
        undefined = np.zeros(rows, dtype=np.bool_)
        for _, _, value in self._parameters():
            for leaf in leaves_of(value):
                if isinstance(leaf, np.ndarray):
                    undefined |= np.isnan(leaf).reshape(rows, -1).any(axis=1)
        for part in self._parts():
            undefined |= part._undefined(rows)
        return undefined

    def _varying(self) -> list[Varying]:
        """A resolved measure's parameters that are not plain numbers."""
        leaves = (
            leaf
            for measure in self._walk()
            for _, _, value in measure._parameters()
            for leaf in leaves_of(value)
        )
        return [leaf for leaf in leaves if isinstance(leaf, Varying)]


@dataclass_transform(frozen_default=True, eq_default=False)
def definition(cls: type[Defined]) -> type[Defined]:
    """Make a built-in measure a frozen dataclass whose misuse shows how to call it.

    Its pickles name only the public class and its fields, so they outlast any move of the code.
    """
    own_init = "__init__" in vars(cls) or getattr(cls, "_inherits_init", False)
    cls = dataclasses.dataclass(frozen=True, eq=False, repr=False, init=not own_init)(cls)
    construct = cls.__init__
    signature = inspect.signature(construct)

    @functools.wraps(construct)
    def checked_init(self: Any, *args: Any, **kwargs: Any) -> None:
        try:
            signature.bind(self, *args, **kwargs)
        except TypeError as error:
            raise MeasureError(
                f"{cls.__name__}: {error}. Write it as {usage(cls)}."
                + getattr(cls, "_hint_for", lambda args: "")(args)
            ) from None
        construct(self, *args, **kwargs)

    cls.__init__ = checked_init  # type: ignore[method-assign]
    cls.__getstate__ = _without_caches  # type: ignore[method-assign,assignment]
    cls.__module__ = "polrisk"
    return cls


def _without_caches(measure: object) -> dict[str, Any]:
    cached = _cached_properties(cast(type, type(measure)))
    return {name: value for name, value in vars(measure).items() if name not in cached}


@functools.cache
def _cached_properties(cls: type) -> set[str]:
    members = (member for base in cls.__mro__ for member in vars(base).items())
    return {name for name, member in members if isinstance(member, functools.cached_property)}


def usage(cls: type) -> str:
    """How a measure is called, such as `Entropic(aversion=...)`."""
    arguments = [
        field.name + ("=..." if field.kw_only else "") for field in fields_of(cls) if field.repr
    ]
    return f"{cls.__name__}({', '.join(arguments)})"


def spelled(value: Any) -> str:
    """A field's value as it would be written in Python."""
    if isinstance(value, tuple):
        return f"[{', '.join(map(spelled, value))}]"
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    if isinstance(value, pl.Expr):
        return str(value)
    if inspect.isroutine(value) or isinstance(value, np.ufunc):
        return str(getattr(value, "__name__", value))
    return repr(value)


def fields_of(cls: type) -> tuple[dataclasses.Field[Any], ...]:
    return dataclasses.fields(cls) if dataclasses.is_dataclass(cls) else ()


def leaves_of(value: Any) -> Iterator[Any]:
    if type(value) in (tuple, list):
        for entry in value:
            yield from leaves_of(entry)
    else:
        yield value


def _map(value: Any, convert: Callable[[Any], Any]) -> Any:
    """`value` with its leaves converted; the same object where none changed."""
    if type(value) not in (tuple, list):
        return convert(value)
    entries = tuple(_map(entry, convert) for entry in value)
    return value if all(new is old for new, old in zip(entries, value, strict=True)) else entries


def _comparable(value: Any) -> Any:
    return _map(value, lambda leaf: column_key(leaf) if isinstance(leaf, pl.Expr) else leaf)
