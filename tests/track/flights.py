"""Synthetic balloon flights, flown step by step with none of the product's physics."""

import math

import numpy as np

from groundstation.conditions.fixes import Fixes

SITE, GROUND_M, PAD_S = (39.6, -104.0), 1500.0, 300.0
_M_PER_DEG = 111_195.0


def jet_stream(height_m, _time_s):
    return 4 + 30 * math.exp(-(((height_m - 11_000) / 5000) ** 2)), 8 * math.cos(height_m / 6000)


def density(height_m):
    """As a part of that at sea level, in a troposphere under an isothermal stratosphere."""
    return (1 - min(height_m, 11_000) / 44_330) ** 4.256 * math.exp(-max(height_m - 11_000, 0) / 6340)


def fly(step_s=5.0, top_m=30_000.0, float_s=0.0, descent_m_s=6.0, wind=jet_stream, site=SITE, noise_m=0.0):
    """The fixes, with the time of the cut-down and of the landing."""
    (latitude, longitude), height_m, rows = site, GROUND_M, []
    cut_s, landed_s, time_s = PAD_S + (top_m - GROUND_M) / 5 + float_s, math.inf, 0.0
    while time_s < landed_s + 300:
        rows.append((time_s, latitude, longitude, height_m, height_m - 150))
        if PAD_S <= time_s < landed_s:
            east_m_s, north_m_s = wind(height_m, time_s)
            latitude += north_m_s / _M_PER_DEG
            longitude += east_m_s / _M_PER_DEG / math.cos(math.radians(latitude))
            climb_m_s = 5 if time_s < cut_s else -descent_m_s / math.sqrt(density(height_m))
            height_m = min(max(height_m + climb_m_s, GROUND_M), top_m)
            landed_s = time_s if height_m == GROUND_M else landed_s
        time_s += 1
    columns = np.array(rows[:: int(step_s)]).T
    columns[2] = (columns[2] + 180) % 360 - 180
    columns[3] += np.random.default_rng(0).normal(0, noise_m, columns.shape[1])
    return Fixes(*columns), cut_s, landed_s


def until(fixes, time_s):
    return fixes[fixes.time_s <= time_s]


def falling_through(fixes, height_m):
    """The fixes up to the first below that height on the way down."""
    top = int(np.argmax(fixes.gps_altitude_m))
    return fixes[: top + int(np.argmax(fixes.gps_altitude_m[top:] < height_m)) + 1]
