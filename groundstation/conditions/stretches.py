"""Which stretches of a sensor's readings are real: those that last, and those that can be reached from them."""

from collections.abc import Callable

import numpy as np

from groundstation.common.arrays import Bools, Floats, Ints

LASTING_S, LASTING_READINGS = 30.0, 3
_GAP_STEPS = 5
"""A pause of this many usual steps, and of LASTING_S at least, is a gap."""
_LOOK_BACK = 4

Rows = int | Ints
CanReach = Callable[[Rows, Rows], Bools]


def lasting(time_s: Floats, can_reach: CanReach, follows: Bools) -> Bools:
    """Which readings are real. `follows` says of each step whether it is possible."""
    if follows.all():
        return np.ones(len(time_s), bool)
    breaks = 1 + np.flatnonzero(gaps(time_s) | ~follows)
    firsts, lasts = np.append(0, breaks), np.append(breaks - 1, len(time_s) - 1)
    sizes = lasts - firsts + 1
    real = (time_s[lasts] - time_s[firsts] >= LASTING_S) & (sizes >= LASTING_READINGS)
    if not real.any():
        real[np.argmax(sizes)] = True
    long = np.flatnonzero(real)
    if len(long) == len(real):
        return np.ones(len(time_s), bool)

    # Outwards from the first lasting stretch: back to the start, and then on to the end.
    earlier = np.arange(long[0], -1, -1)
    real[earlier] = _chained(real[earlier], lambda a, b: can_reach(lasts[earlier[b]], firsts[earlier[a]]))
    later = np.arange(long[0], len(real))
    # After a long gap almost anywhere can be reached, so the next lasting stretch has its say too.
    ahead = np.minimum(long.searchsorted(later, "right"), len(long) - 1)
    leads_on = can_reach(lasts[later], firsts[long[ahead]]) & (later < long[-1])

    def may_follow(a: Ints, b: Ints) -> Bools:
        return np.asarray(can_reach(lasts[later[a]], firsts[later[b]]) & (leads_on[b] | ~leads_on[a]))

    real[later] = _chained(real[later], may_follow)
    return np.repeat(real, sizes)


def gaps(time_s: Floats) -> Bools:
    """For each step."""
    steps_s = np.diff(time_s)
    return np.asarray(steps_s > max(LASTING_S, _GAP_STEPS * float(np.median(steps_s)) if len(steps_s) else 0))


def _chained(real: Bools, may_follow: Callable[[Ints, Ints], Bools]) -> Bools:
    """Adds each stretch that may follow the last real one before it. The first is real.

    A noisy GPS makes thousands of stretches, so the answers are worked out many at a time.
    """
    every, believed, last = np.arange(len(real)), real.tolist(), 0
    near = [may_follow(np.maximum(every - back, 0), every).tolist() for back in range(1, _LOOK_BACK + 1)]
    far_from, far = -1, []
    for stretch in range(1, len(real)):
        if not believed[stretch] and stretch - last <= _LOOK_BACK:
            believed[stretch] = near[stretch - last - 1][stretch]
        elif not believed[stretch]:
            if far_from != last:
                far_from, far = last, may_follow(np.full(len(real), last), every).tolist()
            believed[stretch] = far[stretch]
        last = stretch if believed[stretch] else last
    return np.array(believed)
