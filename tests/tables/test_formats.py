"""Figures in people's formats, and files that hold no table."""

import pytest

import polrisk as pr


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (['"£1,200"', '"-£2,500"'], [1200, -2500]),
        (['" $ 1,200 "', '" $ -   "'], [1200, 0]),
        (['" - "', " (25)"], [0, -25]),
        ([" -   ", " 2.50 "], [0, 2.5]),
        (["-", "(25)"], [None, -25]),
        ([" - ", " 25 "], [None, 25]),
        (["1/3", "2/3"], ["1/3", "2/3"]),
    ],
)
def test_amounts(lines, cells, values):
    table = pr.read_table(lines("|".join(["a,x", *(f"k,{cell}" for cell in cells)])))
    assert table["x"].to_list() == values


@pytest.mark.parametrize("text", ["a;x|k;$1,200", 'a,x|k,"1,799 €"', 'a,x|k,"R$ 1,200"'])
def test_some_currencies_leave_the_mark_open(lines, text):
    with pytest.raises(pr.TreeError, match="ambiguous"):
        pr.read_table(lines(text))


def test_weights_may_be_fractions(lines):
    assert pr.read_table(lines("a;weight|k;1/4|l;3 / 4|m;0"))["weight"].to_list() == [0.25, 0.75, 0]


@pytest.mark.parametrize(
    ("name", "text", "kind"),
    [
        ("tree.dat", "# a model|param T := 3;", "AMPL"),
        ("tree.gms", "$title Tree|set n / a, b /;", "GAMS"),
        ("tree.dot", "digraph G {|a -> b|}", "Graphviz"),
        ("tree.yaml", "nodes:|  - id: 1", "YAML"),
        ("tree.csv", "<html><table>", "HTML"),
        ("tree.nwk", "((a,b),c);", "Newick"),
        ("tree.json", '{"a": ["b", "c"], "b": [], "c": []}', "successors"),
        ("tree.json", '{"a": {"b": 0.6, "c": 0.4}, "b": {}, "c": {}}', "successors"),
        ("tree.json", '[{"node": "a", "children": ["b"]}, {"node": "b"}]', "successors"),
        ("tree.json", '{"nodes": [{"id": 1}], "links": [{"source": 1}]}', "nodes and edges"),
    ],
)
def test_another_kind_of_file_is_named(lines, name, text, kind):
    with pytest.raises(pr.TreeError, match=f"{kind}.*(JSON|records)"):
        pr.read_tree(lines(text, name))
