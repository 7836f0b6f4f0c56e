"""Dates in text, where the column leaves no doubt which number is the day."""

from __future__ import annotations

import polars as pl

DAY, YEAR = "[0-9]{1,2}", "[0-9]{4}"
DATES = {
    f"{YEAR}-{DAY}-{DAY}": ["%Y-%m-%d"],
    f"{YEAR}/{DAY}/{DAY}": ["%Y/%m/%d"],
    rf"{DAY}\.{DAY}\.{YEAR}": ["%d.%m.%Y"],
    f"{DAY}/{DAY}/{YEAR}": ["%d/%m/%Y", "%m/%d/%Y"],
    f"{DAY}-{DAY}-{YEAR}": ["%d-%m-%Y", "%m-%d-%Y"],
    f"{DAY} [A-Za-z]+ {YEAR}": ["%d %B %Y"],
    f"{DAY}-[A-Za-z]+-{YEAR}": ["%d-%B-%Y"],
    f"[A-Za-z]+ {DAY}, {YEAR}": ["%B %d, %Y"],
}
TIMESTAMP = rf"{YEAR}-{DAY}-{DAY}[T ]{DAY}:{DAY}(:{DAY}(\.[0-9]{{1,6}})?)?"
ANY_DATE = "|".join([*DATES, TIMESTAMP])


def as_dates(text: pl.Series) -> pl.Series | None:
    """The column as dates or times, if all of it reads so in exactly one way."""
    first = text.drop_nulls().head(1)
    if not first.str.contains(f"^({ANY_DATE})$").any():
        return None
    if text.str.contains(f"^{TIMESTAMP}$").all():
        seconds = text.str.replace("T", " ").str.replace("( [0-9]+:[0-9]+)$", "${1}:00")
        found = [seconds.str.to_datetime("%Y-%m-%d %H:%M:%S%.f", time_unit="us", strict=False)]
    else:
        shapes = [shape for shape in DATES if text.str.contains(f"^{shape}$").all()]
        found = [text.str.to_date(form, strict=False) for s in shapes for form in DATES[s]]
    found = [dates for dates in found if dates.null_count() == text.null_count()]
    return found[0] if found and found[0].equals(found[-1]) else None
