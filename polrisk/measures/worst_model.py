"""The worst of several whole models, each kept to the end."""

from __future__ import annotations

from polrisk.measures.base.measure import definition
from polrisk.measures.multiple_priors import ListedModels


@definition
class WorstModel(ListedModels):
    """At each node, the largest expected loss under any one of the models, less its penalty.

    A model is a column of probabilities in any reading that `prob` allows, and is kept to the
    end. `penalties` has an entry per model, in the value's unit, and the least must be 0. It is
    read at the node and paid once. `MultiplePriors` may change model at every step. Without
    penalties, the two agree wherever a model reaches if `Tree.stability` finds the models stable.

    >>> book = {"node": [1, 2, 3], "parent": [None, 1, 1], "x": [0, 4, -6], "stress": [1, 0, 1]}
    >>> tree = pr.Tree(book | {"prob": [1, 0.75, 0.25]})
    >>> tree.risk("x", pr.WorstModel(["prob", "stress"], penalties=[0, 2])).collect()["risk"][0]
    4.0
    """
