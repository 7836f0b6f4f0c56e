"""The compatibility promise: whatever is in compatibility.txt stays as it is.

Each line there is a subject and its facts, between bars. New subjects and facts pass, except a new
required argument. To promise them too, run `python -m tests.test_compatibility`, which only adds.
"""

import inspect
import re
from pathlib import Path

import click
import pytest

import polrisk as pr
from polrisk.cli import main
from polrisk.util import limits
from tests.support import surface

SNAPSHOT = Path(__file__).with_name("compatibility.txt")
HEADER = "# The public interface. See test_compatibility.py. A number is an argument's position.\n"
BAR, REQUIRED = " | ", " required"
OPERATORS = ["__len__", "__call__", "__add__", "__radd__", "__mul__", "__rmul__"]


def argument_facts(parameters):
    facts = []
    for place, one in enumerate(parameters, 1):
        prefix = {
            one.POSITIONAL_ONLY: f"{place} only: ",
            one.POSITIONAL_OR_KEYWORD: f"{place}: ",
            one.VAR_POSITIONAL: f"{place}: *",
            one.KEYWORD_ONLY: "",
            one.VAR_KEYWORD: "**",
        }[one.kind]
        suffix = REQUIRED if one.default is one.empty else f"={surface.spell(one.default)}"
        facts.append(prefix + one.name + ("" if "*" in prefix else suffix))
    return facts


def python_facts():
    for name, thing in surface.public_objects().items():
        parameters = surface.arguments(thing)
        if inspect.isclass(thing):
            bases = [base for base in surface.public_bases(thing) if base is not object]
            kinds = ["class", *(f"is {base.__name__}" for base in bases)]
        else:
            kinds = ["attribute" if parameters is None else "function"]
        yield f"pr.{name}", [*kinds, *argument_facts(parameters or [])]


def operator_facts():
    examples = surface.examples()
    plots = {f"{name}.plot": one.plot for name, one in examples.items()}
    for name, one in (examples | plots | {"measure": surface.A}).items():
        yield f"operators of {name}", [method for method in OPERATORS if hasattr(one, method)]


def command_facts(command, name):
    facts, place = [], 0
    for one in command.params:
        info = one.to_info_dict()
        place += isinstance(one, click.Argument)
        for flag in (
            [str(place)] if isinstance(one, click.Argument) else one.opts + one.secondary_opts
        ):
            takes = "switch" if info.get("is_flag") else "value" if one.nargs == 1 else "values"
            default = "" if info["default"] is None else f"={surface.spell(info['default'])}"
            facts.append(f"{flag}: {takes}{REQUIRED if one.required else default}")
            facts += [f"{flag} repeats"] * one.multiple
            facts += [f"{flag} {choice}" for choice in getattr(one.type, "choices", [])]
    yield name, facts
    for word, subcommand in getattr(command, "commands", {}).items():
        yield from command_facts(subcommand, f"{name} {word}")


def interface():
    """The facts of today's code, by subject."""
    columns = {
        call: [f"{name}: {dtype}" for name, dtype in schema.items()]
        for call, schema in surface.result_schemas().items()
    }
    return {
        **dict(python_facts()),
        **dict(operator_facts()),
        **{f"columns of {call}": facts for call, facts in columns.items()},
        **dict(command_facts(main, "$ polrisk")),
        "environment": [limits.variable(name) for name in limits.DEFAULTS],
    }


def read(path):
    lines = path.read_text("utf-8").splitlines()[1:] if path.exists() else []
    return {subject: facts for subject, *facts in (line.split(BAR) for line in lines)}


def broken(promised, found):
    """A message for each promise that `found` does not keep."""
    messages = []
    for subject, facts in promised.items():
        if subject not in found:
            messages.append(f"{subject} is gone")
            continue
        messages += [f"{subject} has lost '{fact}'" for fact in facts if fact not in found[subject]]
        added = [fact for fact in found[subject] if fact not in facts]
        messages += [f"{subject} has gained '{fact}'" for fact in added if fact.endswith(REQUIRED)]
    return messages


def extend(path, found):
    """Add what is new to a snapshot, unless a promise in it is broken."""
    promised = read(path)
    if messages := broken(promised, found):
        raise SystemExit("\n".join([f"{path.name} is unchanged, because:", *messages]))
    lines = (BAR.join([subject, *facts]) for subject, facts in found.items())
    path.write_text(HEADER + "\n".join(lines) + "\n", "utf-8")


def test_every_promise_is_kept():
    promised = read(SNAPSHOT)
    assert "pr.Tree.risk" in promised
    assert broken(promised, interface()) == []


def test_every_method_that_gives_a_table_has_its_columns_listed():
    owners = {"Tree": "tree", "Lattice": "lattice", "MarkovChain": "chain", "Paths": "paths"}
    refused = {f"lattice.{name}" for name in surface.PATH_DEPENDENT}
    called = {call.partition("(")[0] for call in surface.CALLS} | refused
    methods = {
        f"{example}.{name}"
        for owner, example in owners.items()
        for name, member in surface.members(getattr(pr, owner)).items()
        if callable(member) and re.search("(Lazy|Data)Frame", member.__annotations__["return"])
    }
    assert "tree.risk" in methods
    assert methods - called == set()


def of_function(parameters):
    function = eval(f"lambda {parameters}: None")
    return {"f": argument_facts(surface.arguments(function))}


@pytest.mark.parametrize(
    ("parameters", "compatible"),
    [
        ("a, b=1, *, c=2, d=3", True),
        ("a, b=1, *, d=3, c=2", True),
        ("a, b=1, new=0, *, c=2, d=3", True),
        ("a, b=1, *, new=0, c=2, d=3, **more", True),
        ("a, b=1, *, c=2", False),
        ("a, b=1, *, c=2, e=3", False),
        ("a, b=1, *, c=2, d=4", False),
        ("a, b, *, c=2, d=3", False),
        ("a, *, b=1, c=2, d=3", False),
        ("a, /, b=1, *, c=2, d=3", False),
        ("a, new=0, b=1, *, c=2, d=3", False),
        ("a, b=1, *, c=2, d=3, new", False),
    ],
)
def test_which_changes_of_a_signature_pass(parameters, compatible):
    messages = broken(of_function("a, b=1, *, c=2, d=3"), of_function(parameters))
    assert (not messages) == compatible


def of_options(*options):
    return dict(command_facts(click.Command("run", params=list(options)), "run"))


def test_which_changes_of_a_command_pass():
    def kind(*flags, choices="ab", **more):
        return click.Option(flags, type=click.Choice(list(choices)), **more)

    promised = of_options(kind("--kind", "-k"))
    assert not broken(promised, of_options(kind("--kind", "-k", choices="abc"), kind("--new")))
    for changed in [
        [kind("--kind")],
        [kind("--kind", "-k", choices="a")],
        [kind("--kind", "-k", default="a")],
        [click.Option(["--kind", "-k"], is_flag=True)],
        [kind("--kind", "-k"), kind("--new", required=True)],
    ]:
        assert broken(promised, of_options(*changed))


def test_the_snapshot_only_grows(tmp_path):
    path = tmp_path / "snapshot.txt"
    extend(path, {"risk": ["risk: Float64"]})
    grown = {"dual": [], "risk": ["new: Int64", "risk: Float64"]}
    extend(path, grown)
    assert read(path) == grown
    for shrunk, message in [
        ({"risk": grown["risk"]}, "dual is gone"),
        (grown | {"risk": ["new: Int64", "risk: Float32"]}, "risk has lost 'risk: Float64'"),
    ]:
        with pytest.raises(SystemExit, match=message):
            extend(path, shrunk)
        assert read(path) == grown


if __name__ == "__main__":
    extend(SNAPSHOT, interface())
