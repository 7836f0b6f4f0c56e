"""Tables and paragraphs that fit 80 columns."""

from __future__ import annotations

import sys
import unicodedata
from collections.abc import Mapping, Sequence

from polrisk.cli.terminal import columns_of, printable, wrapped

WIDTH, CELL, GAP = 79, 36, "  "


def paragraph(text: str, indent: str = "") -> list[str]:
    """`text` wrapped, with `indent` before all lines but the first."""
    return wrapped(printable(text), min(WIDTH, (columns_of(sys.stdout) or 80) - 1 or 1), indent)


def table(columns: Mapping[str, Sequence[object]], *, style: str = ".6g") -> list[str]:
    """Columns side by side. Those that do not fit go below, beside the first again."""
    first, *others = (_column(name, cells, style) for name, cells in columns.items())
    parts = [first]
    for column in others:
        if parts[-1] is not first and _width(parts[-1][0] + GAP + column[0]) > WIDTH:
            parts.append(first)
        parts[-1] = [left + GAP + right for left, right in zip(parts[-1], column, strict=True)]
    return [line.rstrip() for part in parts for line in ["", *part]][1:]


def _column(name: str, cells: Sequence[object], style: str) -> list[str]:
    texts = [_shortened(_cell(cell, style)) for cell in (name, *cells)]
    width = max(map(_width, texts))
    pads = [" " * (width - _width(text)) for text in texts]
    is_text = all(isinstance(cell, str) for cell in cells)
    return [text + pad if is_text else pad + text for text, pad in zip(texts, pads, strict=True)]


def _cell(cell: object, style: str) -> str:
    if isinstance(cell, float):
        text = format(cell + 0.0, style)
        # Millions read better in full than with an exponent.
        return f"{cell:.0f}" if "e+" in text and abs(cell) < 1e15 else text
    if isinstance(cell, int):
        return f"{cell:,}"
    return "-" if cell is None else printable(str(cell))


def _shortened(text: str) -> str:
    """Without its middle if it is long, as ids that spell a path differ at the end."""
    keep = (CELL - 3) // 2
    while _width(text) > CELL:
        text, keep = f"{text[:keep]}...{text[-keep:]}", keep - 1
    return text


def _width(text: str) -> int:
    wide = sum(unicodedata.east_asian_width(char) in "WF" for char in text)
    return len(text) + wide - sum(bool(unicodedata.combining(char)) for char in text)
