"""The files of a glob or a folder as one table."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import polars as pl

from polrisk.errors import TreeError
from polrisk.tables.carried import from_parts
from polrisk.tables.ids import plain_integers
from polrisk.tables.locate import Format, Located
from polrisk.tables.names import respelled
from polrisk.tables.numbers import is_missing
from polrisk.tables.options import Options
from polrisk.util.arrays import Ints


def stacked(
    tables: Sequence[pl.DataFrame | pl.LazyFrame], kind: Format, located: Located, options: Options
) -> pl.DataFrame | pl.LazyFrame:
    """One table, with a column for each `key=value` in the folders' names."""
    # A JSON writer may leave out a key that is null throughout one part.
    if kind not in ("json", "jsonl"):
        _require_same_columns(tables, located.files)
    labels, parts = _partitions(located, options), []
    for place, table in enumerate(_in_kindred_types(tables, located.files, options)):
        present = table.collect_schema()
        absent = (pl.lit(c[place], c.dtype).alias(n) for n, c in labels.items() if n not in present)
        parts.append(table.lazy().with_columns(absent))
    whole = pl.concat(parts, how="diagonal_relaxed")
    whole.collect_schema()
    return from_parts(whole, tables) if isinstance(tables[0], pl.LazyFrame) else whole.collect()


def with_partitions(
    table: pl.DataFrame, file_of_row: Ints, located: Located, options: Options
) -> pl.DataFrame:
    """As `stacked`, for files that were read together."""
    labels = _partitions(located, options).items()
    return table.hstack(
        [c.gather(file_of_row).alias(n) for n, c in labels if n not in table.schema]
    )


def _partitions(located: Located, options: Options) -> dict[str, pl.Series]:
    keys = dict.fromkeys(key for partition in located.partitions for key in partition)
    renames = respelled(list(keys), options.wanted)
    return {
        renames.get(key, key): plain_integers(
            pl.Series([partition.get(key) for partition in located.partitions], dtype=pl.String)
        )
        for key in keys
    }


def _require_same_columns(
    tables: Sequence[pl.DataFrame | pl.LazyFrame], files: Sequence[Path]
) -> None:
    first = set(tables[0].collect_schema())
    for table, file in zip(tables, files, strict=True):
        if different := sorted(first ^ set(table.collect_schema())):
            raise TreeError(
                f"{files[0]} and {file} are not parts of one table: only one of them has the "
                f"column {different[0]!r}. Name a file, or a narrower pattern."
            )


def _in_kindred_types(
    tables: Sequence[pl.DataFrame | pl.LazyFrame], files: Sequence[Path], options: Options
) -> tuple[pl.DataFrame | pl.LazyFrame, ...]:
    """A blank column has no say in the type. Stacking would make numbers of dates and booleans."""
    parts, schemas = list(tables), [table.collect_schema() for table in tables]
    for name in dict.fromkeys(name for schema in schemas for name in schema):
        dtypes = {place: schema[name] for place, schema in enumerate(schemas) if name in schema}
        if len(set(dtypes.values())) == 1:
            continue
        blank = [place for place in dtypes if _is_blank(parts[place], name, options)]
        for place in blank if len(blank) < len(dtypes) else ():
            parts[place] = parts[place].with_columns(pl.lit(None).alias(name))
            del dtypes[place]
        numeric = [place for place, dtype in dtypes.items() if dtype.is_numeric()]
        odd = [place for place, d in dtypes.items() if d.is_temporal() or d == pl.Boolean]
        if numeric and odd:
            raise TreeError(
                f"Column {name!r} holds {dtypes[numeric[0]]} in {files[numeric[0]]}, but "
                f"{dtypes[odd[0]]} in {files[odd[0]]}. Write it in one way."
            )
    return tuple(parts)


def _is_blank(table: pl.DataFrame | pl.LazyFrame, name: str, options: Options) -> bool:
    if isinstance(table, pl.LazyFrame):
        return False
    has_words = table[name].dtype == pl.String and not options.is_id(name)
    return bool((is_missing(table[name]) if has_words else table[name].alias("").is_null()).all())
