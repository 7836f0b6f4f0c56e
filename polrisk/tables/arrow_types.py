"""Taking a column from the type that polars gave it back to the one that it was stored with."""

from __future__ import annotations

import base64
import re
from collections.abc import Iterable, Mapping
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from polrisk.tables.origin import Stored
from polrisk.tables.parquet_footer import ARROW_SCHEMA, Metadata
from polrisk.tables.tool_metadata import SPARK_TYPES, Written


def stored_alike(first: Any, second: Any) -> bool:
    """Whether Parquet stores two types the same way. Categories may differ in their order."""
    one, other = (re.sub("large_|_view", "", str(kind)) for kind in (first, second))
    return one == other and not pa.types.is_dictionary(first)


def fitted(stored: Stored, arrays: Iterable[Any]) -> Stored | None:
    """`stored`, with room for the nulls and categories in `arrays`, or None if they do not fit."""
    kind = stored.field.type
    try:
        for array in arrays:
            if array.null_count:
                stored = stored._replace(field=stored.field.with_nullable(True))
            if pa.types.is_dictionary(kind):
                used = _whole(array).cast(kind.value_type).unique().drop_null()
                known = [part.cast(kind.value_type) for part in stored.categories]
                stored = stored._replace(categories=[pa.chunked_array([*known, used]).unique()])
            conformed(array, stored)
    except (pa.ArrowException, ValueError):
        return None
    return stored


def conformed(array: Any, stored: Stored) -> Any:
    array, kind = _whole(array), stored.field.type
    if pa.types.is_null(kind) and array.null_count == len(array):
        return pa.nulls(len(array))
    if pa.types.is_list_view(kind) or pa.types.is_large_list_view(kind):
        return pa.array(array.to_pylist(), kind)
    if pa.types.is_struct(kind) and array.null_count:
        return _struct_with_nulls(array, kind)
    if not pa.types.is_dictionary(kind):
        return array.cast(kind)
    (categories,) = stored.categories
    codes = pc.index_in(array.cast(kind.value_type), categories).cast(kind.index_type)
    return pa.DictionaryArray.from_arrays(codes, categories, ordered=kind.ordered)


def file_metadata(written: Written, kept: Mapping[str, Stored], given: Metadata) -> Metadata:
    """For a Parquet file with the `kept` columns, to which polars has `given` its own."""
    metadata = written.metadata() | given
    own = pa.ipc.read_schema(pa.py_buffer(base64.b64decode(metadata.pop(ARROW_SCHEMA))))
    others = [dtype for name, dtype in written.schema.items() if name not in kept]
    is_needed = any(dtype.base_type() not in SPARK_TYPES for dtype in others)
    if is_needed or written.origin.files[0].has_arrow_schema:
        # pyarrow takes the metadata from here, where there is such a schema.
        schema = pa.schema((kept[f.name].field if f.name in kept else f for f in own), metadata)
        metadata[ARROW_SCHEMA] = base64.b64encode(schema.serialize())
    return metadata


def _struct_with_nulls(array: Any, kind: Any) -> Any:
    """Arrow refuses a null in a required field even under a null, so other rows stand in."""
    if array.null_count == len(array):
        return pa.array([None] * len(array), kind)
    valid = pc.indices_nonzero(array.is_valid())
    places = pc.cumulative_sum(array.is_valid().cast(pa.int64()))
    filled = array.take(valid.take(pc.max_element_wise(pc.subtract(places, 1), 0))).cast(kind)
    return pa.StructArray.from_arrays(filled.flatten(), fields=list(kind), mask=array.is_null())


def _whole(array: Any) -> Any:
    array = array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array
    if pa.types.is_dictionary(array.type) and pa.types.is_string_view(array.type.value_type):
        # Arrow cannot look values up in a view.
        return array.dictionary.cast(pa.large_string()).take(array.indices)
    return array
