"""The files that a table's columns came from, so that they can be written as they were."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import polars as pl

from polrisk.errors import EXAMPLES, warn
from polrisk.tables.declarations import Declarations
from polrisk.tables.parquet_footer import Column
from polrisk.tables.row_order import are_in_order


class Stored(NamedTuple):
    """A column as its files had it."""

    field: Any
    """Arrow's, under the column's present name."""
    declared: Column | None
    categories: list[Any]


@dataclass(frozen=True, eq=False)
class Origin:
    files: tuple[Declarations, ...]
    names: dict[str, str]
    """What the files call each column."""
    dtypes: dict[str, pl.DataType]
    """What each was read as."""

    @classmethod
    def of(cls, file: Declarations, schema: pl.Schema) -> Origin:
        return cls((file,), {name: name for name in schema}, dict(schema))

    def followed_by(self, parts: Sequence[Origin]) -> Origin:
        files = self.files + tuple(file for part in parts for file in part.files)
        return Origin(files, self.names, self.dtypes)

    @cached_property
    def is_plain(self) -> bool:
        return all(file.is_plain for file in self.files)

    @property
    def by_polars(self) -> bool:
        return all(file.by_polars for file in self.files)

    def renamed(self, names: Mapping[str, str]) -> Origin:
        """`names` has every column that is left."""
        left = [name for name in self.names if name in names]
        return Origin(
            self.files,
            {names[name]: self.names[name] for name in left},
            {names[name]: self.dtypes[name] for name in left},
        )

    def carried(self, schema: pl.Schema) -> list[str]:
        """The columns that still have the name and the type that they were read with."""
        return [name for name, dtype in schema.items() if self.dtypes.get(name) == dtype]

    def is_in_order(self, table: pl.LazyFrame) -> bool:
        """Whether `table` starts with the file's rows, in their places, if that matters."""
        file = self.files[0]
        if not file.order or len(self.files) > 1:
            return True
        names = [n for n in self.carried(table.collect_schema()) if self.names[n] in file.order]
        before = {name: file.order[self.names[name]] for name in names}
        return are_in_order(before, table)

    def stored(self, name: str) -> Stored | None:
        """None if the files disagree, or have no such column."""
        given, fields = self.names[name], []
        for file in self.files:
            if (place := file.arrow_schema.get_field_index(given)) < 0:
                return None
            fields.append(file.arrow_schema.field(place))
        if any(field.type != fields[0].type for field in fields):
            return None
        field = fields[0].with_name(name).with_nullable(any(field.nullable for field in fields))
        categories = [file.categories[given] for file in self.files if given in file.categories]
        return Stored(field, self.files[0].columns.get(given), categories)


def says_too_little(dtype: Any) -> bool:
    """Whether a file's own type is likely to say more than this one of polars."""
    if isinstance(dtype, pl.Struct):
        return any(says_too_little(field.dtype) for field in dtype.fields)
    if isinstance(dtype, pl.List | pl.Array):
        return says_too_little(dtype.inner)
    return dtype in (pl.Binary, pl.Categorical, pl.Time)


def warn_of_plain_types(names: Collection[str], cause: str) -> None:
    if names:
        shown = ", ".join(map(repr, list(names)[:EXAMPLES])) + ", ..." * (len(names) > EXAMPLES)
        warn(
            f"The output has the values of {shown}, but not all that the input file said of them, "
            f"such as a logical type, an index or the order of categories: {cause}."
        )
