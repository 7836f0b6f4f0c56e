"""The worst of several whole models, each kept to the end."""

from __future__ import annotations

from collections.abc import Sequence

from polrisk.measures.base.measure import Measure, definition
from polrisk.measures.base.parameters import parameter
from polrisk.util.arrays import Column


@definition
class WorstModel(Measure):
    """At each node, the largest expected loss under any one of the models in `columns`.

    A model is a column of probabilities in any reading that `prob` allows, and is kept to the
    end. `MultiplePriors` may change model at every step, so its risk is never smaller. The two
    agree wherever a model reaches if `Tree.stability` finds the models stable.

    >>> pr.WorstModel(["base", "stress"])
    WorstModel(['base', 'stress'])
    """

    columns: Sequence[Column] = parameter(0, place="model", many=True, kw_only=False)

    coherent = True
