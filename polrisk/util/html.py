"""HTML in which whatever is not marked as markup stays text."""

from __future__ import annotations

import html
import re
from collections.abc import Iterable, Sequence

CONTROL = re.compile(
    "[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"
)
"""Characters that steer a terminal, reverse the figures after them, or are no text at all."""


class Html(str):
    """Markup. Any other text is escaped when it is put into a tag."""


def joined(*parts: object) -> Html:
    markup = "".join(p if isinstance(p, Html) else html.escape(str(p)) for p in parts)
    return Html(_visible(markup))


def tag(name: str, *parts: object, **attributes: str) -> Html:
    """An element. Write the attribute `class` as `class_`."""
    said = "".join(f' {key.rstrip("_")}="{html.escape(text)}"' for key, text in attributes.items())
    return Html(f"<{name}{_visible(said)}>{joined(*parts)}</{name}>")


def table(
    header: Sequence[object], rows: Iterable[Sequence[object]], total: Sequence[object] = ()
) -> Html:
    def line(cell: str, cells: Sequence[object]) -> Html:
        return tag("tr", *(tag(cell, content) for content in cells))

    head = tag("thead", line("th", header)) if header else ""
    last = tag("tr", *(tag("th", content) for content in total)) if total else ""
    return tag("table", head, tag("tbody", *(line("td", row) for row in rows), last))


def _visible(markup: str) -> str:
    """With control characters spelled out, as Python writes them."""
    return CONTROL.sub(lambda found: ascii(found[0])[1:-1], markup)
