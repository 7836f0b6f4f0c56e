"""A measure's text means what it would in Python, and can do nothing else."""

import contextlib
import pickle
import random

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import special

import polrisk as pr
from polrisk.cli.parse_lambda import Formula
from polrisk.cli.parse_measure import MEASURES, named_measures, parse_measure
from polrisk.cli.parse_syntax import parsed
from polrisk.measures.base.measure import fields_of, leaves_of
from tests.support.rows import every_row
from tests.support.trees import LOSSES, PROBS, worked_frame

A = pr.AVaR(tail=0.5)
ENTROPIC = np.log(np.exp(LOSSES) @ PROBS)
WITH_FUNCTIONS = {
    "Distortion(lambda u: minimum(u / 0.5, 1))": 5.4,
    "Distortion(np.sqrt)": 4.729371428,
    "Distortion(lambda u: ndtr(ndtri(u) + 0.5))": 4.636436778,
    "CertaintyEquivalent(lambda x: max(x, 0) / 0.5)": 5.4,
    "CertaintyEquivalent(expm1)": ENTROPIC,
    "Shortfall(lambda x: np.exp(x))": ENTROPIC,
    "FromPenalty(lambda q, p: sum(rel_entr(q, p)))": ENTROPIC,
    "FromAcceptance(lambda x, p: p @ exp(-x) <= 1, convex=True)": ENTROPIC,
    "FromAcceptance(lambda x, p: (x >= 0).all())": 6,
}
OTHERS = {
    "AVaR(tail=[0.1] * (3 - 1) + [0.5])": pr.AVaR(tail=[0.1, 0.1, 0.5]),
    "pr.CVaR(confidence=1 - 2**-1)": A,
    "  AVaR(\n  tail=1/2,\n)": A,
    "Entropic(aversion=log(1) + 1e-4)": pr.Entropic(aversion=1e-4),
    "AVaR(tail=[0.1] * 2 + [0.2])": pr.AVaR(tail=[0.1, 0.1, 0.2]),
    "AVaR(tail=(0.1, 0.2))": pr.AVaR(tail=[0.1, 0.2]),
    "AVaR(tail='my level')": pr.AVaR(tail="my level"),
    "ByStage(2 * [AVaR(tail=0.5)])": pr.ByStage([A, A]),
    "ByColumn('k', {-1: AVaR(tail=0.5), 2: WorstCase()})": pr.ByColumn(
        "k", {-1: A, 2: pr.WorstCase()}
    ),
    "(Expectation() + AVaR(tail=0.5)) * 0.5": 0.5 * pr.Expectation() + 0.5 * A,
    "[1, 0] * WorstCase() + [0, 1] * AVaR(tail=0.5)": [1, 0] * pr.WorstCase() + [0, 1] * A,
    "Mixture([AVaR(tail=0.5)], weights=[1])": 1 * A,
    "Static(AVaR(tail=0.5))": pr.Static(A),
    "WorstModel(['a', 'b'])": pr.WorstModel(["a", "b"]),
    "WorstStopping(AVaR(tail=0.5))": pr.WorstStopping(A),
    "TimeAverage(AVaR(tail=0.5))": pr.TimeAverage(A),
    "WeightedAverage(AVaR(tail=0.5), gamma=0.8)": pr.WeightedAverage(A, gamma=0.8),
    "ExponentialTradeOff(AVaR(tail=0.5), gamma=1)": pr.ExponentialTradeOff(A, gamma=1),
}
LIKE_WEIGHTED_AVERAGE = [
    "Composed(AVaR(tail=0.5), lambda x: 0.8 * x)",
    "TradeOff(AVaR(tail=0.5), lambda x: -x / 4)",
]


def is_plain(measure):
    """Whether it holds no function, expression or class of a test's own."""
    leaves = [
        leaf
        for part in measure._walk()
        for field in fields_of(type(part))
        if field.repr
        for leaf in leaves_of(getattr(part, field.name))
    ]
    return all(type(part).__name__ in MEASURES for part in measure._walk()) and not any(
        callable(leaf) or isinstance(leaf, pl.Expr) for leaf in leaves
    )


@every_row(lambda row: is_plain(row.measure))
def test_repr_round_trips(row):
    assert parse_measure(repr(row.measure)) == row.measure


@pytest.mark.parametrize("text", OTHERS)
def test_spellings(text):
    assert parse_measure(text) == OTHERS[text] == parse_measure(repr(OTHERS[text]))


@pytest.mark.parametrize("text", WITH_FUNCTIONS)
def test_measures_of_functions(text):
    measure = parse_measure(text)
    assert measure.of(LOSSES, PROBS, loss=True) == pytest.approx(WITH_FUNCTIONS[text], rel=1e-7)
    assert parse_measure(repr(measure)) == measure


@pytest.mark.parametrize("text", LIKE_WEIGHTED_AVERAGE)
def test_path_measures_of_functions(text):
    risk = pr.Tree(worked_frame()).risk("x", parse_measure(text)).collect()["risk"]
    assert_allclose(risk[:3], [0.544, -1.4, 1.2])


def test_a_formula_survives_pickling():
    measure = pickle.loads(pickle.dumps(parse_measure("Distortion(lambda u: u)")))
    assert measure.of(LOSSES, PROBS, loss=True) == pytest.approx(3.9)


def test_every_public_measure_can_be_named():
    classes = {name: getattr(pr, name) for name in pr.__all__}
    public = {n for n, c in classes.items() if isinstance(c, type) and issubclass(c, pr.Measure)}
    assert set(MEASURES) == public - {"Measure", "Generator", "Aggregator"}


def test_columns_as_weights():
    tree = pr.Tree(worked_frame().with_columns(w=0.25))
    mixed = parse_measure("'w' * AVaR(tail=0.5) + (1 - pl.col('w')) * Expectation()")
    # Below u: 0.25 × −1 + 0.75 × −3.
    assert tree.risk("x", mixed).collect()["risk"][1] == pytest.approx(-2.5)


X = np.array([-2.0, 0.5, 3.0])


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ("-x**2 + 1/4", [-3.75, 0, -8.75]),
        ("x if x > 0 else 2 * x", [-4, 0.5, 3]),
        ("where(0 < x <= 1, 1, 0)", [0, 1, 0]),
        ("x < 0 or not x < 1", [True, False, True]),
        ("(x > 0) & ~(x > 1)", [False, True, False]),
        ("min(x, 1, 0.75)", [-2, 0.5, 0.75]),
        ("max(x) + x.min() + x[-1]", 4),
        ("x[x > 0].sum()", 3.5),
        ("x @ [1, 2, 3]", 8),
        ("clip(abs(x), 1, math.e)", [2, 1, np.e]),
        ("xlogy(x, 2)", special.xlogy(X, 2)),
        ("9**9**9**9", np.inf),
    ],
)
def test_formulas(body, expected):
    assert_allclose(Formula(parsed(f"lambda x: {body}"))(X), expected)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "Cannot read"),
        ("AVaR(tail=5%)", "Cannot read"),
        ("AVaR(tail=0.5)\0", "Cannot read"),
        ("0.05", "A measure is needed"),
        ("AVaR", r"Call it: AVaR\("),
        ("AVaR(0.95)", "confidence=0.95"),
        ("cvar(tail=0.1)", "Did you mean CVaR"),
        ("AVaR(tail=level)", "put it in quotes"),
        ("AVaR(tail=0.1, tail=0.2)", "each argument once"),
        ("AVaR(**{'tail': 0.1})", "each argument once"),
        ("ByColumn('k', {1: WorstCase(), 1: Expectation()})", "distinct"),
        ("AVaR(tail=1 / 0)", "not a finite number"),
        ("AVaR(tail=2 ^ 2)", r"power with \*\*"),
        ("AVaR(tail=0.1) - Expectation()", "Mix measures"),
        ("0.5 * Static(WorstCase())", "needs a nested measure"),
        ("Generator()", "no measure"),
        ("read_table('tree.csv')", "no measure"),
        ("print(1)", "no measure"),
        ("AVaR(tail=0.1).of([1])", "is not a measure"),
        ("[x for x in [1]]", "is not a measure"),
        ("Distortion(lambda u: open('tree.csv'))", "not a plain call"),
        ("Distortion(lambda u: u.tofile('out'))", "not a plain call"),
        ("Distortion(lambda u: u.shape)", "not arithmetic"),
        ("Distortion(lambda u: v)", "neither an argument"),
        ("Distortion(lambda u: sqrt(u, u))", "needs 1 argument"),
        ("Distortion(lambda u, k=2: u)", "plain arguments"),
        ("Distortion(lambda u, v: u)", "must take 1"),
        pytest.param("AVaR(tail=9**9**9**9)", "not a finite number", id="power"),
        pytest.param("AVaR(tail=0x" + "f" * 5000 + ")", "too large", id="digits"),
        pytest.param("AVaR(tail=[0.1] * 1000000000000)", "too long", id="list"),
        pytest.param("ByStage([ByStage([WorstCase()] * 999)] * 999)", "too long", id="lists"),
        pytest.param("AVaR(tail='a' * 1000000000000)", "cannot be computed", id="text"),
        pytest.param("Static(" * 150 + ")" * 150, "nested", id="calls"),
        pytest.param("[" * 4000 + "]" * 4000, "nested", id="brackets"),
        pytest.param("-" * 9000 + "1", "nested", id="signs"),
        pytest.param("1+" * 4900 + "1", "nested", id="sum"),
        pytest.param(" " * 10_001, "POLRISK_MAX_MEASURE_TEXT", id="length"),
    ],
)
def test_refusals(text, cause):
    with pytest.raises(pr.MeasureError, match=cause):
        parse_measure(text)


def test_any_arguments_give_a_result_or_an_error_of_ours():
    atoms = ["0.5", "-1", "None", "True", "'x'", "[]", "[0.5]", "['x']", "{}", "{1: 2}", "sqrt"]
    atoms += ["col('x')", "WorstCase()", "[WorstCase()]", "{0: WorstCase()}", "lambda x, p: x[9]"]
    rng, tree, accepted = random.Random(0), pr.Tree(worked_frame()), 0
    for name in MEASURES * 25:
        fields = [field for field in fields_of(getattr(pr, name)) if field.repr]
        fields.sort(key=lambda field: field.kw_only)
        arguments = [f"{field.name}=" * field.kw_only + rng.choice(atoms) for field in fields]
        with contextlib.suppress(pr.PolriskError):
            tree.risk("x", parse_measure(f"{name}({', '.join(arguments)})")).collect()
            accepted += 1
    assert accepted > 25


def test_names():
    assert list(named_measures(["AVaR(tail=0.5)"])) == ["risk"]
    assert list(named_measures(["99% VaR = VaR(confidence=0.99)"])) == ["99% VaR"]
    texts = ["pr.Entropic(aversion=1e-4)", "Static(AVaR(tail=0.5))", *["WorstCase()"] * 3]
    assert list(named_measures(texts)) == [
        "entropic_aversion_1e-4",
        "static_avar_tail_0.5",
        "worstcase",
        "worstcase_2",
        "worstcase_3",
    ]
    with pytest.raises(pr.MeasureError, match="taken"):
        named_measures(["a=WorstCase()", "a=Expectation()"])
