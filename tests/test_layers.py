"""Imports run one way, and importing the package loads nothing heavy.

Every import counts, whether it stands at the top, in a function or under TYPE_CHECKING.
"""

import ast
import subprocess
import sys
from pathlib import Path

import numpy as np
from scipy.sparse.csgraph import connected_components

import polrisk

LAYERS = [
    {"errors"},
    {"util"},
    {"numerics"},
    {"measures"},
    {"tables"},
    {"index"},
    {"engine"},
    {"analysis", "reshape"},
    {"regression"},
    {"decisions"},
    {"methods"},
    {"tree", "lattice", "chain", "process", "program", "expr"},
    {"readers", "build", "example"},
    {"paths"},
    {"scale"},
    {"runner", "spark"},
    {"plot"},
    {"report"},
    {"cli", "__main__"},
]
LEVEL = {name: level for level, names in enumerate(LAYERS) for name in names}
PACKAGE = Path(polrisk.__file__).parent

# `tree.plot` and `tree.report` hand over to an extra, when they are called.
ALLOWED = {("methods.display", "plot"), ("methods.display", "report")}
ALLOWED |= {("paths", "plot"), ("paths", "report")}


def module_name(path):
    return ".".join(path.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__")


# The package's own __init__ only lists the public names.
MODULES = {module_name(p): p for p in PACKAGE.rglob("*.py") if p != PACKAGE / "__init__.py"}


def imports_of(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.removeprefix("polrisk.") for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module.startswith("polrisk"):
            for alias in node.names:
                inner = f"{node.module}.{alias.name}".removeprefix("polrisk.")
                yield inner if inner in MODULES else inner.rpartition(".")[0]


IMPORTS = {name: set(imports_of(path)) & set(MODULES) for name, path in MODULES.items()}


def layer(module):
    return module.partition(".")[0]


def test_imports_run_one_way():
    upwards = {
        (name, layer(other))
        for name, others in IMPORTS.items()
        for other in others
        if LEVEL[layer(other)] > LEVEL[layer(name)]
    }
    assert upwards == ALLOWED


def test_the_base_classes_import_no_measure():
    base = {name for name in MODULES if name.startswith("measures.base")}
    imported = set().union(*(IMPORTS[name] for name in base))
    assert {name for name in imported if layer(name) == "measures"} <= base


def test_no_circle_of_imports_has_more_than_three_files():
    names = np.array(list(MODULES))
    links = np.array([[other in IMPORTS[name] for other in names] for name in names])
    count, circle = connected_components(links, connection="strong")
    circles = [names[circle == number].tolist() for number in range(count)]
    assert [files for files in circles if len(files) > 3] == []


def test_the_main_job_imports_nothing_heavy():
    script = """
import sys
import polrisk as pr
assert "polars" not in sys.modules
tree = pr.Tree({"node": ["a", "b"], "parent": [None, "a"], "x": [0, 1]}, prob=None)
tree.risk("x", {"a": pr.AVaR(tail=0.1), "e": pr.Entropic(aversion=1)}).collect()
solvers = {f"polrisk.numerics.{name}" for name in ["polytope", "simplex", "level_method"]}
print(*{"scipy", "pyarrow", "pandas", "altair", "click", *solvers} & set(sys.modules))
"""
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert done.stdout.split() == []
