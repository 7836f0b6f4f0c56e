"""JSON and JSON Lines: records, parallel arrays, or records nested under `children`."""

from __future__ import annotations

import json
import math
import re
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from polrisk.errors import TreeError
from polrisk.tables.cells import Cells
from polrisk.tables.column_types import typed
from polrisk.tables.decoding import Content
from polrisk.tables.json_layouts import columns_of
from polrisk.tables.names import column_names
from polrisk.tables.options import Options
from polrisk.util.limits import limit, variable

BLANKS = re.compile(r"\s*")
NOT_STRUCTURE = bytes(set(range(256)) - set(b'"[]{}'))
ROWS_AT_A_TIME = 100_000


def read_json(content: Content, options: Options) -> pl.DataFrame:
    text = content.text(options.encoding)
    _check_nesting(text)
    columns = _one_length(_columns(text, float, options), options, content)
    if decimals := [n for n, v in columns.items() if options.is_id(n) and float in map(type, v)]:
        # As floats, the ids 1.1 and 1.10 would be one.
        spelled = _columns(text, _Spelled, options)
        columns.update({name: spelled[name] for name in decimals})
    height = len(next(iter(columns.values()), ()))
    cells = Cells({}, pl.int_range(1, height + 1, eager=True), "record", implies_point=True)
    cells.may_be_stored = options.keeps_stored
    try:
        for name, values in columns.items():
            cells.add(name, values, options.is_id(name))
    except UnicodeEncodeError:
        raise TreeError("It holds half of a \\u surrogate pair, which is no character.") from None
    return typed(cells, options)


def _one_length(columns: dict[str, Any], options: Options, content: Content) -> dict[str, Any]:
    """Arrays of another length than those that are asked for, or than most, are no columns."""
    lengths = Counter(map(len, columns.values()))
    if len(lengths) < 2:
        return columns
    asked = {len(v) for name, v in columns.items() if name in options.wanted or options.is_id(name)}
    usual = asked or {size for size, count in lengths.items() if 2 * count > len(columns)}
    if len(usual) != 1:
        sizes = ", ".join(f"{key!r} has {len(values):,}" for key, values in columns.items())
        raise TreeError(f"Its arrays must have one entry for each row, but {sizes}.")
    odd = [f"{name!r} has {len(v):,}" for name, v in columns.items() if len(v) not in usual]
    content.warn(f"Arrays without {min(usual):,} entries were left out: {', '.join(odd)}.")
    return {name: values for name, values in columns.items() if len(values) in usual}


class _Spelled(str):
    """A number, as the file spells it."""


def _columns(text: str, parse_float: Callable[[str], Any], options: Options) -> dict[str, Any]:
    decoder = json.JSONDecoder(parse_float=parse_float, object_pairs_hook=_distinct)
    values, end = [], 0
    try:
        while (start := BLANKS.match(text, end).end()) < len(text):  # type: ignore[union-attr]
            value, end = decoder.raw_decode(text, start)
            values.append(value)
    except json.JSONDecodeError as error:
        raise TreeError(
            f"It is not valid JSON on line {error.lineno}, column {error.colno} ({error.msg}): "
            f"{text[max(error.pos - 15, 0) : error.pos + 15]!r}. JSON allows no comments, code "
            "fences or commas after the last item."
        ) from None
    except RecursionError:
        raise TreeError("It is nested too deeply for Python. Save it as flat records.") from None
    except TreeError:
        raise
    except ValueError:
        raise TreeError("It holds an integer with too many digits to be read.") from None
    if not values:
        raise TreeError("It is empty.")
    columns = columns_of(values[0] if len(values) == 1 else values, options)
    return dict(zip(column_names(list(columns), options.wanted), columns.values(), strict=True))


def _distinct(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    record = dict(pairs)
    if len(record) < len(pairs):
        key = Counter(key for key, _ in pairs).most_common(1)[0][0]
        raise TreeError(f"An object has the key {key!r} twice. Remove one.")
    return record


def _check_nesting(text: str) -> None:
    unescaped = text.encode().replace(b"\\\\", b"").replace(b'\\"', b"")
    marks = np.frombuffer(unescaped.translate(None, NOT_STRUCTURE), np.uint8)
    is_quote = marks == ord('"')
    brackets = marks[~is_quote & ~np.logical_xor.accumulate(is_quote)]
    opens = (brackets == ord("[")) | (brackets == ord("{"))
    depth = int(np.cumsum(np.where(opens, 1, -1)).max(initial=0))
    if depth > (ceiling := limit("max_nesting")):
        raise TreeError(
            f"It is nested {depth:,} brackets deep, over the limit of {ceiling:,}. Save it as flat "
            f"records, or raise the limit with {variable('max_nesting')}."
        )


def write_json(table: pl.LazyFrame, path: Path, *, as_lines: bool) -> None:
    """One record a line, inside an array unless `as_lines`."""
    frame = table.collect()
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write("" if as_lines else "[\n")
        for number, part in enumerate(frame.iter_slices(ROWS_AT_A_TIME)):
            file.write(("\n" if as_lines else ",\n") if number else "")
            file.write(("\n" if as_lines else ",\n").join(_records(part)))
        file.write("\n" if as_lines else "\n]\n")


def _records(frame: pl.DataFrame) -> list[str]:
    """JSON has no infinity or NaN, and polars would write null. As text, they read back."""
    records = frame.write_ndjson().split("\n")[:-1]
    for column in (column for column in frame if column.dtype.is_float()):
        for row in (~column.alias("").is_finite()).arg_true():
            value = column[row]
            word = "NaN" if math.isnan(value) else "Infinity" if value > 0 else "-Infinity"
            record = {**json.loads(records[row]), column.name: word}
            records[row] = json.dumps(record, ensure_ascii=False, separators=(",", ":"))
    return records
