"""How much air was above the payload in each scan, and whether that counts as float.

1. The payload's own pressure is taken first, then its altitude in the standard atmosphere.
2. A scan with neither is below float if the last reading before it was too low to have climbed from since, or if
   the flight's first reading comes after it and is below float.
3. Otherwise the user's word serves: `float_pressure_mbar`, from `float_from` on.
4. Failing all of those, the altitude is unknown. Such a scan may be used, but never passes as being at float.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from groundstation.common.arrays import Bools, Floats
from groundstation.flight.model import Flight
from groundstation.scans.batch import Scans
from groundstation.scans.readings import measured_altitude_m, measured_pressure_mbar
from groundstation.sky import altitude

_FASTEST_CLIMB_M_S = 10.0

PressureSource = Literal["measured", "from the altitude", "stated"]


@dataclass(frozen=True)
class Overhead:
    """The air above a group of scans."""

    pressure_mbar: Floats
    """For each scan; NaN where it is not known."""
    source: PressureSource | None
    """Of most of the known pressures."""
    at_float: bool | None
    """None when nothing tells the altitude."""


def told_pressure_mbar(flight: Flight, scans: Scans) -> Floats:
    """Rule 1."""
    measured_mbar = measured_pressure_mbar(flight, scans)
    by_altitude_mbar = altitude.pressure_mbar(measured_altitude_m(flight, scans))
    return np.where(np.isnan(measured_mbar), by_altitude_mbar, measured_mbar)


def below_float(flight: Flight, scans: Scans) -> Bools:
    settings = flight.config.reduction
    told_mbar = told_pressure_mbar(flight, scans)
    untold = np.isnan(told_mbar)
    below = told_mbar > settings.max_pressure_mbar
    if untold.any():
        below |= untold & _could_not_have_floated(flight, scans.time_s, told_mbar)
        if settings.float_from is not None:
            below |= untold & (scans.time_s < settings.float_from)
        if (settings.float_pressure_mbar or 0) > settings.max_pressure_mbar:
            below |= untold
    return below


def _could_not_have_floated(flight: Flight, time_s: Floats, told_mbar: Floats) -> Bools:
    """Rule 2."""
    readings = np.flatnonzero(np.isfinite(told_mbar + time_s))
    if not len(readings):
        return np.zeros(len(time_s), bool)
    readings = readings[np.argsort(time_s[readings], kind="stable")]
    last = readings[(np.searchsorted(time_s[readings], time_s, "right") - 1).clip(0)]
    climbed_m = _FASTEST_CLIMB_M_S * (time_s - time_s[last]).clip(0)
    least_mbar = altitude.pressure_mbar(altitude.altitude_m(told_mbar[last]) + climbed_m)
    return np.asarray(least_mbar > flight.config.reduction.max_pressure_mbar)


def overhead(flight: Flight, scans: Scans) -> Overhead:
    settings = flight.config.reduction
    pressure_mbar = told_pressure_mbar(flight, scans)
    told, below = np.isfinite(pressure_mbar), below_float(flight, scans)
    source: PressureSource | None = None
    if told.any():
        measured = np.isfinite(measured_pressure_mbar(flight, scans))
        source = "measured" if 2 * measured.sum() >= told.sum() else "from the altitude"
    elif settings.float_pressure_mbar:
        afloat = ~(scans.time_s < (-np.inf if settings.float_from is None else settings.float_from))
        pressure_mbar = np.where(afloat, settings.float_pressure_mbar, np.nan)
        source = "stated" if afloat.any() else None
    known = len(scans) and (source or settings.float_from is not None)
    return Overhead(pressure_mbar, source, not below.any() if known else None)
