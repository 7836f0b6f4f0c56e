"""What the readers of solvers' files share: lines, numbers, and errors that name their place."""

from __future__ import annotations

import re
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import polars as pl

from polrisk.errors import TreeError
from polrisk.tables.decoding import Content, blaming
from polrisk.tables.locate import missing_file
from polrisk.tables.options import Options
from polrisk.tree import Tree
from polrisk.util.limits import check_nodes, limit, variable

NUMBER = re.compile(r"[+-]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eEdD][+-]?[0-9]+)?|[+-]?[Ii]nf(inity)?")
CELLS_PER_NODE = 10


class Spot(NamedTuple):
    path: Path
    line: int

    def error(self, message: str) -> TreeError:
        return TreeError(f"{self.path}, line {self.line}: {message}")

    def number(self, word: str) -> float:
        if (value := as_number(word)) is None:
            raise self.error(f"{word[:40]!r} is not a number.")
        return value

    def probability(self, word: str) -> float:
        if not 0 <= (value := self.number(word)) < 1e100:
            raise self.error(f"{word[:40]!r} is not a probability.")
        return value


def as_number(word: str) -> float | None:
    return float(word.lower().replace("d", "e")) if NUMBER.fullmatch(word) else None


def read_text(path: Path, encoding: str | None) -> str:
    """The text, with every line end as a newline."""
    if not path.exists():
        raise TreeError(missing_file(path))
    with blaming(path):
        return re.sub("\r\n?", "\n", Content(path).text(Options(encoding=encoding).encoding))


def last_line(path: Path, text: str) -> Spot:
    return Spot(path, text.rstrip().count("\n") + 1)


def check_size(nodes: int, columns: int, max_nodes: int | None, path: Path) -> None:
    check_nodes(nodes, max_nodes, f"The tree of {path}")
    if nodes * columns > CELLS_PER_NODE * (ceiling := limit("max_nodes", max_nodes)):
        raise TreeError(
            f"The tree of {path} would have {nodes:,} nodes and {columns:,} columns, over the "
            f"limit of {CELLS_PER_NODE} × {ceiling:,} values. Raise the limit on nodes with "
            f"{variable('max_nodes')}."
        )


def build_tree(columns: Mapping[str, pl.Series], normalize: bool, spot: Spot) -> Tree:
    """`spot` is where the probabilities are, as they are all that is left to be wrong."""
    try:
        return Tree(pl.DataFrame(dict(columns)), normalize=normalize)
    except TreeError as error:
        raise TreeError(*(str(spot.error(problem)) for problem in error.problems)) from None
