"""Refusing to replace delimited text or JSON that holds more than the table that was read."""

from __future__ import annotations

import json
import re
from collections.abc import Collection
from pathlib import Path

from polrisk.tables.decoding import Content, wide_encoding
from polrisk.tables.dialect import DECLARED
from polrisk.tables.names import folded
from polrisk.tables.workbook_guard import OTHER_ROWS, refusal

LAYOUT_KEYS = {"children", "columns", "data", "index"}


def check_only_lines(path: Path, rows: int) -> None:
    """Refuse text with more than a header and so many `rows`."""
    text = _text(path)
    filled = re.finditer(r"[^\s,;|].*", re.sub('"[^"]*"', _unquoted, text.replace("\r", "\n")))
    if sum(1 for _ in filled) > rows + 1 + bool(DECLARED.match(text)):
        raise refusal(path, OTHER_ROWS)


def check_only_keys(path: Path, names: Collection[str]) -> None:
    """Refuse JSON whose outer keys are not all among `names`, or one that holds the table."""
    text = _text(path).lstrip()
    document = json.JSONDecoder().raw_decode(text)[0] if text.startswith("{") else None
    while isinstance(document, dict) and len(document) == 1:
        (document,) = document.values()
    known = LAYOUT_KEYS | set(map(folded, names))
    if isinstance(document, dict) and (others := [k for k in document if folded(k) not in known]):
        shown = next((key for key in others if not isinstance(document[key], list)), others[0])
        raise refusal(path, f"keys beside the table, such as {shown!r}")


def _unquoted(cell: re.Match[str]) -> str:
    return cell[0][1:-1].replace("\n", " ")


def _text(path: Path) -> str:
    content = Content(path)
    encoding = wide_encoding(content.head) or "utf-8"
    return content.data.decode(encoding, "replace").lstrip("\ufeff").removesuffix("\x1a")
