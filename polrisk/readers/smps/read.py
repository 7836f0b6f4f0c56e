"""Stochastic programmes in the SMPS format, of which only the tree and its data are read."""

from __future__ import annotations

from pathlib import Path

import polars as pl

from polrisk.errors import TreeError
from polrisk.readers.smps.core import read_core
from polrisk.readers.smps.expand import from_factors, from_scenarios
from polrisk.readers.smps.stoch import Stoch, title
from polrisk.readers.smps.time import read_periods
from polrisk.readers.solver_formats import SMPS_EXTENSIONS
from polrisk.readers.solver_text import build_tree
from polrisk.tables.locate import PathLike, extension, local_path, missing_file
from polrisk.tree import Tree


def read_smps(
    path: PathLike,
    *,
    time: PathLike | None = None,
    core: PathLike | None = None,
    normalize: bool = False,
    encoding: str | None = None,
    max_nodes: int | None = None,
) -> Tree:
    """Read a stoch file with discrete SCENARIOS, INDEP or BLOCKS.

    `path` is any of the three files, or their folder. The others are found beside it, unless
    `time` and `core` name them.

    The columns are `node`, `parent`, `prob`, `stage` (from 0), `stage_name` and, at the leaves of
    SCENARIOS, `scenario`. Each random entry adds a column, such as `RHS[DEMAND]`, `X1[COST]` or
    `UP[X1]`. It is null before the entry's period, and keeps its value from then on.
    """
    named = local_path(path)
    if not named.exists():
        raise TreeError(missing_file(named))
    others = SMPS_EXTENSIONS["time"] + SMPS_EXTENSIONS["core"]
    source = _beside(named, "stoch") if named.is_dir() or extension(named) in others else named
    model = read_core(_beside(source, "core") if core is None else local_path(core), encoding)
    timing = _beside(source, "time") if time is None else local_path(time)
    stoch = Stoch(source, encoding, read_periods(timing, encoding, model))
    nodes = (from_scenarios if stoch.scenarios else from_factors)(stoch, normalize, max_nodes)
    ids = pl.int_range(len(nodes.parent), eager=True)
    columns = {
        "node": ids,
        "parent": pl.Series(nodes.parent, dtype=pl.Int64).scatter(0, None),
        "prob": pl.Series(nodes.prob),
        "stage": pl.Series(nodes.stage, dtype=pl.Int64),
        "stage_name": pl.Series(stoch.periods.names).gather(nodes.stage),
    }
    if nodes.scenarios:
        columns["scenario"] = ids.replace_strict(nodes.scenarios, default=None)
    columns |= {title(key): pl.Series(row, nan_to_null=True) for key, row in nodes.values.items()}
    return build_tree(columns, False, stoch.spot)


def _beside(path: Path, role: str) -> Path:
    """The file of that role with the same stem, or else the folder's only one."""
    folder, extensions = path if path.is_dir() else path.parent, SMPS_EXTENSIONS[role]
    found = [file for known in extensions for file in folder.glob("*") if extension(file) == known]
    alike = [file for file in found if _stem(file) == _stem(path) and not path.is_dir()]
    if alike or len(found) == 1:
        return (alike or found)[0]
    names = ", ".join(sorted(file.name for file in found)[:5])
    cause = (
        f"several {role} files ({names})" if found else f"no {role} file ({', '.join(extensions)})"
    )
    remedy = "Name the stoch file." if role == "stoch" else f"Name one with read_smps({role}=...)."
    raise TreeError(f"{folder} has {cause} for {path.name}. {remedy}")


def _stem(path: Path) -> str:
    return path.name.lower().removesuffix(".gz").removesuffix(extension(path))
