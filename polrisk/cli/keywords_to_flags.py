"""The library's messages name Python keywords. Users of the command are shown its flags."""

from __future__ import annotations

import re
from collections.abc import Collection

VALUES = "--values-"

_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_TOKEN = re.compile(
    # Users' own text, and the tree that a node is in, stay as they are.
    rf"(?<!\w)(?:{_QUOTED}|\d+)(?: in \w+=(?:{_QUOTED}|[\w.-]*))*"
    rf"|(?<![\w(-])(?P<keyword>[a-z_]+)=(?P<given>{_QUOTED}|\[\.\.\.\]|-?\d+\.\d+|-?\w*)"
    rf"(?: \(--[a-z-]+ (?:{_QUOTED}|[^)]*)\))?"
)
_PHRASES = [
    (r", or name a risk column by passing a dict.*", ", or with `run` name the measure: NAME=..."),
    (r"(?:tree|chain)\.rename\(\{(.+?): (.+?)\}\)", r"--rename \1=\2"),
    (
        r" If a node has several parents, use pr\.Lattice\.",
        " If a node has several parents, use --lattice.",
    ),
    (r"use pr\.MarkovChain\.", "use --chain."),
    (r" A measure of your own declares `convex = True`\.", ""),
    (r"Write it as start=\{.*\}\.", "Add --start COLUMN=VALUE to tell them apart."),
    (r"^start=\{", "--start {"),
    (r'Use "auto"\.', "Use --engine auto."),
    (r"Correct them, or cast the column\.", "Correct them."),
    (r" \(unlike one with lattice=True\)", ""),
    (r", or make the column an Enum\.", "."),
]
_SWITCHES = {("prob", "None"): "--equal-prob"}


def with_flags(message: str, flags: Collection[str]) -> str:
    """`message` with the keywords that are among `flags` spelled as such.

    >>> with_flags("Pass normalize=True or by= for 'by=1'.", ["--normalize", "--by"])
    "Pass --normalize or --by for 'by=1'."
    """

    def respell(token: re.Match[str]) -> str:
        if token["keyword"] is None:
            return token[0]
        keyword, given = token["keyword"], token["given"]
        name = keyword.replace("_", "-")
        if (switch := _SWITCHES.get((keyword, given))) in flags:
            return str(switch)
        flag = next((flag for flag in (f"--{name}", VALUES + name) if flag in flags), None)
        if flag is None:
            return token[0]
        if given in ("", "True"):
            return flag
        spellings = {"False": "0", "[...]": "N,N,..."}
        return f"{flag} {spellings.get(given, _bare(given))}"

    for pattern, phrase in _PHRASES:
        message = re.sub(pattern, phrase, message)
    return _TOKEN.sub(respell, message)


def _bare(literal: str) -> str:
    """Without the quotes that a shell does not need."""
    return literal[1:-1] if re.fullmatch(r"""['"][\w-]+['"]""", literal) else literal
