"""Which scans a reduction uses: the acceptable ones nearest to solar noon that are at the float's right level.

The modules share one window. One that was shadowed, excluded or out of order there gets a window of its own.
"""

from dataclasses import dataclass, replace

import numpy as np

from groundstation.common.arrays import Bools, Codes, Ints
from groundstation.common.errors import GroundstationError
from groundstation.conditions import light
from groundstation.conditions.belief import is_believed
from groundstation.conditions.judged import Conditions
from groundstation.conditions.verdicts import Verdict
from groundstation.methods.at_float.survey import Survey, survey_float, within_reach
from groundstation.methods.positions import Positions
from groundstation.sky.air import Air

_SPARES_FOR_SHADOWS = 500
_FEWEST_WORTH_A_MOVE = 10
_ROWS_AT_A_TIME = 4000


@dataclass(frozen=True, eq=False)
class Window:
    center_s: float
    verdicts: Codes
    """A Verdict for every scan of the flight."""
    rows: Ints
    """The chosen scans, in flight order."""
    nearest: Ints
    """The scans that the conditions allow, from the nearest to the farthest."""
    survey: Survey | None
    """None if there are no such scans."""
    off_level: Ints
    """The nearer scans that the survey ruled out."""
    no_temperature: Ints
    """The nearer scans that would have been chosen, had any thermometer been believed in them."""
    dimmed: int = 0
    """How many more were passed over, beside the scans around them."""
    light_lacking: float = 0.0
    """Where the brightest scans were chosen: the part by which their mean falls short of the very brightest."""

    def count(self, verdict: Verdict) -> int:
        return int(np.count_nonzero(self.verdicts == verdict))

    def at_its_level(self, conditions: Conditions, module: int, rows: Ints) -> Bools:
        """Which of these rows neither this module nor most of them spent in a shadow."""
        if not self.survey:
            return np.ones(len(rows), bool)
        time_s = conditions.time_s[rows]
        return ~(self.survey.is_off(time_s) | self.survey.is_off(time_s, module))


def candidates_for(conditions: Conditions, count: int) -> int:
    """Among how many of the nearest acceptable scans a window of `count` is sought.

    The search is bounded so that the running result, which cannot keep every scan, finds the same window.
    """
    if conditions.senses_pointing:
        return count + _SPARES_FOR_SHADOWS
    return round(max(count, 100) / light.BRIGHTEST_PART)


def choose_window(
    conditions: Conditions,
    count: int | None,
    at_s: float | None,
    air: Air,
    positions: Positions,
    *,
    stay: bool = False,
) -> Window:
    """`count` of None takes every acceptable scan. With `stay`, a level at `at_s` that may be right is kept."""
    time_s = conditions.time_s
    if not len(conditions):
        raise GroundstationError("there are no scans to reduce; check the input and the flight file")
    if np.isnan(time_s).all():
        raise GroundstationError("the scans have no time, which the Sun's distance needs; give --start TIME")
    verdicts = conditions.verdict.copy()
    if not (verdicts == Verdict.ACCEPTABLE).any():
        # An aircraft or a low balloon never reaches float; the result then says how much air it had.
        verdicts[verdicts == Verdict.BELOW_FLOAT] = Verdict.ACCEPTABLE
    rows = np.flatnonzero(verdicts == Verdict.ACCEPTABLE)
    if at_s is None:
        at_s = positions.noon_s(float(np.nanmedian(time_s[rows if len(rows) else ...])))
    if at_s is None:
        raise GroundstationError(
            "solar noon needs a position: add latitude and longitude to [flight], or give --at TIME"
        )
    if not len(rows):
        return Window(at_s, verdicts, rows, rows, None, rows, rows)
    nearest = rows[np.argsort(np.abs(time_s[rows] - at_s), kind="stable")]
    del rows  # on a flight of days, each such list is worth freeing
    survey = survey_float(conditions, nearest, air, positions, stay=stay)
    is_clean = ~survey.is_off(time_s[nearest])
    if not is_clean.any():
        is_clean[:] = True
    count = count or len(nearest)
    chosen, dimmed, lacking = _choose_among(conditions, nearest[is_clean], count)
    off_level, no_temperature = _passed_over(nearest, ~is_clean, chosen, count), chosen[:0]
    if len(measured := _with_a_temperature(conditions, chosen, nearest, is_clean)):
        no_temperature, off_level = np.sort(chosen), chosen[:0]
        chosen, dimmed, lacking = _choose_among(conditions, measured, count)
    verdicts[off_level] = Verdict.SHADOWED
    verdicts[dimmed] = Verdict.SHADOWED if conditions.senses_pointing else Verdict.DIM_OR_UNSTEADY
    return Window(
        at_s, verdicts, np.sort(chosen), nearest, survey, off_level, no_temperature, len(dimmed), lacking
    )


def _with_a_temperature(conditions: Conditions, chosen: Ints, nearest: Ints, is_clean: Bools) -> Ints:
    """If the chosen rows have no temperature to correct for: the clean ones that do, where there are enough."""
    is_corrected = any(module.temp_coeff_per_c for module in conditions.flight.modules)
    if not is_corrected or is_believed(conditions.thermometer_doubts[chosen]).any():
        return chosen[:0]
    rows = within_reach(conditions.time_s, nearest[is_clean])
    rows = rows[is_believed(conditions.thermometer_doubts[rows]).any(axis=1)]
    return rows if len(rows) >= _FEWEST_WORTH_A_MOVE else rows[:0]


def own_window(
    conditions: Conditions, window: Window, module: int, reasons: Codes, count: int | None
) -> Window | None:
    """For a module that the shared window does not serve, if other scans do. `reasons` are its own there."""
    if not (survey := window.survey) or not survey.has_output[module]:
        return None
    time_s, nearest = conditions.time_s, window.nearest
    good = np.count_nonzero(reasons == Verdict.ACCEPTABLE)
    failed = np.count_nonzero((reasons == Verdict.NO_VALUE) | (reasons == Verdict.DEAD))
    # Where it is saturated, only its lowest readings are left, here or at any other time.
    lacks_readings = (failed > good or good < min(2, len(reasons))) and Verdict.SATURATED not in reasons
    is_off = survey.is_off(time_s[window.rows], module).any()
    if not (is_off or lacks_readings or (count and Verdict.EXCLUDED in reasons)):
        return None
    if count:
        nearest = within_reach(time_s, nearest)
    count = count or len(nearest)
    clean = nearest[window.at_its_level(conditions, module, nearest)]
    if not len(read := _with_a_reading(conditions, clean, module, candidates_for(conditions, count))):
        return None
    chosen, dimmed, lacking = _choose_among(conditions, read, count)
    off_level = _passed_over(nearest, survey.is_off(time_s[nearest], module), chosen, count)
    return replace(
        window, rows=np.sort(chosen), off_level=off_level, dimmed=len(dimmed), light_lacking=lacking
    )


def _with_a_reading(conditions: Conditions, rows: Ints, module: int, wanted: int) -> Ints:
    """The first of these rows in which the module's reading is sound, until there are as many as wanted."""
    found = rows[:0]
    for start in range(0, len(rows), _ROWS_AT_A_TIME):
        some = rows[start : start + _ROWS_AT_A_TIME]
        found = np.append(found, some[conditions.take(some).reasons[:, module] == Verdict.ACCEPTABLE])
        if len(found) >= wanted:
            break
    return found


def _choose_among(conditions: Conditions, nearest: Ints, count: int) -> tuple[Ints, Ints, float]:
    """The first `count` rows that had the full light, those passed over on the way, and the light that they lack."""
    nearest = nearest[: candidates_for(conditions, count)]
    in_order = np.sort(nearest)
    places, taken = np.searchsorted(in_order, nearest), conditions.take(in_order)
    if conditions.senses_pointing:
        is_good, lacking = light.unshadowed(taken, places[:count]), np.zeros(len(nearest))
    else:
        is_good, lacking = light.steady_and_brightest(taken)
    good = np.flatnonzero(is_good[places])[:count]
    dimmed = _passed_over(nearest, ~is_good[places], nearest[good], count)
    return nearest[good], dimmed, max(0.0, float(lacking[places[good]].mean()))


def _passed_over(nearest: Ints, is_bad: Bools, chosen: Ints, count: int) -> Ints:
    """The bad rows that would otherwise have been chosen. Both lists run from the nearest."""
    searched = int(np.argmax(nearest == chosen[-1])) if len(chosen) == count else len(nearest)
    return nearest[:searched][is_bad[:searched]]
