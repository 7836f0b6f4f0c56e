"""A tree and two functions that the pickles in tests/measures/pickles_v1.json rely on."""

import numpy as np

TABLE = {
    "node": ["r", "u", "d", "uu", "ud", "du", "dd"],
    "parent": [None, "r", "r", "u", "u", "d", "d"],
    "prob": [1, 0.6, 0.4, 0.5, 0.5, 0.75, 0.25],
    "stress": [1, 0.5, 0.5, 0.25, 0.75, 0.25, 0.75],
    "x": [0, 3, -2, 5, 1, 4, -6],
    "level": [0.5, 0.3, 0.7, 0.1, 0.2, 0.3, 0.4],
    "regime": ["calm", "calm", "storm", None, None, None, None],
}


def relative_entropy(q, p):
    return q @ np.log(q / p)


def no_expected_regret(x, p):
    return p @ np.exp(-x) <= 1
