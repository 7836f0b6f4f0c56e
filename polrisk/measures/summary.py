"""What a notebook shows of a measure."""

from __future__ import annotations

import inspect
from html import escape

from polrisk.measures.base.measure import Measure
from polrisk.measures.base.nested import Nested
from polrisk.util.arrays import name_of


def summary(measure: Measure) -> str:
    """How it is written, the first paragraph of its docstring, and what can be relied on."""
    about = inspect.cleandoc(type(measure).__doc__ or "").partition("\n\n")[0]
    if about.startswith(f"{type(measure).__name__}("):  # a dataclass without a docstring
        about = ""
    pieces = escape(about).split("`")
    about = "".join(f"<code>{text}</code>" if n % 2 else text for n, text in enumerate(pieces))
    shape = "Coherent" if measure.coherent else "Convex" if measure.convex else "Not convex"
    if not isinstance(measure, Nested):
        facts = f"{shape}. Not nested, so in general not time-consistent."
    else:
        facts = f"{shape}. Nested, so time-consistent."
        facts += " It looks at the whole path." * measure._reads_path
        facts += f" It has {'a' if measure.convex else 'no'} worst-case model."
    if columns := dict.fromkeys(map(name_of, measure._columns())):
        facts += f" It reads {', '.join(f'<code>{escape(name)}</code>' for name in columns)}."
    lines = [f"<strong><code>{escape(repr(measure))}</code></strong>", about, facts]
    return f'<div class="tex2jax_ignore mathjax_ignore">{"<br>".join(filter(None, lines))}</div>'
