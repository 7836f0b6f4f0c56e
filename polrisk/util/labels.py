"""Pairing pandas Series by their labels, and refusing where the pairing is in doubt."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence, Set
from typing import Any

import numpy as np

from polrisk.errors import PolriskError, TreeError

BY_POSITION = "pass .to_numpy() to pair them by position"


def is_pandas(value: Any) -> bool:
    """Without importing pandas."""
    return any(cls.__module__.partition(".")[0] == "pandas" for cls in type(value).__mro__)


def is_vector(value: Any) -> bool:
    """Whether it holds entries in an order, unlike a number, a text, a set or a dict."""
    if isinstance(value, str | bytes | np.generic) or getattr(value, "ndim", None) == 0:
        return False
    return isinstance(value, Sequence | Iterator) or hasattr(value, "__array__")


def paired(vectors: Mapping[str, Any]) -> dict[str, Any]:
    """`vectors`, which each belong in the same rows, with pandas Series in one order of labels."""
    labels = {name: own for name, one in vectors.items() if (own := labels_of(one)) is not None}
    telling = next((own for own in labels.values() if not _counts_rows(own)), None)
    labels = {n: own for n, own in labels.items() if not _only_numbers_rows(own, telling)}
    if not labels:
        return dict(vectors)
    first = next(iter(labels))
    moved = {name: aligned(vectors[name], labels[first], name, first) for name in labels}
    odd = [name for name in moved if moved[name] is not vectors[name]]
    for name, vector in vectors.items():
        if name in moved or not is_vector(vector):
            continue
        if odd:
            raise TreeError(
                f"{first!r} and {odd[0]!r} have their labels in different orders, and {name!r} has "
                f"none, so it could follow either. Put them in one order, or {BY_POSITION}."
            )
        if _lists_in_another_order(vector, labels[first]):
            raise TreeError(
                f"{first!r} is labelled by the entries of {name!r}, but in another order. Put it "
                f"in that order with .reindex(...), or {BY_POSITION}."
            )
    return {**vectors, **moved}


def aligned(vector: Any, labels: Any, name: str, other: str) -> Any:
    """A pandas Series in the order of `labels`, which are those of `other`. Any other vector, and
    one that is in that order, comes back as it is."""
    own = labels_of(vector)
    if own is None or labels is None:
        return vector
    import pandas

    labels = labels if is_pandas(labels) else pandas.Index(list(labels))
    if own.equals(labels):
        return vector
    if own.is_unique and labels.is_unique and len(own) == len(labels):
        places = own.get_indexer(labels)
        if (places >= 0).all():
            return vector.iloc[places]
    if _only_numbers_rows(own, labels) or _only_numbers_rows(labels, own):
        return vector
    raise TreeError(
        f"{name!r} and {other!r} cannot be paired, as their labels differ or repeat: "
        f"{own[:5].tolist()} and {labels[:5].tolist()}. Give them one index, or {BY_POSITION}."
    )


def in_order(entries: Any, name: str, error: type[PolriskError] = TreeError) -> Any:
    """Entries that count by position, unless they have no order, or labels in another."""
    if isinstance(entries, Mapping | Set):
        raise error(f"{name} must be a list, which has an order, not {entries!r}.")
    labels = labels_of(entries)
    if labels is not None and labels.dtype.kind in "iufmM" and not labels.is_monotonic_increasing:
        raise error(
            f"{name} is read by position, but its labels {labels[:5].tolist()} are "
            "out of order. Sort it with .sort_index(), or pass .to_numpy()."
        )
    return entries


def labels_of(vector: Any) -> Any:
    """The index of a pandas Series or frame, and otherwise None."""
    return vector.index if is_pandas(vector) and hasattr(vector, "iloc") else None


def _counts_rows(labels: Any) -> bool:
    return labels.dtype.kind in "iu" and np.array_equal(labels, np.arange(len(labels)))


def _only_numbers_rows(labels: Any, others: Any) -> bool:
    """Row numbers beside quite other labels say nothing but the position."""
    return others is not None and _counts_rows(labels) and not labels.isin(list(others)).any()


def _lists_in_another_order(vector: Any, labels: Any) -> bool:
    # Whole numbers without a name may be no more than old row numbers.
    if isinstance(vector, Iterator) or (labels.dtype.kind in "iu" and labels.name is None):
        return False
    if len(vector) != len(labels):
        return False
    try:
        entries = list(vector)
        return set(entries) == set(labels) and entries != labels.tolist()
    except TypeError:  # they cannot be labels
        return False
