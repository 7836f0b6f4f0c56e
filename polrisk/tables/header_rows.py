"""A header of several rows: groups above the names, and units, descriptions or years below."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from polrisk.tables.figures import pattern_of
from polrisk.tables.header import Row, find_header
from polrisk.tables.names import count_wanted, folded
from polrisk.tables.options import Options, option
from polrisk.tables.stored import are_units
from polrisk.tables.subheadings import CAPTION, MOST_ROWS, continues

NO_NAMES = re.compile("unit|einheit|currency|ticker|symbol|description", re.IGNORECASE)


class Header(NamedTuple):
    cells: list[str]
    line: int
    last_line: int
    doubts: list[str]
    """A warning for each row that seems to continue it."""


def read_header(
    rows: Sequence[Row], options: Options, may_be_stored: bool, unit: str = "line"
) -> Header:
    first = find_header(rows, options, unit)
    if options.header is not None and not options.header:
        return Header(first.cells, first.line, first.last_line, [])
    below = [row for row in rows if row.line > first.last_line and row.filled]
    below = [row for row in below if not row.is_comment or len(row.filled) > 1]
    block = [first]
    for place, row in enumerate(below[:MOST_ROWS]):
        if not continues(first.cells, row.cells, [r.cells for r in below[place + 1 :]], options):
            break
        block.append(row)
    if may_be_stored and (options.header or 1) == 1:
        return _of_stored(block, [row.cells for row in below], options, unit)
    above = next((r for r in rows if r.last_line == first.line - 1 and not r.is_comment), None)
    main = first if options.header else max(block, key=lambda row: _claim(row, options))
    doubts = [
        f"{unit} {row.line} was read as part of the header, as it looks like names, units or "
        f"dates ({', '.join(row.filled)[:40]!r}). If it holds the columns' names, pass "
        f"{option('header', row.line)}."
        for row in block
        if row is not main
    ]
    return Header(_names(main, block, above, options), main.line, block[-1].last_line, doubts)


def _of_stored(block: list[Row], below: list[list[str]], options: Options, unit: str) -> Header:
    """The first row alone names the columns. Of the others, only one of units is left out."""
    first, *others = block
    units = others[:1] if others and are_units(first.cells, below, options) else []
    doubts = [
        f"{unit} {row.line} was read as part of the header, as it looks like units."
        if row in units
        else f"{unit} {row.line} was read as data, though it may be part of the header "
        f"({', '.join(row.filled)[:40]!r}). If it is, delete it, or take the names from it with "
        f"{option('header', row.line)}."
        for row in others
    ]
    return Header(first.cells, first.line, [first, *units][-1].last_line, doubts)


def _claim(row: Row, options: Options) -> tuple[int, bool]:
    """How well a row would serve as the names. On a tie the upper one does."""
    first = row.filled[0]
    has_names = all(row.cells[1:]) and CAPTION.fullmatch(first) and not NO_NAMES.match(first)
    return count_wanted(row.cells, {*options.wanted, *options.link}), bool(has_names)


def _names(main: Row, block: list[Row], above: Row | None, options: Options) -> list[str]:
    """The main row's cells, and the others' where those are wanted, or tell columns apart."""
    rows = [above, *block] if above and len(above.filled) > 1 else block
    if len(rows) == 1:
        return main.cells
    width = max(len(row.cells) for row in block)
    own, *stack = [(row.cells + [""] * width)[:width] for row in (main, *rows)]
    wanted = {folded(name) for name in (*options.wanted, *options.link)}
    lacking = wanted - {folded(cell) for cell in own}
    # pandas gives the name of its index a last row to itself.
    if len(block) > 2 and block[-1].filled == block[-1].cells[:1]:
        own[0] = stack.pop()[0]
    groups = [_spread(cells) for cells in stack[:-1]]
    for place in range(2, width) if main is not block[-1] else ():
        if not own[place] and all(stack[-1][place - 1 : place + 1]):
            own[place] = own[place - 1]
    repeated = {pattern_of(name) for name, count in Counter(own).items() if name and count > 1}
    names = []
    for place, name in enumerate(own):
        parts = [cells[place] for cells in stack if cells[place]]
        full = " ".join(cells[place] for cells in (*groups, stack[-1]) if cells[place])
        asked = [part for part in (*parts, full) if folded(part) in lacking]
        is_repeated = pattern_of(name) in repeated
        if asked and (is_repeated or not name or (len(block) > 1 and folded(name) not in wanted)):
            name = asked[0]
        elif is_repeated:
            name = full
        elif not name and parts and (options.header or (len(block) > 1 and place)):
            name = parts[-1]
        names.append(name)
    return names


def _spread(cells: list[str]) -> list[str]:
    """A group's name stands above its first column only."""
    spread = cells[:1]
    for cell in cells[1:]:
        spread.append(cell or spread[-1])
    return spread
