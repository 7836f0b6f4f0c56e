"""Scenario trees of PySP and mpi-sppy."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TypeAlias

import numpy as np
import polars as pl

from polrisk.errors import TreeError, broken_rule
from polrisk.readers.pysp.dat import read_commands
from polrisk.readers.pysp.dat_params import Key, Params, warn_of_doubts
from polrisk.readers.pysp.structure import Structure, read_structure
from polrisk.readers.solver_formats import PYSP_STRUCTURE
from polrisk.readers.solver_text import build_tree, check_size
from polrisk.tables.locate import PathLike, local_path
from polrisk.tree import Tree
from polrisk.util.arrays import Floats

Spellings: TypeAlias = dict[str | float, int]
"""Each distinct value and its number. Tables hold these numbers, so that text fits in too."""


def read_pysp(
    path: PathLike,
    *,
    dimensions: Mapping[str, int] | None = None,
    normalize: bool = False,
    encoding: str | None = None,
) -> Tree:
    """Read ScenarioStructure.dat, or the folder that holds it.

    The columns are `node`, `parent`, `prob`, `stage` (from 0), `stage_name` and, at the leaves,
    `scenario`. Each parameter in the node or scenario files beside it adds a column, such as
    `price` or `demand[north,2]`. A node file overrides those of its ancestors. From scenario
    files, a node has the values on which all its scenarios agree, and null for the others.

    `dimensions` gives a parameter's number of indices, where a list leaves that in doubt.
    """
    named = local_path(path)
    if named.is_dir():
        found = (file for file in named.glob("*") if file.name.lower() == PYSP_STRUCTURE.lower())
        named = next(found, named / PYSP_STRUCTURE)
    if odd := [n for n in (dimensions or {}).values() if not isinstance(n, int) or n < 0]:
        raise TreeError(f"dimensions must be whole numbers from 0, not {odd[0]!r}.")
    tree = read_structure(named, encoding)
    scenario = {leaf: name for name, leaf in tree.leaf.items()}
    columns = {
        "node": pl.Series(list(tree.parent), dtype=pl.String),
        "parent": pl.Series(list(tree.parent.values()), dtype=pl.String),
        "prob": pl.Series(list(tree.prob.values()), dtype=pl.Float64),
        "stage": pl.Series(list(tree.stage.values()), dtype=pl.Int64),
        "stage_name": pl.Series([tree.stages[stage] for stage in tree.stage.values()]),
        "scenario": pl.Series([scenario.get(node) for node in tree.parent], dtype=pl.String),
    }
    owners = tree.leaf if tree.is_scenario_based else {node: node for node in tree.parent}
    files = {
        owners[name]: _read_params(file, dimensions or {}, encoding)
        for name, file in _data_files(named.parent, owners).items()
    }
    warn_of_doubts(list(files.values()))
    for (name, index), values in _parameters(tree, files, named).items():
        title = f"{name}[{','.join(index)}]" if index else name
        columns[f"param.{title}" if title in columns else title] = values
    return build_tree(columns, normalize, tree.probabilities)


def _data_files(folder: Path, names: Iterable[str]) -> dict[str, Path]:
    """A file for every name, or none at all. Names are looked up, and never used as paths."""
    listed = sorted(os.listdir(folder))
    present = {file.lower(): file for file in listed} | {file: file for file in listed}
    files = {name: present.get(f"{name}.dat", present.get(f"{name}.dat".lower())) for name in names}
    missing = [repr(f"{name}.dat") for name, file in files.items() if file is None]
    if 0 < len(missing) < len(files):
        rule, remedy = f"{folder} lacks some of the data files", "Add them, or remove the others."
        raise TreeError(broken_rule(rule, len(missing), missing, remedy, "file"))
    return {name: folder / file for name, file in files.items() if file}


def _read_params(path: Path, dimensions: Mapping[str, int], encoding: str | None) -> Params:
    params = Params(dimensions)
    for command in read_commands(path, encoding)[0]:
        if command.keyword == "param":
            params.read(command)
    return params


def _parameters(tree: Structure, files: dict[str, Params], path: Path) -> dict[Key, pl.Series]:
    keys = list(dict.fromkeys(key for file in files.values() for key in file.values))
    if not keys:
        return {}
    check_size(len(tree.parent), len(keys), None, path)
    spellings: Spellings = {}
    row = {node: place for place, node in enumerate(tree.parent)}
    table = np.full((len(row), len(keys)), np.nan)
    downwards = sorted(row, key=tree.stage.__getitem__)
    if tree.is_scenario_based:
        is_set = np.zeros(len(row), dtype=bool)
        for node in reversed(downwards):
            if node in files:
                table[row[node]] = _values(files[node], keys, table[row[node]], spellings)
            if (parent := tree.parent[node]) is not None:
                own, above = table[row[node]], row[parent]
                agreed = np.where(table[above] == own, own, np.nan) if is_set[above] else own
                table[above], is_set[above] = agreed, True
    else:
        for node in downwards:
            inherited = table[row[tree.parent[node] or node]]
            table[row[node]] = _values(files[node], keys, inherited, spellings)
    return dict(zip(keys, _decoded(table, spellings), strict=True))


def _values(file: Params, keys: list[Key], inherited: Floats, spellings: Spellings) -> Floats:
    values = inherited.copy()
    for place, key in enumerate(keys):
        token = file.values.get(key)
        if token is None and np.isnan(values[place]):
            token = file.defaults.get(key[0])
        if token is not None:
            spelling = token.text if (number := token.number) is None else number + 0.0
            values[place] = spellings.setdefault(spelling, len(spellings))
    return values


def _decoded(table: Floats, spellings: Spellings) -> list[pl.Series]:
    texts = pl.Series([str(each) for each in spellings], dtype=pl.String)
    numbers = pl.Series([None if isinstance(n, str) else n for n in spellings], dtype=pl.Float64)
    columns = []
    for codes in table.T:
        places = pl.Series(codes, nan_to_null=True).cast(pl.UInt32)
        values = numbers.gather(places)
        is_numeric = values.null_count() == places.null_count()
        columns.append(values if is_numeric else texts.gather(places))
    return columns
