"""The `bounds` that users give for weights and units."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from polrisk.errors import PolriskError

Pair: TypeAlias = Sequence[Any]
Bounds: TypeAlias = Pair | Mapping[str, Pair] | None
"""A pair (low, high) for all, or a dict of pairs by name. None is no bound."""


def pairs_of(bounds: Bounds, names: Sequence[str]) -> list[tuple[Any, Any]]:
    """Each name's low and high, with None for no bound. Only numbers are checked."""
    if not isinstance(bounds, Mapping):
        return [_pair(bounds, "bounds")] * len(names)
    if unknown := [name for name in bounds if name not in names]:
        raise PolriskError(
            f"bounds names {unknown[0]!r}, which is none of {', '.join(map(repr, names))}."
        )
    return [_pair(bounds.get(name), f"The bounds of {name!r}") for name in names]


def _pair(pair: Any, name: str) -> tuple[Any, Any]:
    if pair is None:
        return None, None
    pair = pair.tolist() if isinstance(pair, np.ndarray) else pair
    if not isinstance(pair, list | tuple) or len(pair) != 2:
        raise PolriskError(
            f"{name} must be a pair (low, high), with None for no bound, not {pair!r}. "
            "A dict gives each column a pair of its own."
        )
    low, high = (
        float(bound) if isinstance(bound, Real) else sign * math.inf
        for sign, bound in zip((-1, 1), pair, strict=True)
    )
    if not low <= high or low == math.inf or high == -math.inf:
        raise PolriskError(f"{name} leave no room: nothing lies from {pair[0]} to {pair[1]}.")
    first, last = (None if isinstance(end, Real) and math.isinf(end) else end for end in pair)
    return first, last
