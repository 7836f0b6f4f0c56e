"""Text that is an input loses nothing by being the output too."""

import pytest

import polrisk as pr

AVAR = pr.AVaR(tail=0.5)
ROWS = "node,parent,prob,x|1,,1,0|2,1,0.75,4|3,1,0.25,-6"
ARRAYS = '"parent": [null, 0, 0], "prob": [1, 0.75, 0.25], "x": [0, 4, -6]'


@pytest.mark.filterwarnings("ignore::polrisk.PolriskWarning")
@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("tree.csv", f"Signed off in May||{ROWS}"),
        ("tree.csv", f"{ROWS}|# checked"),
        ("tree.csv", f"{ROWS}|Total,,,-2"),
        ("tree.json", f'{{"author": "me", {ARRAYS}}}'),
        ("tree.json", f'{{"stages": [0, 1], {ARRAYS}}}'),
        ("tree.json", f'{{"author": "me", "tree": {{{ARRAYS}}}}}'),
    ],
)
def test_what_is_beside_the_table_is_not_lost(lines, name, text):
    before = (path := lines(text, name)).read_bytes()
    with pytest.raises(pr.TreeError, match=r"it is an input, and would lose its .* beside the"):
        pr.run(path, path, "x", AVAR)
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("tree.csv", f"sep=,|{ROWS}|,,,|"),
        ("tree.csv", 'node,parent,prob,x,note|1,,1,0,"a|""b""|c"|2,1,0.75,4,|3,1,0.25,-6,'),
        ("tree.json", f'{{"tree": {{{ARRAYS}}}}}'),
        ("tree.json", '{"x": 0, "children": [{"prob": 0.75, "x": 4}, {"prob": 0.25, "x": -6}]}'),
        (
            "tree.json",
            '{"r": {"x": 0}, "u": {"parent": "r", "prob": 0.75, "x": 4},'
            '"d": {"parent": "r", "prob": 0.25, "x": -6}}',
        ),
    ],
)
def test_a_bare_table_is_replaced(lines, name, text):
    pr.run(path := lines(text, name), path, "x", AVAR)
    assert pr.read_table(path)["risk"].to_list() == [1, -4, 6]
