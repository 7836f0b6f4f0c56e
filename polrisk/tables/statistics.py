"""The names that people give to totals and other statistics."""

from __future__ import annotations

import re
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from polrisk.util.arrays import Floats

Functions = tuple[Callable[..., Any], ...]

TOTAL = (
    r"(sub-?)?totals?|sums?|(zwischen|gesamt)?summe|(ins)?gesamt(ergebnis)?|totale|totaal|totalt"
    r"|somme|suma|soma|razem|итого|всего|合计|合計|总计|σ|∑"
)
EVERYTHING = r"all|overall|combined|aggregate|alle|tous|todos"
EXTREMES = r"worst|best|lowest|highest|range"


def _count(data: Floats, axis: int) -> Any:
    return np.isfinite(data).sum(axis=axis)


FUNCTIONS: dict[str, Functions] = {
    TOTAL: (np.nansum, np.nanmean),
    r"means?|averages?|avg|expected( value)?|expectation|mittel(wert)?|durchschnitt|erwartungswert"
    r"|moyenne|m[eé]dia|promedio|gemiddelde|среднее|平均|ø": (np.nanmean,),
    "m[eé]dian[ae]?": (np.nanmedian,),
    "m[ií]n(imum|imo|ima)?": (np.nanmin,),
    "m[aá]x(imum|imo|ima)?": (np.nanmax,),
    r"sd|std|std?\.?[ _]?dev(iation)?|standard deviation|standardabweichung": (
        np.nanstd,
        partial(np.nanstd, ddof=1),
    ),
    "variance": (np.nanvar, partial(np.nanvar, ddof=1)),
    "count|null_count": (_count,),
    r"skew(ness)?|kurtosis|(std\.?|standard) error|[ct]?var|expected shortfall|iqr": (),
    EVERYTHING: (np.nansum, np.nanmean),
    EXTREMES: (np.nanmin, np.nanmax, np.ptp),
}
LEVEL = r"([0-9]{1,2}(?:[.,][0-9]+)?)"
QUANTILE = r"(?:p|q|pct|pctl|percentile|quantile)"
PERCENTILE = rf"{QUANTILE}[ _]?{LEVEL} ?%?|{LEVEL} ?(?:%|(?:%|st|nd|rd|th)?[ _-]?{QUANTILE})"
QUANTILE_METHODS = ("linear", "lower", "higher", "midpoint", "inverted_cdf", "hazen", "weibull")
BEFORE = r"((grand|weighted|ensemble|sample|overall|column|row|annual|scenario|path)[ _-])?"
AFTER = r"( (of|over|across|all) .*| ?[(\[].*| ?[0-9.]+ ?%| general| général)?"
ANY_STATISTIC = rf"(?i)(^|[^a-z])({'|'.join(FUNCTIONS)})([^a-z]|$)|^({PERCENTILE})$"


class Statistic(NamedTuple):
    functions: Functions
    """The ways to compute it along an axis."""
    is_certain: bool
    """Whether the name means little else. "All" and "Max wind" may be scenarios."""
    level: float | None = None
    """Of a percentile."""

    @property
    def is_total(self) -> bool:
        return np.nansum in self.functions


def statistic(label: str) -> Statistic | None:
    """What a label such as "Grand total", "Mean:" or "P95" names."""
    name = label.strip("*:. ").lower()
    if len(name) > 60 or not re.search(ANY_STATISTIC, name):
        return None
    if found := re.fullmatch(PERCENTILE, name):
        return _percentile(name, float((found[1] or found[2]).replace(",", ".")))
    for words, functions in FUNCTIONS.items():
        if re.fullmatch(f"{BEFORE}({words}){AFTER}", name):
            return Statistic(functions, words not in (EVERYTHING, EXTREMES))
    for words, functions in FUNCTIONS.items():
        if re.search(rf"(^|[\W\d_])({words})([\W\d_]|$)", name):
            return Statistic(functions, False)
    return None


def _percentile(name: str, number: float) -> Statistic:
    level = {"q1": 0.25, "q3": 0.75}.get(name, number / 100)
    level = number if number < 1 and "%" not in name else level
    # In energy, P90 is the level that 90% of outcomes exceed.
    functions = (
        partial(_quantile, level=each, method=method)
        for each in (level, 1 - level)
        for method in QUANTILE_METHODS
    )
    return Statistic(tuple(functions), False, level)


def _quantile(data: Floats, axis: int, level: float, method: Any) -> Any:
    function = np.nanquantile if np.isnan(data).any() else np.quantile
    return function(data, level, axis=axis, method=method)
