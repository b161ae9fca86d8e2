"""Keeps what the scans say of the payload's place, in bounded memory, and makes the `track` message from it."""

from dataclasses import replace

import numpy as np

from groundstation.common.arrays import Bools, Floats
from groundstation.common.utc import stamp
from groundstation.conditions.fixes import Fixes, FixState
from groundstation.conditions.judged import Conditions
from groundstation.conditions.memory import Sensed, Thinning, steadied
from groundstation.conditions.notes import jump_note
from groundstation.conditions.phases import Phase, climb_m_s
from groundstation.conditions.sensed import sensed
from groundstation.conditions.stretches import LASTING_S
from groundstation.flight.model import Flight
from groundstation.scans.batch import DatedBy, Scans
from groundstation.scans.message import Message
from groundstation.scans.table import Table
from groundstation.sky.earth import Place, distance_m, pointing
from groundstation.track.landing import Landing, predict_landing
from groundstation.track.path import Path, work_out_path

_RECENT_S, _MOST_OLDER_ROWS = 300.0, 7400
_STRAY_TIME_S, _LEADS_COMPARED = 60.0, 9
ON_THE_SITE_M = 3000.0
_BEYOND_THE_HORIZON_KM = 1000.0
"""A balloon at 45 km sets at about 870 km, with the usual bending of radio waves."""
_GPS_WORDS = {FixState.NO_FIX: "no_fix", FixState.LEAP: "leap", FixState.FROZEN: "frozen"}


class Tracker:
    """Scans may be added in any order, each once.

    Everything is worked out again from the kept rows when it is asked for. So a fix that later ones show to be
    wrong leaves the track.
    """

    def __init__(self, flight: Flight, antenna: Place | None = None) -> None:
        """Directions are from `antenna` (whose altitude may be NaN), or else from the flight file's site."""
        self._flight, self._antenna = flight, antenna
        # Another input, such as a separate tracker's log, may have the position that the link lacks.
        self.has_gps = {"latitude", "longitude"} <= flight.columns.by_role.keys()
        periods_s = [flight.frame.period_s]
        periods_s += [each.period_s for each in flight.columns.with_role("latitude") if each.period_s > 0]
        self.patience_s = max(LASTING_S, 5 * max(periods_s))
        """A fix or an altitude that is older than this no longer says where the payload is."""
        self._kept = self._places(Table(flight, Scans.empty(flight)), np.empty(0, bool))
        """In the order of arrival."""
        self._waiting: Sensed | None = None
        """A whole flight's, which are looked at only when its readings may have been let go."""
        self._thinning = Thinning(_MOST_OLDER_ROWS, _RECENT_S)
        self._path: Path | None = None
        self._fix: Message | None = None
        self.latest_s: float | None = None
        """The time of the scan that was added last."""
        self.lead_s: float | None = None
        """How far the clock that dated the last fixes is ahead of the PC's, if it is the payload's."""
        self.changes = 0
        """Goes up whenever the answers may have changed."""

    @classmethod
    def of_whole(cls, table: Table, antenna: Place | None = None, until_s: float | None = None) -> "Tracker":
        """With two fixes a second of the entire flight, and so not in bounded memory."""
        tracker = cls(table.flight, antenna)
        tracker._thinning = Thinning(0, np.inf)
        wanted = np.asarray(table.time_s <= (np.inf if until_s is None else until_s))
        tracker._waiting = tracker._places(table, np.zeros(len(table), bool))[wanted]
        tracker.latest_s = float(tracker._waiting.fixes.time_s[-1])
        return tracker

    def add(self, conditions: Conditions) -> None:
        self._add(self._places(conditions.table, conditions.is_late)[np.isfinite(conditions.time_s)])

    def _places(self, table: Table, is_late: Bools) -> Sensed:
        """Without a fix the PC's clock may date a scan. It is restated on the payload's, to fall among the fixes."""
        time_s, leads_s = table.time_s, table.time_s - table.scans.received_s
        by_the_pc = np.isnan(leads_s)
        if len(known_s := leads_s[~by_the_pc & ~is_late]):
            self.lead_s = float(np.median(known_s[-_LEADS_COMPARED:]))
        if by_the_pc.any() and self.lead_s:
            time_s = time_s + self.lead_s * (by_the_pc & (table.scans.dated_by == DatedBy.PC))
        return replace(sensed(table, time_s, is_late), thermometers_c=np.empty((len(table), 0)))

    def _add(self, places: Sensed) -> None:
        if not len(places):
            return
        if not places.is_late.all() or self.latest_s is None:
            self.latest_s = float(places.fixes.time_s[-1 - np.argmin(places.is_late[::-1])])
        kept = self._kept.followed_by(places) if len(self._kept) else places
        # Without a fix the PC's clock may serve, and so the clock that dates the fixes has not stepped.
        has_fix = np.isfinite(kept.fixes.latitude) | (not self.has_gps)
        kept = kept.at_times(steadied(kept.fixes.time_s, has_fix & ~kept.is_late))
        if (stray := _stray_times(kept.fixes)).any():
            kept = kept[~stray]
        wanted = self._thinning.wanted(kept)
        self._keep(kept if wanted.all() else kept[wanted])

    def _keep(self, places: Sensed) -> None:
        self._kept, self._path, self._fix = places, None, None
        self.changes += 1

    def shift(self, step_s: float) -> None:
        """The PC's clock has stepped: restate on the new one the earlier scans, if it dated them."""
        if self.lead_s is not None:
            self.lead_s -= step_s
            return
        self._keep(self._kept.at_times(self._kept.fixes.time_s + step_s))
        self.latest_s = None if self.latest_s is None else self.latest_s + step_s

    @property
    def path(self) -> Path:
        if self._waiting:
            waiting, self._waiting = self._waiting, None
            self._add(waiting)
        if self._path is None:
            fixes = self._kept.fixes
            if (np.diff(fixes.time_s) < 0).any():
                fixes = fixes[np.argsort(fixes.time_s, kind="stable")]
            self._path = work_out_path(fixes)
        return self._path

    @property
    def gps(self) -> str | None:
        """The state of the latest fix, as the `track` message words it; None for a payload with no GPS."""
        return _GPS_WORDS.get(self.path.latest, "ok") if self.has_gps else None

    @property
    def fix_is_sound(self) -> bool:
        """The latest fix is good, and agrees with two just before it. One after a gap may yet be wrong."""
        time_s = self.path.time_s
        if self.path.latest != FixState.GOOD or len(time_s) < 3:
            return False
        return bool(np.diff(time_s[-3:]).max() <= self.patience_s)

    @property
    def ground_m(self) -> float:
        """The altitude of the launch site, on the payload's own scale where that was seen."""
        stated_m, profile = self._flight.config.flight.altitude_m, self.path.profile
        if stated_m is not None and not profile.from_pressure:
            return stated_m
        return next((each for each in (profile.pad_altitude_m, stated_m) if each is not None), 0.0)

    @property
    def site(self) -> Place | None:
        """Where directions are measured from. If nobody has said, it is where the payload stood on the pad."""
        if antenna := self._antenna:
            return antenna._replace(altitude_m=self.ground_m) if np.isnan(antenna.altitude_m) else antenna
        path, position = self.path, self._flight.config.flight.position_deg
        if position is None and self._stood_on_the_pad:
            row = np.flatnonzero(path.phase == Phase.PAD)[-1]
            position = float(path.latitude[row]), float(path.longitude[row])
        return position and Place(*position, self.ground_m)

    @property
    def _stood_on_the_pad(self) -> bool:
        return self.path.profile.pad_altitude_m is not None and bool((self.path.phase == Phase.PAD).any())

    @property
    def pad_from_site_m(self) -> float | None:
        """Given only if the pad is far from the flight file's site, which is then most likely another flight's."""
        position, path = self._flight.config.flight.position_deg, self.path
        if self._antenna or position is None or not self._stood_on_the_pad:
            return None
        row = np.flatnonzero(path.phase == Phase.PAD)[-1]
        apart_m = float(distance_m(*position, path.latitude[row], path.longitude[row]))
        return apart_m if apart_m > ON_THE_SITE_M else None

    def notes(self, *, of_the_past: bool = False) -> list[str]:
        """`of_the_past` adds what was not believed, which a station says by its alarms while it lasts."""
        jumps = [jump_note(list(self.path.jumps))] if self.path.jumps else []
        return [*self._site_notes(), *jumps, *(self.path.left_out if of_the_past else ())]

    def _site_notes(self) -> list[str]:
        """A warning if the site, from which directions are measured, seems wrong."""
        key = "--site" if self._antenna else "latitude and longitude in [flight], or give --site"
        if apart_m := self.pad_from_site_m:
            fact = f"The payload stood {apart_m / 1000:,.0f} km from the flight file's site"
            return [
                f"{fact}, from which directions are measured. Correct {key}; west and south are negative."
            ]
        distance_km = self._last_good_fix().get("distance_km", 0) if len(self.path) else 0
        if distance_km > _BEYOND_THE_HORIZON_KM:
            return [
                f"The payload is {distance_km:,.0f} km from the site, far below its horizon. Unless it is heard "
                f"through a relay, the directions are wrong: correct {key}; west and south are negative."
            ]
        return []

    def landing(self) -> Landing | None:
        return predict_landing(self.path, self.ground_m, self._flight.config.track.descent_m_s)

    def present_height(self) -> Message:
        """Altitude and climb at the latest scan, even if its fix is bad; nothing if they are long unknown."""
        profile = self.path.profile
        if not len(profile) or self.latest_s is None or self.latest_s - profile.time_s[-1] > self.patience_s:
            return {}
        return self._height() | {"by_pressure": int(profile.ends_by_pressure)}

    def _height(self, until_s: float = np.inf) -> Message:
        """`altitude_m` and `climb_m_s` at the last altitude up to that time, as far as they are known."""
        profile = self.path.profile
        if not (count := int(np.searchsorted(profile.time_s, until_s, "right"))):
            return {}
        climb = climb_m_s(profile.time_s[:count], profile.altitude_m[:count], self.patience_s)
        height = {"altitude_m": round(float(profile.altitude_m[count - 1]), 1)}
        return height if climb is None else height | {"climb_m_s": round(climb, 2) + 0.0}

    def message(self) -> Message:
        """The `track` message; empty until the payload has told a position or an altitude."""
        path, profile = self.path, self.path.profile
        if len(path):
            message = self._last_good_fix()
        elif len(profile):
            message = stamp(float(profile.time_s[-1])) | self._height()
        else:
            return {}
        if len(profile):
            message["phase"] = Phase(profile.phase[-1]).word
        if self.gps:
            message["gps"] = self.gps
        if landing := self.landing():
            message |= {
                "landing_latitude": round(landing.latitude, 6),
                "landing_longitude": round(landing.longitude, 6),
                "landing_time_ms": round(landing.time_s) * 1000,
                "landing_radius_km": round(landing.radius_m / 1000, 2),
            }
            if landing.descent_m_s:
                message["descent_m_s"] = round(landing.descent_m_s, 2)
                message["descent_measured"] = int(landing.descent_measured)
                message["winds_measured_pct"] = round(100 * (1 - landing.unknown_wind_part))
        return message

    def _last_good_fix(self) -> Message:
        self._fix = self._fix or self._describe_last_good_fix()
        return self._fix.copy()

    def _describe_last_good_fix(self) -> Message:
        path = self.path
        fix = Place(*(float(column[-1]) for column in (path.latitude, path.longitude, path.altitude_m)))
        message: Message = {**stamp(time_s := float(path.time_s[-1]))}
        message |= {"latitude": round(fix.latitude, 7), "longitude": round(fix.longitude, 7)}
        if has_altitude := np.isfinite(fix.altitude_m):
            message |= self._height(time_s)
        if site := self.site:
            way = pointing(site, fix if has_altitude else fix._replace(altitude_m=site.altitude_m))
            message["azimuth_deg"] = round(way.azimuth_deg, 2) % 360
            if has_altitude:
                message["elevation_deg"] = round(way.elevation_deg, 2) + 0.0
            message["range_km"] = round(way.range_m / 1000, 3)
            message["distance_km"] = round(float(distance_m(*site[:2], *fix[:2])) / 1000, 3)
        return message


def _stray_times(fixes: Fixes) -> Bools:
    """Rows, in the order of arrival, whose time would wrongly make them the latest for ever, or the first.

    One is far from both of its neighbours, as when a payload's clock is garbled. The other has no fix and is
    dated after a fix that came later: without a fix the PC's clock serves, and it may be ahead of the payload's.
    """
    time_s: Floats = fixes.time_s
    stray = np.zeros(len(fixes), bool)
    before_s, after_s = time_s[1:-1] - time_s[:-2], time_s[1:-1] - time_s[2:]
    stray[1:-1] = np.minimum(before_s, after_s) > _STRAY_TIME_S
    stray[1:-1] |= np.maximum(before_s, after_s) < -_STRAY_TIME_S
    if len(time_s) > 1:
        stray[0] = time_s[0] > time_s[1] + _STRAY_TIME_S
    if len(with_fix := np.flatnonzero(np.isfinite(fixes.latitude) & ~stray)):
        earlier = slice(with_fix[-1])
        stray[earlier] |= time_s[earlier] > time_s[with_fix].max() + _STRAY_TIME_S
    return stray
