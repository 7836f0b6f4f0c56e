"""From the flags to a lattice or a Markov chain."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import click

from polrisk.cli.options import FILE_KEYWORDS, Flags, file_options, given, option, section, switch
from polrisk.cli.read_tree import JOIN_KEYWORDS, _renames, shape_keywords
from polrisk.util import progress

if TYPE_CHECKING:
    import polars as pl

    from polrisk.chain import MarkovChain
    from polrisk.lattice import Lattice

OF_CHAINS = ("horizon", "start", "stage", "then", "edge_values")

markov_input = section(
    "A lattice or a Markov chain",
    switch("--lattice", "TREE lists a lattice's edges."),
    switch("--chain", "TREE is a Markov chain's matrix, or lists its edges."),
    option("--nodes", "FILE", "The nodes or states. --nodes-sheet and so on read it."),
    option("--horizon", "N", "A chain's steps.  [default: infinite]", type=int),
    option("--start", "STATE", "Unroll it from here, or from STATE=PROB. Repeats.", multiple=True),
    option("--then", "FILE", "The matrix of the next stage. Repeats.", multiple=True),
    option("--stage", "COLUMN", "The stage of each edge, if they change with it."),
    option("--edge-values", "NAME=FILE", "A matrix of flows. Repeats.", multiple=True),
    *file_options("--nodes-", hidden=True),
)


def is_markov(flags: Flags) -> bool:
    """Whether the flags ask for a lattice or a chain. Refuses those that do not go together."""
    if "chain" not in flags:
        return False

    def refuse(names: Sequence[str], reason: str) -> None:
        if used := given(flags, [name for name in names if name in flags]):
            raise click.UsageError(f"--{next(iter(used)).replace('_', '-')} {reason}.")

    if flags["lattice"] and flags["chain"]:
        raise click.UsageError("Give --lattice or --chain, not both.")
    if not flags["chain"]:
        refuse(OF_CHAINS, "needs --chain")
    if flags["nodes"] is None:
        refuse([f"nodes_{keyword}" for keyword in FILE_KEYWORDS], "needs --nodes FILE")
    if not flags["lattice"] and not flags["chain"]:
        refuse(["nodes", "per"], "needs --lattice or --chain")
        return False
    refuse(["values", *(f"values_{key}" for key in JOIN_KEYWORDS)], "is for trees. Use --nodes")
    refuse(["memory", "temp_dir"], "is for trees")
    if flags["horizon"] is None:
        refuse(["start"], "needs --horizon")
    if flags["chain"] and not flags["start"] and flags.get("engine") == "polars":
        raise click.UsageError("--engine polars does not work with --chain.")
    return True


def read(flags: Flags, wanted: Sequence[str]) -> Lattice | MarkovChain:
    """The model, as a lattice if it has a --start. The columns `wanted` match in any case."""
    from polrisk.chain import MarkovChain
    from polrisk.lattice import Lattice

    progress.report("Reading")
    tables = _Tables(flags, wanted)
    keywords, edges = shape_keywords(flags), tables.read(flags["tree"])
    nodes = None if flags["nodes"] is None else tables.read(flags["nodes"], "nodes_")
    if flags["lattice"]:
        lattice = Lattice(edges, nodes, **keywords)
        return lattice.rename(tables.renames) if tables.renames else lattice
    stages: list[Any] = [edges, *map(tables.read, flags["then"])]
    if flags["header"] == 0:
        # Its states are then numbered, and not called after columns that have no names.
        stages = [table.to_numpy() if table.width == table.height else table for table in stages]
    chain = MarkovChain(
        stages if flags["then"] else stages[0], nodes, stage=flags["stage"], **keywords
    )
    chain = chain.rename(tables.renames) if tables.renames else chain
    for text in flags["edge_values"]:
        name, sign, path = text.partition("=")
        if not (name and sign and path):
            raise click.UsageError(f"--edge-values takes NAME=FILE, not {text!r}.")
        chain = chain.with_edge_columns(**{name: tables.read(path)})
    if not flags["start"]:
        return chain
    start = _start(flags["start"], chain.states[chain._shape.node].to_list())
    return chain.to_lattice(flags["horizon"], start=start, max_nodes=flags["max_nodes"])


class _Tables:
    def __init__(self, flags: Flags, wanted: Sequence[str]) -> None:
        self._flags, self.renames = flags, _renames(flags["rename"])
        self._others = [*self.renames, *(n for n in wanted if n not in self.renames.values())]
        self._others += given(flags, ["stage"]).values()

    def read(self, path: str, prefix: str = "") -> pl.DataFrame:
        from polrisk.index.shape import Shape
        from polrisk.tables.options import Options
        from polrisk.tables.parquet_ipc import reporting_damage
        from polrisk.tables.read import load

        shape = Shape.of(**shape_keywords(self._flags))
        options = Options(
            ids=(*shape.keys, shape.parent),
            numbers=() if shape.prob is None else (shape.prob,),
            others=tuple(self._others),
            link=(shape.node, shape.parent),
            **given(self._flags, FILE_KEYWORDS, prefix),
        )
        with reporting_damage(f"{path} is damaged"):
            return load(path, options)[0].lazy().collect()


def _start(texts: Sequence[str], ids: list[Any]) -> list[Any] | dict[Any, float]:
    """States, or their probabilities. An id may itself hold an equals sign."""
    state = {str(one): one for one in ids}
    if all(text in state or "=" not in text for text in texts):
        return [state.get(text, text) for text in texts]
    try:
        pairs = [text.rpartition("=") for text in texts]
        law = {state.get(name, name): float(prob) for name, sign, prob in pairs if sign}
    except ValueError:
        law = {}
    if len(law) < len(texts):
        raise click.UsageError("--start takes STATE, or STATE=PROB once for each first state.")
    return law
