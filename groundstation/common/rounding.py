"""The one way to round a value and to write it with its uncertainty."""

import math
from decimal import ROUND_HALF_UP, Context, Decimal

from groundstation.common.files import Number, fixed

_MOST_DIGITS, _MOST_DECIMALS = 6, 9
_ANY_SIZE = Context(prec=400)


def _decimals_to_show(number: float, digits: int) -> int:
    return digits - 1 - math.floor(math.log10(abs(number))) if math.isfinite(number) and number else 0


def decimals_for(value: float, uncertainty: float = math.nan) -> int:
    """Enough to show the uncertainty to two digits (JCGM 100, 7.2.6); without one, the value to four."""
    if math.isfinite(uncertainty) and uncertainty > 0:
        decimals = _decimals_to_show(float(f"{uncertainty:.2g}"), 2)
        if abs(value) > uncertainty:
            decimals = min(decimals, _decimals_to_show(value, _MOST_DIGITS))
    else:
        decimals = _decimals_to_show(value, 4) if value else 2
    return min(max(decimals, 0), _MOST_DECIMALS)


def in_a_file(number: float, digits: int = 4) -> Number:
    """As results.csv has a value: with three decimals, or so many digits if they are more."""
    return fixed(number, min(max(3, _decimals_to_show(number, digits)), _MOST_DECIMALS))


def rounded(number: float | None, decimals: int) -> str:
    """As a reader would round the figure in results.csv, so that no page disagrees with it. A half goes up."""
    if number is None or not math.isfinite(number):
        return ""
    in_the_file = Decimal(max(in_a_file(number), fixed(number, decimals), key=len))
    return f"{in_the_file.quantize(Decimal(10) ** -decimals, ROUND_HALF_UP, _ANY_SIZE):zf}"


def plus_minus(value: float, uncertainty: float = math.nan) -> str:
    """Such as 79.41 ± 0.70. It is the value alone if the uncertainty is NaN, and empty if the value is."""
    if not math.isfinite(value):
        return ""
    decimals = decimals_for(value, uncertainty)
    return " ± ".join(filter(None, (rounded(value, decimals), rounded(uncertainty, decimals))))


def signed(change: float, decimals: int = 2) -> str:
    return f"{change:+z.{decimals}f}" if math.isfinite(change) else ""
