"""Calling a user's function, so that whatever goes wrong in it is a clear error."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from polrisk.errors import MeasureError, PolriskError
from polrisk.util.arrays import Floats

Elementwise: TypeAlias = Callable[[Floats], Any]
"""Maps a NumPy array to one of the same shape, entry by entry."""

_BY_ENTRY = "It must work on each entry of a NumPy array: use np.exp, np.maximum and the like."


def called(function: Callable[..., Any], arguments: tuple[Floats, ...], name: str, how: str) -> Any:
    """`function(*arguments)`. If it fails, the error gives its `name` and `how` to write it."""
    try:
        return function(*arguments)
    except (PolriskError, MemoryError):
        raise
    except Exception as error:
        problem = f"{type(error).__name__}: {str(error).rstrip('.')}"
        raise MeasureError(f"{name} failed with {problem}. {how}") from error


def applied(function: Elementwise, points: Floats, name: str) -> Floats:
    """`function` at each of `points`, which it sees as one flat array and may overwrite."""
    if not callable(function):
        raise MeasureError(f"{name} must be a function of a NumPy array, not {function!r}.")
    if isinstance(function, np.vectorize):
        # It takes its type from the first result, so that min(2 * u, 1) may round all the others.
        function = np.vectorize(function.pyfunc, otypes=[np.float64])
    order: Any = "F" if points.flags.f_contiguous else "C"

    def as_floats(flat: Floats) -> Floats:
        return np.asarray(function(flat), dtype=np.float64)

    with np.errstate(all="ignore"):
        values = called(as_floats, (points.ravel(order),), name, _BY_ENTRY)
    if values.shape != (points.size,):
        raise MeasureError(
            f"{name} gave the shape {values.shape} for {points.size} numbers. {_BY_ENTRY}"
        )
    return values.reshape(points.shape, order=order)


def probed(function: Elementwise, points: Floats, name: str) -> Floats:
    """`function` at sorted `points`, if its value at one does not depend on the others."""
    values = applied(function, points.copy(), name).copy()
    for part in (slice(None, None, -1), slice(len(points) // 3, len(points) * 3 // 5)):
        again = applied(function, points[part].copy(), name)
        if not (same := np.isclose(again, values[part], 1e-6, 1e-6, equal_nan=True)).all():
            raise MeasureError(
                f"{name} gives another value at {points[part][same.argmin()]:.6g} when the rest of "
                "the array changes. It must work on each entry alone. If it uses np.vectorize, "
                "give that otypes=[float]."
            )
    return values


def above_chord(points: Floats, values: Floats, reach: int = 1) -> Floats:
    """How far each value lies above the line through those `reach` places to either side of it.

    Convex means never. The first and last `reach` values are left out.
    """
    left, middle, right = slice(-2 * reach), slice(reach, -reach), slice(2 * reach, None)
    share = (points[middle] - points[left]) / (points[right] - points[left])
    return values[middle] - (values[left] * (1 - share) + values[right] * share)
