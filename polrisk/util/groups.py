"""Expressions that hand all groups of a query to one Python call."""

from __future__ import annotations

import copy
import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from operator import methodcaller
from typing import Any

import numpy as np
import polars as pl

from polrisk.util.arrays import Column, Ints, as_expr
from polrisk.util.columns import Packed


@dataclass(frozen=True)
class Groups:
    """All groups' rows in one table, the size of each group, and their keys if they are known."""

    packed: Packed
    rows: pl.DataFrame
    sizes: Ints
    keys: pl.Series | None = None

    def read(self, column: Column) -> pl.Series:
        return self.packed.read(self.rows, column)

    def whereabouts(self, group: int) -> str:
        """Words such as ` in book='gas'`, to follow the label of one of a group's rows."""
        keys = {} if self.keys is None else self.keys[group]
        return "".join(f" in {name}={key!r}" for name, key in keys.items())

    def as_lists(self, values: pl.Series) -> pl.Series:
        """A value for each row, as a list for each group."""
        if len(self.sizes) == 1:
            return values.implode()
        import pyarrow as pa

        offsets = np.concatenate([[0], np.cumsum(self.sizes)])
        return pl.Series(pa.LargeListArray.from_arrays(offsets, values.to_arrow()))


def on_groups(
    columns: Sequence[Column], compute: Callable[[Groups], pl.Series], name: str, *, by_row: bool
) -> pl.Expr:
    """An expression for `compute`, which gives a float for each group, or else `by_row`."""
    packed = Packed(columns)

    def run(given: pl.Series) -> pl.Series:
        lists, keys = given.struct.unnest() if given.dtype == pl.Struct else (given, None)
        groups = Groups(packed, *packed.unpack(lists), keys)
        return groups.as_lists(compute(groups)) if by_row else compute(groups)

    def build(keys: Sequence[pl.Expr]) -> pl.Expr:
        given = packed.groups()
        if keys:
            given = pl.struct(rows=given, keys=pl.struct(key.first() for key in keys))
        dtype = pl.List(pl.Float64) if by_row else pl.Float64()
        result = given.map_batches(run, return_dtype=dtype, is_elementwise=True)
        return (result.explode(empty_as_null=False) if by_row else result).alias(name)

    return _Keyed.of(build(()), build, ())


class _Keyed(pl.Expr):
    """An expression that learns the keys of `.over(...)`, so that an error can name its group.

    Polars does not tell a callback which group is which.
    """

    _plain: pl.Expr
    _build: Callable[[Sequence[pl.Expr]], pl.Expr]
    _calls: tuple[methodcaller, ...]
    """What has been done to it since, to do again once it is built with the keys."""

    @classmethod
    def of(cls, plain: pl.Expr, build: object, calls: tuple[methodcaller, ...]) -> pl.Expr:
        keyed = cls.__new__(cls)
        vars(keyed).update(vars(plain), _plain=plain, _build=build, _calls=calls)
        return keyed

    def over(self, partition_by: Any = None, *more_exprs: Any, **options: Any) -> pl.Expr:
        if isinstance(partition_by, Iterator):
            partition_by = list(partition_by)
        given = partition_by if isinstance(partition_by, list | tuple) else [partition_by]
        # A key that is computed would be computed again within its group, so its inputs stand in.
        exprs = (pl.col(key) if isinstance(key, str) else key for key in [*given, *more_exprs])
        names = (n for key in exprs if isinstance(key, pl.Expr) for n in key.meta.root_names())
        rebuilt = self._build([as_expr(name) for name in dict.fromkeys(names)])
        for call in self._calls:
            rebuilt = call(rebuilt)
        return rebuilt.over(partition_by, *more_exprs, **options)

    def __reduce_ex__(self, protocol: Any) -> Any:
        return copy.copy, (self._plain,)


def _keeping_keys(method: str) -> Callable[..., pl.Expr]:
    def call(self: _Keyed, *args: Any, **kwargs: Any) -> pl.Expr:
        done = methodcaller(method, *args, **kwargs)
        return _Keyed.of(done(self._plain), self._build, (*self._calls, done))

    return functools.wraps(getattr(pl.Expr, method))(call)


_USUAL_BEFORE_OVER = "alias cast round abs clip fill_null first last max min shift"
_ARITHMETIC = "__neg__ __add__ __radd__ __sub__ __rsub__ __mul__ __rmul__ __truediv__"
for _method in f"{_USUAL_BEFORE_OVER} {_ARITHMETIC}".split():
    setattr(_Keyed, _method, _keeping_keys(_method))
