"""Conditional laws by walking every path, which shares no code with the package."""

import numpy as np
import polars as pl
from polars.testing import assert_frame_equal

import polrisk as pr
from tests.support.reference import children_of


def law(children, row, value="x", flows=False, discount=1.0, prob="prob", until=None):
    """The leaves of positive `prob` below `row`, each as (its row, loss, probability).

    The row's own flow is left out. `until` is (steps, risks): after that many steps, a path pays
    the risk of the node that it is at.
    """
    beta = row[discount] if isinstance(discount, str) else discount
    outcomes = []
    for child in children[row["node"]]:
        if child["prob"] == 0:
            continue
        onward = until and (until[0] - 1, until[1])
        below = law(children, child, value, flows, discount, prob, onward)
        own = -child[value] if flows or not below else 0.0
        for leaf, loss, chance in below or [(child, 0.0, 1.0)]:
            total = until[1][child["node"]] if until and until[0] == 1 else own + loss
            outcomes.append((leaf, beta * total, child[prob] * chance))
    return outcomes


def static_risks(frame, step, value="x", flows=False, **options):
    """Each node's `step(losses, probs, at)` of its whole law, by id."""
    children, risks = children_of(frame), {}
    pending = [(root, 0) for root in children[None]]
    for row, depth in pending:
        pending += [(child, depth + 1) for child in children[row["node"]]]
        if not (outcomes := law(children, row, value, flows, **options)):
            risks[row["node"]] = -row[value]
            continue
        leaves, losses, probs = zip(*outcomes, strict=True)
        at = row | {"depth": depth, "children": leaves}
        risk = float(step(np.array(losses), np.array(probs) / sum(probs), at))
        risks[row["node"]] = risk - row[value] if flows else risk
    return risks


def binary_frame(depth, **leaves):
    """A fair binary tree in heap order, with columns given at the leaves and 0 elsewhere."""
    node = np.arange(2 ** (depth + 1) - 1)
    inner = np.zeros(2**depth - 1)
    return pl.DataFrame(
        {
            "node": node,
            "parent": pl.Series((node - 1) // 2).replace(-1, None),
            "prob": np.where(node == 0, 1, 0.5),
            **{name: np.concatenate([inner, values]) for name, values in leaves.items()},
        }
    )


def comb_frame(depth, onward=0.5):
    """A spine of nodes 0 to `depth`, each left for a leaf with probability 1 − `onward`."""
    spine = np.arange(depth)
    return pl.DataFrame(
        {
            "node": np.arange(2 * depth + 1),
            "parent": [None, *spine.tolist() * 2],
            "prob": [1.0] + [onward] * depth + [1 - onward] * depth,
        }
    )


def two_books(first, second):
    """Two tables as one, told apart by `book`."""
    return pl.concat([first.with_columns(book=pl.lit("a")), second.with_columns(book=pl.lit("b"))])


def reads_steps(measure):
    """Whether a generator reads probabilities of single steps, which Static refuses."""
    return any(name in repr(measure) for name in ("MultiplePriors", "ProbabilityBounds"))


def lattice_and_tree(steps=5):
    """A binomial lattice with `x`, `coupon` and the model `tilted`, and the tree it unrolls to."""
    lattice = pr.binomial_lattice(steps, spot=10, up=1.3, prob=0.6)
    lattice = lattice.with_columns(x=(pl.col("price") * 2).sin() * 3, coupon=pl.col("stage") - 2.0)
    lattice = lattice.with_columns(origin="node")
    lattice = lattice.with_edge_columns(tilted=1 - pl.col("prob"))
    return lattice, lattice.to_tree()


def assert_same_by_origin(on_lattice, on_tree, columns):
    """Each of a tree's nodes has the figures of the lattice's node that it came from."""
    tree = on_tree.collect().select("origin", *columns)
    merged = on_lattice.collect().select("origin", *columns)
    spread = tree.select("origin").join(merged, on="origin", maintain_order="left")
    assert_frame_equal(spread, tree, rel_tol=1e-10, abs_tol=1e-10)
