"""The public interface, found by inspection: its names, signatures and result columns."""

import dataclasses
import inspect
import tempfile
from pathlib import Path

import numpy as np
import polars as pl

import polrisk as pr
import polrisk.spark

A = pr.AVaR(tail=0.5)
SEVERAL = {"a": A, "b": pr.Expectation()}
PATH_DEPENDENT = ("decompose", "doob", "drawdown", "paste", "stability")

ON_TREES_AND_LATTICES = [
    "structure()",
    "describe()",
    "risk('x', A)",
    "risk('x', SEVERAL)",
    "risk(['x', 'y'], A)",
    "risk(['x', 'y'], SEVERAL)",
    "expectation('x')",
    "expectation(['x', 'y'])",
    "margin('x', A)",
    "margin('x', pr.CostOfCapital(A, rate=0.1))",
    "dual('x', A)",
    "dual('x', pr.WorstStopping(A))",
    "penalty(A, None)",
    "contributions(['x', 'y'], A)",
    "optimize(['x', 'y'], A, bounds=(0, 1))",
    "hedge('y', 'x', A, bounds=(0, 1))",
    "preference('x', A)",
    "consistency('x', A)",
    "acceptable('x', A)",
    "decompose('x', A)",
    "doob('x', A)",
    "drawdown('x')",
    "sensitivity(A)",
    "asymptotics('x', A)",
    "paste('prob', 'prob', at=['up'])",
    "stability(['prob'])",
]
CALLS = [
    *(f"tree.{call}" for call in ON_TREES_AND_LATTICES),
    "tree.paths()",
    "tree.reduce('x', branching=1)[0].frame",
    *(f"lattice.{call}" for call in ON_TREES_AND_LATTICES if not call.startswith(PATH_DEPENDENT)),
    "lattice.dual('x', A, per='node')",
    "lattice.to_tree().frame",
    "chain.risk('x', A, horizon=1)",
    "chain.risk('x', A, flows=True, discount=0.5)",
    "chain.risk('x', SEVERAL, flows=True, discount=0.5)",
    "chain.expectation('x', horizon=1)",
    "chain.expectation('x', flows=True, discount=0.5)",
    "chain.dual('x', A, horizon=1)",
    "chain.dual('x', A, flows=True, discount=0.5)",
    "chain.dual('x', A, flows=True, discount=0.5, per='node')",
    "chain.contributions(['x', 'y'], A, horizon=1)",
    "chain.contributions(['x', 'y'], A, flows=True, discount=0.5)",
    "chain.to_lattice(1).nodes",
    "chain.to_lattice(1).edges",
    "chain.to_tree(1).frame",
    "paths.risk('x', SEVERAL)",
    "paths.risk(['x', 'y'], A)",
    "paths.expectation('x')",
    "paths.estimate('x', A)",
    "paths.margin('x', pr.CostOfCapital(A, rate=0.1))",
    "paths.contributions(['x', 'y'], A)",
    "paths.drawdown('x')",
    "paths.describe()",
    "paths.to_lattice(2).nodes",
    "paths.to_lattice(2).edges",
    "pr.Paths([[0, 1], [0, 2]], weight=[1, 2]).frame",
    "tree.storage('x', A, capacity=1, inject=1, withdraw=1, unit=1)",
    "lattice.storage('x', A, capacity=1, inject=1, withdraw=1, unit=1)",
    "pr.DecisionProcess([[[1.0]]]).solve([[1]], A, horizon=1)",
    "pr.DecisionProcess([[[1.0]]]).solve([[1]], A, discount=0.5)",
    "pr.DecisionProcess([[[1.0]]]).transitions",
    "pr.MarkovChain([[1.0]]).states",
    "pr.MarkovChain([[1.0]]).transitions",
    "tree.frame.select(pr.ExpectedShortfall(tail=0.5).rolling('y', 3))",
    "tree.frame.select(pr.risk('x', A), pr.expectation('x'), A.agg('y'))",
    "pr.calibrate(pr.Tree(tree.frame.with_columns(by=1), by='by'), 'x', pr.AVaR, 0)",
    "pr.check_axioms(A, trials=10)",
    "pr.example_tree().frame",
    "pr.example_prices()",
    "pr.from_paths(np.array([[1.0], [2.0]])).frame",
    "pr.from_stages([[1, 2]]).frame",
    "pr.from_stages([[1, 2]], lattice=True).nodes",
    "pr.from_stages([[1, 2]], lattice=True).edges",
    "pr.from_history(pr.example_prices(), steps=1).frame",
    "pr.from_history(pr.example_prices(), steps=1, lattice=True).nodes",
    "pr.from_history(pr.example_prices(), steps=1, seasons='month').frame",
    "pr.fit_history(pr.example_prices())",
    "pr.fit_history(pr.example_prices(), half_life=12)",
    "pr.binomial_lattice(1, up=2).nodes",
    "pr.binomial_lattice(1, up=2).edges",
    "pr.read_pysp(folder / 'ScenarioStructure.dat').frame",
    "pr.read_smps(folder / 'toy.sto').frame",
    "pr.solve_smps(folder / 'toy.sto', A).frame.drop('A', 'B')",
    "(lambda plan: plan.minimize(plan.variable('z', low=0), A))(pr.Program(tree)).frame.drop('z')",
]
FILES = {
    "ScenarioStructure.dat": """
set Stages := First Second ;
set Nodes := now up ;
param NodeStage := now First up Second ;
set Children[now] := up ;
param ConditionalProbability := now 1 up 1 ;
set Scenarios := only ;
param ScenarioLeafNode := only up ;
""",
    "toy.cor": "NAME TOY\nROWS\n N COST\n G CAP\n G NEED\nCOLUMNS\n A CAP 1\n B NEED 1\nENDATA",
    "toy.tim": "TIME TOY\nPERIODS\n A CAP NOW\n B NEED LATER\nENDATA",
    "toy.sto": "STOCH TOY\nSCENARIOS DISCRETE\n SC ONLY ROOT 1 LATER\n RHS NEED 2\nENDATA",
}


def examples():
    """A tree, a lattice, a chain and paths with the values `x` and `y`."""
    nodes = pl.DataFrame({"node": ["now", "up", "down"], "x": [0.0, 4, -2], "y": [0.0, 1, 2]})
    frame = nodes.with_columns(parent=pl.Series([None, "now", "now"]), prob=0.5)
    edges = frame.drop_nulls().select("parent", "node", "prob")
    runs = nodes.drop("node")[[0, 1, 0, 2] * 2000]
    runs = runs.with_columns(path=np.arange(8000) // 2, stage=np.arange(8000) % 2)
    return {
        "tree": pr.Tree(frame),
        "lattice": pr.Lattice(edges, nodes),
        "chain": pr.MarkovChain(edges, nodes),
        "paths": pr.Paths(runs, state="x"),
    }


def result_schemas():
    """The columns that each of `CALLS` gives, once it has run."""
    with tempfile.TemporaryDirectory() as folder:
        for name, text in FILES.items():
            Path(folder, name).write_text(text, "utf-8")
        names = {"pr": pr, "np": np, "A": A, "SEVERAL": SEVERAL, "folder": Path(folder)}
        names |= examples()
        return {call: eval(call, names).lazy().collect().schema for call in CALLS}


def public_bases(cls):
    exported = [getattr(pr, name) for name in pr.__all__]
    return [base for base in cls.__mro__[1:] if base in exported or base.__module__ == "builtins"]


def members(cls):
    """A class's public methods and properties, less its arguments and a public base's members."""
    fields = (
        [field.name for field in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    )
    inherited = {name for base in public_bases(cls) for name in dir(base)}
    names = (name for name in dir(cls) if name not in {*fields, *inherited} and name[0] != "_")
    return {name: inspect.getattr_static(cls, name) for name in names}


def public_objects():
    """Every function, class, method and property, by its dotted name."""
    found = {name: getattr(pr, name) for name in pr.__all__}
    classes = {name: cls for name, cls in found.items() if inspect.isclass(cls)}
    classes |= {f"{type(one).__name__}.plot": type(one.plot) for one in examples().values()}
    for owner, cls in classes.items():
        found |= {f"{owner}.{name}": member for name, member in members(cls).items()}
    return dict(sorted((found | {"spark.risk": polrisk.spark.risk}).items()))


def arguments(thing):
    """The parameters after `self`, or None for a property or an exception."""
    if not callable(thing) or (inspect.isclass(thing) and issubclass(thing, BaseException)):
        return None
    return [one for one in inspect.signature(thing).parameters.values() if one.name != "self"]


def spell(default):
    """A default as in source code."""
    return "MISSING" if default is dataclasses.MISSING else repr(default).replace("'", '"')


def signature(thing):
    """The arguments as they are written in a definition, without annotations."""
    parameters = arguments(thing)
    if parameters is None:
        return ""
    bare = inspect.Signature([one.replace(annotation=one.empty) for one in parameters])
    return str(bare).replace(repr(dataclasses.MISSING), "MISSING").replace("'", '"')
