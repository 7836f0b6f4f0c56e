"""Column names, as people type them."""

from __future__ import annotations

import functools
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence

import polars as pl

from polrisk.errors import TreeError
from polrisk.util.arrays import is_pattern


@functools.lru_cache(maxsize=4096)
def folded(name: str) -> str:
    """In one case, and without the blanks or underscores between words. Digits stay apart."""
    plain = unicodedata.normalize("NFKC", name).strip().casefold()
    spaced = re.sub(r"(?<=[^\s_])[\s_]+(?=[^\s_])", " ", plain)
    return re.sub("(?<![0-9]) | (?![0-9])", "", spaced)


def respelled(present: Sequence[str], wanted: Iterable[str]) -> dict[str, str]:
    """Renames for the columns that differ from a wanted name only by case, blanks or underscores.

    >>> respelled(["Node ", "X", "x"], ["node", "x"])
    {'Node ': 'node'}
    """
    asked, renames = list(wanted), {}
    for name in asked:
        if name not in present:
            alike = [c for c in present if c not in asked and folded(c) == folded(name)]
            alike = [c for c in alike if c.strip().casefold() == name.casefold()] or alike
            if len(alike) == 1:
                renames[alike[0]] = name
    return renames


def count_wanted(cells: Iterable[str], wanted: Iterable[str]) -> int:
    return len({folded(cell) for cell in cells} & {folded(name) for name in wanted})


def column_names(header: Sequence[str], wanted: Iterable[str]) -> list[str]:
    """Distinct names for a header's cells. A blank one is called after its place."""
    names = [name or placeholder(place) for place, name in enumerate(header)]
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise TreeError(f"Several columns are called {repeated[0]!r}. Rename them.")
    renames = respelled(names, wanted)
    return [renames.get(name, name) for name in names]


def placeholder(place: int) -> str:
    return f"column_{place + 1}"


def unpatterned(column: pl.Series) -> pl.Series:
    """Polars fails on a series called like ^this$. A blank after the name stops that."""
    return column.alias(f"{column.name} ") if is_pattern(column.name) else column
