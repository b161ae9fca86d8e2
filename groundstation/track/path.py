"""The path flown: believed fixes with their altitudes and phases, worked out afresh from what the scans said."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from groundstation.common.arrays import Bools, Codes, Floats
from groundstation.conditions.belief import is_believed
from groundstation.conditions.fixes import Fixes, FixState, Jump
from groundstation.conditions.notes import track_notes
from groundstation.conditions.phases import NO_PHASE, Phase
from groundstation.conditions.place import judge_place
from groundstation.conditions.stretches import LASTING_S, gaps
from groundstation.sky.earth import travelled_m, wrapped_deg


@dataclass(frozen=True)
class Profile:
    """Altitude against time. It goes on by the pressure while there is no good fix."""

    time_s: Floats
    altitude_m: Floats
    phase: Codes
    from_pressure: bool
    """No altitude came from a GPS, so all are those of the standard atmosphere."""
    ends_by_pressure: bool
    """The last altitude is the pressure's."""

    def __len__(self) -> int:
        return len(self.time_s)

    @cached_property
    def pad_altitude_m(self) -> float | None:
        """As the payload measured it before the launch; None if it was not seen to stand there."""
        rows = np.flatnonzero(self.phase == Phase.PAD)
        if not len(rows) or self.time_s[rows[-1]] - self.time_s[0] < LASTING_S:
            return None
        return float(np.median(self.altitude_m[rows[self.time_s[rows] > self.time_s[rows[-1]] - 600]]))

    def began_s(self, phase: Phase) -> float:
        """When the latest spell of that phase began."""
        during = self.phase == phase
        return float(self.time_s[during & np.diff(during, prepend=False)][-1])


@dataclass(frozen=True)
class Path:
    """The believed fixes, in order of time."""

    time_s: Floats
    latitude: Floats
    longitude: Floats
    altitude_m: Floats
    """NaN where it is unknown."""
    profile: Profile
    latest: FixState
    """What became of the last scan's fix."""
    jumps: tuple[Jump, ...]
    left_out: tuple[str, ...]
    """What was not believed, in words."""

    def __len__(self) -> int:
        return len(self.time_s)

    @cached_property
    def travelled_m(self) -> Floats:
        """Two rows: how far east and how far north it had gone at each fix."""
        return travelled_m(self.latitude, self.longitude)

    @cached_property
    def after_outage(self) -> Bools:
        """The fixes to which the way from the one before is unknown."""
        return np.asarray(
            np.append(False, gaps(self.time_s))[: len(self)]
            | np.isin(self.time_s, [jump.time_s for jump in self.jumps])
        )

    @cached_property
    def phase(self) -> Codes:
        """At each fix; NO_PHASE before the first altitude."""
        rows = np.searchsorted(self.profile.time_s, self.time_s, "right")
        return np.append(np.int8(NO_PHASE), self.profile.phase)[rows]


def work_out_path(fixes: Fixes) -> Path:
    """The rows are in order of time."""
    place = judge_place(fixes)
    height_m, known = place.height_m, np.isfinite(place.height_m)
    told = is_believed(place.altitude_doubts)[known]
    profile = Profile(
        fixes.time_s[known], height_m[known], place.phase[known], not told.any(), not told[-1:].any()
    )
    if len(profile) and not known.all():
        # A fix whose own scan has no good altitude takes that of its neighbours.
        near = fixes.time_s - np.append(-np.inf, profile.time_s)[np.cumsum(known)] <= LASTING_S
        height_m = np.where(near, np.interp(fixes.time_s, profile.time_s, profile.altitude_m), np.nan)
    good = (place.gps == FixState.GOOD) & fixes.from_gps
    latest = FixState(place.gps[-1]) if len(fixes) else FixState.NO_FIX
    columns = fixes.time_s[good], fixes.latitude[good], wrapped_deg(fixes.longitude[good]), height_m[good]
    return Path(*columns, profile, latest, place.jumps, tuple(track_notes(fixes, place)))
