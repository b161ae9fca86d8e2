"""Where the balloon was at any time, by its believed fixes; without any, at the launch site."""

import numpy as np
from numpy.typing import ArrayLike

from groundstation.common.arrays import Floats
from groundstation.conditions.judged import Conditions
from groundstation.sky.sun import solar_elevation_deg, solar_noon

_FIXES_FOR_A_POSITION = 11
_MOST_SCANS = 100_000
"""Of a longer flight, an even sample tells the position as well."""


class Positions:
    def __init__(self, conditions: Conditions) -> None:
        conditions = conditions.take(slice(None, None, len(conditions) // _MOST_SCANS + 1))
        time_s, latitude, longitude = conditions.time_s, conditions.latitude, conditions.longitude
        fixes = np.flatnonzero(np.isfinite(time_s + latitude + longitude))
        fixes = fixes[np.argsort(time_s[fixes], kind="stable")]
        time_s, self._degrees = time_s[fixes], (latitude[fixes], longitude[fixes])
        self._count = count = min(_FIXES_FOR_A_POSITION, len(fixes))
        # The nearest fixes are neighbours, and each lot gives way to the next midway between their far ends.
        self._turns_s = (time_s[:-count] + time_s[count:]) / 2
        self._site_deg = conditions.flight.config.flight.position_deg or (np.nan, np.nan)
        self.has_fix = bool(len(fixes))

    def along(self, time_s: ArrayLike) -> tuple[Floats, Floats]:
        """The latitude and longitude at each time; NaN if nothing tells them."""
        time_s = np.asarray(time_s, float)
        if not self.has_fix:
            return np.full(time_s.shape, self._site_deg[0]), np.full(time_s.shape, self._site_deg[1])
        nearest = np.searchsorted(self._turns_s, time_s)[..., None] + np.arange(self._count)
        # The middle one, not the mean: it survives a damaged word, and the date line.
        latitude, longitude = (np.sort(degrees[nearest])[..., self._count // 2] for degrees in self._degrees)
        return latitude, longitude

    def at(self, time_s: float) -> tuple[float, float] | None:
        latitude, longitude = map(float, self.along(time_s))
        return None if np.isnan(latitude) else (latitude, longitude)

    def sun_elevation_deg(self, time_s: Floats) -> Floats:
        return solar_elevation_deg(time_s, *self.along(time_s))

    def noon_s(self, near_s: float) -> float | None:
        noon_s = near_s
        for _ in range(3):  # noon depends on the place, and the place on the time
            if (place := self.at(noon_s)) is None:
                return None
            noon_s = solar_noon(near_s, place[1])
        return noon_s
