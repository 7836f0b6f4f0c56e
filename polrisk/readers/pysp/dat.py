"""The `set` and `param` commands of Pyomo's data files, whose syntax is AMPL's."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from polrisk.readers.solver_text import Spot, as_number, last_line, read_text

TOKEN = re.compile(
    r"""(?P<blank>[\s,]+|\#[^\n]*|/\*.*?\*/)
    |(?P<mark>:=|[:;]|\(\s*tr\s*\))
    |(?P<quoted>"(?:[^"\n]|"")*+"|'(?:[^'\n]|'')*+')
    |(?P<slice>\[[^\[\];]*+\])
    |(?P<word>(?!/\*)[^\s,:;\#"'\[\]()\x00-\x1f]++(?:\[[^\[\];]*+\])?)
    |(?P<bracket>[()])""",
    re.VERBOSE | re.DOTALL,
)


class Token(NamedTuple):
    kind: str
    text: str
    line: int

    @property
    def number(self) -> float | None:
        """Quotes make text of anything."""
        return None if self.kind == "quoted" else as_number(self.text)

    def is_mark(self, text: str) -> bool:
        return self.kind == "mark" and self.text == text


class Command(NamedTuple):
    keyword: str
    tokens: list[Token]
    """What follows the keyword, up to the semicolon."""
    spot: Spot

    def at(self, token: Token) -> Spot:
        return Spot(self.spot.path, token.line)


def read_commands(path: Path, encoding: str | None) -> tuple[list[Command], Spot]:
    """The file's commands, and its last line."""
    text = read_text(path, encoding)
    commands: list[Command] = []
    tokens: list[Token] = []
    for token in _tokens(text, path):
        if not token.is_mark(";"):
            tokens.append(token)
        elif tokens:
            commands.append(_command(tokens, path))
            tokens = []
    if tokens:
        raise _command(tokens, path).spot.error(
            "the command that starts here has no closing ';'. Is the file cut short?"
        )
    return [c for c in commands if c.keyword in ("set", "param")], last_line(path, text)


def split_index(text: str) -> tuple[str, list[str] | None]:
    """A name and its index, if it has one.

    >>> split_index("Children['a', 2]")
    ('Children', ['a', '2'])
    """
    name, bracket, index = text.partition("[")
    parts = re.findall(r""""[^"]*"|'[^']*'|[^\s,]+""", index[:-1])
    return name, [_unquoted(part) for part in parts] if bracket else None


def _tokens(text: str, path: Path) -> Iterator[Token]:
    place, line = 0, 1
    while place < len(text):
        if (found := TOKEN.match(text, place)) is None:
            raise Spot(path, line).error(
                f"cannot read {text[place : place + 20]!r}. Is a quote or a bracket left open?"
            )
        kind, word = str(found.lastgroup), found[0]
        if kind == "quoted":
            yield Token("quoted", _unquoted(word), line)
        elif kind != "blank":
            yield Token(kind, "(tr)" if kind == "mark" and "(" in word else word, line)
        place, line = found.end(), line + word.count("\n")


def _unquoted(word: str) -> str:
    return word[1:-1].replace(word[0] * 2, word[0]) if word[0] in "\"'" else word


def _command(tokens: list[Token], path: Path) -> Command:
    keyword, spot = tokens[0].text, Spot(path, tokens[0].line)
    if keyword not in ("set", "param") and (keyword not in ("data", "end") or len(tokens) > 1):
        raise spot.error(
            f"the command {keyword[:40]!r} is not supported. Only 'set' and 'param' are read."
        )
    if keyword in ("set", "param") and len(tokens) < 2:
        raise spot.error(f"{keyword!r} is not followed by a name.")
    for token, after in zip(tokens[1:], tokens[3:], strict=False):
        if token.kind == "word" and token.text in ("set", "param") and after.kind == "mark":
            raise Spot(path, token.line).error(f"a ';' is missing before {token.text!r}.")
    return Command(keyword, tokens[1:], spot)
