"""Lattices and Markov chains in the command."""

import io
from pathlib import Path

import polars as pl
import pytest
from numpy.testing import assert_allclose

RATINGS = "ratings.csv --chain --nodes grades.csv --value loss --loss --measure Expectation()"
REWARDS = "p.csv --header 0 --chain --edge-values r=r.csv --value r --flows --discount 0.9"
LATTICE = "edges.csv --lattice --nodes nodes.csv --measure AVaR(tail=0.5)"
FILES = {
    "ratings.csv": "From/To;A;B;D\nA;90%;9%;1%\nB;10%;80%;10%\n",
    "grades.csv": "Node,Loss\nA,0\nB,0\nD,60\n",
    "p.csv": "0.8,0.2\n0.6,0.4\n",
    "r.csv": "5,5\n-3,5\n",
    "edges.csv": "parent,node,prob,fee\nnow,01,0.75,2\nnow,1,0.25,-6\n01,end,1,1\n1,end,1,1\n",
    "nodes.csv": "node,risk\nnow,0\n01,0\n1,0\nend,5\n",
    "years.csv": "year,parent,node,prob\n1,A,B,1\n2,B,D,0.5\n2,B,B,0.5\n",
}


@pytest.fixture(autouse=True)
def files(polrisk):
    for name, text in FILES.items():
        Path(name).write_text(text)


def written(result):
    return pl.read_csv(io.StringIO(result.stdout))


def test_a_rating_matrix(polrisk):
    found = written(polrisk(f"run {RATINGS} --horizon 3 -o -")).filter(stage=0)
    assert_allclose(found["risk"], [3.0894, 14.856, 60])
    assert "A     3.0894\nB     14.856\n" in polrisk(f"run {RATINGS} --horizon 3").stdout
    start = "--horizon 3 --start A=0.5 --start B=0.5"
    assert written(polrisk(f"run {RATINGS} {start} -o -"))["risk"][0] == pytest.approx(8.9727)
    assert "No node has a gap" in polrisk(f"consistency {RATINGS} --horizon 2 --start A").stdout
    assert "3 states, 6 transitions" in polrisk(f"check {RATINGS}").stdout


def test_transitions_by_stage(polrisk):
    found = written(polrisk(f"run {RATINGS} --then ratings.csv --then ratings.csv -o -"))
    assert found["risk"][0] == pytest.approx(3.0894)
    years = RATINGS.replace("ratings.csv", "years.csv --stage year")
    assert written(polrisk(f"run {years} -o -"))["risk"][0] == 30
    assert "year" in polrisk(f"dual {years}").stdout


def test_a_reward_model_over_an_infinite_horizon(polrisk):
    job = f"{REWARDS} --measure AVaR(tail=0.5)"
    assert "0     -28.82352941" in polrisk(f"run {job}").stdout
    assert_allclose(written(polrisk(f"dual {job} -o -"))["q"], [0.6, 0.4, 1, 0])
    assert "error_bound" in polrisk(f"dual {job} --per node").stdout
    shares = written(polrisk(f"contributions {job} --edge-values s=r.csv --value s -o -"))
    assert_allclose(shares["s_contribution"], [-28.8235, -22.9412], atol=1e-4)


def test_a_lattice(polrisk):
    lattice = f"{LATTICE} --rename risk=x --flows"
    assert written(polrisk(f"run {lattice} --value fee -o -"))["risk"].to_list() == [1, -1, -1, 0]
    assert written(polrisk(f"dual {lattice} --value fee -o -"))["q"].to_list() == [0.5, 0.5, 1, 1]
    printed = polrisk(f"contributions {lattice} --value fee --value x").stdout
    assert ["now", "-4", "1", "-5", "0"] in [line.split() for line in printed.splitlines()]
    assert "4 nodes, 4 edges, 2 steps" in polrisk("check edges.csv --lattice").stdout


@pytest.mark.parametrize(
    ("line", "message", "code"),
    [
        (f"run {RATINGS} --lattice", "not both", 2),
        (f"run {RATINGS} --start A", "--start needs --horizon", 2),
        (f"run {RATINGS} --horizon 1 --start A=1 --start B", "STATE=PROB", 2),
        (f"run {RATINGS} --horizon 1 --start C", "start must be a state", 1),
        (f"run {RATINGS} --memory 1GB", "--memory is for trees", 2),
        (f"run {RATINGS} --values nodes.csv", "Use --nodes", 2),
        (f"run {RATINGS} --edge-values r.csv", "NAME=FILE", 2),
        (f"consistency {RATINGS}", "--start and --horizon", 2),
        (f"run {LATTICE} --value fee --horizon 2", "--horizon needs --chain", 2),
        (f"run {LATTICE} --value fee", "Pass --flows", 1),
        ("check tree.csv --nodes nodes.csv", "needs --lattice or --chain", 2),
        ("check edges.csv", "use --lattice", 1),
        ("check p.csv --header 0 --chain --edge-values r=r.csv --value r --flows", "absorbed", 1),
    ],
)
def test_refused(refused, line, message, code):
    assert message in refused(line, code=code)
