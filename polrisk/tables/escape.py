"""Keeping text as text in delimited files: safe in a spreadsheet, and the same when read back.

A leading apostrophe protects what a spreadsheet would run as a formula, and what our reader would
trim. Signed numbers and a lone dash are harmless, and stay as they are for other programs.
"""

from __future__ import annotations

import polars as pl

from polrisk.tables.numbers import with_accounting_zeros

AT_RISK = r"^'*[=+\-@＝＋－＠\s]|[\s\x00]$"
HARMLESS = r"^[+-][0-9.]*$"


def escaped(text: pl.Expr) -> pl.Expr:
    at_risk = text.str.contains(AT_RISK) & ~text.str.contains(HARMLESS)
    return pl.when(at_risk).then("'" + text).otherwise(text)


def unescaped(cells: pl.Series, may_be_amounts: bool = False) -> pl.Series:
    """Cells without their padding or their protecting apostrophe. Blank ones are null."""
    frame, cell = cells.to_frame("cell").lazy(), pl.first()
    is_padded = cell.str.strip_chars().str.len_bytes() < cell.str.len_bytes()
    is_odd = is_padded | cell.str.starts_with("'") | cell.str.ends_with("\0") | (cell == "")
    if not frame.select(is_odd.any()).collect().item():
        return cells
    if may_be_amounts:
        frame = with_accounting_zeros(cells).to_frame("cell").lazy()
    rest = cell.str.strip_prefix("'")
    protected = cell.str.starts_with("'") & rest.str.contains(AT_RISK)
    trimmed = cell.str.strip_chars_end("\0").str.strip_chars().replace("", None)
    result = pl.when(protected).then(rest).otherwise(trimmed)
    return frame.select(result).collect().to_series()
