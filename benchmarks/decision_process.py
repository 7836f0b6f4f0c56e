"""`DecisionProcess` against QuantEcon's `DiscreteDP` at its fastest, on 10,000 states × 10 actions.

The targets are for solving a model that has been built: at most twice QuantEcon's time under
`Expectation()`, and under `AVaR` at most 5 times our own. Building is timed beside it. QuantEcon
is asked for an error of 1e-8, which is looser than our bound. Pass a number of states to change it.
"""

import sys

import numpy as np
from quantecon.markov import DiscreteDP, backward_induction
from scipy import sparse

import polrisk as pr
from benchmarks.timing import best_times, print_table

ACTIONS, OUTCOMES, EPSILON = 10, 10, 1e-8
MEAN, AVAR = pr.Expectation(), pr.AVaR(tail=0.25)


def scattered(states, rng):
    """Each action leads to a few states anywhere, so the process mixes fast."""
    child = rng.integers(states, size=(states * ACTIONS, OUTCOMES))
    prob = rng.dirichlet(np.ones(OUTCOMES), len(child))
    return matrix_of(child, prob, states), rng.normal(size=(states, ACTIONS))


def inventory(states, rng):
    """Stock moves by an order less the demand, so the process mixes slowly."""
    stock, order = np.divmod(np.arange(states * ACTIONS), ACTIONS)
    left = (stock + order)[:, None] - np.arange(OUTCOMES)
    prob = np.broadcast_to(rng.dirichlet(np.full(OUTCOMES, 5)), left.shape)
    margin = 3 + 2 * np.sin(stock / 20)
    reward = margin * np.sqrt(order) - order - stock / states
    return matrix_of(left.clip(0, states - 1), prob, states), reward.reshape(states, ACTIONS)


def matrix_of(child, prob, states):
    rows = np.repeat(np.arange(len(child)), OUTCOMES)
    return sparse.csr_matrix((prob.ravel(), (rows, child.ravel())), shape=(len(child), states))


def compare(model, states, discount, horizon=None):
    matrix, reward = model(states, np.random.default_rng(0))
    state, action = np.divmod(np.arange(states * ACTIONS), ACTIONS)

    def build_theirs():
        return DiscreteDP(reward.ravel(), matrix, discount, state, action)

    process, theirs = pr.DecisionProcess(matrix), build_theirs()

    def ours(measure):
        return process.solve(reward, measure, discount=discount, horizon=horizon).collect()

    def by(method, **options):
        return lambda: theirs.solve(method, epsilon=EPSILON, max_iter=10**6, **options).v

    rivals = {f"modified policy iteration, k={k}": by("mpi", k=k) for k in (5, 20, 100)}
    rivals["value iteration"] = by("vi")
    if model is inventory:  # on scattered states its factors fill in, and it takes minutes
        rivals["policy iteration"] = by("pi")
    if horizon:
        rivals = {"backward induction": lambda: backward_induction(theirs, horizon)[0][0]}
    risk = ours(MEAN)["risk"].to_numpy()[:states]
    np.testing.assert_allclose(-risk, next(iter(rivals.values()))(), rtol=0, atol=2 * EPSILON)
    contenders = {"mean": lambda: ours(MEAN), "avar": lambda: ours(AVAR)}
    contenders |= {"build": lambda: pr.DecisionProcess(matrix), "their build": build_theirs}
    took = best_times(contenders | rivals, budget=2)
    fastest = min(rivals, key=took.get)
    return [
        f"{model.__name__}, discount {discount}" + f", horizon {horizon}" * bool(horizon),
        fastest,
        *(1000 * took[name] for name in (fastest, "mean", "avar", "their build", "build")),
        took["mean"] / took[fastest],
        took["avar"] / took["mean"],
    ]


def main(states=10_000):
    cases = [(0.95, None), (0.99, None), (0.95, 50)]
    times = ["QuantEcon", "Expectation", "AVaR", "QuantEcon's build", "Our build"]
    print_table(
        f"{states:,} states, {ACTIONS} actions and {OUTCOMES} outcomes each",
        ["Model", "Fastest", *(f"{name}, ms" for name in times), "To QuantEcon", "AVaR to mean"],
        [compare(model, states, *case) for model in (scattered, inventory) for case in cases],
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
