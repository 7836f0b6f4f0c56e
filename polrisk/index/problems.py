"""Collecting every broken rule of a table, so that one run reports them all."""

from __future__ import annotations

from collections.abc import Callable

from polrisk.errors import TreeError, broken_rule
from polrisk.util.arrays import Ints


class Problems:
    def __init__(self, labels: Callable[[Ints], list[str]]) -> None:
        self.labels = labels
        self.messages: list[str] = []

    def add(self, rule: str, rows: Ints, remedy: str, unit: str = "row") -> None:
        """Record that `rows` break `rule`, unless there are none."""
        if len(rows):
            self.messages.append(broken_rule(rule, len(rows), self.labels(rows), remedy, unit))

    def raise_any(self) -> None:
        if self.messages:
            raise TreeError(*self.messages)
