"""Ids that a file holds as text, as integers where that loses nothing."""

from __future__ import annotations

import numpy as np
import polars as pl

from polrisk.tables.numbers import SAMPLE, is_missing

EXACT_FLOATS = 2**53
# As pandas, a decimal comma and R write the parent 100000.
WHOLE_NUMBER = r"^-?(0|[1-9][0-9]*)([.,]0+)?$|^-?[1-9]([.,][0-9]+)?[eE]\+[0-9]+$"
GROUPED = r"^-?(0|[1-9][0-9]{0,2}([.,'\s][0-9]{3})*)$"


def plain_integers(ids: pl.Series) -> pl.Series:
    """Ids as integers, if every one is spelled as an integer prints."""
    for part in (ids.head(SAMPLE), ids):
        whole = part.cast(pl.Int64, strict=False)
        if not are_plain(whole, part.str.len_bytes()):
            return ids
    return whole


def are_plain(whole: pl.Series, lengths: pl.Series) -> bool:
    """Whether integers print as the texts, of these lengths, that they were read from.

    Any other spelling, with a plus sign or leading zeros, is longer: so the totals tell.
    """
    if whole.null_count() != lengths.null_count():
        return False
    values = (whole.fill_null(0) if whole.null_count() else whole).to_numpy()
    signs = int(np.count_nonzero(values < 0))
    sizes = (np.abs(values) if signs else values).view(np.uint64)
    powers = range(1, len(str(sizes.max(initial=0))))
    digits = whole.count() + sum(int(np.count_nonzero(sizes >= 10**power)) for power in powers)
    # Polars adds lengths in 32 bits.
    return (signs + digits) % 2**32 == lengths.sum()


def as_whole_numbers(ids: pl.Series) -> pl.Series:
    """Text that refers to integer ids as integers, if every entry is one or a word for null."""
    is_blank = (is_missing(ids) & (ids != "-") & (ids != "none")) | ids.is_in(["nan", "NaN"])
    text = ids.set(is_blank.fill_null(False), None)
    if text.str.contains(GROUPED).all() and not text.str.contains("^-?[0-9]+[.,]000$").all():
        text = text.str.replace_all("[^0-9-]", "")
    if not text.str.contains(WHOLE_NUMBER).all():
        return ids
    exact = text.cast(pl.Int64, strict=False)
    numbers = text.set(exact.is_not_null(), None).str.replace(",", ".").cast(pl.Float64)
    if ((numbers != numbers.floor()) | (numbers.abs() >= EXACT_FLOATS)).any():
        return ids
    return exact.fill_null(numbers.cast(pl.Int64))
