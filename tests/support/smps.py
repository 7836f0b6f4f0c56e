"""Small programmes in the SMPS format."""

CORE = """NAME TOY
ROWS
 N COST
 L CAP
 G NEED
COLUMNS
 X COST 2 CAP 1
 X NEED 1
 Y COST 5 NEED 1
RHS
 RHS CAP 90 NEED 100
BOUNDS
 UP BND Y 60
ENDATA
"""
TIME = "TIME TOY\nPERIODS\n X CAP NOW\n Y NEED LATER\nENDATA\n"
STOCH = """STOCH TOY
INDEP DISCRETE
 RHS NEED 80 LATER 0.5
 RHS NEED 130 LATER 0.5
ENDATA
"""
"""Under the mean it is best to buy all 90 of X, and 40 of Y if need be: 280."""


def write(folder, sto=STOCH, tim=TIME, cor=CORE):
    for extension, text in {"sto": sto, "tim": tim, "cor": cor}.items():
        (folder / f"toy.{extension}").write_text(text, encoding="utf-8")
    return folder / "toy.sto"


def stoch(section, *lines):
    return "\n".join(["STOCH TOY", section, *(f" {line}" for line in lines), "ENDATA"])
