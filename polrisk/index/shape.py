"""Which columns make a table a tree: node, parent, prob and by."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from polrisk.errors import TreeError, unknown_column
from polrisk.util.arguments import flag
from polrisk.util.arrays import is_pattern

# Only ever suggestions: `p` is the probability in some files and the parent in others.
LIKELY = {
    "node": r"(node|child|vertex|state|scenario)(_?(id|name|no))?|id|name|n|no|sc|to",
    "parent": r".*(parent|ancestor|pred|father|mother|pai|padre|vater).*|p|from",
    "prob": r".*(prob|weight|wahrsch|likelihood).*|p|pr",
}


@dataclass(frozen=True)
class Shape:
    """Which columns make a table a tree."""

    node: str = "node"
    parent: str = "parent"
    prob: str | None = "prob"
    by: tuple[str, ...] = ()
    normalize: bool = False

    @classmethod
    def of(
        cls,
        node: str,
        parent: str,
        prob: str | None,
        by: str | Sequence[str] | None,
        normalize: bool,
    ) -> Shape:
        """From the keywords as users give them."""
        several = isinstance(by, Iterable) and not isinstance(by, str)
        groups: tuple[Any, ...] = () if by is None else tuple(by) if several else (by,)
        shape = cls(node, parent, prob, groups, flag(normalize, "normalize", TreeError))
        if odd := [name for name in shape.columns if not isinstance(name, str)]:
            raise TreeError(f"node, parent, prob and by take column names, not {odd[0]!r}.")
        if odd := [name for name in shape.columns if is_pattern(name)]:
            raise TreeError(
                f"Polars reads the name {odd[0]!r} as a pattern, so that column cannot serve as "
                "node, parent, prob or by. Rename it."
            )
        if len(set(shape.columns)) < len(shape.columns):
            raise TreeError(
                f"node, parent, prob and by must name different columns: {shape.columns}."
            )
        return shape

    @property
    def keys(self) -> list[str]:
        """The columns that identify a row."""
        return [*self.by, self.node]

    @property
    def columns(self) -> list[str]:
        return [*self.keys, self.parent, *([] if self.prob is None else [self.prob])]

    def check_present(self, present: Sequence[str]) -> None:
        roles = [("node", self.node), ("parent", self.parent), ("prob", self.prob)]
        others = [name for name in present if name not in self.columns]
        problems = []
        for role, name in roles + [("by", name) for name in self.by]:
            if name is not None and name not in present:
                pattern = LIKELY.get(role, "(?!)")
                likely = [c for c in others if re.fullmatch(pattern, c.strip(), re.IGNORECASE)]
                equal = ", or pass prob=None for equal probabilities" if role == "prob" else ""
                problems.append(
                    f"{unknown_column(name, present, likely)} Name the right one with "
                    f"{role}= (--{role} on the command line){equal}."
                )
        if problems:
            raise TreeError(*problems)
