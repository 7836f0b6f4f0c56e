"""A Markov chain written out stage by stage, as the tables of a lattice."""

from __future__ import annotations

import numpy as np
import polars as pl

from polrisk.index.chain_stages import edge_stage
from polrisk.index.indexed import Indexed
from polrisk.index.shape import Shape
from polrisk.index.unrolled import STEPS_LEFT
from polrisk.reshape.chain_start import Start, with_roots
from polrisk.reshape.unroll_lattice import Outgoing, check_distinct, conditional_edges
from polrisk.util.arrays import Ints
from polrisk.util.limits import check_nodes


class ReachableStates:
    """The states that a chain can be in at each stage, found only until they begin to repeat."""

    def __init__(self, chain: Indexed, start: Start, horizon: int, max_nodes: int | None) -> None:
        """Refuses a lattice of more than `max_nodes` nodes or edges."""
        graph, stage = chain.graph, edge_stage(chain)
        self.graph, self.start, self.horizon = graph, start, horizon
        self._outgoing, self._stride = Outgoing(graph, stage), graph.size * (stage is not None)
        self._states: list[Ints] = []
        seen: dict[bytes, int] = {}
        sizes, states, total = [], start.rows.astype(np.intp), start.roots
        while (key := (states + len(seen) * self._stride).tobytes()) not in seen:
            if len(seen) > horizon:
                break
            edges, _ = self.leaving(states, len(seen))
            seen[key] = len(seen)
            self._states.append(states)
            sizes.append((len(states), len(edges)))
            total += len(states)
            check_nodes(total, max_nodes, f"By stage {len(seen) - 1:,}, the lattice")
            states = np.unique(graph.edge_child[edges])
        self._loop = seen.get(key, 0)
        nodes, steps = zip(*sizes, strict=True)
        check_nodes(start.roots + self._total(nodes, horizon + 1), max_nodes, "The lattice")
        check_nodes(self._total(steps, horizon), max_nodes, "Counting edges as nodes, the lattice")

    def leaving(self, states: Ints, stage: int) -> tuple[Ints, Ints]:
        """The edges out of `states`, and for each the place of its parent among them."""
        return self._outgoing.of(states + stage * self._stride)

    def at(self, stage: int) -> Ints:
        loop = self._loop
        period = len(self._states) - loop
        return self._states[stage if stage < loop else loop + (stage - loop) % period]

    def paths(self) -> float:
        """The nodes of the unrolled tree. Counting stops where they are beyond any memory."""
        graph = self.graph
        count = np.bincount(self.at(0), minlength=graph.size).astype(np.float64)
        total = float(count.sum()) + self.start.roots
        for stage in range(self.horizon):
            if total >= 1e18 or not count.any():
                break
            edges = self.leaving(self.at(stage), stage)[0] if self._stride else slice(None)
            paths = count[graph.edge_parent[edges]]
            count[:] = np.bincount(graph.edge_child[edges], paths, graph.size)
            total += float(count.sum())
        return total

    def ends_sooner(self) -> bool:
        """Whether all paths from some root end before the horizon."""
        if not len(self.at(self.horizon)):
            return True
        if self.start.roots == 1 or len(self.start.rows) == 1:
            return False
        graph, lasts = self.graph, np.ones(self.graph.size, dtype=np.bool_)
        for stage in reversed(range(self.horizon)):
            edges, _ = self.leaving(self.at(stage), stage)
            going_on = graph.edge_parent[edges][lasts[graph.edge_child[edges]]]
            lasts = np.bincount(going_on, minlength=graph.size) > 0
        rows, root = self.start.rows, self.start.root
        if root is None:  # a root that takes no step needs no horizon
            return not (lasts | graph.is_leaf)[rows].all()
        return not np.bincount(root, lasts[rows]).all()

    def _total(self, sizes: tuple[int, ...], stages: int) -> int:
        """The sum of `sizes` over the first `stages`."""
        if stages <= len(sizes):
            return sum(sizes[:stages])
        rounds, rest = divmod(stages - self._loop, len(sizes) - self._loop)
        return sum(sizes[: self._loop + rest]) + rounds * sum(sizes[self._loop :])


def lattice_tables(
    chain: Indexed, shape: Shape, reach: ReachableStates
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The edges and nodes of the lattice. Its ids count from 0, and `state` holds the chain's."""
    states = chain.nodes.frame
    ends_of_edges = [key for key in chain.edges.keys if key not in shape.by]
    transitions = conditional_edges(chain, shape).drop(ends_of_edges)
    check_distinct(["node", "stage", "state", *states.drop(shape.node).columns])
    check_distinct(["node", "parent", *transitions.columns])
    none: Ints = np.empty(0, dtype=np.intp)
    stages, taken, parents, children, first = (
        [reach.at(0)],
        [none],
        [none],
        [none],
        reach.start.roots,
    )
    while len(stages) <= reach.horizon and len(stages[-1]):
        edges, owner = reach.leaving(stages[-1], len(stages) - 1)
        taken.append(edges)
        parents.append(first + owner)
        first += len(stages[-1])
        stages.append(reach.at(len(stages)))
        children.append(first + np.searchsorted(stages[-1], chain.graph.edge_child[edges]))
    stage = np.repeat(np.arange(len(stages)), list(map(len, stages)))
    ends = pl.DataFrame({"parent": np.concatenate(parents), "node": np.concatenate(children)})
    places = pl.DataFrame({"node": reach.start.roots + np.arange(len(stage)), "stage": stage})
    steps, nodes = with_roots(
        ends.hstack(transitions[np.concatenate(taken)].get_columns()),
        places.hstack(states.rename({shape.node: "state"})[np.concatenate(stages)]),
        shape,
        reach.start,
    )
    if reach.ends_sooner():
        check_distinct([*nodes.columns, STEPS_LEFT])
        nodes = nodes.with_columns((reach.horizon - pl.col("stage")).alias(STEPS_LEFT))
    return steps, nodes
