"""A checked table of paths, with its books and their states."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from polrisk.index.table import Table
from polrisk.regression.sample import Book, Sample, States
from polrisk.util.arrays import Bools, Column, Ints


@dataclass(frozen=True)
class IndexedPaths:
    table: Table
    """Its keys are the columns that tell books apart, then the path's and the stage's."""
    state: list[Column]
    states: States
    books: list[Book]
    roots: Table
    """A row for each book, which is its root if one has to be added."""
    asks_for_root: bool
    looks_ahead: list[str]
    """The state's expressions that read later rows."""

    def book(self, place: int) -> IndexedPaths:
        """The same table with only one of its books."""
        roots = Table(self.roots.frame[place], self.roots.keys)
        return dataclasses.replace(self, books=[self.books[place]], roots=roots)

    @cached_property
    def stepping(self) -> Bools:
        """The rows that are not their path's last."""
        return self._marked(lambda sample, depth: sample.going_on(depth))

    @cached_property
    def ending(self) -> Bools:
        return self._marked(lambda sample, depth: sample.rows[depth]) & ~self.stepping

    def _marked(self, rows: Callable[[Sample, int], Ints]) -> Bools:
        marked = np.zeros(self.table.height, dtype=np.bool_)
        for book in self.books:
            for depth in range(len(book.stages)):
                marked[rows(book.everyone, depth)] = True
        return marked
