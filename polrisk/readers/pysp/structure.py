"""The tree in PySP's ScenarioStructure.dat."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path

from polrisk.readers.pysp.dat import Command, Token, read_commands, split_index
from polrisk.readers.pysp.dat_params import Params
from polrisk.readers.solver_text import Spot

SETS = ("Stages", "Nodes", "Children", "Scenarios")
PARAMS = {
    "NodeStage": 1,
    "ConditionalProbability": 1,
    "ScenarioLeafNode": 1,
    "ScenarioBasedData": 0,
}
# These concern the optimisation model or its solver, and not the tree.
UNUSED = re.compile(
    "(Stage|Node)((Derived)?Variables|Cost(Variable)?)|Bundling|Bundles|BundleScenarios"
)
TRUTH = {"true": True, "1": True, "false": False, "0": False}


@dataclass(frozen=True)
class Structure:
    stages: list[str]
    parent: dict[str, str | None]
    """By node, in the file's order, as are `stage` and `prob`."""
    stage: dict[str, int]
    prob: dict[str, float]
    leaf: dict[str, str]
    """By scenario."""
    is_scenario_based: bool
    probabilities: Spot


def read_structure(path: Path, encoding: str | None) -> Structure:
    file = _File(path, encoding)
    stages, nodes = file.members("Stages"), file.members("Nodes")
    number = {name: place for place, name in enumerate(stages)}
    named = file.mapping("NodeStage", nodes, "Nodes")
    stage = {node: number[file.known(named[node], stages, "Stages")] for node in nodes}
    parent = _parents(file, nodes, stage)
    given = file.mapping("ConditionalProbability", nodes, "Nodes")
    prob = {node: file.at(given[node]).probability(given[node].text) for node in nodes}
    leaves = _leaves(file, nodes, parent)
    switch = file.params.values.get(("ScenarioBasedData", ()))
    if switch and switch.text.lower() not in TRUTH:
        raise file.at(switch).error(f"ScenarioBasedData is True or False, not {switch.text!r}.")
    is_scenario_based = switch is None or TRUTH[switch.text.lower()]
    spot = file.at(next(iter(given.values())))
    return Structure(list(stages), parent, stage, prob, leaves, is_scenario_based, spot)


class _File:
    def __init__(self, path: Path, encoding: str | None) -> None:
        commands, self.end = read_commands(path, encoding)
        self.sets: dict[str, list[Token]] = {}
        self.children: list[tuple[Token, list[Token]]] = []
        self.params = Params(PARAMS)
        for command in commands:
            name, index = split_index(command.tokens[0].text)
            if command.keyword == "param" and name in (*PARAMS, ":"):
                self.params.read(command)
            elif command.keyword == "set" and name in SETS:
                self._read_set(command, name, index or [])
            elif not UNUSED.fullmatch(name):
                raise command.spot.error(f"'{command.keyword} {name[:40]}' is not part of PySP.")

    def _read_set(self, command: Command, name: str, index: list[str]) -> None:
        first, *rest = command.tokens
        if not rest or not rest[0].is_mark(":=") or len(index) != (name == "Children"):
            form = "Children[node]" if name == "Children" else name
            raise command.spot.error(f"this must read 'set {form} := ... ;'.")
        seen = set()
        for token in rest[1:]:
            if token.kind not in ("word", "quoted") or token.text in seen:
                raise self.at(token).error(f"{token.text[:40]!r} is repeated or out of place.")
            seen.add(token.text)
        if index:
            self.children.append((first._replace(text=index[0]), rest[1:]))
        elif self.sets.setdefault(name, rest[1:]) != rest[1:]:
            raise command.spot.error(f"the set {name} is given twice.")

    def at(self, token: Token) -> Spot:
        return Spot(self.end.path, token.line)

    def members(self, name: str) -> dict[str, Token]:
        if not self.sets.get(name):
            raise self.end.error(f"the file ends without the set {name}. Is it cut short?")
        return {token.text: token for token in self.sets[name]}

    def known(self, token: Token, members: dict[str, Token], owner: str) -> str:
        if token.text not in members:
            raise self.at(token).error(f"{token.text[:40]!r} is not in the set {owner}.")
        return token.text

    def mapping(self, name: str, members: dict[str, Token], owner: str) -> dict[str, Token]:
        """A parameter's value for every member of a set."""
        given = {
            self.known(value._replace(text=",".join(index)), members, owner): value
            for (param, index), value in self.params.values.items()
            if param == name and index
        }
        default = self.params.defaults.get(name)
        if not given and default is None:
            raise self.end.error(f"the file ends without param {name}. Is it cut short?")
        for member, token in members.items():
            if member not in given:
                if default is None:
                    raise self.at(token).error(f"{member!r} has no {name}.")
                given[member] = default
        return given


def _parents(file: _File, nodes: dict[str, Token], stage: dict[str, int]) -> dict[str, str | None]:
    parent: dict[str, str | None] = dict.fromkeys(nodes)
    for owner, children in file.children:
        above = file.known(owner, nodes, "Nodes")
        for token in children:
            child = file.known(token, nodes, "Nodes")
            if parent[child] is not None:
                raise file.at(token).error(f"{child!r} is already a child of {parent[child]!r}.")
            if stage[child] != stage[above] + 1:
                raise file.at(token).error(f"{child!r} is not in the stage after {above!r}.")
            parent[child] = above
    roots = sorted((node for node in nodes if parent[node] is None), key=stage.__getitem__)
    if len(roots) > 1 or stage[roots[0]]:
        raise file.at(nodes[roots[-1]]).error(
            f"{roots[-1]!r} is in no set Children. Only the root, in the first stage, may be so."
        )
    return parent


def _leaves(file: _File, nodes: dict[str, Token], parent: dict[str, str | None]) -> dict[str, str]:
    """The leaf of each scenario. A tree alone needs no scenarios."""
    if "Scenarios" not in file.sets:
        return {}
    free, leaves = nodes.keys() - parent.values(), {}
    given = file.mapping("ScenarioLeafNode", file.members("Scenarios"), "Scenarios")
    for scenario, token in given.items():
        leaves[scenario] = file.known(token, nodes, "Nodes")
        if token.text not in free:
            raise file.at(token).error(f"{token.text!r} is no leaf, or has two scenarios.")
        free.remove(token.text)
    if free:
        raise file.at(nodes[min(free)]).error(f"the leaf {min(free)!r} has no scenario.")
    return leaves
