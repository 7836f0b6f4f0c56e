"""Random decision processes, and plain ways to solve them that share no code with the package."""

import itertools
from collections import defaultdict

import numpy as np
import polars as pl


def random_tables(seed, size=5, ending=0.0, zeros=True):
    """Shuffled transitions and states, with the columns of `random_frame`.

    States allow one to three actions, but for the last, which is terminal. Every action leads
    there with at least the probability `ending`.
    """
    rng, rows = np.random.default_rng(seed), []
    for state in range(size - 1):
        for action in rng.choice(["a", "b", "c"], rng.integers(1, 4), replace=False).tolist():
            children = rng.choice(size, rng.integers(1, 4), replace=False).tolist()
            weights = rng.random((3, len(children))) + 0.05
            if zeros and len(children) > 1 and rng.random() < 0.3:
                weights[:, 0] = 0
            weights *= (1 - ending) / weights.sum(axis=1, keepdims=True)
            outcomes = [*zip(children, weights.T, strict=True)]
            for child, probs in outcomes + [(size - 1, [ending] * 3)] * bool(ending):
                rows.append((f"s{state}", action, f"s{child}", *probs, rng.normal(0, 3)))
    names = ["parent", "action", "node", "prob", "model", "model2", "x"]
    states = {
        "node": [f"s{state}" for state in range(size)],
        "y": rng.normal(0, 3, size),
        "level": rng.uniform(0.05, 0.95, size),
        "regime": rng.choice(["calm", "wild"], size).tolist(),
        "spot": rng.normal(0, 1, size),
    }
    edges = pl.DataFrame(rows, names, orient="row")
    return edges[rng.permutation(len(rows))], pl.DataFrame(states)[rng.permutation(size)]


class Plain:
    """`step(losses, probs, at)` is as for `reference.recursion`. `x` is a payoff."""

    def __init__(self, edges, states, step, discount=1.0, final=None):
        self.states = {row["node"]: row for row in states.iter_rows(named=True)}
        self.final = {node: -row[final] if final else 0.0 for node, row in self.states.items()}
        self.step, self.discount = step, discount
        self.outcomes = defaultdict(lambda: defaultdict(list))
        for row in edges.filter(pl.col("prob") > 0).iter_rows(named=True):
            self.outcomes[row["parent"]][row["action"]].append(self.states[row["node"]] | row)

    def risk(self, state, action, later, depth=0):
        rows = self.outcomes[state][action]
        at = self.states[state] | {"depth": depth, "children": rows}
        beta = self.discount(at) if callable(self.discount) else self.discount
        losses = np.array([beta * later[row["node"]] - row["x"] for row in rows])
        return float(self.step(losses, np.array([row["prob"] for row in rows]), at))

    def sweep(self, later, policy=None, depth=0):
        """One stage earlier, under a policy or else the best actions."""
        return self.final | {
            state: min(
                self.risk(state, action, later, depth)
                for action in ([policy[state]] if policy else actions)
            )
            for state, actions in self.outcomes.items()
        }

    def by_stage(self, horizon, policies=None):
        risks = [self.final]
        for depth in reversed(range(horizon)):
            risks.insert(0, self.sweep(risks[0], policies and policies[depth], depth))
        return risks

    def limit(self, policy=None, steps=2000):
        """Of longer and longer horizons."""
        later = self.final | dict.fromkeys(self.outcomes, 0.0)
        for _ in range(steps):
            later, before = self.sweep(later, policy), later
            if max(abs(later[state] - before[state]) for state in later) < 1e-14:
                break
        return later

    def policies(self):
        choices = itertools.product(*self.outcomes.values())
        return [dict(zip(self.outcomes, actions, strict=True)) for actions in choices]
