"""The warning that a tree has lost the variance of its paths' steps."""

import re

import numpy as np
import pytest

import polrisk as pr

NOISE = np.random.default_rng(0).standard_normal((10_000, 30))


def lost(paths, branching):
    with pytest.warns(pr.PolriskWarning, match="variance.*pr.Paths") as caught:
        pr.from_paths(paths, branching=branching)
    assert len(caught) == 1
    return int(re.search(r"loses (\d+)%", str(caught[0].message))[1])


def test_two_branches_keep_two_over_pi_of_independent_steps():
    assert lost(NOISE[:, :3], 2) == pytest.approx(100 * (1 - 2 / np.pi), abs=1.5)


@pytest.mark.parametrize("branching", [2, 3, [10, 5, 5, 3, 3, 2, 2, 2, 2] + [1] * 21])
def test_a_long_walk_loses_most_of_it(branching):
    assert lost(NOISE.cumsum(axis=1), branching) > 45


def test_steps_without_branching_lose_all_of_theirs():
    assert lost(NOISE[:, :4] * 1e100, [20, 20, 1, 1]) == pytest.approx(50, abs=2)


def test_a_fine_tree_and_an_exact_one_are_silent():
    assert len(pr.from_paths(NOISE[:, :3].cumsum(axis=1), branching=5)) == 156
    # Each step is certain, but no line in the last value.
    exact = np.repeat([[-1, 5, 0], [0, -3, 2], [1, 5, 9]], 20, axis=0)
    with pytest.warns(pr.PolriskWarning, match="paths run out") as caught:
        pr.from_paths(exact, branching=3)
    assert "variance" not in str(caught[0].message)
