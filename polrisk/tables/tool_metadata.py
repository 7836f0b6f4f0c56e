"""What pandas, Spark and GeoParquet keep in a file's metadata, brought up to date for a result."""

from __future__ import annotations

import contextlib
import json
import re
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import polars as pl

from polrisk.errors import warn
from polrisk.tables.origin import Origin, warn_of_plain_types
from polrisk.tables.parquet_footer import ARROW_SCHEMA, Metadata

PANDAS, SPARK, GEO = b"pandas", b"org.apache.spark.sql.parquet.row.metadata", b"geo"
LISTS_OF_COLUMNS = (ARROW_SCHEMA, b"parquet.avro.schema", b"avro.schema", b"iceberg.schema")
"""Left as they are, these would hide the new columns from their readers."""
MALFORMED = (ValueError, LookupError, TypeError, AttributeError)

NULLABLE = {"bool": "boolean"} | {
    f"{sign.lower()}int{bits}": f"{sign}Int{bits}" for sign in ("", "U") for bits in (8, 16, 32, 64)
}
"""The types of pandas that take a null, for those of numpy."""

SPARK_TYPES = {
    pl.Boolean: "boolean",
    pl.Int8: "byte",
    pl.Int16: "short",
    pl.Int32: "integer",
    pl.Int64: "long",
    pl.UInt8: "short",
    pl.UInt16: "integer",
    pl.UInt32: "long",
    pl.UInt64: "decimal(20,0)",
    pl.Float32: "float",
    pl.Float64: "double",
    pl.String: "string",
    pl.Binary: "binary",
    pl.Date: "date",
}
"""These are also the types that Parquet states in full."""


@dataclass(frozen=True)
class Written:
    """A table that has columns of `origin`."""

    origin: Origin
    schema: pl.Schema
    kept: Collection[str]
    """The columns that are stored as they were."""
    rows: int
    has_nulls: Callable[[str], bool]
    is_in_order: bool = True
    """Whether it starts with the file's rows, each in its place."""

    def metadata(self) -> Metadata:
        given = self.origin.files[0].metadata
        metadata = {key: text for key, text in given.items() if key not in LISTS_OF_COLUMNS}
        for key, update in (PANDAS, self._pandas), (SPARK, self._spark), (GEO, self._geo):
            # What its own tool could not read is left out.
            with contextlib.suppress(*MALFORMED):
                if updated := update(json.loads(metadata.pop(key))):
                    metadata[key] = json.dumps(updated).encode()
        return metadata

    @property
    def _names(self) -> dict[str, str]:
        """The present name of each of the files' columns that is left."""
        return {given: name for name, given in self.origin.names.items() if name in self.schema}

    def _pandas(self, given: dict[str, Any]) -> dict[str, Any]:
        names = self._names
        entries = {entry.get("field_name", entry["name"]): entry for entry in given["columns"]}
        index, as_read = [], set(self.origin.names.values())
        for level in given["index_columns"]:
            if isinstance(level, dict) and level["name"] in as_read - entries.keys():
                # It was made a column when it was read.
                level = level["name"]
                entries[level] = _pandas_entry(level, "int64")
            if isinstance(level, str):
                index += [names[level]] if level in names else []
            elif len(self.origin.files) == 1 and self.is_in_order:
                index.append(level | {"stop": level["start"] + self.rows * level["step"]})
            elif level["name"] is not None or (len(self.origin.files) == 1 and _is_telling(level)):
                warn(
                    f"The output lacks pandas' index {_as_range(level)}, as the rows are no longer "
                    "those of one file in their order. Store it with to_parquet(index=True)."
                )
        columns = [
            self._pandas_column(names[old], entry)
            for old, entry in entries.items()
            if names.get(old) in self.kept or names.get(old) in index
        ]
        # Labels of several levels, or of numbers, could not hold the new columns' names.
        levels = given.get("column_indexes", [])
        is_text = [level["numpy_type"] in ("object", "str", "string") for level in levels] == [True]
        return given | {
            "index_columns": index,
            "columns": columns,
            "column_indexes": levels * is_text,
        }

    def _pandas_column(self, name: str, entry: dict[str, Any]) -> dict[str, Any]:
        label = entry["name"] if name == self.origin.names[name] else name
        if name not in self.kept:
            entry = _pandas_entry(name, "object")
        elif entry["numpy_type"] == (kind := entry["pandas_type"]) and kind in NULLABLE:
            # With the null of an added root, pandas would round the integers to floats.
            entry = entry | {"numpy_type": NULLABLE[kind] if self.has_nulls(name) else kind}
        return entry | {"name": label, "field_name": name}

    def _spark(self, given: dict[str, Any]) -> dict[str, Any] | None:
        """Spark goes by this alone, so it must have every column."""
        known = {field["name"]: field for field in given["fields"]}
        fields, unknown = [], []
        if twins := names_alike(self.schema):
            warn(f"Spark cannot read a file with both {twins[0]!r} and {twins[1]!r}. Rename one.")
        for name, dtype in self.schema.items():
            if name in self.kept and self.origin.names[name] in known:
                fields.append(known[self.origin.names[name]] | {"name": name, "nullable": True})
            elif kind := _spark_type(dtype):
                fields.append({"name": name, "type": kind, "nullable": True, "metadata": {}})
            else:
                unknown.append(name)
        if unknown:
            cause = f"Spark has no type for column {unknown[0]!r}"
            warn_of_plain_types([f["name"] for f in fields if _needs_spark(f)], cause)
        return None if unknown else given | {"fields": fields}

    def _geo(self, given: dict[str, Any]) -> dict[str, Any] | None:
        names = {old: name for old, name in self._names.items() if name in self.kept}
        columns = {names[old]: entry for old, entry in given["columns"].items() if old in names}
        for entry in columns.values():
            if len(self.origin.files) > 1:
                # These describe the first file's rows only.
                entry.pop("bbox", None)
                entry["geometry_types"] = []
            boxes = entry.get("covering", {}).get("bbox", {}).values()
            if any(names.get(path[0]) != path[0] for path in boxes):
                del entry["covering"]
        primary = names.get(given["primary_column"], next(iter(columns), None))
        return given | {"primary_column": primary, "columns": columns} if columns else None


def range_indexes(metadata: Metadata) -> Iterator[tuple[str, range]]:
    """pandas stores an index of evenly spaced integers, such as ids, in the metadata alone.

    Its name may be empty. A nameless count from 0 is left out.
    """
    with contextlib.suppress(*MALFORMED):
        for level in json.loads(metadata[PANDAS])["index_columns"]:
            if isinstance(level, dict) and _is_telling(level):
                yield level["name"] if isinstance(level["name"], str) else "", _as_range(level)


def described_columns(metadata: Metadata) -> set[str]:
    """The columns that their tool would read otherwise without this metadata."""
    names = {name for name, _ in range_indexes(metadata)}
    with contextlib.suppress(*MALFORMED):
        pandas = json.loads(metadata[PANDAS])
        names |= {level for level in pandas["index_columns"] if isinstance(level, str)}
        names |= {c["name"] for c in pandas["columns"] if re.match("U?Int", c["numpy_type"])}
    with contextlib.suppress(*MALFORMED):
        names |= {f["name"] for f in json.loads(metadata[SPARK])["fields"] if _needs_spark(f)}
    with contextlib.suppress(*MALFORMED):
        names |= set(json.loads(metadata[GEO])["columns"])
    return names


def names_alike(names: Iterable[str]) -> tuple[str, str] | None:
    """Two that Spark takes for one, as it ignores case."""
    seen: dict[str, str] = {}
    for name in names:
        if (first := seen.setdefault(name.lower(), name)) != name:
            return first, name
    return None


def _is_telling(level: dict[str, Any]) -> bool:
    return (level["name"], level["start"], level["step"]) != (None, 0, 1)


def _as_range(level: dict[str, Any]) -> range:
    return range(level["start"], level["stop"], level["step"])


def _pandas_entry(name: str, kind: str) -> dict[str, Any]:
    types = {"pandas_type": kind, "numpy_type": kind, "metadata": None}
    return {"name": name, "field_name": name, **types}


def _needs_spark(field: dict[str, Any]) -> bool:
    return bool(
        field["metadata"] or re.search('"(interval |udt"|timestamp")', json.dumps(field["type"]))
    )


def _spark_type(dtype: pl.DataType) -> str | None:
    if isinstance(dtype, pl.Datetime) and dtype.time_unit != "ns":
        return "timestamp" if dtype.time_zone else "timestamp_ntz"
    if isinstance(dtype, pl.Decimal):
        return f"decimal({dtype.precision},{dtype.scale})"
    return "string" if dtype in (pl.Categorical, pl.Enum) else SPARK_TYPES.get(dtype.base_type())
