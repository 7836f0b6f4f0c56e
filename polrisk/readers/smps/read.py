"""The scenario tree of a stochastic programme in the SMPS format, and its random data."""

from __future__ import annotations

import polars as pl

from polrisk.readers.smps.core import read_core
from polrisk.readers.smps.expand import Nodes, expand
from polrisk.readers.smps.files import find_files
from polrisk.readers.smps.stoch import Stoch
from polrisk.readers.smps.time import read_periods
from polrisk.readers.solver_text import build_tree
from polrisk.tables.locate import PathLike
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
    stoch = read_files(path, time, core, encoding)
    return as_tree(stoch, expand(stoch, normalize, max_nodes))


def read_files(
    path: PathLike, time: PathLike | None, core: PathLike | None, encoding: str | None
) -> Stoch:
    files = find_files(path, time, core, encoding)
    periods = read_periods(files["time"], encoding, read_core(files["core"], encoding))
    return Stoch(files["stoch"], encoding, periods)


def as_tree(stoch: Stoch, nodes: Nodes) -> Tree:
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
    for entry, values in nodes.values.items():
        if entry.title in columns:
            raise stoch.spot.error(f"two entries would be called {entry.title}. Rename a column.")
        columns[entry.title] = pl.Series(values, nan_to_null=True)
    return build_tree(columns, False, stoch.spot)
