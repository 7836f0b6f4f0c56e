"""The ways in which JSON holds a table."""

from __future__ import annotations

import itertools
from typing import Any, TypeAlias

from polrisk.errors import TreeError
from polrisk.tables.names import count_wanted, folded
from polrisk.tables.options import Options

Columns: TypeAlias = dict[str, list[Any]]
Record: TypeAlias = dict[str, Any]

LAYOUTS = (
    "It must hold a list of records, an object of parallel arrays, or records nested under "
    "'children'."
)


def columns_of(document: Any, options: Options) -> Columns:
    if isinstance(document, list):
        return _from_list(document, options)
    if not isinstance(document, dict) or not document:
        raise TreeError(LAYOUTS)
    if _is_nested(document):
        return _from_list([document], options)
    if isinstance(document.get("columns"), list) and isinstance(document.get("data"), list):
        return _from_rows(document["columns"], document["data"])
    arrays = {key: value for key, value in document.items() if isinstance(value, list)}
    objects = {key: value for key, value in document.items() if isinstance(value, dict)}
    wanted = {*options.wanted, *options.link}
    if options.link[1] in options.ids:
        _refuse_graph(document, wanted)
    if count_wanted(arrays, wanted):
        return arrays
    if count_wanted(document.keys() - objects.keys(), wanted) or not (arrays or objects):
        return _from_list([document], options)
    lists = [key for key, value in arrays.items() if value and isinstance(value[0], dict)]
    if len(lists) > 1:
        lists = [key for key in lists if count_wanted(arrays[key][0], wanted) > 1] or lists
    if len(lists) > 1:
        is_graph = count_wanted(lists, ["nodes", "links", "edges"]) > 1
        what = "a graph's nodes and edges apart" if is_graph else "several tables"
        raise TreeError(
            f"It holds {what}: {', '.join(map(repr, lists))}. Save one alone. {LAYOUTS}"
        )
    if lists or arrays:
        return _from_list(arrays[lists[0]], options) if lists else arrays
    return _from_objects(objects, options)


def _from_objects(objects: dict[str, Record], options: Options) -> Columns:
    """A table under a key, pandas' columns by row label, or records by id."""
    wanted = {*options.wanted, *options.link}
    inner = [v for v in objects.values() if _is_nested(v) or _holds_arrays(v, wanted)]
    if len(inner) == 1 or len(objects) == 1:
        return columns_of(inner[0] if inner else next(iter(objects.values())), options)
    labels = list(dict.fromkeys(itertools.chain.from_iterable(objects.values())))
    if count_wanted(objects, wanted) or all(label.isdigit() for label in labels):
        columns = {name: [cells.get(label) for label in labels] for name, cells in objects.items()}
        keys = labels
    else:
        columns, keys = _from_records(list(objects.values())), list(objects)
    is_count = keys == [str(number) for number in range(len(keys))]
    has_ids = count_wanted(columns, options.link[:1])
    if has_ids or (is_count and not count_wanted(columns, options.link[1:])):
        return columns
    return {options.link[0]: keys, **columns}


def _holds_arrays(record: Record, wanted: set[str]) -> bool:
    return count_wanted((key for key, value in record.items() if type(value) is list), wanted) > 0


def _from_list(items: list[Any], options: Options) -> Columns:
    if not items:
        raise TreeError("It is empty.")
    if all(type(item) is list for item in items):
        if all(type(cell) is str for cell in items[0]):
            return _from_rows(items[0], items[1:])
        return _from_rows([f"column_{n + 1}" for n in range(len(items[0]))], items)
    _require_records(items)
    keys = set(itertools.chain.from_iterable(items))
    if count_wanted(keys, ["children"]) and any(map(_is_nested, items)):
        return _flattened(items, *options.link)
    return _from_records(items)


def _require_records(items: list[Any]) -> None:
    for number, item in enumerate(items, 1):
        if type(item) is not dict:
            raise TreeError(f"Item {number} of a list is {str(item)[:40]!r}, no record. {LAYOUTS}")


def _from_records(records: list[Record]) -> Columns:
    keys = dict.fromkeys(itertools.chain.from_iterable(records))
    return {key: [record.get(key) for record in records] for key in keys}


def _from_rows(names: list[Any], rows: list[Any]) -> Columns:
    if len(set(map(str, names))) < len(names):
        raise TreeError(f"Several columns have the same name: {names}. Rename them.")
    for number, row in enumerate(rows, 1):
        if type(row) is not list or len(row) != len(names):
            raise TreeError(f"Row {number} is not a list of {len(names)} cells, one per column.")
    return {str(name): [row[place] for row in rows] for place, name in enumerate(names)}


def _refuse_graph(document: Record, wanted: set[str]) -> None:
    """An object whose values list its own keys."""
    lists = [value for value in document.values() if isinstance(value, list | dict)]
    if len(lists) == len(document) > 1 and not count_wanted(document, wanted):
        entries = [entry for value in lists for entry in itertools.islice(value, 100)]
        keys = sum(type(entry) in (str, int) and str(entry) in document for entry in entries)
        is_matrix = all(isinstance(value, dict) and len(value) == len(lists) for value in lists)
        if keys and not is_matrix and (keys == len(entries) or not all(lists)):
            raise TreeError(f"It maps each node to its successors, which is not read. {LAYOUTS}")


def _children_key(record: Record) -> str | None:
    return next((key for key in record if folded(key) == "children"), None)


def _is_nested(record: Record) -> bool:
    key = _children_key(record)
    return key is not None and type(record[key]) is list and dict in map(type, record[key])


def _flattened(roots: list[Record], node: str, parent: str) -> Columns:
    """Each record before its children. Records without ids are numbered from 0 in that order."""
    records: list[Record] = []
    above: list[int | None] = []
    waiting: list[tuple[Record, int | None]] = [(root, None) for root in reversed(roots)]
    while waiting:
        record, container = waiting.pop()
        children = record.pop(_children_key(record) or "children", None) or []
        if type(children) is not list:
            raise TreeError(f"'children' must be a list of records, not {str(children)[:40]!r}.")
        _require_records(children)
        waiting += [(child, len(records)) for child in reversed(children)]
        records.append(record)
        above.append(container)
    columns = _from_records(records)
    node, parent = (next((c for c in columns if folded(c) == folded(n)), n) for n in (node, parent))
    ids = columns.pop(node, list(range(len(records))))
    parents = [None if row is None else ids[row] for row in above]
    for row, stated in enumerate(columns.pop(parent, ())):
        if None not in (stated, above[row]) and stated != parents[row]:
            raise TreeError(
                f"The record {ids[row]!r} names the parent {stated!r}, but is nested under "
                f"{parents[row]!r}. Correct one of them."
            )
    return {node: ids, parent: parents, **columns}
