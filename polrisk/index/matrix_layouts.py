"""A matrix in any of the forms that users hold it, as its entries and its labels."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from polrisk.errors import TreeError, broken_rule
from polrisk.index.edges import given_table
from polrisk.util.arrays import Floats, Ints, is_numeric
from polrisk.util.columns import as_stated
from polrisk.util.vectors import as_floats


class Matrix(NamedTuple):
    """The entries that are not zero. States are numbered by the columns."""

    parent: Ints
    child: Ints
    value: Floats
    rows: Ints
    """The states that have a row."""
    size: int
    labels: list[str] | None = None
    rows_are_named: bool = False


def is_array(given: Any) -> bool:
    """Whether it is a matrix without labels, dense or sparse."""
    return isinstance(given, list | tuple | np.ndarray) or hasattr(given, "tocsr")


def read_matrix(given: Any) -> Matrix:
    if hasattr(given, "tocsr"):
        return _from_sparse(given)
    if is_array(given):
        return _from_dense(_numbers(given))
    return _from_frame(_with_row_labels(given_table(given, "A matrix").lazy().collect(), given))


def _numbers(values: Any) -> Floats:
    try:
        return as_floats(values, "A matrix", stated=True)
    except TreeError:
        raise TreeError("A matrix must hold numbers, in rows of equal length.") from None


def _from_dense(values: Floats, rows: Ints | None = None) -> Matrix:
    _check_shape(values.shape)
    places = np.arange(len(values)) if rows is None else rows
    order = np.argsort(places)
    places, values = places[order], values[order]
    row, column = np.nonzero(values)
    return Matrix(places[row], column, values[row, column], places, values.shape[1])


def _from_sparse(given: Any) -> Matrix:
    _check_shape(given.shape)
    matrix = given.tocsr(copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    rows = np.arange(matrix.shape[0])
    parent = np.repeat(rows, np.diff(matrix.indptr))
    entries = _numbers(matrix.data)
    return Matrix(parent, matrix.indices, entries, rows, matrix.shape[1])


def _check_shape(shape: tuple[int, ...]) -> None:
    if len(shape) != 2 or not 0 < shape[0] <= shape[1]:
        raise not_square(shape)


def _with_row_labels(frame: pl.DataFrame, given: Any) -> pl.DataFrame:
    """Pandas keeps them in an index, which may have no name."""
    if not hasattr(given, "iloc") or frame.width > given.shape[1] or not frame.width:
        return frame
    index = list(map(str, given.index))
    counts = index == counting(frame.height, 0)
    reordered = index != frame.columns[: len(index)] and set(index) <= set(frame.columns)
    if not is_numeric(frame.dtypes[0]) or (counts and not reordered):
        return frame
    if reordered and counts and type(given.index).__name__ == "RangeIndex":
        if frame.width > frame.height:
            return frame
        raise TreeError(
            "The matrix's columns are its row numbers in another order, so it is unclear which "
            "state each row leaves. Give its index the states' names, or sort its columns."
        )
    return pl.DataFrame([pl.Series("".join(frame.columns) + "_", index), *frame])


def _from_frame(frame: pl.DataFrame) -> Matrix:
    """A column of text may label the rows, as may a first column of numbers."""
    if not frame.height or not frame.width:
        raise not_square(frame.shape)
    if naming := [column for column in frame if labels_rows(column, frame.columns)]:
        frame = pl.DataFrame([naming[0], *frame.drop(naming[0].name)])
    has_text = not is_numeric(frame.dtypes[0])
    names, labels = frame.to_series().cast(pl.String).to_list(), frame.columns[1:]

    def matrix(labels: list[str], rows: Ints | None = None) -> Matrix:
        columns = frame.get_columns()[-len(labels) :]
        values = np.column_stack([as_stated(column, column.name) for column in columns])
        return _from_dense(values, rows)._replace(labels=labels, rows_are_named=rows is not None)

    if frame.width <= frame.height and not has_text:
        return matrix(frame.columns)
    if len(labels) < frame.height:
        raise not_square((frame.height, len(labels)))
    is_square, is_distinct = len(labels) == frame.height, len(set(names)) == len(names)
    may_label = has_text or is_square or frame.columns[0] not in ("0", "1")
    if may_label and is_distinct and set(names) <= set(labels):
        return matrix(labels, places_among(names, labels))
    if is_square and has_text and only_count(labels):
        return matrix(names)
    if is_square and names in (counting(len(names), 0), counting(len(names), 1)):
        return matrix(labels)
    if not has_text:
        return matrix(frame.columns)
    if is_square:
        raise mismatch(labels, names, f"its first column, {frame.columns[0]!r}")
    odd = [repr(name) for name in names if name not in labels or names.count(name) > 1]
    rule = "A row of the matrix is repeated, or is not named after one of its columns"
    raise TreeError(broken_rule(rule, len(odd), odd, "Give each state one name, and one row."))


def labels_rows(column: pl.Series, names: Iterable[str]) -> bool:
    """Whether it is text that names only other columns."""
    others = [name for name in names if name != column.name]
    return column.dtype == pl.String and column.is_in(others).all(ignore_nulls=False) is True


def counting(size: int, first: int, prefix: str = "") -> list[str]:
    return [f"{prefix}{number}" for number in range(first, first + size)]


def only_count(labels: list[str]) -> bool:
    """Whether the labels are those that polars, pandas or R give to columns without names."""
    prefixes = ("", "column_", "V", "X")
    return any(labels == counting(len(labels), n, prefix) for n in (0, 1) for prefix in prefixes)


def places_among(wanted: list[str], among: list[str]) -> Ints:
    place = {name: number for number, name in enumerate(among)}
    return np.array([place[name] for name in wanted])


def mismatch(labels: list[str], names: list[str], where: str) -> TreeError:
    known = set(names)
    odd = [repr(label) for label in labels if label not in known]
    remedy = "Name them alike, or pass the matrix as a NumPy array to go by position."
    rule = f"A column of the matrix is not named in {where}"
    return TreeError(broken_rule(rule, len(odd), odd, remedy, "column"))


def not_square(shape: tuple[int, ...]) -> TreeError:
    advice = "For a table of edges, name its columns with parent=, node= and prob=."
    if len(shape) == 2 and 0 < shape[0] < shape[1]:
        advice = (
            "A state such as default may go without a row, if you label the rows or list all "
            f"{shape[1]:,} states, with that one last. {advice}"
        )
    elif len(shape) == 2 and shape[0] > shape[1] > 0:
        advice = f"If each column is a state that is left, transpose it. {advice}"
    return TreeError(
        "A transition matrix must be square, with a row and a column for each state, but its "
        f"shape is {shape}. {advice}"
    )
