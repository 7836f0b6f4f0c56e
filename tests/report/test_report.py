import json
import os
import re
import shutil
import subprocess

import polars as pl
import pytest

import polrisk as pr
from tests.support.charts import IDS, NAMES, Page, awkward_tree, regular_tree
from tests.support.trees import random_frame, worked_frame

AVAR = pr.AVaR(tail=0.5)
WORKED = pr.Tree(worked_frame())


@pytest.fixture
def report(tmp_path):
    def written(tree, *arguments, **options):
        tree.report(tmp_path / "report.html", *arguments, **options)
        return Page((tmp_path / "report.html").read_text("utf-8"))

    return written


@pytest.fixture(scope="module")
def awkward_report(tmp_path_factory):
    path, markup = tmp_path_factory.mktemp("report") / "report.html", "</title><b>x</b>"
    inputs = {markup: markup, "File": "bad\udcffbyte"}
    awkward_tree().report(path, NAMES, AVAR, unit="<i>", title=markup, inputs=inputs)
    return path


def test_the_worked_tree_by_hand(report):
    parts = [(2 * pl.col("x")).alias("long"), (-pl.col("x")).alias("short")]
    page = report(WORKED, parts, AVAR, inputs={"Source": "by hand"})
    assert "needs 0.6 of capital" in page.text
    assert (page.numbers("Nested (this report's capital)"), page.numbers("Static")) == (
        [0.6],
        [-0.2],
    )
    # Loss, both probabilities in percent, and 0.4 × (6 + 2.4).
    assert page.numbers("dd") == [6, 10, 40, 3.36]
    assert page.numbers("2") == [4, -5, -5, -4, -2.4, 6, 6, 0.6]
    assert (page.numbers("long"), page.numbers("short")) == ([1.2, 1.2], [5, -0.6])
    assert page.rows["Source"] == ["by hand"]
    assert page.rows["Options"] == ["loss=False, flows=False, discount=1"]
    assert page.numbers("Capital, unrounded") == pytest.approx([0.6], abs=1e-14)
    assert page.tags.count("svg") == 5


@pytest.mark.parametrize("flows", [False, True])
def test_the_scenarios_add_up_to_the_capital(report, flows):
    tree, measure = (
        pr.Tree(random_frame(1)),
        pr.ExponentialTradeOff(pr.Entropic(aversion=1), gamma=1),
    )
    page = report(tree, "x", measure, flows=flows, discount="level")
    names = [row[0][0] for row in page.all_rows]
    adds = [
        page.numbers(name)[-1]
        for name in names[names.index("Scenario") + 1 : names.index("Capital")]
    ]
    risk = tree.risk("x", measure, flows=flows, discount="level").filter(node="n0").collect()
    assert sum(adds) == pytest.approx(risk["risk"][0], abs=1e-3)
    assert "looks once at whole scenarios" in page.text


@pytest.mark.parametrize(
    ("measure", "said"),
    [
        (pr.VaR(tail=0.2), "not convex, so it has no worst-case model. Without one"),
        (pr.Static(AVAR), "Nested, for comparison"),
        (pr.WorstModel(["model", "model2"]), "MultiplePriors"),
        (pr.MultiplePriors(["model", "model2"], [0, 1]), "WorstModel(['model', 'model2'], [0, 1])"),
        (pr.ProbabilityBounds(upper=1), "nothing to compare with"),
        (0.5 * AVAR + 0.5 * pr.WorstStopping(AVAR), "no static form"),
    ],
    ids=repr,
)
def test_what_does_not_apply_says_why(report, measure, said):
    assert said in report(pr.Tree(random_frame(0, depth=2)), ["x", "y"], measure).text


def test_a_static_measure_is_explained_too(report):
    parts = [(2 * pl.col("x")).alias("long"), (-pl.col("x")).alias("short")]
    page = report(WORKED, parts, pr.Static(AVAR))
    # dd fills a fifth of the tail, and adds 0.2 × (6 + 2.4).
    assert page.numbers("dd") == [6, 10, 20, 1.68]
    assert (page.numbers("long"), page.numbers("short")) == ([-0.4, -0.4], [4.6, 0.2])


def test_a_forest_lists_every_tree_and_explains_the_largest(report):
    books = [worked_frame().with_columns(pl.col("x") * n, book=pl.lit(n)) for n in (1, 10)]
    page = report(pr.Tree(pl.concat(books), by="book"), "x", AVAR)
    assert "needs most capital: 'r' in book=10" in page.text
    assert "needs 6 of capital" in page.text
    assert page.numbers("'r' in book=1") == [0.6]


def test_a_lattice_with_cash_flows(report):
    page = report(pr.binomial_lattice(2, spot=4, up=2, prob=0.5), "price", AVAR, flows=True)
    assert "stays acceptable if 7 is taken out" in page.text
    assert "Single scenarios cannot be listed" in page.text


def test_a_failure_keeps_the_old_page(tmp_path):
    (path := tmp_path / "report.html").write_text("old")
    with pytest.raises(pr.TreeError, match="null"):
        WORKED.report(path, pl.lit(None), AVAR)
    with pytest.raises(pr.PolriskError, match=r"end in \.html"):
        WORKED.report(tmp_path / "tree.csv", "x", AVAR)
    with pytest.raises(pr.PolriskError, match="must be a dict"):
        WORKED.report(path, "x", AVAR, inputs=["prices.csv"])
    assert [(file, file.read_text()) for file in tmp_path.iterdir()] == [(path, "old")]


def test_text_stays_text_and_nothing_is_loaded(awkward_report):
    page = Page(awkward_report.read_text("utf-8"))
    assert not {"b", "i", "script", "img", "image"} & set(page.tags)
    for text in [*IDS[:5], *NAMES]:
        assert text in page.text
    assert any(text.startswith("Node: </script>\nStage: 1\nRisk (<i>): ") for text in page.texts)
    links = [value for key, value in page.attributes if key.endswith(("href", "src"))]
    assert all(link.startswith(("#", "data:")) for link in links)
    ids = [value for key, value in page.attributes if key == "id"]
    assert len(set(ids)) == len(ids)


def test_a_million_nodes_fit_in_five_megabytes(tmp_path, report):
    page = report(regular_tree(100, 100, 100), ["x", "y"], AVAR)
    assert (tmp_path / "report.html").stat().st_size < 5_000_000
    assert "1,010,101" in page.text
    assert page.tags.count("svg") == 5


# The page forbids scripts, so a second page frames it and measures what the browser laid out.
INSPECTOR = """<iframe src="report.html" width="900" height="900"></iframe><pre></pre><script>
onload = () => {
  const page = frames[0].document, seen = mark => mark.getBoundingClientRect().width > 0;
  document.querySelector("pre").textContent = JSON.stringify({
    marks: [...page.querySelectorAll("figure svg")].map(
      chart => [...chart.querySelectorAll(".role-mark > *")].filter(seen).length),
    markup: page.querySelectorAll("b, i, script").length,
    text: page.body.innerText,
  });
};
</script>"""


@pytest.mark.slow
def test_a_browser_draws_every_chart_offline(awkward_report, tmp_path):
    browser = next(filter(None, map(shutil.which, ["chromium", "chromium-browser"])), None)
    assert browser, "Chromium must be on the PATH"
    (inspector := awkward_report.with_name("inspector.html")).write_text(INSPECTOR)
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync allow-file-access-from-files dump-dom"
    flags += " no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [
        browser,
        *(f"--{flag}" for flag in flags.split()),
        "--enable-logging=stderr",
        "--host-resolver-rules=MAP * ~NOTFOUND",
        f"--user-data-dir={tmp_path / 'profile'}",
        inspector.as_uri(),
    ]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120, check=True)
    found = json.loads(Page(re.search("<pre>(.*)</pre>", done.stdout, re.DOTALL)[1]).text)
    assert len(found["marks"]) == 5
    assert min(found["marks"]) >= 5
    assert found["markup"] == 0
    assert "<b>x</b>" in found["text"]
    assert "</script>" in found["text"]
    # The page's policy turns any attempt to load something into a console error.
    attributes = Page(awkward_report.read_text("utf-8")).attributes
    assert any(value.startswith("default-src 'none'") for _, value in attributes)
    assert [line for line in done.stderr.splitlines() if "CONSOLE" in line] == []


@pytest.mark.parametrize("junk", [None, float("inf"), float("nan")])
def test_an_impossible_branch_may_hold_anything(report, junk):
    dead = {"node": ["z", "zz"], "parent": ["r", "z"], "prob": [0.0, 1.0], "x": [junk, junk]}
    tree = pr.Tree(pl.concat([worked_frame(), pl.DataFrame(dead)], how="vertical_relaxed"))
    page = report(tree, ["x", pl.lit(0)], AVAR, flows=True)
    assert "needs 1.6 of capital" in page.text
    assert "need as much as apart" in page.text
    assert "NaN" not in page.text
    assert "undefined" not in page.text
