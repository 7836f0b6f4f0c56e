"""Checks of plain arguments that several functions take."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from polrisk.errors import PolriskError, TreeError
from polrisk.util.labels import in_order


def flag(value: Any, name: str, error: type[PolriskError] = PolriskError) -> bool:
    """A switch. Only a truth value, 0, 1 or None is taken, since the text "False" is true."""
    if value is not None and (not isinstance(value, Integral | np.bool_) or value not in (0, 1)):
        raise error(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def whole_number(number: Any, name: str, least: int = 1) -> int:
    if isinstance(number, bool) or not isinstance(number, Integral) or int(number) < least:
        raise TreeError(f"{name} must be a whole number of at least {least}, not {number!r}.")
    return int(number)


def branching_by_step(branching: int | Sequence[int], steps: int) -> list[int]:
    """The most children of a node, for each step."""
    if isinstance(branching, str) or not isinstance(branching, Iterable):
        return [whole_number(branching, "branching")] * steps
    listed = in_order(branching, "branching")
    counts = [whole_number(count, "Each entry of branching") for count in listed]
    # Some tools count the root as a first branching of 1.
    if len(counts) == steps + 1 and counts[0] == 1:
        return counts[1:]
    if len(counts) != steps:
        raise TreeError(
            f"branching has {len(counts)} entries, but the tree has {steps} steps from its root. "
            "Give one entry for each step (1 for no branching), or one number for all."
        )
    return counts


def seeded(seed: int) -> np.random.Generator:
    return np.random.default_rng(whole_number(seed, "seed", 0))
