"""Directions and distances on the Earth."""

from typing import NamedTuple

import erfa
import numpy as np
from numpy.typing import ArrayLike

from groundstation.common.arrays import Floats

RADIUS_M = 6_371_000.0
"""The mean radius. Winds and leaps are measured on a sphere, and only pointing needs the ellipsoid."""


class Place(NamedTuple):
    latitude: float
    longitude: float
    altitude_m: float


class Pointing(NamedTuple):
    azimuth_deg: float
    """Clockwise from true north."""
    elevation_deg: float
    range_m: float
    """In a straight line."""


def wrapped_deg(angle_deg: ArrayLike) -> Floats:
    """The same direction, from -180 up to 180."""
    return np.asarray((np.asarray(angle_deg, float) + 180) % 360 - 180)


def distance_m(
    latitude: ArrayLike, longitude: ArrayLike, to_latitude: ArrayLike, to_longitude: ArrayLike
) -> Floats:
    """Over the ground, along the great circle."""
    first, second = np.radians(latitude), np.radians(to_latitude)
    turn = np.radians(np.subtract(to_longitude, longitude))
    haversine = np.sin((second - first) / 2) ** 2 + np.cos(first) * np.cos(second) * np.sin(turn / 2) ** 2
    return np.asarray(2 * RADIUS_M * np.arcsin(np.sqrt(np.minimum(haversine, 1))))


def travelled_m(latitude: Floats, longitude: Floats) -> Floats:
    """Two rows: how far east and how far north a path has gone at each of its points."""
    east_deg = wrapped_deg(np.diff(longitude, prepend=longitude[:1])) * np.cos(np.radians(latitude))
    north_deg = np.diff(latitude, prepend=latitude[:1])
    return np.asarray(RADIUS_M * np.radians(np.cumsum([east_deg, north_deg], axis=1)))


def moved(latitude: float, longitude: float, east_m: ArrayLike, north_m: ArrayLike) -> tuple[Floats, Floats]:
    """The latitude and longitude reached by going that far, and that way, along a great circle."""
    start, arc = np.radians(latitude), np.hypot(east_m, north_m) / RADIUS_M
    bearing = np.arctan2(east_m, north_m)
    sine = np.clip(np.sin(start) * np.cos(arc) + np.cos(start) * np.sin(arc) * np.cos(bearing), -1, 1)
    turn = np.arctan2(np.sin(bearing) * np.sin(arc) * np.cos(start), np.cos(arc) - np.sin(start) * sine)
    return np.degrees(np.arcsin(sine)), wrapped_deg(longitude + np.degrees(turn))


def offset_m(
    latitude: float, longitude: float, to_latitude: ArrayLike, to_longitude: ArrayLike
) -> tuple[Floats, Floats]:
    """East and north on a map that keeps distances and directions from its centre. It undoes `moved`."""
    start, end = np.radians(latitude), np.radians(to_latitude)
    turn = np.radians(np.subtract(to_longitude, longitude))
    northward = np.cos(start) * np.sin(end) - np.sin(start) * np.cos(end) * np.cos(turn)
    bearing = np.arctan2(np.sin(turn) * np.cos(end), northward)
    apart_m = distance_m(latitude, longitude, to_latitude, to_longitude)
    return apart_m * np.sin(bearing), apart_m * np.cos(bearing)


def pointing(site: Place, target: Place) -> Pointing:
    """On the WGS 84 ellipsoid, without refraction."""
    here, there = (
        erfa.gd2gc(erfa.WGS84, np.radians(place.longitude), np.radians(place.latitude), place.altitude_m)
        for place in (site, target)
    )
    x, y, z = there - here
    latitude, longitude = np.radians(site.latitude), np.radians(site.longitude)
    from_axis = x * np.cos(longitude) + y * np.sin(longitude)
    east = y * np.cos(longitude) - x * np.sin(longitude)
    north = z * np.cos(latitude) - from_axis * np.sin(latitude)
    up = z * np.sin(latitude) + from_axis * np.cos(latitude)
    return Pointing(
        azimuth_deg=float(np.degrees(np.arctan2(east, north)) % 360),
        elevation_deg=float(np.degrees(np.arctan2(up, np.hypot(east, north)))),
        range_m=float(np.linalg.norm([x, y, z])),
    )
