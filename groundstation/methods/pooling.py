"""One quantity, measured on several flights, becomes one value.

1. A flight weighs by one over its variance, so those of equal uncertainty weigh alike. If any states none, all do.
2. An independent term averages down. A shared term does not: it is its weighted root mean square over the flights.
3. Flights are consistent unless a chi-squared test at 95 % finds them further apart than their budgets allow.
4. If they are not, each gets the further variance that explains their scatter (Paule and Mandel), and the
   uncertainty of the mean gets Student's t for so few.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from groundstation.common.arrays import Floats
from groundstation.methods import gum
from groundstation.methods.statistics import student_t95

UNSPLIT = "As stated"
"""The one term of an uncertainty that came with no budget. Any part of it may be shared, or independent."""
UNSTATED_SCATTER_PCT = 0.5
"""What a flight that states no uncertainty is held to. JPL's 24 flights of BFS-17A scatter by 0.38 %."""
_LEAST_APART = 0.05
"""Of its standard uncertainty. Voc's scatter can be under its rounding, and flights so close do not disagree."""
_YEAR_S = 365.25 * 86400


@dataclass(frozen=True)
class Drift:
    pct_per_year: float
    limit95_pct_per_year: float
    years: float
    """From the first flight to the last."""

    @property
    def beyond_chance(self) -> bool:
        return abs(self.pct_per_year) > self.limit95_pct_per_year


@dataclass(frozen=True)
class Pooled:
    mean: gum.Measured
    flights: tuple[gum.Measured, ...]
    weights: tuple[float, ...]
    """They add up to one."""
    sd: float
    """Between the flights, with n − 1. NaN for a single flight."""
    consistent: bool
    drift: Drift | None
    """It needs three flights that have a date."""


def pool(flights: Sequence[gum.Measured], dates_s: Sequence[float]) -> Pooled:
    """The flights must have one unit. A date may be NaN."""
    if (count := len(flights)) == 1:
        return Pooled(flights[0], tuple(flights), (1.0,), math.nan, True, None)
    values = np.array([each.value for each in flights])
    budgets = [each.budget for each in flights if each.budget and each.standard_uncertainty > 0]
    sd, t95 = float(values.std(ddof=1)), student_t95(count - 1)
    all_stated = len(budgets) == count
    if all_stated:
        variances = _variances_between(budgets)
    else:
        variances = np.full(count, (values.mean() * UNSTATED_SCATTER_PCT / 100) ** 2)
    consistent = _is_chance(_chi_squared(values, variances), count - 1)

    if all_stated:
        excess = 0.0 if consistent else _excess_variance(values, variances)
        weights = 1 / (np.array([budget.standard_uncertainty for budget in budgets]) ** 2 + excess)
        weights /= weights.sum()
        terms = _pooled_terms(budgets, weights)
        if not consistent:
            limit95 = t95 * math.sqrt(weights**2 @ (variances + excess))
            terms.append(gum.scatter("Disagreement between flights", limit95, f"{count} flights"))
    else:
        weights = np.full(count, 1 / count)
        shared = [budget.shared for budget in budgets]
        terms = _pooled_terms(shared, np.ones(len(shared)) / len(shared))
        terms.append(gum.scatter("Scatter between flights", t95 * sd / math.sqrt(count), f"{count} flights"))
    budget = gum.Budget(tuple(terms))
    mean = gum.Measured(
        float(weights @ values), flights[0].unit, budget if budget.standard_uncertainty else None
    )
    drift = _drift(np.array(dates_s), values, variances if all_stated else None)
    return Pooled(mean, tuple(flights), tuple(weights.tolist()), sd, consistent, drift)


def _by_term(budgets: Sequence[gum.Budget]) -> list[tuple[list[gum.Term], Floats]]:
    """Each term as the flights give it, with its standard uncertainty in every flight: zero where one lacks it."""
    found: dict[tuple[str, bool], tuple[list[gum.Term], Floats]] = {}
    for flight, budget in enumerate(budgets):
        for term in budget.terms:
            terms, sizes = found.setdefault((term.name, term.shared), ([], np.zeros(len(budgets))))
            terms.append(term)
            sizes[flight] = math.hypot(sizes[flight], term.standard_uncertainty)
    return list(found.values())


def _pooled_terms(budgets: Sequence[gum.Budget], weights: Floats) -> list[gum.Term]:
    pooled = []
    for terms, sizes in _by_term(budgets):
        variance = (weights if terms[-1].shared else weights**2) @ sizes**2
        basis = terms[-1].basis if len({term.basis for term in terms}) == 1 else "as in each flight"
        pooled.append(replace(terms[-1], standard_uncertainty=math.sqrt(variance), basis=basis))
    return pooled


def _variances_between(budgets: Sequence[gum.Budget]) -> Floats:
    """How far each flight may lie from the others by its own budget."""
    variances = np.zeros(len(budgets))
    for terms, sizes in _by_term(budgets):
        if not terms[0].shared or terms[0].name == UNSPLIT:
            variances += sizes**2
        elif terms[0].side:
            variances += sizes**2 / 4  # the flights share its side, but each has a size of its own
        elif sizes.all():
            variances += (sizes - sizes.mean()) ** 2  # as when one coefficient spans different temperatures
    return np.maximum(variances, [(_LEAST_APART * budget.standard_uncertainty) ** 2 for budget in budgets])


def _chi_squared(values: Floats, variances: Floats) -> float:
    return float(((values - np.average(values, weights=1 / variances)) ** 2 / variances).sum())


def _is_chance(chi_squared: float, freedom: int) -> bool:
    from scipy.special import chdtri  # slow to import, and most commands never need it

    return bool(chi_squared <= chdtri(freedom, 0.05))


def _excess_variance(values: Floats, variances: Floats) -> float:
    """The one that brings chi-squared down to its degrees of freedom."""
    low, high = 0.0, float(values.var(ddof=1))
    for _ in range(40):
        middle = (low + high) / 2
        if _chi_squared(values, variances + middle) > len(values) - 1:
            low = middle
        else:
            high = middle
    return high


def _drift(dates_s: Floats, values: Floats, variances: Floats | None) -> Drift | None:
    """A straight line. Its limit is from the budgets if they explain the scatter about it, and else from that."""
    dated = np.isfinite(dates_s)
    if (count := int(dated.sum())) < 3 or not np.ptp(dates_s[dated]):
        return None
    years, values = (dates_s[dated] - dates_s[dated].mean()) / _YEAR_S, values[dated]
    leverage = years / (years @ years)
    slope = float(leverage @ values)
    residuals = values - values.mean() - slope * years
    if variances is not None and _is_chance(float((residuals**2 / variances[dated]).sum()), count - 2):
        limit95 = gum.COVERAGE_FACTOR * math.sqrt(leverage**2 @ variances[dated])
    else:
        limit95 = student_t95(count - 2) * math.sqrt(residuals @ residuals / (count - 2) / (years @ years))
    pct = 100 / float(values.mean())
    return Drift(slope * pct, limit95 * pct, float(np.ptp(years)))
