"""Pickles of format version 1 name the module that each class was in. Some of those are gone."""

import importlib
import sys
from functools import partial
from types import ModuleType
from typing import Any

MOVED = {
    **dict.fromkeys(["aggregator", "balls", "bounds", "composed", "generator"], "polrisk"),
    **dict.fromkeys(["mixture", "priors", "quantiles", "semideviation"], "polrisk"),
    **dict.fromkeys(["switch", "trade_off", "utility"], "polrisk"),
    "measure": "polrisk.measures.base.measure",
    "parameters": "polrisk.measures.base.parameters",
    "numerics.loss_function": "polrisk.numerics.loss_function",
}
"""For each former module of `polrisk.measures`, where its classes are now."""


def register_old_modules() -> None:
    """Python imports a module's package first, and then finds the module here."""
    sys.modules["polrisk.measures.numerics"] = ModuleType("polrisk.measures.numerics")
    for old, new in MOVED.items():
        module = ModuleType(f"polrisk.measures.{old}")
        vars(module)["__getattr__"] = partial(_look_up, new)
        sys.modules[module.__name__] = module


def _look_up(module: str, name: str) -> Any:
    if name.startswith("__"):
        raise AttributeError(name)
    return getattr(importlib.import_module(module), name)
