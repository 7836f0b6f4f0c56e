"""Telling PySP's and SMPS's files by their names."""

from __future__ import annotations

import os

from polrisk.tables.locate import PathLike, extension, local_path

PYSP_STRUCTURE = "ScenarioStructure.dat"

SMPS_EXTENSIONS = {
    "stoch": (".sto", ".stoch", ".stoc"),
    "time": (".tim", ".time"),
    "core": (".cor", ".core", ".mps"),
}


def solver_format(path: PathLike, given: str | None = None) -> str | None:
    """ "pysp" or "smps", if `path` is one of their files or a folder that holds them."""
    if given is not None:
        return str(given).lower() if str(given).lower() in ("pysp", "smps") else None
    named = local_path(path)
    if not os.path.isdir(named):
        is_smps = any(extension(named) in known for known in SMPS_EXTENSIONS.values())
        is_pysp = named.name.lower().startswith("scenariostructure") and extension(named) == ".dat"
        return "smps" if is_smps else "pysp" if is_pysp else None
    inside = list(named.glob("*"))
    if any(file.name.lower() == PYSP_STRUCTURE.lower() for file in inside):
        return "pysp"
    return "smps" if any(extension(file) in SMPS_EXTENSIONS["stoch"] for file in inside) else None
