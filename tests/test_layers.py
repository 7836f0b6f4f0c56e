"""Imports run one way, and importing the package loads nothing heavy."""

import ast
import subprocess
import sys
from pathlib import Path

import polrisk

LAYERS = [
    {"errors", "util"},
    {"numerics", "measures"},
    {"tables"},
    {"index"},
    {"engine"},
    {"analysis", "reshape", "methods"},
    {"tree", "lattice", "chain", "expr"},
    {"build", "readers", "plot", "report", "scale", "runner", "example", "spark"},
    {"cli", "__main__", "__init__"},
]
LEVEL = {name: level for level, names in enumerate(LAYERS) for name in names}
PACKAGE = Path(polrisk.__file__).parent

# `tree.plot` and `tree.report` hand over to an extra, when they are called.
ALLOWED = {("methods/display.py", name) for name in ("plot", "report", "chain")}


def imported_layers(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("polrisk"):
            inner = node.module.split(".")[1:2] or [alias.name for alias in node.names]
            yield from (name for name in inner if name in LEVEL)


def test_imports_run_one_way():
    upwards = {
        (path.relative_to(PACKAGE).as_posix(), layer)
        for path in PACKAGE.rglob("*.py")
        for layer in imported_layers(path)
        if LEVEL[layer] > LEVEL[path.relative_to(PACKAGE).parts[0].removesuffix(".py")]
    }
    assert upwards - ALLOWED == set()


def test_the_main_job_imports_nothing_heavy():
    script = """
import sys
import polrisk as pr
assert "polars" not in sys.modules
tree = pr.Tree({"node": ["a", "b"], "parent": [None, "a"], "x": [0, 1]}, prob=None)
tree.risk("x", {"a": pr.AVaR(tail=0.1), "e": pr.Entropic(aversion=1)}).collect()
print(*{"scipy", "pyarrow", "pandas", "altair", "click"} & set(sys.modules))
"""
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert done.stdout.split() == []
