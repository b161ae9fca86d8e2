"""The track as a file for a map: KML, GPX, GeoJSON or CSV."""

import csv
import io
import json
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np

from groundstation.common.origin import Origin
from groundstation.common.utc import iso
from groundstation.conditions.phases import Phase
from groundstation.sky.earth import moved
from groundstation.track.tracker import Tracker

_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


class Point(NamedTuple):
    latitude: float
    longitude: float
    altitude_m: float | None = None
    time: str = ""
    phase: str = ""


class Marker(NamedTuple):
    name: str
    point: Point
    description: str = ""


@dataclass(frozen=True)
class Drawing:
    """What each kind of file shows."""

    title: str
    origin: Origin
    line: list[Point]
    markers: list[Marker]
    circle: list[Point]
    """Around the predicted landing, anticlockwise and closed."""


def draw(tracker: Tracker, flight_name: str, origin: Origin) -> Drawing:
    path, mark = tracker.path, "" if origin is Origin.LIVE else f"{origin.upper()}: "
    columns = (
        path.latitude.round(7),
        path.longitude.round(7),
        path.altitude_m.round(1),
        path.time_s,
        path.phase,
    )
    line = [
        Point(north, east, None if np.isnan(up) else up, iso(time_s), Phase(phase).word if phase >= 0 else "")
        for north, east, up, time_s, phase in zip(*(column.tolist() for column in columns), strict=True)
    ]
    markers, circle = [], []
    if site := tracker.site:
        markers.append(Marker(f"{mark}Site", Point(site.latitude, (site.longitude + 180) % 360 - 180)))
    if line:
        markers.append(Marker(f"{mark}Last good fix", line[-1], f"At {line[-1].time}"))
    if landing := tracker.landing():
        point = Point(
            round(landing.latitude, 6), round(landing.longitude, 6), time=iso(landing.time_s, "seconds")
        )
        if landing.descent_m_s is None:
            markers.append(Marker(f"{mark}Landed", point, f"At {point.time}"))
        else:
            falling = path.profile.phase[-1] >= Phase.DESCENT
            name = "Predicted landing" if falling else "Landing if cut down now"
            within = f"At about {point.time}, and likely within {landing.radius_m / 1000:.1f} km of here"
            markers.append(Marker(mark + name, point, f"{within}. An aid to recovery, not for range safety."))
            turn = np.radians(np.arange(0, 361, 5) % 360)
            around = moved(*point[:2], landing.radius_m * np.cos(turn), landing.radius_m * np.sin(turn))
            circle = [Point(north, east) for north, east in np.round(around, 6).T.tolist()]
    return Drawing(f"{mark}Flight {flight_name}".strip(), origin, line, markers, circle)


def _add(parent: ElementTree.Element, tags: str, text: object = "", **attributes: str) -> ElementTree.Element:
    """`tags` may be a path, like "Style/LineStyle". The innermost element is returned."""
    for tag in tags.split("/"):
        parent = ElementTree.SubElement(parent, tag)
    parent.text = _NOT_IN_XML.sub(" ", str(text))
    parent.attrib.update(attributes)
    return parent


def _xml(root: ElementTree.Element) -> str:
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{ElementTree.tostring(root, "unicode")}\n'


def _degrees(value: float) -> str:
    """Never with an exponent, which GPX does not allow."""
    return np.format_float_positional(round(value, 7), trim="0")


def kml(drawing: Drawing) -> str:
    def shape(name: str, colour: str, kind: str, points: list[Point], description: str = "") -> None:
        placemark = _add(document, "Placemark")
        _add(placemark, "name", name)
        if description:
            _add(placemark, "description", description)
        if colour:
            _add(style := _add(placemark, "Style/LineStyle"), "color", colour)
            _add(style, "width", 3)
        geometry = _add(placemark, kind)
        # A marker is kept on the ground, where a small error of altitude cannot bury it.
        in_the_air = kind == "LineString" and all(point.altitude_m is not None for point in points)
        _add(geometry, "altitudeMode", "absolute" if in_the_air else "clampToGround")
        text = " ".join(f"{_degrees(p.longitude)},{_degrees(p.latitude)},{p.altitude_m or 0}" for p in points)
        _add(geometry, "coordinates", text)

    root = ElementTree.Element("kml", xmlns="http://www.opengis.net/kml/2.2")
    _add(document := _add(root, "Document"), "name", drawing.title)
    if len(drawing.line) > 1:
        shape("Track", "ffd97f2b", "LineString", drawing.line)
    for marker in drawing.markers:
        shape(marker.name, "", "Point", [marker.point], marker.description)
    if drawing.circle:
        shape("Landing circle", "ff1d71e2", "LinearRing", drawing.circle)
    return _xml(root)


def gpx(drawing: Drawing) -> str:
    def place(parent: ElementTree.Element, tag: str, point: Point) -> ElementTree.Element:
        element = _add(parent, tag, lat=_degrees(point.latitude), lon=_degrees(point.longitude))
        if point.altitude_m is not None:
            _add(element, "ele", point.altitude_m)
        if point.time:
            _add(element, "time", point.time)
        return element

    root = ElementTree.Element(
        "gpx", xmlns="http://www.topografix.com/GPX/1/1", version="1.1", creator="groundstation"
    )
    _add(root, "metadata/name", drawing.title)
    for marker in drawing.markers:
        _add(waypoint := place(root, "wpt", marker.point), "name", marker.name)
        if marker.description:
            _add(waypoint, "desc", marker.description)
    _add(track := _add(root, "trk"), "name", drawing.title)
    segment = _add(track, "trkseg")
    for point in drawing.line:
        place(segment, "trkpt", point)
    return _xml(root)


def geojson(drawing: Drawing) -> str:
    def position(point: Point) -> list[float]:
        return [point.longitude, point.latitude, *([] if point.altitude_m is None else [point.altitude_m])]

    def feature(kind: str, coordinates: object, **properties: object) -> dict[str, object]:
        geometry = {"type": kind, "coordinates": coordinates}
        return {
            "type": "Feature",
            "geometry": geometry,
            "properties": properties | {"origin": drawing.origin},
        }

    features = []
    if len(line := drawing.line) > 1:
        times = [point.time for point in line]
        features.append(feature("LineString", [*map(position, line)], name=drawing.title, times=times))
    for name, point, description in drawing.markers:
        features.append(feature("Point", position(point), name=name, description=description))
    if drawing.circle:
        features.append(feature("Polygon", [[*map(position, drawing.circle)]], name="Landing circle"))
    return json.dumps({"type": "FeatureCollection", "features": features}) + "\n"


def table(drawing: Drawing) -> str:
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    writer.writerow(("time", "latitude", "longitude", "altitude_m", "phase", "origin"))
    writer.writerows(
        (p.time, p.latitude, p.longitude, p.altitude_m, p.phase, drawing.origin) for p in drawing.line
    )
    return text.getvalue()


class MapFormat(NamedTuple):
    write: Callable[[Drawing], str]
    media_type: str


FORMATS = {
    "kml": MapFormat(kml, "application/vnd.google-earth.kml+xml"),
    "gpx": MapFormat(gpx, "application/gpx+xml"),
    "geojson": MapFormat(geojson, "application/geo+json"),
    "csv": MapFormat(table, "text/csv"),
}
"""By the file name's ending."""
