"""From a tree's file to a file of results, in memory."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from pathlib import Path

import polars as pl

from polrisk.errors import TreeError
from polrisk.tables.locate import Format, PathLike, is_same_file, locate, output_path
from polrisk.tables.parquet_append import Original
from polrisk.tables.write import check_output, output_format, write_plain, writing
from polrisk.tree import Tree
from polrisk.util import progress
from polrisk.util.arrays import as_expr


def write_results(
    source: PathLike,
    read: Callable[[], Tree],
    compute: Callable[[Tree], pl.LazyFrame],
    output: PathLike,
) -> None:
    """Write `compute(read())`, which has the rows of `source` and only adds columns to them.

    From Parquet to Parquet, the source's own columns are copied rather than encoded again.
    """
    is_source, kind = check_overwrite(source, output), output_format(output)
    original = Original.at(source) if kind == "parquet" else None
    tree = read()
    if is_source:
        _check_only_the_tree(output_path(output), kind, tree)
    query, table = compute(tree), tree._indexed.nodes
    schema = query.collect_schema()
    new = query.select(as_expr(name) for name in schema if name not in table.schema).collect()
    progress.report("Writing")
    with writing(output) as file:
        if original is not None:
            # Such as the keys in a partitioned folder's names.
            beside = table.select(table.schema.names()[len(original.names) :])
            added = pl.DataFrame(beside.to_dict() | new.to_dict())
            if original.write_with(schema, added, file, table.origin):
                return
        write_plain(tree.frame.hstack(new).lazy(), file, kind)


def _check_only_the_tree(path: Path, kind: Format, tree: Tree) -> None:
    from polrisk.tables.text_guard import check_only_keys, check_only_lines
    from polrisk.tables.workbook_guard import check_only_rows

    rows = len(tree) - len(tree._indexed.implied_roots)
    if kind == "xlsx":
        check_only_rows(path, rows)
    elif kind == "csv":
        check_only_lines(path, rows)
    elif kind == "json":
        # Records may be keyed by their ids.
        ids = tree.frame[tree._indexed.nodes.keys[-1]].cast(pl.String)
        check_only_keys(path, [*tree.frame.columns, *ids])


def check_overwrite(source: PathLike, output: PathLike) -> bool:
    """Whether `output` is the source. Refuses it if more would be lost than it is to hold."""
    files = []
    # `read_tree` either knows this kind of source, or says what is wrong with it.
    with contextlib.suppress(TreeError):
        files = locate(source).files
    check_output(output)
    is_source = any(is_same_file(file, output_path(output)) for file in files)
    if is_source and len(files) > 1:
        raise TreeError(
            f"Cannot write {str(output)!r}: it is one of the {len(files):,} files that are read "
            "as the tree. Choose another place."
        )
    return is_source
