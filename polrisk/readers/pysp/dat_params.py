"""The values in `param` commands: lists, tables of several parameters, matrices and slices."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

from polrisk.errors import warn
from polrisk.readers.pysp.dat import Command, Token, split_index
from polrisk.readers.solver_text import as_number

Key: TypeAlias = tuple[str, tuple[str, ...]]
"""A parameter's name and index."""
Records: TypeAlias = list[list[Token]]
MAX_DIMENSIONS = 8


@dataclass
class Params:
    """What a file's commands assign."""

    dimensions: Mapping[str, int]
    """The number of indices, where it is known."""
    values: dict[Key, Token] = field(default_factory=dict)
    defaults: dict[str, Token] = field(default_factory=dict)
    doubts: dict[str, str] = field(default_factory=dict)

    def read(self, command: Command) -> None:
        is_table = command.tokens[0].is_mark(":")
        for key, token in self._table(command) if is_table else self._single(command):
            if not (token.kind == "word" and token.text == "."):
                self.values[key] = token

    def _table(self, command: Command) -> Iterator[tuple[Key, Token]]:
        """`param : [set :] a b := index a b ...`"""
        head, body = _split(command, command.tokens[1:])
        head = head[2:] if len(head) > 2 and head[1].is_mark(":") else head
        names = [token.text for token in _data(command, head)]
        if not names:
            raise command.spot.error("the table names no parameter.")
        for record in self._records(command, _data(command, body), names, None):
            index = tuple(token.text for token in record[: -len(names)])
            yield from zip([(name, index) for name in names], record[-len(names) :], strict=True)

    def _single(self, command: Command) -> Iterator[tuple[Key, Token]]:
        first, *rest = command.tokens
        name, template = split_index(_data(command, [first])[0].text)
        if len(rest) > 1 and rest[0].text == "default":
            self.defaults[name], rest = _data(command, rest[1:2])[0], rest[2:]
            if not rest:
                yield (name, ()), self.defaults[name]
        elif not any(token.is_mark(":=") for token in rest):
            raise command.spot.error(f"':=' is missing after {name!r}.")
        is_transposed = False
        for part in _parts(rest):
            if part[0].kind == "slice":
                template, part = split_index(part[0].text)[1], part[1:]
            elif part[0].is_mark("(tr)"):
                is_transposed, part = True, part[1:]
            if part and part[0].is_mark(":"):
                cells = _matrix(command, part[1:], is_transposed)
            else:
                body = _data(command, part[1:] if part and part[0].is_mark(":=") else part)
                free = None if template is None else template.count("*")
                cells = self._records(command, body, [name], free)
            for *index, value in cells:
                yield (name, _filled(command, template, index, value)), value

    def _records(
        self, command: Command, body: list[Token], names: list[str], dimensions: int | None
    ) -> Records:
        """Cut a list into indices and values. Only the model says how many indices there are."""
        dimensions = self.dimensions.get(names[0]) if dimensions is None else dimensions
        if not body or (dimensions is None and len(body) == len(names)):
            return [body] if body else []
        counts = range(1, MAX_DIMENSIONS + 1) if dimensions is None else [dimensions]
        widths = [count + len(names) for count in counts if len(body) % (count + len(names)) == 0]
        cuts = [[body[n : n + width] for n in range(0, len(body), width)] for width in widths]
        cuts = [cut for cut in cuts if _are_distinct(cut, len(names))]
        if not cuts:
            raise command.spot.error(
                f"the {len(body)} entries of {names[0]!r} do not divide into distinct indices and "
                "their values. Is one missing, or repeated?"
            )
        by_lines = [cut for cut in cuts if _keep_to_lines(cut)]
        cuts = by_lines or cuts
        for is_natural in PREFERENCES:
            if len(cuts) > 1:
                cuts = [cut for cut in cuts if is_natural(cut, len(names))] or cuts
        # A line may hold several records, so one on each is sure only if the other signs agree.
        lines = len({token.line for token in body})
        is_settled = len(by_lines) == 1 or (
            bool(by_lines) and len(cuts) == 1 and len(cuts[0]) == lines > 1
        )
        cuts.sort(key=lambda cut: len(cut) != lines)
        if not is_settled and dimensions is None:
            count = len(cuts[0][0]) - len(names)
            self.doubts[names[0]] = (
                f"{command.spot.path}, line {command.spot.line}: the line breaks do not show how "
                f"many indices {names[0]!r} has, and {count} was taken. Give each record a line, "
                f"or settle it with "
                f"read_pysp(dimensions={{{names[0]!r}: {count}}})."
            )
        return cuts[0]


def warn_of_doubts(files: Sequence[Params]) -> None:
    for doubt in {name: doubt for file in files for name, doubt in file.doubts.items()}.values():
        warn(doubt)


def _parts(tokens: list[Token]) -> Iterator[list[Token]]:
    """A slice, `(tr)` or the colon of a matrix starts a new part."""
    part: list[Token] = []
    for token in tokens:
        if part and (token.kind == "slice" or token.is_mark(":") or token.is_mark("(tr)")):
            yield part
            part = []
        part.append(token)
    if part:
        yield part


def _split(command: Command, tokens: list[Token]) -> tuple[list[Token], list[Token]]:
    for place, token in enumerate(tokens):
        if token.is_mark(":="):
            return tokens[:place], tokens[place + 1 :]
    raise command.spot.error("':=' is missing after the column names.")


def _data(command: Command, tokens: list[Token]) -> list[Token]:
    for token in tokens:
        if token.kind not in ("word", "quoted", "bracket"):
            raise command.at(token).error(f"{token.text[:40]!r} is out of place.")
    return [token for token in tokens if token.kind != "bracket"] or tokens


def _matrix(command: Command, tokens: list[Token], is_transposed: bool) -> Records:
    columns, body = (_data(command, part) for part in _split(command, tokens))
    width = len(columns) + 1
    if not columns or len(body) % width:
        raise command.spot.error(
            f"a row of the matrix lacks its label or one of its {width - 1} values."
        )
    return [
        [column, body[row], value] if is_transposed else [body[row], column, value]
        for row in range(0, len(body), width)
        for column, value in zip(columns, body[row + 1 : row + width], strict=True)
    ]


def _filled(
    command: Command, template: list[str] | None, index: list[Token], value: Token
) -> tuple[str, ...]:
    given = [token.text for token in index]
    if template is None:
        return tuple(given)
    if template.count("*") != len(given):
        raise command.at(value).error(f"the slice {template} needs {len(given)} stars here.")
    return tuple(given.pop(0) if part == "*" else part for part in template)


def _indices(cut: Records, values: int) -> list[tuple[str, ...]]:
    return [tuple(token.text for token in record[:-values]) for record in cut]


def _are_distinct(cut: Records, values: int) -> bool:
    return len(set(_indices(cut, values))) == len(cut)


def _have_one_type(cut: Records, places: slice) -> bool:
    return all(
        len({token.number is None for token in column if token.text != "."}) <= 1
        for column in list(zip(*cut, strict=True))[places]
    )


def _have_no_fractions(cut: Records, values: int) -> bool:
    parts = {part for index in _indices(cut, values) for part in index}
    return not any("." in part and as_number(part) is not None for part in parts)


def _keep_to_lines(cut: Records) -> bool:
    return all(record[0].line == record[-1].line for record in cut)


def _are_several(cut: Records, values: int) -> bool:
    return len(cut) > 1


def _fill_a_grid(cut: Records, values: int) -> bool:
    """Every combination of indices occurs, and numbers first occur in even steps upwards."""
    axes = [dict.fromkeys(parts) for parts in zip(*_indices(cut, values), strict=True)]
    numbers = [[n for part in axis if (n := as_number(part)) is not None] for axis in axes]
    steps = [{after - before for before, after in itertools.pairwise(n)} for n in numbers]
    are_even = all(len(each) <= 1 and min(each, default=1) > 0 for each in steps)
    return math.prod(map(len, axes)) == len(cut) and are_even


PREFERENCES: list[Callable[[Records, int], bool]] = [
    lambda cut, values: _have_one_type(cut, slice(-values, None)),
    _have_no_fractions,
    _are_several,
    lambda cut, values: _have_one_type(cut, slice(-values)),
    _fill_a_grid,
]
"""What marks the right cut where line breaks do not, the strongest sign first."""
