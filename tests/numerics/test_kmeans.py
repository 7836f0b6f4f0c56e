import itertools

import numpy as np
import pytest

from polrisk.numerics.kmeans_split import cluster


def labels(x, weight, group, count, seed=0):
    return cluster(np.atleast_2d(x), weight, group, count, np.random.default_rng(seed))


def error(x, weight, label):
    total = 0
    for row, one in itertools.product(np.atleast_2d(x), np.unique(label)):
        points, w = row[label == one], weight[label == one]
        total += w @ (points - np.average(points, weights=w)) ** 2
    return total


@pytest.mark.parametrize("count", [2, 3, 4, 6])
def test_on_a_line_no_set_of_cuts_is_better(count):
    rng = np.random.default_rng(count)
    group = rng.permutation(np.repeat(np.arange(25), rng.integers(1, 11, 25)))
    x = rng.normal(size=len(group)).round(1) * 10.0 ** (group % 7) + 1e3 * group
    weight = rng.random(len(group)) ** 3
    label = labels(x, weight, group, count)
    for one in range(25):
        points, w, found = (a[group == one] for a in (x, weight, label))
        distinct = np.unique(points)
        assert len(set(found)) == min(count, len(distinct))
        cuts = itertools.combinations(distinct[1:], min(count, len(distinct)) - 1)
        best = min(error(points, w, np.digitize(points, cut)) for cut in cuts)
        assert error(points, w, found) == pytest.approx(best, abs=1e-9)


@pytest.mark.parametrize(("count", "least"), [(2, 0.3634), (4, 0.1175), (8, 0.03455)])
def test_a_gaussian_meets_the_lloyd_max_error(count, least):
    from scipy.stats import norm

    x = norm.ppf((np.arange(20_000) + 0.5) / 20_000)
    weight = np.full(len(x), 1 / len(x))
    label = labels(x, weight, np.zeros(len(x), int), count)
    assert error(x, weight, label) == pytest.approx(least, rel=3e-3)


def test_very_many_clusters_come_near_the_asymptotic_error():
    x, weight = np.random.default_rng(0).normal(size=50_000), np.full(50_000, 1 / 50_000)
    label = labels(x, weight, np.zeros(len(x), int), 300)
    assert 290 <= len(set(label)) <= 300
    assert error(x, weight, label) < 1.1 * (np.pi * np.sqrt(3) / 2) / 300**2


@pytest.mark.parametrize("variables", [1, 2])
def test_a_lone_outlier_gets_a_cluster_and_leaves_the_rest(variables):
    x = np.random.default_rng(0).normal(size=(variables, 20_000))
    x[:, 77] = 1e6
    label = labels(x, np.ones(20_000), np.zeros(20_000, int), 5)
    assert sorted(np.bincount(label))[0] == (label == label[77]).sum() == 1
    assert sorted(np.bincount(label))[1] > 2000


def test_separate_clouds_are_found_in_every_group():
    rng = np.random.default_rng(1)
    group, cloud = rng.integers(0, 30, 9000), rng.integers(0, 4, 9000)
    group[:5000] = 0
    corners = np.array([[0, 0, 9, 9], [0, 9, 0, 9]])
    x = corners[:, cloud] + rng.normal(0, 0.2, (2, 9000)) + 100 * group
    label = labels(x, rng.random(9000) + 0.1, group, 4)
    assert len(set(zip(group, cloud, label, strict=True))) == 30 * 4
    assert len(set(zip(group, label, strict=True))) == 30 * 4


def test_equal_points_stay_together():
    x = np.array([[1.0, 1, 2, 2, 5, 5], [3, 3, 4, 4, 0, 0]])
    label = labels(x, np.ones(6), np.array([0, 0, 0, 0, 1, 1]), 3)
    assert label[0] == label[1] != label[2] == label[3]
    assert label[4] == label[5]
