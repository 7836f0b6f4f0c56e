"""The measures from EVaR to Wasserstein against independent methods, with their duals."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import polrisk as pr
from polrisk.numerics.rowwise import descending, running_sum
from tests.support import peers
from tests.support.reference import avar, entropic, var
from tests.support.rows.peers import quadratic, quadratic_slope, s_shaped, two_rays, worse_of_two
from tests.support.trees import LOSSES, PROBS

GROUPS = 8
SCALES = np.geomspace(1e-8, 1e12, GROUPS)


def case(measure, reference, *parameters):
    return pytest.param(measure, lambda x, p: reference(x, p, *parameters), id=repr(measure))


def kinked(x):
    return np.maximum(np.maximum(x / 2, 2 * x), 5 * x - 3)


def kinked_slope(x):
    return 0.5 if x < 0 else 2 if x < 1 else 5


CASES = [
    *(case(pr.EVaR(tail=t), peers.evar, t) for t in (1e-6, 0.05, 0.6, 1 - 1e-9)),
    *(case(pr.Expectile(tail=t), peers.expectile, t) for t in (1e-9, 0.2)),
    *(
        case(pr.MeanSemideviation(weight=1, order=k), peers.semideviation, 1, k)
        for k in (1, 1.1, 2, 60)
    ),
    case(pr.Distortion(worse_of_two), peers.choquet, worse_of_two),
    case(pr.Distortion(s_shaped), peers.choquet, s_shaped),
    *(case(pr.Wang(shift=s), peers.wang, s) for s in (0.3, 4)),
    case(pr.ProportionalHazard(power=0.3), peers.choquet, lambda u: u**0.3),
    case(pr.CertaintyEquivalent(np.expm1), entropic, 1),
    case(pr.CertaintyEquivalent(quadratic), peers.certainty_equivalent, quadratic, quadratic_slope),
    case(pr.CertaintyEquivalent(kinked), peers.certainty_equivalent, kinked, kinked_slope),
    case(pr.CertaintyEquivalent(two_rays), lambda x, p: (x @ p + avar(x, p, 0.2)) / 2),
    case(pr.Shortfall(np.expm1), entropic, 1),
    case(pr.Shortfall(kinked), peers.shortfall, kinked),
    case(pr.Shortfall(two_rays), peers.shortfall, two_rays),
    case(pr.Shortfall(np.cbrt), peers.shortfall, lambda x: np.sign(x) * abs(x) ** (1 / 3)),
    case(
        pr.CostOfCapital(pr.VaR(tail=0.21), rate=0.06),
        lambda x, p: peers.cost_of_capital(x, p, var(x, p, 0.21), 0.06),
    ),
    case(
        pr.CostOfCapital(pr.AVaR(tail=0), rate=0.5),
        lambda x, p: peers.cost_of_capital(x, p, max(x), 0.5),
    ),
    *(case(pr.TotalVariation(radius=r), peers.total_variation, r) for r in (0.01, 0.6)),
    *(case(pr.ChiSquared(radius=r), peers.chi_squared, r) for r in (1e-10, 0.7, 20)),
    *(case(pr.EuclideanBall(radius=r), peers.euclidean_ball, r) for r in (0.02, 0.3, 0.8)),
]


def outcomes(seed, widest=9):
    """Groups at every scale, with ties, zero and tiny probabilities, and some far from zero."""
    rng = np.random.default_rng(seed)
    for scale in SCALES:
        count = rng.integers(2, widest + 1)
        losses = rng.normal(0, 2, count)
        losses = np.where(rng.random(count) < 0.5, losses.round(), losses) + rng.choice([0, 0, 50])
        weights = rng.random(count) * rng.choice([0, 1e-7, 1, 1, 1, 1], count)
        weights[0] += weights.sum() == 0
        yield losses * scale, weights / weights.sum()


def as_table(groups):
    parts = (
        pl.DataFrame({"x": x, "p": p, "group": [k] * len(x)}) for k, (x, p) in enumerate(groups)
    )
    return pl.concat(parts)


def by_group(table, measure, **options):
    risk = measure.agg("x", "p", loss=True, **options)
    return table.group_by("group").agg(risk).sort("group")["x"].to_numpy()


def has_native_form(measure):
    return type(measure).aggregation is not pr.Generator.aggregation


@pytest.mark.parametrize(
    ("measure", "expected"),
    [
        (pr.EVaR(tail=0.5), 5.701527458),
        (pr.EVaR(tail=0.3), 6),
        (pr.Expectile(tail=0.1), 5.382352941),
        (pr.MeanSemideviation(weight=0.5, order=2), 4.501248701),
        (pr.Wang(shift=0.5), 4.636436778),
        (pr.ProportionalHazard(power=0.5), 4.729371428),
        (pr.Distortion(np.sqrt), 4.729371428),
        (pr.CostOfCapital(pr.VaR(tail=0.005), rate=0.06), 4.018867925),
        (pr.TotalVariation(radius=0.25), 4.9),
        (pr.ChiSquared(radius=0.25), 4.75),
        (pr.EuclideanBall(radius=0.5), pytest.approx(5.379020, abs=5e-7)),
        (pr.Wasserstein(radius=0.5, support="spot"), 5.7),
    ],
    ids=repr,
)
def test_the_four_outcomes(measure, expected):
    table = pl.DataFrame({"x": LOSSES, "p": PROBS, "spot": [1, 2, 3, 4], "group": [0] * 4})
    assert round(by_group(table, measure)[0], 9) == expected


@pytest.mark.parametrize(("measure", "reference"), CASES)
@pytest.mark.parametrize("seed", [0])
def test_agrees_with_an_independent_method(measure, reference, seed):
    groups = list(outcomes(seed))
    expected = np.array([reference(x[p > 0], p[p > 0]) for x, p in groups])
    for engine in ["auto", "polars"] if has_native_form(measure) else ["auto"]:
        risk = by_group(as_table(groups), measure, engine=engine)
        assert_allclose(risk / SCALES, expected / SCALES, rtol=0, atol=1e-8)


@pytest.mark.parametrize("width", range(1, 18))
def test_many_short_rows_are_sorted_as_few_are(width):
    rng = np.random.default_rng(width)
    loss, prob = rng.normal(size=(400, width)).round(1), rng.random((400, width))
    loss[:50] *= 1 + 1e-15 * rng.integers(0, 3, (50, width))
    ranked, mass = descending(loss, prob)
    assert (ranked == -np.sort(-loss, axis=1)).all()
    assert_allclose((np.exp(ranked) * mass).sum(axis=1), (np.exp(loss) * prob).sum(axis=1))
    assert_allclose(running_sum(mass), mass.cumsum(axis=1))


def block(seed, width, rows=120):
    """Rows with ties, tiny probabilities, and whole numbers that put outcomes on every edge."""
    rng = np.random.default_rng(seed)
    loss = rng.normal(0, 2, (rows, width))
    loss[::2] = loss[::2].round()
    weight = rng.random((rows, width)) * rng.choice([1e-7, 1, 1, 1, 1], (rows, width))
    weight[::4] = 1
    return loss, weight / weight.sum(axis=1, keepdims=True)


CONVEX = [param.values[0] for param in CASES if param.values[0].convex]


@pytest.mark.parametrize("measure", CONVEX, ids=repr)
@pytest.mark.parametrize("width", [1, 2, 5, 20])
@pytest.mark.parametrize("seed", [1])
def test_the_worst_model_attains_the_risk_in_any_order(measure, width, seed):
    loss, prob = block(seed, width, 120 if measure.coherent else 12)
    risk, q, penalty = measure._dual(loss, prob)
    assert q.min() >= 0
    assert_allclose(q.sum(axis=1), 1, rtol=0, atol=1e-12)
    assert_allclose(risk, measure.kernel(loss, prob), rtol=0, atol=1e-12)
    assert_allclose((q * loss).sum(axis=1) - penalty, risk, rtol=0, atol=1e-9)
    assert_allclose(measure.penalty(q, prob), penalty, rtol=0, atol=1e-9)
    order = np.random.default_rng(seed).permutation(width)
    shuffled = measure.worst_model(loss[:, order], prob[:, order])
    assert_allclose(shuffled, q[:, order], rtol=0, atol=1e-10 if measure.coherent else 1e-7)


@pytest.mark.parametrize("measure", [m for m in CONVEX if m.coherent], ids=repr)
def test_a_model_that_beats_the_risk_is_excluded(measure):
    loss, prob = block(2, 5)
    risk, q, _ = measure._dual(loss, prob)
    bolder = q * (1 - 1e-3)
    bolder[np.arange(len(q)), loss.argmax(axis=1)] += 1e-3
    beats = (bolder * loss).sum(axis=1) > risk + 1e-6
    assert beats.any()
    assert np.isinf(measure.penalty(bolder, prob)[beats]).all()
    assert (measure.penalty((q + prob) / 2, prob) == 0).all()


@pytest.mark.parametrize("measure", [m for m in CONVEX if m.law_invariant], ids=repr)
def test_ties_share_in_proportion_to_probability(measure):
    loss, prob = np.array([[3, 1, 3, 1, 0.0]]), np.array([[0.01, 0.2, 0.03, 0.3, 0.46]])
    density = (measure.worst_model(loss, prob) / prob)[0]
    assert_allclose(density[:2], density[2:4], rtol=1e-12)


@pytest.mark.parametrize("measure", [param.values[0] for param in CASES], ids=repr)
def test_a_sure_loss_is_its_own_risk(measure):
    groups = [([x] * len(p), p) for x in (0.0, -3.7, 1e12) for p in ([1.0], [0.1, 0.2, 0.7])]
    for engine in ["auto", "polars"] if has_native_form(measure) else ["auto"]:
        risk = by_group(as_table(groups), measure, engine=engine)
        assert_allclose(risk, [x[0] for x, _ in groups], rtol=1e-14, atol=1e-15)
    if measure.convex:
        prob = np.array([[0.1, 0.2, 0.7]])
        assert_allclose(measure.worst_model(np.full((1, 3), -3.7), prob), prob, rtol=1e-12)


ENDS = [
    (lambda t: pr.EVaR(tail=t), 1, 0),
    (lambda t: pr.Expectile(tail=t), 0.5, 0),
    (lambda s: pr.Wang(shift=s), 0, 60),
    (lambda k: pr.ProportionalHazard(power=k), 1, 0),
    (lambda r: pr.TotalVariation(radius=r), 0, 1e300),
    (lambda r: pr.ChiSquared(radius=r), 0, 1e30),
    (lambda r: pr.EuclideanBall(radius=r), 0, 1e300),
]


@pytest.mark.parametrize(("family", "mildest", "harshest"), ENDS)
def test_a_family_runs_from_the_mean_to_the_worst_case(family, mildest, harshest):
    loss, prob = block(3, 6)
    table = as_table(zip(loss, prob, strict=True))
    for level, plain in [(mildest, pr.Expectation()), (harshest, pr.WorstCase())]:
        measure = family(level)
        for engine in ["auto", "polars"] if has_native_form(measure) else ["auto"]:
            risk = by_group(table, measure, engine=engine)
            assert_allclose(risk, plain.kernel(loss, prob), rtol=0, atol=1e-12)
        q = measure.worst_model(loss, prob)
        assert_allclose(q, plain.worst_model(loss, prob), rtol=0, atol=1e-12)
        assert (measure.penalty(q, prob) == 0).all()


@pytest.mark.parametrize("tail", [0.1, 0.3, np.nextafter(0.3, 1), 0.3 + 1e-12, 0.3 + 1e-6])
def test_evar_where_its_infimum_stops_being_attained(tail):
    risk = pr.EVaR(tail=tail).of(LOSSES, PROBS, loss=True)
    assert risk == (6 if tail <= 0.3 else pytest.approx(peers.evar(LOSSES, PROBS, tail), abs=1e-13))
    assert risk <= 6


@pytest.mark.parametrize(("measure", "reference"), CASES)
@pytest.mark.parametrize(
    ("losses", "probs"),
    [([1, 0, -1e12], [0.01, 0.98, 0.01]), ([1e12, 1, 1e-8], [1e-13, 0.4, 0.6])],
    ids=["a huge gain", "a huge and rare loss"],
)
def test_scales_that_differ_within_a_step(measure, reference, losses, probs):
    losses, probs = np.array(losses), np.array(probs) / sum(probs)
    # A distorted probability near 1 has only 16 digits, and the linear programme has fewer.
    share = {pr.Distortion: 1e-15, pr.Wang: 1e-15, pr.TotalVariation: 1e-12}.get(type(measure), 0)
    tolerance = 1e-8 + share * np.ptp(losses)
    expected = pytest.approx(reference(losses, probs), rel=1e-8, abs=tolerance)
    assert measure.of(losses, probs, loss=True) == expected


def test_a_range_that_overflows_is_an_error():
    with pytest.raises(pr.MeasureError, match="larger unit"):
        pr.EVaR(tail=0.4).of([1e308, -1e308, 0])


def test_a_ball_keeps_its_radius_where_mass_runs_out():
    loss, prob = block(4, 8)
    for measure, distance in [
        (pr.TotalVariation(radius=0.4), lambda q: np.abs(q - prob).sum(axis=1) / 2),
        (pr.ChiSquared(radius=1.5), lambda q: ((q - prob) ** 2 / prob).sum(axis=1)),
        (pr.EuclideanBall(radius=0.45), lambda q: np.linalg.norm(q - prob, axis=1)),
    ]:
        q = measure.worst_model(loss, prob)
        short = measure.kernel(loss, prob) < loss.max(axis=1) - 1e-9
        assert (short & (q == 0).any(axis=1)).sum() > 50
        assert_allclose(distance(q)[short], measure.radius, rtol=1e-9)
        assert (distance(q) <= measure.radius * (1 + 1e-9)).all()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: pr.Expectile(tail=0.6), "at most 0.5"),
        (lambda: pr.Expectile(confidence=0.3), "at most 0.5"),
        (lambda: pr.EVaR(0.95), "ambiguous"),
        (lambda: pr.MeanSemideviation(weight=1.1), "at most 1"),
        (lambda: pr.MeanSemideviation(weight=1, order=0.5), "at least 1"),
        (lambda: pr.Wang(shift=-1), "at least 0"),
        (lambda: pr.ProportionalHazard(power=2), "at most 1"),
        (lambda: pr.ChiSquared(radius=-1), "at least 0"),
        (lambda: pr.CostOfCapital(pr.VaR(tail=0.1), rate=-0.1), "at least 0"),
        (lambda: pr.CostOfCapital(0.995, rate=0.06), "A measure is needed"),
        (lambda: pr.Distortion(0.5), "must be a function"),
        (lambda: pr.Distortion(lambda u: min(2 * u, 1)), "np.maximum"),
        (lambda: pr.Distortion(np.sum), "shape"),
        (lambda: pr.Distortion(lambda u: u / 2), r"g\(1\) = 0.5"),
        (lambda: pr.Distortion(lambda u: u * (3 - 2 * u)), "never decreases"),
    ],
)
def test_what_would_not_be_a_risk_measure_is_refused(make, message):
    with pytest.raises(pr.MeasureError, match=message):
        make()


def test_a_distortion_needs_no_value_at_zero():
    measure = pr.Distortion(lambda u: u - u * np.log(u))
    assert measure.coherent
    assert measure.of([1, 0], loss=True) == pytest.approx((1 + np.log(2)) / 2)


@pytest.mark.parametrize(
    ("g", "concave"),
    [
        (lambda u: 1 - (1 - u) ** 200, True),
        (lambda u: (1 - np.exp(-u / 1000)) / (1 - np.exp(-1 / 1000)), True),
        (lambda u: u + 1e-9 * u * (u - 1), False),
    ],
)
def test_rounding_in_a_distortion_is_told_from_a_gentle_bend(g, concave):
    assert pr.Distortion(g).coherent == concave


def test_a_distortion_that_falls_between_the_probes_is_caught_in_use():
    measure = pr.Distortion(lambda u: np.where(np.abs(u - 0.3) < 1e-9, 0.9, u))
    with pytest.raises(pr.MeasureError, match=r"decreases.*1 group"):
        measure.of(LOSSES, PROBS, loss=True)


def test_cost_of_capital_is_not_convex_even_on_avar():
    measure = pr.CostOfCapital(pr.AVaR(tail=0.5), rate=0.06)
    first, second = np.eye(4)[:2]
    assert measure.of((first + second) / 2, loss=True) > measure.of(first, loss=True) + 0.1
    assert not measure.convex
    with pytest.raises(pr.MeasureError, match="not convex"):
        measure.worst_model(first[None], np.full((1, 4), 0.25))


@pytest.mark.parametrize(
    "measure",
    [
        pr.Distortion(lambda u: np.minimum(u / 0.1, 1)),
        pr.ProportionalHazard(power=0),
        pr.Expectile(tail=0),
    ],
    ids=repr,
)
def test_a_huge_gain_without_weight_costs_no_digits(measure):
    losses, probs = np.array([1.23456789, 1.2, -1e14]), np.array([0.2, 0.3, 0.5])
    for engine in ["auto", "polars"] if has_native_form(measure) else ["auto"]:
        risk = by_group(as_table([(losses, probs)]), measure, engine=engine)
        assert_allclose(risk, losses[0], rtol=1e-14)
    assert_allclose(measure.worst_model(losses[None], probs[None]), [[1, 0, 0]])


def test_weights_whose_sum_overflows():
    weights = np.array(PROBS) * 1e308 * 4
    assert pr.AVaR(tail=0.5).of(LOSSES, weights, loss=True) == pytest.approx(5.4)
    assert np.isnan(by_group(as_table([(LOSSES, weights)]), pr.AVaR(tail=0.5), engine="polars"))


def test_the_error_of_one_list_ends_with_its_remedy():
    with pytest.raises(pr.TreeError, match=r"filter them out\.$"):
        pr.Expectation().of([1, np.nan])


def test_single_precision_weights_and_levels_are_read_as_the_decimals_they_print_as():
    table = as_table([(LOSSES, PROBS)]).with_columns(pl.col("p").cast(pl.Float32))
    measure = pr.VaR(tail=0.3)
    assert measure.of(LOSSES, np.float32(PROBS), loss=True) == 5
    assert by_group(table, measure) == by_group(table, measure, engine="polars") == 5
    table = table.with_columns(tail=pl.lit(0.7, dtype=pl.Float32), p=pl.Series([1, 3, 3, 3]))
    assert by_group(table, pr.VaR(tail="tail")) == 2
