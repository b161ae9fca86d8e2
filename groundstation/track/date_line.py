"""Cutting lines and rings at 180°, which a flat map would otherwise draw the long way round the Earth."""

import math
from itertools import pairwise

import numpy as np

from groundstation.track.leg import Leg

Ring = list[list[float]]
"""Pairs of longitude and latitude, the last as the first."""


def cut_line(line: Leg) -> list[Leg]:
    """Each crossing ends one part at the map's edge, and begins the next at the other."""
    parts, start, entry = [], 0, line[:0]
    for row in np.flatnonzero(np.abs(np.diff(line.longitude)) > 180).tolist():
        before, after = line.longitude[row : row + 2]
        edge = math.copysign(180.0, before)
        share = (edge - before) / (after + 2 * edge - before or 1.0)
        latitude, _, altitude_m, time_s = (
            each[row : row + 1] + share * np.diff(each[row : row + 2]) for each in line.columns[:4]
        )
        leaving, entering = (
            Leg(latitude, np.array([side]), altitude_m, time_s, line.phase[row : row + 1])
            for side in (edge, -edge)
        )
        parts.append(_joined(entry, line[start : row + 1], leaving))
        start, entry = row + 1, entering
    return [*parts, _joined(entry, line[start:])] if parts else [line]


def _joined(*lines: Leg) -> Leg:
    return Leg(*map(np.concatenate, zip(*(line.columns for line in lines), strict=True)))


def cut_ring(ring: Ring) -> list[Ring]:
    east, north = np.array(ring).T
    if np.abs(np.diff(east)).max() <= 180:
        return [ring]
    east = np.unwrap(east, period=360)
    unwrapped = np.column_stack((east, north)).tolist()
    if abs(east[-1] - east[0]) > 180:  # it goes round a pole
        pole = math.copysign(90.0, north[0])
        unwrapped += [[east[-1], pole], [east[0], pole], unwrapped[0]]
    moved = ([[longitude + turn, latitude] for longitude, latitude in unwrapped] for turn in (-360, 0, 360))
    return [part for each in moved if len(part := _clipped(_clipped(each, 180.0), -180.0)) > 3]


def _clipped(ring: Ring, edge: float) -> Ring:
    """The part on the map's side of that edge."""
    kept = []
    for (east, north), (next_east, next_north) in pairwise(ring):
        is_inside = east / edge <= 1
        if is_inside:
            kept.append([round(east, 6), round(north, 6)])
        if is_inside != (next_east / edge <= 1):
            kept.append([edge, round(north + (next_north - north) * (edge - east) / (next_east - east), 6)])
    return kept + kept[:1]
