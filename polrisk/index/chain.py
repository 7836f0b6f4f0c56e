"""A Markov chain is indexed as one stage of steps, from its states to the same states."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from polrisk.errors import EXAMPLES, MeasureError
from polrisk.index.edges import link
from polrisk.index.graph import Graph
from polrisk.index.indexed import Indexed
from polrisk.index.lattice import judge_edges
from polrisk.index.lattice_blocks import Steps
from polrisk.index.shape import Shape
from polrisk.index.table import Table
from polrisk.index.tree_blocks import Layout
from polrisk.measures.base.parameters import Place, Varying
from polrisk.util.arrays import Bools, Column, Floats, Ints
from polrisk.util.limits import check_nodes


class NoStages(MeasureError):
    """A measure asked for the stage, of a chain that was given no horizon."""

    def __init__(self, *_: object) -> None:
        super().__init__(
            "Something here varies by stage, which an infinite horizon does not allow. Give a "
            "horizon, or give the parameter as a number or as a column of the states."
        )


@dataclass(frozen=True, eq=False)
class IndexedChain(Indexed):
    """Every state is a root, as the chain may start anywhere. One without steps is a leaf."""

    edge_stage: Ints | None = None
    """Where the transitions change with the stage, the stage that each edge leaves."""

    @property
    def depth(self) -> Ints:
        raise NoStages

    @property
    def horizon(self) -> Ints:
        raise NoStages

    @property
    def steps(self) -> int:
        raise NoStages


def index_chain(edges: Table, states: Table, shape: Shape) -> Indexed:
    """Index a chain, or raise an error that lists the rules it breaks."""
    links, size = link(edges, states, shape), states.height
    steps = Steps(size, *links)
    stage = steps.blocks(np.arange(len(steps.families.parent)))
    plain = steps.conditional
    graph = Graph(size, edges.height, np.arange(size), [stage], is_tree=False, all_live=plain)
    judge_edges(Layout(graph, size, plain), links, edges, states, shape)
    return IndexedChain(states, edges, graph, shape.normalize)


@dataclass(frozen=True, eq=False)
class StagedChain:
    """The `Source` of a chain with a horizon: its states and edges, once for each stage."""

    chain: Indexed
    steps: int

    @property
    def depth(self) -> Ints:
        return np.repeat(np.arange(self.steps + 1), self.chain.graph.size)

    @property
    def horizon(self) -> Ints:
        return np.full((self.steps + 1) * self.chain.graph.size, self.steps)

    @property
    def edge_parent(self) -> Ints:
        graph = self.chain.graph
        return (np.arange(self._copies("edge"))[:, None] * graph.size + graph.edge_parent).ravel()

    def column(self, column: Column) -> pl.Series:
        states = np.arange(self.chain.graph.size)
        return self.chain.column(column).gather(np.tile(states, self.steps + 1))

    def numbers(self, column: Column, place: Place = "parent") -> Floats:
        return np.tile(self.chain.numbers(column, place), self._copies(place))

    def needed(self, place: Place, where: Bools | None) -> Bools:
        needed = np.zeros((self._copies(place), self._width(place)), dtype=np.bool_)
        stepping = needed[1:] if place == "child" else needed[:-1]
        if where is None:
            stepping[:] = self.chain.needed(place, None)
        else:
            applies = where.reshape(self.steps + 1, -1)[:-1]
            for stage in np.flatnonzero(applies.any(axis=1)):
                stepping[stage] = self.chain.needed(place, applies[stage, :])
        return needed.ravel()

    def labels(self, rows: Ints, place: Place = "parent") -> list[str]:
        stages, entries = np.divmod(rows[:EXAMPLES], self._width(place))
        names = self.chain.labels(entries, place)
        return [f"{name} at stage {stage}" for name, stage in zip(names, stages, strict=True)]

    def at_stage(self, stage: int, varying: Varying) -> Varying:
        """What the steps of one stage read of a parameter."""
        width = self._width(varying.place)
        first = (stage + (varying.place == "child")) * width
        return replace(varying, values=varying.values[first : first + width])

    def _width(self, place: Place) -> int:
        graph = self.chain.graph
        return graph.size if place in ("parent", "child") else graph.edge_count

    def _copies(self, place: Place) -> int:
        if place not in ("parent", "child"):
            what = "Counting edges as nodes, a measure that varies by stage and reads the edges"
            check_nodes(self._width(place) * self.steps, None, what)
        return self.steps + 1
