"""Thrift's compact encoding, in which Parquet keeps its footer.

Values are read without a schema, so that fields we do not know are written back unchanged.
"""

from __future__ import annotations

from typing import Any, TypeAlias

TRUE, FALSE, BYTE, I16, I32, I64, DOUBLE, BINARY, LIST, SET, MAP, STRUCT = range(1, 13)

Struct: TypeAlias = dict[int, tuple[int, Any]]
"""Each field's type and value, by its number. A list's value is its items' type and the items."""


def decode(data: bytes, last: int | None = None) -> Struct:
    """The fields, up to the one numbered `last`.

    Raises ValueError for what is not a struct, or holds a type that Parquet does not use.
    """
    try:
        return _Reader(data).struct(last)
    except (IndexError, RecursionError) as error:
        raise ValueError("not a Thrift struct") from error


def encode(struct: Struct) -> bytes:
    out = bytearray()
    _write(out, STRUCT, struct)
    return bytes(out)


def items(struct: Struct, number: int) -> list[Any]:
    """Those of a list, which may be absent."""
    return struct[number][1][1] if number in struct else []


def value(struct: Struct, *numbers: int) -> Any:
    """A field, or a field of a field, or None."""
    found: Any = struct
    for number in numbers:
        if number not in found:
            return None
        found = found[number][1]
    return found


class _Reader:
    def __init__(self, data: bytes) -> None:
        self._data, self._place = data, 0

    def struct(self, last: int | None = None) -> Struct:
        fields: Struct = {}
        number = 0
        while number != last and (header := self._byte()):
            kind = header & 15
            number = number + (header >> 4) if header >> 4 else self._value(I16)
            # A boolean field is all in its type.
            fields[number] = (kind, None if kind in (TRUE, FALSE) else self._value(kind))
        return fields

    def _value(self, kind: int) -> Any:
        if kind in (I16, I32, I64):
            folded = self._unsigned()
            return (folded >> 1) ^ -(folded & 1)
        if kind == STRUCT:
            return self.struct()
        if kind in (BINARY, DOUBLE):
            size = 8 if kind == DOUBLE else self._unsigned()
            self._place += size
            return self._data[self._place - size : self._place]
        if kind in (LIST, SET):
            header = self._byte()
            size = self._unsigned() if header >> 4 == 15 else header >> 4
            if size > len(self._data):
                raise ValueError("a list longer than its data")
            return header & 15, [self._value(header & 15) for _ in range(size)]
        if kind in (TRUE, FALSE, BYTE):
            return self._byte()
        raise ValueError(f"unknown Thrift type {kind}")

    def _byte(self) -> int:
        self._place += 1
        return self._data[self._place - 1]

    def _unsigned(self) -> int:
        number = shift = 0
        while (byte := self._byte()) & 128:
            number, shift = number | (byte & 127) << shift, shift + 7
        return number | byte << shift


def _write(out: bytearray, kind: int, value: Any) -> None:
    if kind in (I16, I32, I64):
        _write_unsigned(out, (value << 1) ^ (value >> 63))
    elif kind == STRUCT:
        last = 0
        for number, (field_kind, field) in sorted(value.items()):
            if 0 < number - last < 16:
                out.append((number - last) << 4 | field_kind)
            else:
                out.append(field_kind)
                _write(out, I16, number)
            if field_kind not in (TRUE, FALSE):
                _write(out, field_kind, field)
            last = number
        out.append(0)
    elif kind in (LIST, SET):
        item_kind, items = value
        out.append(min(len(items), 15) << 4 | item_kind)
        if len(items) >= 15:
            _write_unsigned(out, len(items))
        for item in items:
            _write(out, item_kind, item)
    elif kind in (BINARY, DOUBLE):
        if kind == BINARY:
            _write_unsigned(out, len(value))
        out += value
    else:
        out.append(value)


def _write_unsigned(out: bytearray, number: int) -> None:
    while number > 127:
        out.append(number & 127 | 128)
        number >>= 7
    out.append(number)
