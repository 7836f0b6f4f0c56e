"""Which nodes of a tree to draw, and where."""

from __future__ import annotations

import heapq
from dataclasses import dataclass, field

import numpy as np

from polrisk.plot.figures import View
from polrisk.util.arrays import Bools, Floats, Ints

WHOLE_TIPS, WHOLE_NODES = 300, 1200
"""A tree with no more leaves and nodes than these is drawn whole. At four points an edge, that
stays below Altair's limit of 5,000 rows."""

SUMMARY_TIPS, RUN_STAGES = 70, 20
BRANCHES, FAN_BRANCHES = 5, 40
"""How many children of a node a summary keeps; more where nothing branches again."""


@dataclass(eq=False)
class Glyph:
    """A node, or several siblings drawn as one."""

    rows: Ints
    parent: Glyph | None
    children: list[Glyph] = field(default_factory=list)
    hidden: int = 0
    """The nodes that it stands for and that are not drawn."""
    place: float = 0
    """From 0 at the top to 1."""
    room: float = 0


class Outline:
    """The `wanted` nodes, or the heaviest of them. Siblings go down the page as `rank` rises."""

    def __init__(self, view: View, wanted: Bools, weight: Floats, rank: Floats) -> None:
        graph, self._weight, self._rank = view.graph, weight, np.nan_to_num(rank)
        rows = np.flatnonzero(wanted)
        rows = rows[rows != view.start]
        parents = graph.edge_parent[rows]
        self._offspring = rows[np.argsort(parents, kind="stable")]
        counts = np.bincount(parents, minlength=graph.size)
        self._first = np.concatenate([[0], np.cumsum(counts)])
        self._sizes, self._tips = wanted.astype(float), (wanted & (counts == 0)).astype(float)
        for block in reversed(list(graph.blocks())):
            for total in (self._sizes, self._tips):
                total[block.parents] += block.at_children(total).sum(axis=1)
        self.total = len(rows) + 1
        self.whole = self.total <= WHOLE_NODES and self._tips[view.start] <= WHOLE_TIPS
        self._depth = graph.depth
        self._stride = 1 if self.whole else max(-(-len(graph.stages) // RUN_STAGES), 1)
        self.glyphs = [Glyph(np.array([view.start]), None)]
        self._grow()
        self._arrange()

    @property
    def drawn(self) -> int:
        return sum(len(glyph.rows) == 1 for glyph in self.glyphs)

    def _children(self, row: int) -> Ints:
        return self._offspring[self._first[row] : self._first[row + 1]]

    def _grow(self) -> None:
        """Open the heaviest path to its end, and then whichever node is heaviest."""
        queue, tips = [(-np.inf, 0)], 1
        while queue:
            priority, number = heapq.heappop(queue)
            glyph = self.glyphs[number]
            row = int(glyph.rows[0])
            if not self.whole and (tips >= SUMMARY_TIPS or len(self.glyphs) >= WHOLE_NODES):
                glyph.hidden = int(self._sizes[row]) - 1
                continue
            kept, merged = self._split(row)
            for child in kept[np.argsort(self._rank[kept], kind="stable")].tolist():
                leads = priority == -np.inf and child == kept[0]
                entry = (-np.inf if leads else -self._weight[child], len(self.glyphs))
                heapq.heappush(queue, entry)
                shown = child if len(kept) > 1 else self._end_of_run(child)
                self._add(Glyph(np.array([shown]), glyph))
            if len(merged):
                self._add(Glyph(merged, glyph, hidden=int(self._sizes[merged].sum())))
                if self._rank[merged].mean() <= self._rank[kept].mean():
                    glyph.children.insert(0, glyph.children.pop())
            tips += max(len(glyph.children) - 1, 0)

    def _add(self, glyph: Glyph) -> None:
        assert glyph.parent is not None
        glyph.parent.children.append(glyph)
        self.glyphs.append(glyph)

    def _split(self, row: int) -> tuple[Ints, Ints]:
        """The children to draw, heaviest first, and those to merge."""
        children = self._children(row)
        children = children[np.lexsort((-self._rank[children], -self._weight[children]))]
        is_fan = len(self.glyphs) == 1 and self._tips[row] == len(children)
        most = FAN_BRANCHES if is_fan else BRANCHES
        if self.whole or len(children) <= most + 1:
            return children, children[:0]
        return children[:most], children[most:]

    def _end_of_run(self, row: int) -> int:
        """Of a run of single children, a summary draws only some stages."""
        while self._depth[row] % self._stride and len(children := self._children(row)) == 1:
            row = int(children[0])
        return row

    def _arrange(self) -> None:
        """Every tip gets some room, and a heavy one gets more."""
        tips = [glyph for glyph in self.glyphs if not glyph.children]
        extra = np.sqrt([self._weight[glyph.rows].max() for glyph in tips])
        share = 0.5 if len(tips) > 40 and extra.any() else 0
        rooms = (1 - share) / len(tips) + share * extra / (extra.sum() or 1)
        for glyph, room in zip(tips, rooms.tolist(), strict=True):
            glyph.room = room
        for glyph in reversed(self.glyphs):
            if glyph.parent is not None:
                glyph.parent.room += glyph.room
        self.glyphs[0].place = 0.5
        for glyph in self.glyphs:
            top = glyph.place - glyph.room / 2
            for child in glyph.children:
                child.place, top = top + child.room / 2, top + child.room
