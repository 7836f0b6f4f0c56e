"""Ids stay ids, and other people's tables load."""

import pytest

import polrisk as pr


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "tree.csv").write_text(text)
        return pr.read_tree(tmp_path / "tree.csv", **options)

    return read


@pytest.mark.parametrize("twins", [("1.1", "1.10"), ("007", "7"), ("1e3", "1000"), ("2.0", "2")])
def test_ids_that_are_equal_as_numbers_are_different_nodes(read, twins):
    first, second = twins
    tree = read(f"node,parent,x\n1,,\n{first},1,5\n{second},1,\n9,{second},3\n", prob=None)
    assert tree.frame["node"].to_list() == ["1", first, second, "9"]
    assert tree.structure().collect()["is_leaf"].to_list() == [False, True, False, True]


@pytest.mark.parametrize(
    ("root", "parent"), [("", "100000.0"), ("NA", "1e+05"), ("nan", "100000,0"), ("", "100000")]
)
def test_parents_that_passed_through_floats_still_match(read, root, parent):
    tree = read(f"node;parent\n100000;{root}\n2;{parent}\n", prob=None)
    assert tree.frame.rows() == [(100000, None), (2, 100000)]


@pytest.mark.parametrize("parent", ["1.000", "1,000", "1\xa0000"])
def test_a_parent_with_a_thousands_mark_is_not_the_node_1(read, parent):
    tree = read(f"node;parent\n1;\n1000;1\n5;{parent}\n", prob=None)
    assert tree.frame["parent"].to_list() == [None, 1, 1000]


def test_units_above_integer_ids_are_dropped_but_a_bare_root_is_not(read):
    with pytest.warns(pr.PolriskWarning, match="units"):
        assert len(read("node,parent,x\n-,-,MWh\n1,0,5\n2,1,6\n", prob=None)) == 2
    assert len(read("node,parent,x\nroot,,-\n1,root,5\n2,root,6\n", prob=None)) == 3
    assert len(read("node,parent,x\nleaf,top,-\n1,top,5\ntop,,6\n", prob=None)) == 3


def test_a_padded_parent_is_not_taken_for_another_id(read):
    with pytest.raises(pr.TreeError, match="Unknown parent '007'"):
        read("node,parent\n7,\n8,007\n", prob=None)


def test_trees_of_a_forest_keep_their_names(read):
    tree = read("Book,node,parent\n1.1,1,\n1.10,1,\n", prob=None, by="book")
    assert tree.frame["book"].to_list() == ["1.1", "1.10"]


def test_p_is_suggested_and_never_guessed(read):
    with pytest.raises(pr.TreeError, match=r"no column 'prob'. Did you mean 'p'"):
        read("node,parent,p\n1,,1\n2,1,1\n")


def test_parquet_headers_match_in_any_case(tmp_path):
    pr.write_table({"Node": [1, 2], "PARENT": [None, 1]}, tmp_path / "tree.parquet")
    assert pr.read_tree(tmp_path / "tree.parquet", prob=None).frame.columns == ["node", "parent"]


BRAZIL = {"node": "NO", "parent": "NO_PAI", "prob": "PROB"}
GEP = {"node": "sc", "parent": "sc_ancestor", "prob": "pNodeProb"}


@pytest.mark.parametrize(
    ("name", "options", "nodes"),
    [
        ("tables/brazil_hydro/arvore.csv", BRAZIL, 176),
        ("tables/brazil_hydro/arvore_julia.csv", {**BRAZIL, "prob": None}, 31),
        ("tables/gep/iGEP_Data_ScenarioTree.csv", GEP, 13),
        ("tables/judge_nz/45node-tree.csv", {"node": "n", "parent": "p", "prob": None}, 45),
        ("pysp/farmer_bundles/ScenarioStructure.dat", {}, 4),
        ("pysp/finance", {}, 15),
        ("pysp/forestry_18", {}, 31),
        ("pysp/hydro", {}, 13),
        ("pysp/sslp15", {}, 16),
        ("smps/KandW3R/KandW3R.stoch", {}, 13),
        ("smps/app0110", {"normalize": True}, 13),
        ("smps/bug/bug.cor", {}, 3),
        ("smps/wat_10_C_32", {}, 191),
    ],
)
def test_real_trees_load(real_data, name, options, nodes):
    assert len(pr.read_tree(real_data / name, **options)) == nodes


def test_real_probabilities_that_are_all_zero_are_refused(real_data):
    with pytest.raises(pr.TreeError, match="zero"):
        pr.read_tree(real_data / "tables/brazil_hydro/arvore_julia.csv", **BRAZIL)
