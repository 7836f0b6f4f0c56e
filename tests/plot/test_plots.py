"""The figures in the pictures, against the worked tree and the result columns."""

import subprocess
import sys

import polars as pl
import pytest
import vl_convert

import polrisk as pr
from polrisk.report.svg import inline_svg
from tests.support.charts import (
    IDS,
    NAMES,
    Page,
    awkward_tree,
    drawn,
    regular_tree,
    subtitle,
    tables,
)
from tests.support.trees import by_node, random_frame, worked_frame

AVAR, ENTROPIC = pr.AVaR(tail=0.5), pr.Entropic(aversion=0.5)
WORKED = pr.Tree(worked_frame())
KINDS = ["tree", "fan", "distribution", "consistency", "contributions", "heatmap"]


def nodes_of(chart):
    return drawn(chart, "node", kind="point")


def test_the_tree_shows_risk_and_both_models():
    chart = WORKED.plot("x", AVAR, unit="€")
    risk = {"r": 0.6, "u": -1, "d": 1, "uu": -5, "ud": -1, "du": -4, "dd": 6}
    assert by_node(nodes_of(chart), "color") == pytest.approx(risk)
    assert chart.title.text == "Risk of x: 0.6 (€)"
    reference = {"u": 0.6, "d": 0.4, "uu": 0.3, "ud": 0.3, "du": 0.3, "dd": 0.1}
    worst = {"u": 0.2, "d": 0.8, "ud": 0.2, "du": 0.4, "dd": 0.4}
    assert by_node(tables(chart)[0], "width") == pytest.approx(reference)
    assert by_node(tables(chart)[1], "width") == pytest.approx(worst)


def test_a_column_gives_colour_and_height():
    nodes = nodes_of(WORKED.plot("x", y=2 * pl.col("x"), title="Mine"))
    assert by_node(nodes, "color") == by_node(worked_frame(), "x")
    assert nodes["y"].equals(2 * nodes["color"])
    by_id = nodes_of(regular_tree(20).plot(color=pl.col("node").cast(pl.String)))
    assert by_id["color"].n_unique() == 8
    assert (by_id["color"] == "(others)").sum() == 14


def test_the_fan_has_percentiles_and_both_means():
    last = drawn(WORKED.plot.fan("x", AVAR), "p5").filter(stage=2).row(0, named=True)
    assert [last[name] for name in ("p5", "p50", "p75", "p95")] == [-5, -4, -1, 6]
    assert (last["mean"], last["worst_mean"]) == pytest.approx((-2.4, 0.6))


@pytest.mark.parametrize("flows", [False, True])
@pytest.mark.parametrize(
    "measure",
    [
        AVAR,
        pr.WorstStopping(AVAR),
        pr.TimeAverage(AVAR),
        pr.Static(AVAR),
        pr.Static(pr.WorstStopping(AVAR)),
        pr.WorstModel(["prob", pl.lit(0.5)]),
    ],
    ids=repr,
)
def test_the_worst_case_outcomes_average_to_the_capital(measure, flows):
    options = {"flows": flows, "discount": [0.5, 0.8], "loss": True}
    bars = drawn(WORKED.plot.distribution("x", measure, **options), "outcome")
    outcome = pl.col("outcome").str.replace("−", "-").cast(pl.Float64)
    means = dict(bars.group_by("model").agg((outcome * pl.col("prob")).sum()).iter_rows())
    assert means["Worst-case model"] == pytest.approx(
        by_node(WORKED.risk("x", measure, **options))["r"]
    )
    assert means["Reference model"] == pytest.approx(0.4 * 2.4 + flows * 0.5)


def test_bins_keep_all_the_mass():
    chart = regular_tree(20_000).plot.distribution("x", AVAR)
    mass = drawn(chart, "outcome").group_by("model").agg(pl.col("prob").sum())["prob"]
    assert mass.to_list() == pytest.approx([1, 1])
    assert "outer bins" in subtitle(chart)


def test_gaps_show_only_where_a_measure_contradicts_itself():
    gaps = by_node(nodes_of(WORKED.plot.consistency("x", pr.Static(AVAR))), "color")
    assert {node: gap for node, gap in gaps.items() if gap} == pytest.approx({"r": 0.8})
    rounding = pr.example_tree().plot.consistency("unhedged", pr.Static(ENTROPIC), flows=True)
    assert "no gap for this position" in subtitle(rounding)


@pytest.mark.parametrize("seed", range(3))
def test_ragged_trees_agree_with_the_columns(seed):
    tree = pr.Tree(random_frame(seed))
    result = tree.contributions(["x", "y"], ENTROPIC, flows=True).collect()
    nodes = nodes_of(tree.plot(["x", "y"], ENTROPIC, flows=True))
    assert by_node(nodes, "risk") == pytest.approx(by_node(result))
    assert not nodes.select("stage", "y").is_duplicated().any()
    root = result.filter(node="n0").row(0, named=True)
    bars = drawn(tree.plot.contributions(["x", "y"], ENTROPIC, flows=True), "part")
    expected = [root["x_contribution"], root["y_contribution"], -root["penalty"]]
    assert bars.filter(stage=0)["contribution"].to_list() == pytest.approx(expected)


def test_many_contributions_are_grouped_without_loss():
    parts = [(pl.col("x") * n).alias(f"part {n}") for n in range(1, 13)]
    bars = drawn(WORKED.plot.contributions(parts, AVAR), "part").filter(stage=0)
    assert bars["part"][-1] == "6 others"
    assert bars["contribution"].sum() == pytest.approx(78 * 0.6)


def test_start_picks_a_tree_or_a_branch():
    books = [worked_frame().with_columns(pl.col("x") * n, book=pl.lit(n)) for n in (1, 10)]
    forest = pr.Tree(pl.concat(books), by="book")
    assert "first of 2 roots" in subtitle(forest.plot("x", AVAR))
    assert forest.plot("x", AVAR, start={"book": 10}).title.text == "Risk of x: 6"
    branch = nodes_of(forest.plot("x", AVAR, start={"book": 10, "node": "d"}))
    assert by_node(branch, "prob") == pytest.approx({"d": 1, "du": 0.75, "dd": 0.25})
    with pytest.raises(pr.PolriskError, match="more than one node"):
        forest.plot(start="d")
    for start in ("nowhere", 3):
        with pytest.raises(pr.PolriskError, match="matches no node"):
            forest.plot(start=start)


@pytest.mark.parametrize("branching", [[6000], [80, 80], [2] * 12, [60] + [1] * 120], ids=len)
def test_large_trees_are_summarised_and_say_so(branching):
    tree = regular_tree(*branching)
    chart = tree.plot("x", AVAR)
    nodes = nodes_of(chart)
    assert f"of {len(tree):,} nodes are drawn" in subtitle(chart)
    assert nodes["stage"].max() == len(branching)
    tips = nodes.filter("is_tip").select(pl.col("prob", "worst_prob").sum())
    assert tips.row(0) == pytest.approx((1, 1))
    for kind in KINDS:
        assert max(map(len, tables(getattr(tree.plot, kind)("x", AVAR)))) < 5000


def test_a_static_measure_shows_the_model_of_the_start():
    static = pr.Static(pr.AVaR(tail=0.1))
    for measure in (static, pr.WorstModel(["down"])):
        tree = WORKED.with_columns(down=pl.Series([1, 0, 1, 0, 1, 0, 1]))
        worst = by_node(nodes_of(tree.plot("x", measure)), "worst_prob")
        assert [node for node, chance in worst.items() if chance > 1e-9] == ["r", "d", "dd"]
        later = by_node(nodes_of(tree.plot("x", measure, start="u")), "worst_prob")
        assert later == pytest.approx({"u": 1, "uu": 0, "ud": 1})


def test_a_long_tree_gives_its_width_to_the_steps_that_branch():
    chart = regular_tree(3, 3, 2, *[1] * 27).plot("x", AVAR, discount=1 / 1.02)
    scale = chart.to_dict()["layer"][0]["encoding"]["x"]["scale"]
    pixels = dict(zip(scale["domain"], scale["range"], strict=True))
    assert pixels[3] > pixels[30] / 2
    assert "discount factor of 0.98039. " in subtitle(chart)
    assert not drawn(chart, "label")["label"].str.contains(":").any()
    assert "r: 0.6" in pl.concat(tables(WORKED.plot("x", AVAR))[-2:])["label"]


def test_a_summary_reaches_the_widest_gap():
    tree, static = regular_tree(*[4] * 6), pr.Static(AVAR)
    widest = tree.consistency("x", static).collect()["gap"].abs().max()
    assert nodes_of(tree.plot.consistency("x", static))["color"].abs().max() == widest


def test_a_lattice_is_a_heat_map():
    lattice = pr.binomial_lattice(2, spot=4, up=2, prob=0.5)
    cells = drawn(lattice.plot("price", pr.WorstCase(), y="price"), "low").sort("stage", "low")
    assert cells["color"].to_list() == [-1, -1, -4, -1, -4, -16]
    bars = drawn(lattice.plot.distribution("price", AVAR, discount=0.5), "outcome")
    assert bars["outcome"].to_list()[:3] == ["0.25", "1", "4"]
    for refused in (lattice.plot.tree, lattice.plot.distribution):
        with pytest.raises(pr.TreeError, match="to_tree"):
            refused("price", AVAR, flows=True)


def test_a_large_lattice_leaves_out_only_remote_nodes():
    chart = pr.binomial_lattice(150, spot=100, volatility=0.3).plot("price", AVAR, y="price")
    cells = drawn(chart, "low")
    assert len(cells) < 5000
    assert "Summarised" in subtitle(chart)
    assert cells.group_by("stage").agg(pl.col("prob").sum())["prob"].min() >= 0.9998


def test_a_chain_by_stage_and_for_ever():
    chain = pr.MarkovChain([[0.75, 0.25], [0.5, 0.5]], {"node": ["calm", "storm"], "cost": [0, 8]})
    cells = drawn(chain.plot("cost", AVAR, horizon=2, loss=True), "state")
    assert cells["color"].to_list() == [6, 4, 0, 8, 8, 8]
    # storm = 8 + storm / 2, and calm = (calm + storm) / 4.
    for_ever = chain.plot("cost", AVAR, loss=True, flows=True, discount=0.5)
    assert drawn(for_ever, "state")["color"].to_list() == pytest.approx([16 / 3, 16])
    assert "calm" in Page(inline_svg(for_ever, "c")).texts


def test_the_subtitle_says_which_values_are_read():
    assert "of values at the leaves." in subtitle(WORKED.plot("x", AVAR))
    assert "of values at every node." in subtitle(WORKED.plot("x", pr.WorstStopping(AVAR)))
    assert "of cash flows." in subtitle(WORKED.plot("x", AVAR, flows=True))


def test_a_measure_without_a_dual_says_so():
    var = pr.VaR(tail=0.2)
    for chart in (WORKED.plot("x", var), WORKED.plot.distribution("x", var)):
        assert "not convex" in subtitle(chart)
        assert "Worst-case model" not in chart.to_json()
    with pytest.raises(pr.MeasureError, match="not convex"):
        WORKED.plot.contributions(["x"], var)


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda plot: plot("x", flows=True), "need a measure"),
        (lambda plot: plot(AVAR), "column name"),
        (lambda plot: plot(measure=AVAR), "needs a value"),
        (lambda plot: plot("x", {"a": AVAR}), "A measure is needed"),
        (lambda plot: plot(color="X"), "Did you mean 'x'"),
        (lambda plot: plot.fan("node"), "node"),
        (lambda plot: plot("x", AVAR, color=["x"]), "one column"),
        (lambda plot: plot(color=["x"]), "one column"),
        (lambda plot: plot("x", AVAR, y=["x"]), "one column"),
        (lambda plot: plot.heatmap("x", AVAR, y=1), "one column"),
        (lambda plot: plot(pl.duration(days="x")), "numbers or names"),
        (lambda plot: plot.fan(pl.lit(None)), "nothing to draw"),
        (lambda plot: plot(["x", pl.lit(None).alias("gap")], AVAR), "null"),
    ],
)
def test_misuse_is_explained(draw, message):
    with pytest.raises(pr.PolriskError, match=message):
        draw(WORKED.plot)


@pytest.mark.parametrize("kind", KINDS)
def test_a_lone_root_and_a_constant_can_be_drawn(kind):
    for tree in (regular_tree(), regular_tree(2)):
        chart = getattr(tree.plot, kind)(pl.lit(0), AVAR)
        assert "NaN" not in inline_svg(chart, "c")


@pytest.mark.parametrize("name", NAMES)
def test_names_and_ids_stay_text(name):
    chart = awkward_tree().plot(name, color=name, y=name)
    assert chart.to_html().count("</script") == WORKED.plot().to_html().count("</script")
    assert "<!--" not in chart.to_json()
    keys = [tip["title"] for tip in chart.to_dict()["layer"][1]["encoding"]["tooltip"]]
    assert len(keys) == 4
    assert "image" not in keys
    # The chart as it is, which is how a notebook compiles it.
    page = Page(vl_convert.vegalite_to_svg(chart.to_dict()).replace("\u2060", ""))
    assert name in page.texts
    assert any(IDS[0] in (value or "") for _, value in page.attributes)
    assert not {"b", "i", "script"} & set(page.tags)


def test_charts_can_be_joined():
    both = WORKED.plot("x", AVAR) | WORKED.plot.fan("x", AVAR)
    assert len(both.to_dict()["hconcat"]) == 2


def test_without_the_extra_summaries_work_and_plots_say_how_to_install():
    script = """
import sys
sys.modules["altair"] = None
import polrisk as pr
tree = pr.Tree({"node": [1], "parent": [None]}, prob=None)
tree._repr_html_(), pr.WorstCase()._repr_html_()
tree.plot
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert 'pip install "polrisk[plot]"' in done.stderr.splitlines()[-1]
