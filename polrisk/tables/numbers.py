"""Numbers as people and spreadsheets write them: 1.234,5 or (12) or 60%."""

from __future__ import annotations

from typing import NamedTuple

import polars as pl

MISSING = ["na", "n/a", "#n/a", "<na>", "null", "none", "missing", "\\n", ".", "-", "–", "—", ""]
PLAIN_FORMS = {
    **{chr(0xFF10 + digit): str(digit) for digit in range(10)},
    **dict(zip("．，％＋－−–’\xa0\u202f\u2009", ".,%+---'   ", strict=True)),
}
CURRENCY = r"(?:(?:R|US|AU?|CA?|NZ|HK)?\$|[€£¥￥₹₩₽₺]|kr\.?|zł|Kč|\b(?:USD|EUR|GBP|CHF)\b)"
MONTH_AND_YEAR = r"^(0?[1-9]|1[0-2])\.(19|20)[0-9]{2}$"
MAY_BE_THOUSANDS = r"^[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}(e-2)?$"
EXPONENT = "([eE][+-]?[0-9]+)?"
FRACTION = r"^([+-]?[0-9]{1,15}) ?/ ?([1-9][0-9]{0,14})$"
SAMPLE = 200


class Readings(NamedTuple):
    """A column of text as numbers under each decimal mark, or None where some cell is none."""

    point: pl.Series | None
    comma: pl.Series | None
    marked: bool = False
    """Whether some cell has a point or a comma."""
    currencies: tuple[str, ...] = ()
    has_percent: bool = False

    @property
    def evidence(self) -> str | None:
        """The decimal mark, if this column proves it."""
        if not self.marked or (self.point is None) == (self.comma is None):
            return None
        return "," if self.point is None else "."

    def under(self, decimal: str) -> pl.Series | None:
        return self.point if decimal == "." else self.comma


def readings(text: pl.Series) -> Readings:
    """Every way of reading a whole column as numbers."""
    text = text.alias("")
    if _are_months(text):
        return Readings(None, None)
    if (plain := _plain(text)) is not None:
        return plain
    if len(text) > SAMPLE:
        first = _tidy(text.drop_nulls().head(SAMPLE))
        if not (_fits(first, ".").all() or _fits(first, ",").all()):
            return Readings(None, None)
    tidy = _tidy(text)
    point, comma = (_parse(tidy, mark) if _fits(tidy, mark).all() else None for mark in ".,")
    currencies = text.str.extract(f"({CURRENCY})").drop_nulls().unique(maintain_order=True)
    marked, has_percent = tidy.str.contains("[.,]").any(), text.str.contains("[%％]").any()
    return Readings(point, comma, bool(marked), tuple(currencies), bool(has_percent))


def share_of_numbers(text: pl.Series) -> float:
    """Of the cells that are not missing, how many are numbers under either decimal mark."""
    tidy = _tidy(text).drop_nulls()
    return int((_fits(tidy, ".") | _fits(tidy, ",")).sum()) / len(tidy) if len(tidy) else 1.0


def misfits(text: pl.Series, decimal: str | None) -> pl.Series:
    """The rows that are no numbers, under the decimal mark that suits most."""
    tidy = _tidy(text)
    return min(((~_fits(tidy, mark)).arg_true() for mark in decimal or ".,"), key=len)


def split_fractions(text: pl.Series) -> tuple[pl.Series, pl.Series | None]:
    """The column without its cells such as 1/3, and their values if there are any."""
    if not text.str.contains("/", literal=True).any():
        return text, None
    above, below = (text.str.extract(FRACTION, group).cast(pl.Float64) for group in (1, 2))
    has_any = above.is_not_null()
    return (text.set(has_any, None), above / below) if has_any.any() else (text, None)


def with_accounting_zeros(padded: pl.Series) -> pl.Series:
    """Untrimmed cells, with 0 for the padded dash that an accounting format shows in its place.

    The format gives itself away by negatives in brackets, or by a dash that is padded for two
    decimals where figures have one blank.
    """
    is_dash = padded.str.contains(r"^\s*[-–]\s+$").fill_null(False)
    if not is_dash.any():
        return padded
    others = padded.filter(~is_dash).drop_nulls()
    has_brackets = others.str.contains(r"\(.*[0-9].*\)").any()
    is_excels = padded.filter(is_dash).str.ends_with("-   ").all() and (
        others.str.contains(r"^ ?\S(.*\S)? $").all()
    )
    is_accounting = (has_brackets or is_excels) and share_of_numbers(others) > 0.5
    return padded.set(is_dash, "0") if is_accounting else padded


def is_missing(text: pl.Series) -> pl.Series:
    return text.alias("").str.strip_chars().str.to_lowercase().is_in(MISSING).fill_null(True)


def _are_months(text: pl.Series) -> bool:
    """Such as 01.2024, but not exchange rates that keep near 1.2024."""
    for part in (text.head(SAMPLE), text):
        if not part.str.contains(MONTH_AND_YEAR).all():
            return False
    return bool(text.str.starts_with("0").any()) or text.str.head(2).drop_nulls().n_unique() > 2


def _plain(text: pl.Series) -> Readings | None:
    """The quick way, for numbers as programs write them."""
    first = text.head(SAMPLE)
    if _cast(first, pl.Int64) is not None and (whole := _cast(text, pl.Int64)) is not None:
        return Readings(whole, whole)
    has_commas = first.str.contains(",", literal=True).any()
    if has_commas and text.str.contains(".", literal=True).any():
        return None
    if has_commas:
        first, text = (part.str.replace(",", ".", literal=True) for part in (first, text))
    if _cast(first, pl.Float64) is None or (floats := _cast(text, pl.Float64)) is None:
        return None
    if _proves_point(first) or _proves_point(text):
        return Readings(None, floats, True) if has_commas else Readings(floats, None, True)
    return None


def _proves_point(text: pl.Series) -> bool:
    """Whether some cell has a point that cannot be a thousands mark."""
    has_point = text.str.contains(".", literal=True)
    return bool((has_point & ~text.str.contains(MAY_BE_THOUSANDS)).any())


def _cast(text: pl.Series, dtype: type[pl.DataType]) -> pl.Series | None:
    numbers = text.cast(dtype, strict=False)
    return numbers if numbers.null_count() == text.null_count() else None


def _tidy(text: pl.Series) -> pl.Series:
    """Signs, units and digits in their plain forms. Points and commas stay."""
    cell = pl.first().str.strip_chars()
    tidy = (
        pl.when(~cell.str.to_lowercase().is_in(MISSING))
        .then(cell)
        .str.replace_many(PLAIN_FORMS)
        # Accounting formats show zero as a dash, and set the sign apart from the figure.
        .str.replace(f"^{CURRENCY} *-$|^- *{CURRENCY}$", "0")
        .str.replace(f"^([+(-]?) ?{CURRENCY} *(.*[0-9].*)$", "${1}${2}")
        .str.replace(f"([0-9]) *{CURRENCY}(\\)?)$", "${1}${2}")
        .str.replace(r"^\(([0-9.,][^()]*)\)$|^([0-9.,][^-]*)-$", "-${1}${2}")
        .str.replace("([0-9])[dD]([+-][0-9]+)$", "${1}e${2}")
        # Moving the decimal point in the text is exact, where dividing by 100 would round twice.
        .str.replace(" ?%$", "e-2")
    )
    return text.to_frame("cell").select(tidy).to_series()


def _fits(tidy: pl.Series, decimal: str) -> pl.Series:
    group = "[, ']" if decimal == "." else "[. ']"
    lakhs = "|[1-9][0-9]?(,[0-9]{2})+,[0-9]{3}" if decimal == "." else ""
    whole = f"([0-9]+|[1-9][0-9]{{0,2}}({group}[0-9]{{3}})+{lakhs})"
    number = f"({whole}([{decimal}][0-9]*)?|[{decimal}][0-9]+){EXPONENT}"
    return tidy.str.contains(f"^[+-]?({number}|(?i:nan|inf|infinity))$").fill_null(True)


def _parse(tidy: pl.Series, decimal: str) -> pl.Series:
    plain = tidy.str.replace_all("[, ']" if decimal == "." else "[. ']", "").str.replace(",", ".")
    whole = _cast(plain, pl.Int64)
    return plain.cast(pl.Float64) if whole is None else whole
