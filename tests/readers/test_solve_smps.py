"""Optima of `solve_smps`: published, worked by hand, and from one programme for each scenario."""

import itertools
import sys

import highspy
import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.optimize import Bounds, LinearConstraint, milp

import polrisk as pr
from tests.support.plans import swept
from tests.support.smps import CORE, STOCH, TIME, stoch, write

MEAN = pr.Expectation()


@pytest.mark.filterwarnings("ignore:.*sum to 0.999")
@pytest.mark.parametrize(
    ("name", "optimum"), [("KandW3R", 2613), ("wat_10_C_32", -2611.92), ("app0110", 44.6667)]
)
def test_published_optima(real_data, name, optimum):
    best = pr.solve_smps(real_data / "smps" / name, MEAN, relax=True, consistent=False)
    assert best.risk == pytest.approx(optimum, rel=1e-6)
    assert best.gap < 1e-6


def test_the_result_has_each_column_in_its_period(tmp_path):
    best = pr.solve_smps(write(tmp_path), pr.WorstCase())
    assert (best.risk, best.gap) == (380, 0)
    assert best.frame.columns[:6] == pr.read_smps(tmp_path).frame.columns
    assert best.frame.select("X", "Y", "cost", "risk").rows() == [
        (90, None, 180, 380),
        (None, 0, 0, 0),
        (None, 40, 200, 200),
    ]


def test_a_column_called_like_a_result_gets_a_prefix(tmp_path):
    path = write(tmp_path, STOCH, TIME.replace(" Y", " cost"), CORE.replace(" Y", " cost"))
    assert pr.solve_smps(path, MEAN).frame["column.cost"].to_list() == [None, 0, 40]


EVERY_KIND = """NAME KINDS
OBJSENSE
    MAX
ROWS
 N GAIN
 N OTHER
 L R1
 G R2
 E R3
 E R4
 L R5
COLUMNS
 A GAIN -1 R1 1
 A OTHER 100
 B GAIN 1 R2 1
 C GAIN 1 R3 1
 D GAIN -1 R4 1
 M1 'MARKER' 'INTORG'
 E GAIN 3 R5 2
 M2 'MARKER' 'INTEND'
 F GAIN 1
 G GAIN 1.5 R5 1
 H GAIN -1
 I GAIN 1
 J GAIN 1
 K GAIN 0.1 R5 0.1
 L GAIN -1
 N GAIN 1
RHS
 RHS GAIN -7 R1 -2
 RHS R2 1 R3 5
 RHS R4 5 R5 7.25
RANGES
 RNG R1 3 R2 -4
 RNG R3 2 R4 -2
BOUNDS
 FR BND A
 PL BND E
 MI BND F
 UP BND F -3
 BV BND G
 LI BND H -4
 UP BND H 9
 UI BND I 6
 FX BND J 2.5
 LO BND K 3
 SC BND K 8
 LO BND L -1.5
 LO BND N 3
 SC BND N 8
ENDATA
"""


def test_every_kind_of_bound_and_range_is_read_as_highs_reads_it(tmp_path):
    time = "PERIODS\n A R1 NOW\n C R3 LATER\nENDATA"
    path = write(tmp_path, stoch("INDEP DISCRETE", "RHS R3 5 1"), time, EVERY_KIND)
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str((tmp_path / "toy.cor").rename(tmp_path / "toy.mps")))
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(50.5)
    assert pr.solve_smps(path, MEAN).risk == pytest.approx(-50.5)
    # Without whole numbers, the 7.25 of R5 all go at 1.5 a unit, for 10.875 in place of 10.5.
    assert pr.solve_smps(path, MEAN, relax=True).risk == pytest.approx(-50.875)


@pytest.mark.parametrize(
    ("lines", "risk"),
    [
        (["X COST 1 LATER .5", "X COST 2 LATER .5"], 90 * 1.5 + 50),
        (["UP BND X 50 LATER .5", "UP BND X 70 LATER .5"], 100 + 250),
        (["RHS CAP 50 LATER .5", "RHS CAP 70 LATER .5"], 100 + 250),
        (["FX BND Y 20 .5", "FX BND Y 30 .5"], 160 + 125),
        (["LO BND Y 0 .5", "LO BND Y 30 .5"], 180 + 100),
        (["RHS COST 4 .5", "RHS COST 6 .5"], 230 - 5),
    ],
    ids=["late cost", "late bound", "late row", "fixed", "lower", "constant"],
)
def test_worked_by_hand(tmp_path, lines, risk):
    path = write(tmp_path, stoch("INDEP DISCRETE", *lines))
    assert pr.solve_smps(path, MEAN).risk == pytest.approx(risk)


def test_the_defaults_that_depend_on_other_bounds(tmp_path):
    below_zero = CORE.replace("UP BND Y 60", "UP BND X -5")
    assert pr.solve_smps(write(tmp_path, cor=below_zero), MEAN).risk == pytest.approx(-10 + 550)
    marked = CORE.replace(" X COST", " M MARKER INTORG\n X COST").replace(
        " UP BND Y 60", " PL BND Y"
    )
    with pytest.warns(pr.PolriskWarning, match="such as 'X', are taken as 0 or 1"):
        assert pr.solve_smps(write(tmp_path, cor=marked), MEAN).risk == pytest.approx(2 + 520)


def random_programme(seed):
    """Three periods of two rows and three columns, the first a whole number. Every row reaches
    back to every period. The table has the costs in row 0, then the rows, then the upper bounds,
    and the right-hand sides in its last column."""
    rng = np.random.default_rng(seed)
    table = rng.uniform(0.2, 2, (8, 10)).round(2)
    table[1:7, :9] *= np.arange(9) // 3 <= np.arange(6)[:, None] // 2
    table[1:7, 9], table[7] = table[1:7, 9] * 4, table[7] + 40
    table[[2, 4, 6], :3] *= rng.choice([0, 0.1], (3, 3))
    table[2, 1] = 1
    outcomes = []
    for period in (1, 2):
        row, column = 1 + 2 * period, 3 * period
        cells = [(row, 9), (row + 1, 0), (row, column + 1), (0, column), (7, column + 2)]
        outcomes.append([{cell: round(rng.uniform(0.2, 3), 2) for cell in cells} for _ in "ab"])
    return table, outcomes


def as_line(cell, value):
    row, column = cell
    if row == 7:
        return f"UP BND C{column} {value}"
    return f"{'RHS' if column == 9 else f'C{column}'} R{row} {value}"


def as_files(folder, table, outcomes, section):
    core = ["ROWS", " N R0", *(f" G R{row}" for row in range(1, 7)), "COLUMNS"]
    for column in range(9):
        core.append(f" M 'MARKER' '{'INTEND' if column % 3 else 'INTORG'}'")
        core += [f" {as_line((row, column), table[row, column])}" for row in range(7)]
    core += ["RHS", *(f" {as_line((row, 9), table[row, 9])}" for row in range(1, 7)), "BOUNDS"]
    core += [f" {as_line((7, column), table[7, column])}" for column in range(9)]
    lines = []
    if section == "BLOCKS":
        for period, pair in enumerate(outcomes, 1):
            for prob, cells in zip((0.3, 0.7), pair, strict=True):
                lines += [
                    f"BL B{period} T{period} {prob}",
                    *itertools.starmap(as_line, cells.items()),
                ]
    else:
        for a, b in itertools.product((0, 1), repeat=2):
            parent, cells = (f"S{a}0", {}) if b else ("ROOT", outcomes[0][a])
            lines.append(f"SC S{a}{b} {parent} {(0.3, 0.7)[a] * (0.3, 0.7)[b]} T{1 + b}")
            lines += itertools.starmap(as_line, (cells | outcomes[1][b]).items())
    time = "PERIODS\n C0 R1 T0\n C3 R3 T1\n C6 R5 T2\nENDATA"
    return write(folder, stoch(f"{section} DISCRETE", *lines), time, "\n".join([*core, "ENDATA"]))


def optimum_by_scenario(table, outcomes, relax):
    """A copy of the programme for each scenario, tied together where they share a past."""
    tables = np.stack([table] * 4)
    for scenario, (first, second) in enumerate(itertools.product(*outcomes)):
        for cell, value in (first | second).items():
            tables[scenario][cell] = value
    column = np.eye(36).reshape(4, 9, 36)
    ties = np.vstack(
        [
            column[0, :6] - column[1, :6],
            column[2, :6] - column[3, :6],
            column[0, :3] - column[2, :3],
        ]
    )
    rows = LinearConstraint(block_diag(*tables[:, 1:7, :9]), tables[:, 1:7, 9].ravel())
    return milp(
        (tables[:, 0, :9] * np.array([[0.09], [0.21], [0.21], [0.49]])).ravel(),
        constraints=[rows, LinearConstraint(ties, 0, 0)],
        bounds=Bounds(0, tables[:, 7, :9].ravel()),
        integrality=(np.arange(36) % 3 == 0) * (not relax),
        options={"mip_rel_gap": 0},
    ).fun


@pytest.mark.parametrize("section", ["BLOCKS", "SCENARIOS"])
@pytest.mark.parametrize("seed", range(3))
def test_it_agrees_with_a_programme_for_each_scenario(tmp_path, seed, section):
    programme = random_programme(seed)
    path = as_files(tmp_path, *programme, section)
    for relax in (False, True):
        best = pr.solve_smps(path, MEAN, relax=relax)
        assert best.risk == pytest.approx(optimum_by_scenario(*programme, relax), rel=1e-6)
    cautious = pr.solve_smps(path, measure := pr.Entropic(aversion=1), discount=0.9)
    assert cautious.frame["risk"].equals(swept(cautious, measure, discount=0.9))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("Y 60", "Y 30", r"infeasible.*row 'NEED', by up to 10: 1 node \(2\)"),
        (" X NEED 1", " X NEED 1 NEED 2", r"line 8: X\[NEED\] is given twice"),
        (" X NEED 1", " S 'MARKER' 'SOSORG'", "line 8: the marker 'SOSORG' is not supported"),
        (" N COST", " G COST", "there is no objective"),
        ("ROWS", "OBJSENSE UP\nROWS", "OBJSENSE must be MIN or MAX"),
        ("ENDATA", "QSECTION COST\n X X 1\nENDATA", "the section 'QSECTION' is not supported"),
        (" UP BND Y 60", " LO BND Y 2\n SC BND Y", "semicontinuous column 'Y' needs finite bounds"),
        (" Y COST 5 NEED 1", " Y COST 5 NEED 1\n Z COST -1", r"unbounded.*through 'Z'"),
    ],
    ids=lambda value: value[:12],
)
def test_what_cannot_be_solved_is_named(tmp_path, old, new, message):
    with pytest.raises(pr.PolriskError, match=message):
        pr.solve_smps(write(tmp_path, cor=CORE.replace(old, new)), MEAN)


def test_a_second_vector_is_left_out_with_a_warning(tmp_path):
    path = write(tmp_path, cor=CORE.replace("ENDATA", " UP OTHER X 1\nENDATA"))
    with pytest.warns(pr.PolriskWarning, match="line 14: 'OTHER' is left out"):
        assert pr.solve_smps(path, MEAN).risk == 280


def test_a_huge_programme_is_refused_before_it_is_expanded(tmp_path):
    entries = ["RHS NEED", "X NEED", "Y NEED", "Y COST"]
    lines = [f"{entry} {value} 0.01" for entry in entries for value in range(100)]
    with pytest.raises(pr.PolriskError, match="100,000,001 nodes, over the limit of 200,000"):
        pr.solve_smps(write(tmp_path, stoch("INDEP DISCRETE", *lines)), MEAN)


def test_a_missing_extra_names_its_command(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "highspy", None)
    with pytest.raises(ImportError, match=r'pip install "polrisk\[optimize\]"'):
        pr.solve_smps(write(tmp_path), MEAN)
