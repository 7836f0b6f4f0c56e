"""Dates and times as people and spreadsheets write them, for putting rows in order."""

from __future__ import annotations

import re

import numpy as np
import polars as pl

from polrisk.errors import TreeError

MONTHS = (
    "january januar jänner janvier janv enero ene janeiro gennaio gen",
    "february februar février févr febrero fevereiro fev febbraio",
    "march märz mär mrz mars marzo março",
    "april avril avr abril abr aprile",
    "may mai mayo maio maggio mag",
    "june juni juin junio junho giugno giu",
    "july juli juillet juil julio julho luglio lug",
    "august août agosto ago",
    "september sept septembre septiembre setembro set settembre",
    "october oktober okt octobre octubre outubro out ottobre ott",
    "november novembre noviembre novembro",
    "december dezember dez décembre déc diciembre dic dezembro dicembre",
)
MONTH_NUMBERS = {
    name: number
    for number, names in enumerate(MONTHS)
    for name in (*names.split(), names[:3], names[:4].strip())
}
IN_ENGLISH = {name: MONTHS[number][:3] for name, number in MONTH_NUMBERS.items()}
WEEKDAY = (
    r"\b(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?\b\.?,? ?"
    r"|^((mon|diens|donners|frei|sams|sonn)tag|mittwoch|(lun|mar|mercre|jeu|vendre|same)di"
    r"|dimanche|mo|di|mi|do|fr|sa|so)\b\.?,? ?"
)
ZONES = {"z": 0, "utc": 0, "gmt": 0, "bst": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3, "jst": 9}
ZONES |= {"et": -5, "est": -5, "edt": -4, "cst": -6, "cdt": -5, "pst": -8, "pdt": -7}
"""Hours ahead of UTC."""
CLOCK = (
    r"(?:t|,? +(?:at )?)(?P<hour>[0-9]{1,2})"
    r"(?::(?P<minute>[0-5][0-9])(?::(?P<second>[0-6][0-9](?:\.[0-9]+)?))?|(?: ?(?P<bare>[ap])m))"
    r"(?: ?(?P<half>[ap])\.? ?m\.?)? ?"
    rf"(?P<zone>{'|'.join(ZONES)})?"
    r"(?:(?P<ahead>[+-][0-9]{2}):?(?P<more>[0-9]{2})?)?$"
)

# Day first and month first both appear, so that a column that fits both is noticed.
DAYS = ["%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%b/%d/%Y", "%d/%b/%Y", "%Y/%b/%d", "%Y%m%d"]
DAYS += ["%d/%b/%y", "%b/%d/%y", "%d/%m/%y", "%m/%d/%y", "%d%b%Y"]
MONTHLY = ["%Y/%m", "%m/%Y", "%b/%Y", "%Y/%b", "%Ym%m", "%b%Y"]
WEEKLY = ["%G/w%V", "%Gw%V"]


def as_dates(labels: pl.Series) -> pl.Series | None:
    """Dates or times for a column of them or of their text. None if it holds something else."""
    if labels.dtype in (pl.Date, pl.Datetime):
        return labels.alias("").cast(pl.Datetime("us") if labels.dtype == pl.Date else labels.dtype)
    if labels.dtype not in (pl.String, pl.Categorical) or labels.has_nulls() or not len(labels):
        return None
    written = labels.alias("").cast(pl.String).str.strip_chars()
    if not re.search(r"\d{4}|\d+\W+\w+\W+\d|[^\W\d]{3}\W+\d\d", written[0]):
        return None
    text = written.str.to_lowercase().str.replace_all(r"\s+", " ")
    # C's ctime puts the year last.
    text = text.str.replace(r"^(.*) (\d\d:\d\d:\d\d(?: [a-z]+)?) (\d{4})$", "$1 $3 $2")
    times = _times_of_day(text)
    days = _plain_days(text.str.replace(CLOCK, ""))
    if days.str.contains(r"^[a-z]{3}/\d\d$").all():
        return _short_months(days)
    has_points = bool(written.str.contains(r"^\d+\.\d+\.\d\d( |$)").all())
    forms = [(days, form) for form in DAYS if not (has_points and form == "%m/%d/%y")]
    if written.str.contains(r"^\d\d-\d\d-\d\d( |$)").all():
        forms.append((days, "%y/%m/%d"))
    forms += [(days + "/1", f"{form}/%d") for form in MONTHLY]
    forms += [(days + "/1", f"{form}/%u") for form in WEEKLY]
    readings = [
        dates + times
        for each, form in forms
        if _parsed(each.head(1), form) is not None and (dates := _parsed(each, form)) is not None
    ]
    if any(dates.has_nulls() for dates in readings):
        return None
    if len({tuple(dates.arg_sort()) for dates in readings}) > 1:
        raise TreeError(
            f"The dates in {labels.name!r}, such as {written[0]!r}, could have the day or the "
            "month first, and their order depends on it. Write them as year-month-day, or parse "
            "them."
        )
    # Where the order is the same either way, the reading with the smaller gaps is the likelier.
    return min(readings, key=_widest_gap, default=None)


def _times_of_day(text: pl.Series) -> pl.Series:
    """The time since midnight in UTC. Spreadsheets leave it out at midnight."""
    parts = text.str.extract_groups(CLOCK).struct.unnest()
    hour, minute, second, ahead, more = (
        pl.col(name).cast(pl.Float64).fill_null(0)
        for name in ("hour", "minute", "second", "ahead", "more")
    )
    half = pl.coalesce("half", "bare")
    hours = pl.when(half.is_null()).then(hour).otherwise(hour % 12 + 12 * (half == "p"))
    zone = 60 * ahead + pl.when(pl.col("ahead").str.starts_with("-")).then(-more).otherwise(more)
    zone += 60 * pl.col("zone").replace_strict(ZONES, default=0)
    seconds = pl.when(hour <= 24).then(60 * (60 * hours + minute - zone) + second)
    return parts.select((seconds * 1e6).round().cast(pl.Int64).cast(pl.Duration("us"))).to_series()


def _plain_days(text: pl.Series) -> pl.Series:
    """Without weekdays and ordinals, with short English months, and with slashes between."""
    text = text.str.replace(WEEKDAY, "").str.replace_all(
        r"(\d)(st|nd|rd|th|er)\b|\b(of|de)\b", "$1"
    )
    for quarter in range(4):
        month = f"{3 * quarter + 1:02}"
        text = text.str.replace(rf"^(\d{{4}})\W?q{quarter + 1}$", f"${{1}}-{month}")
        text = text.str.replace(rf"^(?:q{quarter + 1}|{quarter + 1}q)\W?(\d{{4}})$", f"$1-{month}")
    text = text.str.replace_all(r"[-/., 年月日]+", "/").str.strip_chars("/")
    words = text.str.extract(r"(\p{L}{3,})").drop_nulls().unique()
    if months := {word: IN_ENGLISH[word] for word in words if word in IN_ENGLISH}:
        longest_first = sorted(months, key=len, reverse=True)
        text = text.str.replace_many(
            longest_first, [months[w] for w in longest_first], leftmost=True
        )
    return text


def _short_months(text: pl.Series) -> pl.Series | None:
    """Jan-24, if the months come evenly: it could also be the 24th of January."""
    dates = _parsed(text + "/1", "%b/%y/%d")
    if dates is None:
        return None
    gaps = np.diff(np.unique(12 * dates.dt.year().to_numpy() + dates.dt.month().to_numpy()))
    return dates if len(gaps) > 1 and gaps.min() == gaps.max() in (1, 3, 6, 12) else None


def _in_one_span(dates: pl.Series) -> pl.Series:
    """Years of two digits are read as 1970 to 2069, which would tear a longer history in two."""
    years = np.unique(dates.dt.year().to_numpy())
    if np.diff(years).max(initial=0) <= years[0] + 100 - years[-1]:
        return dates
    is_early = dates.dt.year() > years[np.diff(years).argmax()]
    return dates.dt.offset_by("-100y").zip_with(is_early, dates)


def _widest_gap(dates: pl.Series) -> int:
    return int(np.diff(np.sort(dates.to_physical().to_numpy())).max(initial=0))


def _parsed(text: pl.Series, form: str) -> pl.Series | None:
    dates = text.str.to_datetime(form, time_unit="us", strict=False)
    # %Y also reads "12" as the year 12.
    if dates.has_nulls() or (dates.dt.year() < 1000).any():
        return None
    return _in_one_span(dates) if "%y" in form else dates
