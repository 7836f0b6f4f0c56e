import polars as pl
import pytest

import polrisk as pr
from tests.support.charts import NAMES, Page, awkward_tree, regular_tree
from tests.support.trees import fan_frame


def test_a_tree_shows_its_stages_and_columns_as_text():
    page = Page(awkward_tree()._repr_html_())
    assert page.texts[0] == "Tree: 7 nodes, 4 leaves, 2 steps"
    assert (page.rows["1"], page.rows["2"]) == (["2", "0", "2"], ["4", "4", ""])
    assert set(NAMES) <= set(page.texts)
    assert "i" not in page.tags


def test_branches_of_probability_zero_are_counted():
    assert Page(pr.Tree(fan_frame([1, 2], [1, 0]))._repr_html_()).rows["1"][-1] == "1"


def test_a_deep_and_wide_table_stays_short():
    tree = regular_tree(*[1] * 100).with_columns(pl.lit(0).alias(f"c{n}") for n in range(50))
    page = Page(tree._repr_html_())
    assert list(page.rows) == ["Stage", *"012345", "…", "99", "100"]
    assert "and 34 more" in page.text


def test_lattices_and_chains_show_both_tables():
    assert "Columns of the edges" in pr.binomial_lattice(2, up=2, prob=0.5)._repr_html_()
    assert "Columns of the transitions" in pr.MarkovChain([[1.0]], ["only"])._repr_html_()


@pytest.mark.parametrize(
    ("measure", "said"),
    [
        (pr.AVaR(tail="<b>x</b>"), "Coherent. Nested, so time-consistent. It has a worst-case"),
        (pr.VaR(tail=0.1), "Not convex. Nested, so time-consistent. It has no worst-case"),
        (pr.Static(pr.Entropic(aversion=1)), "Convex. Not nested"),
        (pr.WorstStopping(pr.Expectation()), "whole path"),
    ],
)
def test_a_measure_says_what_can_be_relied_on(measure, said):
    page = Page(measure._repr_html_())
    assert page.texts[0] == repr(measure)
    assert said in page.text
    assert "b" not in page.tags
