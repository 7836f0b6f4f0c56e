"""Finding each row's parent row. This is most of the cost of indexing, so there are three ways."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import polars as pl
from numpy.typing import NDArray

from polrisk.util.arrays import Ints
from polrisk.util.threads import over_spans, parallel_map

DENSE = 4
"""Integer ids get a lookup table if it needs at most this many entries per row."""

NO_ROWS = np.empty(0, dtype=np.intp)
CONTESTED = -2
REHASH = np.uint64(0x9E3779B97F4A7C15)
"""Odd, so that multiplying by it mixes a hash's bits and loses none."""

Hashes: TypeAlias = NDArray[np.uint64]


class Match(NamedTuple):
    rows: Ints
    """For each wanted id, the row that has it, or −1."""
    duplicates: Ints
    """The rows whose id another row has too."""


def match(
    ids: pl.Series,
    wanted: pl.Series,
    by: Sequence[pl.Series] = (),
    wanted_by: Sequence[pl.Series] | None = None,
) -> Match:
    """Look up `wanted` among `ids`, within equal `by`. Both are Int64, or both text.

    `wanted_by` is given where the wanted ids come from another table.
    """
    if wanted_by is None and ids.dtype == pl.Int64 and not ids.null_count():
        found = _by_address(ids, wanted, by)
        if found is not None:
            return found
    keys, probes = _key_frame(ids, by), _key_frame(wanted, by if wanted_by is None else wanted_by)
    return _by_hash(keys, probes)


def _key_frame(ids: pl.Series, by: Sequence[pl.Series]) -> pl.DataFrame:
    return pl.DataFrame({"id": ids} | {f"by{place}": column for place, column in enumerate(by)})


def _by_address(ids: pl.Series, wanted: pl.Series, by: Sequence[pl.Series]) -> Match | None:
    """Direct addressing, where ids are dense and unique."""
    size = len(ids)
    if not by and _counts_up(ids):
        return Match(_offsets(wanted, ids[0], size), NO_ROWS)
    low, high = _range(ids)
    span = slots = high - low + 1
    base: Ints | None = None
    for column in by:
        if not column.dtype.is_integer() or column.null_count():
            return None
        first, last = _range(column)
        if slots * (last - first + 1) > DENSE * size + 1024 or abs(first) > 2**62:
            return None
        offset = _offsets(column.cast(pl.Int64), first, last - first + 1) * slots
        base = offset if base is None else base + offset
        slots *= last - first + 1
    if slots > DENSE * size + 1024:
        return None
    # One spare slot at the end answers −1.
    table: Ints = np.full(slots + 1, -1, dtype=np.int32 if size < 2**31 else np.intp)
    rows = np.empty(len(wanted), dtype=np.intp)

    def enter(part: slice) -> None:
        slot = ids[part].to_numpy() - low
        table[slot if base is None else slot + base[part]] = np.arange(part.start, part.stop)

    def look_up(part: slice) -> None:
        slot = _shifted(wanted[part], low, span, rows[part])
        if base is not None:
            np.add(slot, base[part], out=slot, where=slot >= 0)
        rows[part] = table.take(slot)

    over_spans(enter, size)
    if np.count_nonzero(table >= 0) < size:
        return None
    over_spans(look_up, len(wanted))
    return Match(rows, NO_ROWS)


def _range(column: pl.Series) -> tuple[int, int]:
    return int(column.min()), int(column.max())  # type: ignore[arg-type]


def _counts_up(ids: pl.Series) -> bool:
    """Whether the ids are consecutive integers in order."""

    def rises(part: slice) -> bool:
        values = ids[part.start : part.stop + 1].to_numpy()
        return bool((values[1:] > values[:-1]).all())

    return ids[-1] - ids[0] == len(ids) - 1 and all(over_spans(rises, len(ids)))


def _offsets(values: pl.Series, low: int, span: int) -> Ints:
    offsets = np.empty(len(values), dtype=np.intp)
    over_spans(lambda part: _shifted(values[part], low, span, offsets[part]), len(values))
    return offsets


def _shifted(values: pl.Series, low: int, span: int, out: Ints) -> Ints:
    """values − low, with −1 for nulls and for what falls outside the span."""
    if values.null_count():
        np.subtract(values.fill_null(low).to_numpy(), low, out=out)
        out[values.is_null().to_numpy()] = -1
    else:
        np.subtract(values.to_numpy(), low, out=out)
    unsigned = out.view(np.uint64)
    if unsigned.max() >= span:
        out[unsigned >= span] = -1
    return out


def _by_hash(keys: pl.DataFrame, probes: pl.DataFrame) -> Match:
    """Guess each row from hashes alone, then verify the guess on the ids themselves.

    The few ids that hashes do not tell apart, duplicates among them, are settled by an exact join.
    """
    have, want = parallel_map(_hashes, [keys, probes])
    rows, unsettled = _guess(have, want)
    del have, want
    if not keys.height:
        return Match(rows, NO_ROWS)
    whole = keys.rechunk()

    def verify(part: slice) -> Ints:
        guess = pl.Series(np.maximum(rows[part], 0))
        agree = probes["id"][part].is_not_null()
        for name in keys.columns:
            agree &= whole[name].gather(guess).eq_missing(probes[name][part])
        return np.flatnonzero(~agree.to_numpy() | (rows[part] < 0)) + part.start

    missed = np.concatenate([NO_ROWS, *over_spans(verify, probes.height)])
    rows[missed] = -1
    if not len(unsettled):
        return Match(rows, NO_ROWS)
    suspects = whole[unsettled].with_columns(row=unsettled).drop_nulls("id")
    settled = (
        probes[missed]
        .with_columns(probe=missed)
        .join(suspects.unique(keys.columns), on=keys.columns, nulls_equal=True)
    )
    rows[settled["probe"].to_numpy()] = settled["row"].to_numpy()
    return Match(rows, suspects.filter(suspects.drop("row").is_duplicated())["row"].to_numpy())


def _hashes(frame: pl.DataFrame) -> Hashes:
    return (frame.to_series().hash() if frame.width == 1 else frame.hash_rows()).to_numpy()


def _guess(have: Hashes, want: Hashes, rounds: int = 4) -> tuple[Ints, Ints]:
    """For each wanted hash, the only row that can have it or else −1, and the unsettled rows.

    Rows that are alone in their slot of a table settle it. Those that share one go on to a smaller
    table, under another hash, with all who seek that slot. No step probes, so each is one pass.
    """
    rows = np.empty(len(want), dtype=np.intp)
    bits = (2 * len(have) + 1).bit_length()
    table: Ints = np.full(1 << bits, -1, dtype=np.int32 if len(have) < 2**31 else np.intp)

    def slots(hashes: Hashes) -> Ints:
        return (hashes >> np.uint64(64 - bits)).view(np.intp)

    def enter(part: slice) -> None:
        table[slots(have[part])] = np.arange(part.start, part.stop, dtype=table.dtype)

    def displaced(part: slice) -> Ints:
        holder = table.take(slots(have[part]))
        return np.flatnonzero(holder != np.arange(part.start, part.stop)) + part.start

    def look_up(part: slice) -> Ints:
        rows[part] = found = table.take(slots(want[part]))
        return np.flatnonzero(found == CONTESTED) + part.start

    over_spans(enter, len(have))
    losers = np.concatenate([NO_ROWS, *over_spans(displaced, len(have))])
    is_shared, contested = np.zeros(len(have), dtype=np.bool_), slots(have[losers])
    is_shared[losers] = is_shared[table[contested]] = True
    table[contested] = CONTESTED
    shared = np.flatnonzero(is_shared)
    waiting = np.concatenate([NO_ROWS, *over_spans(look_up, len(want))])
    if rounds == 1 or len(shared) < 1000:
        rows[waiting] = -1
        return rows, shared
    found, unsettled = _guess(have[shared] * REHASH, want[waiting] * REHASH, rounds - 1)
    rows[waiting] = np.append(shared, -1).take(found)
    return rows, shared[unsettled]
