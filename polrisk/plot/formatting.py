"""Numbers and users' text as pictures and pages show them."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable

JOINER = "\u2060"
UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]")
LONG_DECIMAL = re.compile(r"\d+\.0*\d{9,}")
ENDS_A_SCRIPT = re.compile("<(?=/script|!--)", re.IGNORECASE)


def plain(text: object, longest: int = 200) -> str:
    """One line of at most `longest` characters that is safe inside a chart.

    Altair pastes a chart into a notebook's <script> unescaped. An invisible word joiner keeps
    text from closing that element.
    """
    line = UNPRINTABLE.sub(" ", str(text))
    if len(line) > longest:
        # Ids that spell a path differ at their end.
        line = f"{line[: longest // 3]}…{line[-(longest - longest // 3 - 1) :]}"
    return ENDS_A_SCRIPT.sub(f"<{JOINER}", line)


def amount(value: float, digits: int = 4) -> str:
    """At least `digits` significant digits, and every digit before the point."""
    if math.isnan(value):
        return "undefined"
    if value == 0:
        return "0"
    if not 1e-4 <= abs(value) < 1e15:
        return f"{value:.{digits}g}".replace("-", "−")
    shown = f"{value:,.{max(digits - 1 - math.floor(math.log10(abs(value))), 0)}f}"
    return (shown.rstrip("0").rstrip(".") if "." in shown else shown).replace("-", "−")


def brief(value: float) -> str:
    for size, suffix in ((1e9, "bn"), (1e6, "M")):
        if size <= abs(value) < 1e15:
            return amount(value / size, 3) + suffix
    return amount(value, 3)


def rounded(code: str) -> str:
    """Python text whose long decimals keep five digits, unless that would make them whole."""

    def shorter(number: re.Match[str]) -> str:
        short = f"{float(number[0]):.5g}"
        return number[0] if float(short).is_integer() else short

    return LONG_DECIMAL.sub(shorter, code)


def percent(share: float) -> str:
    return f"{amount(100 * share, 3)}%"


def in_step(typical: Iterable[float]) -> Callable[[float], str]:
    """A format for a table: equal decimals, which give the largest of `typical` five digits."""
    largest = max((abs(value) for value in typical if math.isfinite(value)), default=0) or 1.0
    if not 1e-4 <= largest < 1e15:
        return amount
    decimals = max(4 - math.floor(math.log10(largest)), 0)

    def shown(value: float) -> str:
        return f"{value:z,.{decimals}f}".replace("-", "−") if abs(value) < 1e15 else amount(value)

    return shown
