"""A tree from any supported file."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias, Unpack

import polars as pl

from polrisk.errors import TreeError
from polrisk.index.shape import LIKELY, Shape
from polrisk.readers.solver_formats import solver_format
from polrisk.tables.locate import PathLike
from polrisk.tables.options import FileOptions, Options
from polrisk.tables.parquet_ipc import reporting_damage
from polrisk.tables.read import load
from polrisk.tree import Tree

Table: TypeAlias = pl.DataFrame | pl.LazyFrame
SUCCESSORS = (
    r"(successors?|succ|children|kids|next|branches|transitions|adjacency)([ _]?(ids|nodes))?"
)


def read_tree(
    path: PathLike,
    *,
    node: str = "node",
    parent: str = "parent",
    prob: str | None = "prob",
    by: str | Sequence[str] | None = None,
    normalize: bool = False,
    format: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    header: int | bool | None = None,
    max_nodes: int | None = None,
) -> Tree:
    """Read a tree from a local file, a glob or a partitioned folder.

    It takes the keywords of `Tree` and the formats and keywords of `read_table`. The columns that
    are named match in any case, and take the spelling given here. PySP and SMPS files are known
    by their names, or by `format="pysp"` or `"smps"`; `max_nodes` limits what SMPS expands to.
    """
    return open_tree(
        path,
        Shape.of(node, parent, prob, by, normalize),
        max_nodes=max_nodes,
        format=format,
        separator=separator,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
        header=header,
    )


def open_tree(
    path: PathLike,
    shape: Shape,
    columns: Sequence[str] = (),
    *,
    max_nodes: int | None = None,
    complete: Callable[[Table], Table] | None = None,
    time: PathLike | None = None,
    core: PathLike | None = None,
    **options: Unpack[FileOptions],
) -> Tree:
    """As `read_tree`. `columns` are others that will be used: they too match in any case.

    `complete` adds what a table lacks to be a tree.
    """
    solver = solver_format(path, options.get("format"))
    if solver != "smps" and (time or core):
        raise TreeError(f'time= and core= are for SMPS files. If {path} is one, add format="smps".')
    if solver:
        smps = {"time": time, "core": core, "max_nodes": max_nodes}
        return _read_solver_files(path, solver, shape, options.get("encoding"), smps)
    ids, link = (*shape.keys, shape.parent), (shape.node, shape.parent)
    numbers = () if shape.prob is None else (shape.prob,)
    reading = Options(ids, numbers, tuple(columns), link, shape.prob, keeps_stored=True, **options)
    table, kind = load(path, reading)
    with reporting_damage(f"{path} is damaged"):
        _refuse_successors(path, table.collect_schema().names(), shape)
        if isinstance(table, pl.DataFrame):
            from polrisk.readers.id_types import linked, with_positions

            table = linked(with_positions(table, shape) if kind == "json" else table, shape)
        return Tree(table if complete is None else complete(table), **dataclasses.asdict(shape))


def _refuse_successors(path: PathLike, names: Sequence[str], shape: Shape) -> None:
    if any(name == shape.parent or re.fullmatch(LIKELY["parent"], name.lower()) for name in names):
        return
    if found := [name for name in names if re.fullmatch(SUCCESSORS, name.lower())]:
        raise TreeError(
            f"{path}: It lists each node's successors, under {found[0]!r}, which is not read. A "
            f"tree needs each node's {shape.parent!r}: in a table, in JSON records or parallel "
            "arrays, or by nesting whole records under 'children'."
        )


def _read_solver_files(
    path: PathLike, solver: str, shape: Shape, encoding: str | None, smps: dict[str, Any]
) -> Tree:
    if (shape.node, shape.parent, shape.by) != ("node", "parent", ()) or shape.prob not in (
        "prob",
        None,
    ):
        raise TreeError(
            f"{path} is a solver's file, whose tree always has the columns node, parent and prob. "
            "Leave out node=, parent=, prob= and by=."
        )
    if solver == "pysp":
        from polrisk.readers.pysp.read import read_pysp

        tree = read_pysp(path, normalize=shape.normalize, encoding=encoding)
    else:
        from polrisk.readers.smps.read import read_smps

        tree = read_smps(path, normalize=shape.normalize, encoding=encoding, **smps)
    return tree if shape.prob else Tree(tree.frame.drop("prob"), prob=None)
