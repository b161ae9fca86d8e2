"""Which scans a reduction uses: the acceptable ones nearest to solar noon."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from groundstation.common.arrays import Bools, Ints
from groundstation.common.errors import GroundstationError
from groundstation.conditions import light
from groundstation.conditions.fixes import believable_position_deg
from groundstation.conditions.overhead import below_float
from groundstation.conditions.sensors import trusted
from groundstation.flight.model import Flight
from groundstation.scans.batch import UNKNOWN, Scans
from groundstation.scans.readings import sun_angle_deg
from groundstation.sky.sun import solar_noon

_FIXES_FOR_A_POSITION = 11
_SPARES_FOR_SHADOWS = 500


class Verdict(IntEnum):
    ACCEPTABLE = 0
    NO_TIME = 1
    UNCALIBRATED = 2
    OFF_SUN = 3
    ON_SUN_UNREADABLE = 4
    BELOW_FLOAT = 5
    DARK = 6
    SHADOWED = 7
    BEYOND_THE_SUN_ANGLE = 8
    SUN_ANGLE_UNREADABLE = 9
    DIM_OR_UNSTEADY = 10

    @property
    def words(self) -> str:
        return self.name.lower().replace("_", " ")


@dataclass(frozen=True)
class Window:
    center_s: float
    verdicts: Ints
    """A Verdict for every scan of the flight."""
    rows: Ints
    """The chosen scans, in flight order."""
    considered: Ints
    """The scans that the choice rests on. Given only these, it would be the same."""
    light_lacking: float = 0.0
    """Where the brightest scans were chosen: the part by which their mean falls short of the very brightest."""
    brighter_nearby: float = 0.0
    """The part by which the full light of the scans around the window exceeds its own."""

    def count(self, verdict: Verdict) -> int:
        return int(np.count_nonzero(self.verdicts == verdict))


class Places:
    """Where the balloon was, by its believable fixes; without any, the launch site."""

    def __init__(self, flight: Flight, scans: Scans) -> None:
        latitude, longitude = believable_position_deg(flight, scans)
        fixes = np.isfinite(latitude + longitude)
        self._time_s, self._latitude, self._longitude = scans.time_s[fixes], latitude[fixes], longitude[fixes]
        self._site_deg = flight.config.flight.position_deg
        self.has_fix = bool(fixes.any())

    def at(self, time_s: float) -> tuple[float, float] | None:
        if not self.has_fix:
            return self._site_deg
        nearest = np.argsort(np.abs(self._time_s - time_s), kind="stable")[:_FIXES_FOR_A_POSITION]
        # The middle one, not the mean: it survives a damaged word, and the date line.
        latitude, longitude = (
            float(np.sort(degrees[nearest])[len(nearest) // 2])
            for degrees in (self._latitude, self._longitude)
        )
        return latitude, longitude

    def noon_s(self, near_s: float) -> float | None:
        noon_s = near_s
        for _ in range(3):  # noon depends on the place, and the place on the time
            if (place := self.at(noon_s)) is None:
                return None
            noon_s = solar_noon(near_s, place[1])
        return noon_s


def judge_scans(flight: Flight, scans: Scans) -> Ints:
    """A Verdict for each scan. Where several reasons apply, the most basic one stands."""
    verdicts = np.where(below_float(flight, scans), Verdict.BELOW_FLOAT, Verdict.ACCEPTABLE)
    verdicts[light.dark(flight, scans)] = Verdict.DARK
    if flight.tells("sun_angle_deg"):
        angle_deg = sun_angle_deg(flight, scans)
        verdicts[np.isnan(angle_deg)] = Verdict.SUN_ANGLE_UNREADABLE
        verdicts[angle_deg > flight.config.reduction.max_sun_angle_deg] = Verdict.BEYOND_THE_SUN_ANGLE
    if flight.has_on_sun:
        verdicts[scans.on_sun == UNKNOWN] = Verdict.ON_SUN_UNREADABLE
        verdicts[scans.on_sun == 0] = Verdict.OFF_SUN
    verdicts[scans.uncalibrated] = Verdict.UNCALIBRATED
    verdicts[np.isnan(scans.time_s)] = Verdict.NO_TIME
    return verdicts


def candidates_for(flight: Flight, count: int) -> int:
    """Among how many of the nearest acceptable scans a window of `count` is sought.

    The search is bounded so that the running result, which cannot keep every scan, finds the same window.
    """
    if light.senses_pointing(flight):
        return count + _SPARES_FOR_SHADOWS
    return round(max(count, 100) / light.BRIGHTEST_PART)


def choose_window(
    flight: Flight, scans: Scans, count: int | None, at_s: float | None, places: Places | None = None
) -> Window:
    """`count` of None takes every acceptable scan."""
    if not len(scans):
        raise GroundstationError("there are no scans to reduce; check the input and the flight file")
    if np.isnan(scans.time_s).all():
        raise GroundstationError("the scans have no time, which the Sun's distance needs; give --start TIME")
    verdicts = judge_scans(flight, scans)
    if not (verdicts == Verdict.ACCEPTABLE).any():
        # An aircraft or a low balloon never reaches float; the result then says how much air it had.
        verdicts[verdicts == Verdict.BELOW_FLOAT] = Verdict.ACCEPTABLE
    rows = np.flatnonzero(verdicts == Verdict.ACCEPTABLE)
    if at_s is None:
        middle_s = float(np.nanmedian(scans.time_s[rows if len(rows) else ...]))
        at_s = (places or Places(flight, scans)).noon_s(middle_s)
    if at_s is None:
        raise GroundstationError(
            "solar noon needs a position: add latitude and longitude to [flight], or give --at TIME"
        )
    if not len(rows):
        return Window(at_s, verdicts, rows, rows)
    count = count or len(rows)
    nearest = rows[np.argsort(np.abs(scans.time_s[rows] - at_s), kind="stable")]
    nearest = nearest[: candidates_for(flight, count)]
    if light.senses_pointing(flight):
        return _unshadowed_window(flight, scans, at_s, verdicts, nearest, count)
    return _brightest_window(flight, scans, at_s, verdicts, nearest, count)


def _unshadowed_window(
    flight: Flight, scans: Scans, at_s: float, verdicts: Ints, nearest: Ints, count: int
) -> Window:
    shared = light.shared_light(flight, light.facing_the_sun(flight, trusted(flight, scans[nearest])))
    full = light.full_light(shared[:count])
    chosen, passed_over = _first(shared >= (1 - light.SHADOW_PCT / 100) * full, count)
    verdicts[nearest[passed_over]] = Verdict.SHADOWED
    considered = np.sort(nearest[: len(chosen) + len(passed_over)])
    brighter = light.full_light(shared) / full - 1 if full > 0 else 0.0
    return Window(at_s, verdicts, np.sort(nearest[chosen]), considered, brighter_nearby=brighter)


def _brightest_window(
    flight: Flight, scans: Scans, at_s: float, verdicts: Ints, nearest: Ints, count: int
) -> Window:
    in_order = np.sort(nearest)
    taken, lacking = (
        column[np.searchsorted(in_order, nearest)]
        for column in light.steady_and_brightest(flight, trusted(flight, scans[in_order]))
    )
    chosen, passed_over = _first(np.asarray(taken, bool), count)
    verdicts[nearest[passed_over]] = Verdict.DIM_OR_UNSTEADY
    light_lacking = max(0.0, float(lacking[chosen].mean()))
    return Window(at_s, verdicts, np.sort(nearest[chosen]), in_order, light_lacking=light_lacking)


def _first(good: Bools, count: int) -> tuple[Ints, Ints]:
    """The first `count` good places, and the others that were passed over on the way."""
    chosen = np.flatnonzero(good)[:count]
    searched = chosen[-1] if len(chosen) == count else len(good)
    return chosen, np.flatnonzero(~good[:searched])
