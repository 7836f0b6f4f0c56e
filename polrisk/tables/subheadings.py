"""Telling a row of units, descriptions or years below the names from the first row of data."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Sequence

from polrisk.tables.figures import are_years, is_figure, is_gap, is_word, pattern_of
from polrisk.tables.names import folded
from polrisk.tables.numbers import CURRENCY
from polrisk.tables.options import Options

MOST_ROWS = 6
"""Of a header, below its names."""
COMPARED_ROWS = 30
TIME = (
    r"((calendar|fiscal|financial|projection|policy|delivery|start|end)[ _])?"
    r"(year|yr|fy|date|time|period|stage|step|month|quarter|week|day|hour|maturity|tenor"
    r"|horizon|age|t|jahr|datum|monat|année|año|ano|fecha)s?"
)
CAPTION = re.compile(
    rf"({TIME}|scenario|path|sim(ulation)?|node|id|units?|einheit|currency|ticker|symbol"
    r"|description|variable)( (name|id|no\.?|number))?( ?[(\[].*)?:?",
    re.IGNORECASE,
)
"""What stands first in a row of the header, and names no row of data."""
UNIT = re.compile(rf"[(\[].*[)\]]|.*(%|{CURRENCY}|[kMGT]Wh?\b).*|in .*")


def may_continue(cells: Sequence[str]) -> bool:
    """False for nearly every row of data, at a glance."""
    if _is_numbering(cells):
        return True
    first = next((cell for cell in cells[1:] if is_figure(cell)), None)
    if first is None:
        return not is_figure(cells[0])
    return is_gap(cells[0]) or bool(CAPTION.fullmatch(cells[0])) or are_years([first, first])


def continues(
    names: Sequence[str], cells: Sequence[str], below: Sequence[Sequence[str]], options: Options
) -> bool:
    """Whether a row under the names describes the columns, judged by the rows `below` it."""
    if not below or not may_continue(cells):
        return False
    under = [
        [row[place] for row in below[:COMPARED_ROWS] if place < len(row) and not is_gap(row[place])]
        for place in range(len(cells))
    ]
    id_names = {folded(name) for name in (*options.ids, *options.link)}
    ids = [place for place, name in enumerate(names) if folded(name) in id_names]
    if _is_numbering(cells):
        # Bare figures may be data, and bracketed ones losses, unless a tree has no such nodes.
        has_losses = any(cell.startswith("(") for column in under for cell in column)
        is_stray = len(ids) > 1 and not _is_linked(cells, below, ids, 0)
        if is_stray or not ("".join(cells).isdigit() or has_losses):
            return True
    numeric = [
        place
        for place, column in enumerate(under)
        if place not in ids and 2 * sum(map(is_figure, column)) > len(column)
    ]
    # An empty column may stand left of the table.
    key = next((place for place, column in enumerate(under) if column or cells[place]), 0)
    label, labels = cells[key], under[key]
    if not numeric or _is_linked(cells, below, ids, key):
        return False
    is_unlabelled = is_gap(label) and 4 * len(labels) >= 3 * len(below[:COMPARED_ROWS])
    is_caption = bool(CAPTION.fullmatch(label)) and not CAPTION.fullmatch("".join(labels[-1:]))
    is_like_labels = bool(label) and pattern_of(label) in map(pattern_of, labels)
    words = [p for p in numeric if is_word(cells[p]) and cells[p] not in under[p][MOST_ROWS:]]
    if any(map(is_figure, cells)) and not (is_unlabelled and words):
        places = [place for place in numeric if is_figure(cells[place])]
        is_time = is_caption and label not in labels and re.match(TIME, label, re.IGNORECASE)
        if is_time or is_unlabelled:
            return _are_times([cells[place] for place in places], bool(is_time))
        is_odd = key in places or not is_like_labels
        return is_odd and _are_lone_years([cells[p] for p in places], [under[p] for p in places])
    if is_like_labels:
        return False
    if is_unlabelled:
        return bool(words) or any(cells[place] in ("-", "–", "—") for place in numeric)
    required = {folded(name) for name in options.numbers}
    return (
        len(words) > 1
        or (is_caption and not any(cells[place] and is_gap(cells[place]) for place in numeric))
        or any(UNIT.fullmatch(cells[place]) for place in words)
        or any(place < len(names) and folded(names[place]) in required for place in words)
        or (bool(words) and all(map(is_figure, labels[-1:])) and len(names) > 1)
    )


def _is_numbering(cells: Sequence[str]) -> bool:
    """Official tables number their columns: (1), (2), (3)."""
    filled = [cell for cell in cells if cell]
    return len(filled) > 2 and all(
        cell in (f"({n})", f"[{n}]", f"{n})", str(n)) for n, cell in enumerate(filled, 1)
    )


def _is_linked(
    cells: Sequence[str], below: Sequence[Sequence[str]], ids: list[int], key: int
) -> bool:
    """Whether it names another row as its parent, or another row names it.

    Where no columns are known to hold ids, the first may, as in `,root,1` above `root,a,0.5`.
    """
    pairs = list(itertools.permutations(ids, 2))
    if len(ids) < 2:
        others = [place for place in range(len(cells)) if place != key]
        keys = [row[key] for row in below if key < len(row)]
        is_repeated = len(set(keys)) < len(keys)
        pairs = [(place, key) for place in others if is_repeated or is_word(cells[place])]
        pairs += [(key, place) for place in others if is_word(cells[key])]
    return any(
        cells[own] == row[other] and not is_gap(cells[own])
        for own, other in pairs
        if own < len(cells)
        for row in below
        if other < len(row)
    )


def _are_times(figures: list[str], is_named: bool) -> bool:
    """Years, dates or a count. Beside a label such as Maturity, three tenors in whole months."""
    if are_years(figures):
        return True
    numbers = _numbers(figures)
    steps = {round(after - before, 2) for before, after in itertools.pairwise(numbers)}
    if not steps or min(steps) <= 0 or not all(map(math.isfinite, numbers)):
        return False
    is_count = len(steps) == 1 and numbers[0] in (0, *steps)
    are_tenors = len(numbers) > 2 and all(abs(12 * n - round(12 * n)) < 0.05 for n in numbers)
    return (is_count and (is_named or len(numbers) > 2)) or (is_named and are_tenors)


def _are_lone_years(figures: list[str], under: list[list[str]]) -> bool:
    """Evenly spaced years or dates, above columns that hold nothing of their size."""
    steps = {after - before for before, after in itertools.pairwise(_numbers(figures))}
    last = [cell for column in under for cell in column[-3:]]
    is_alike = any(are_years([cell, cell]) for cell in last) or (
        2 * sum(1500 < n < 2700 for cell in last for n in _numbers([cell])) > len(last) / 2
    )
    return are_years(figures) and steps != {0} and len(steps - {0}) <= 1 and not is_alike


def _numbers(figures: Sequence[str]) -> list[float]:
    try:
        return [float(figure.replace(",", ".")) for figure in figures]
    except ValueError:
        return []
