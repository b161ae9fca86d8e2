"""The track as a file for a map: KML, GPX, GeoJSON or CSV.

No line joins the fixes on the two sides of an outage. Each format is written piece by piece, as ten days are millions
of points.
"""

import json
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple
from xml.sax.saxutils import escape

import numpy as np

from groundstation.common.origin import Origin
from groundstation.common.utc import iso
from groundstation.conditions.phases import Phase
from groundstation.sky.earth import moved
from groundstation.track.date_line import cut_line, cut_ring
from groundstation.track.leg import Leg, Point
from groundstation.track.tracker import Tracker

_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_XML = '<?xml version="1.0" encoding="UTF-8"?>\n'


class Marker(NamedTuple):
    name: str
    point: Point
    description: str = ""


@dataclass(frozen=True)
class Drawing:
    """What each kind of file shows."""

    title: str
    origin: Origin
    lines: list[Leg]
    """One for each stretch between outages."""
    markers: list[Marker]
    circle: list[Point]
    """Around the predicted landing, anticlockwise and closed."""


def draw(tracker: Tracker, flight_name: str, origin: Origin) -> Drawing:
    path, mark = tracker.path, "" if origin is Origin.LIVE else f"{origin.upper()}: "
    whole = Leg(path.latitude, path.longitude, path.altitude_m, path.time_s, path.phase)
    bounds = [0, *np.flatnonzero(path.after_outage).tolist(), len(path)]
    lines = [whole[start:stop] for start, stop in pairwise(bounds) if stop > start]
    markers, circle = [], []
    if site := tracker.site:
        markers.append(Marker(f"{mark}Site", Point(site.latitude, (site.longitude + 180) % 360 - 180)))
    if lines:
        [last] = next(whole[-1:].batches())
        markers.append(Marker(f"{mark}Last good fix", last, f"At {last.time}"))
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
    return Drawing(f"{mark}Flight {flight_name}".strip(), origin, lines, markers, circle)


def _element(tag: str, text: object) -> str:
    """Nothing if there is no text."""
    return "" if text in ("", None) else f"<{tag}>{escape(_NOT_IN_XML.sub(' ', str(text)))}</{tag}>"


def _degrees(value: float) -> str:
    """Never with an exponent, which GPX does not allow."""
    value = round(value, 7)
    return repr(value) if abs(value) >= 1e-4 else np.format_float_positional(value, trim="0")


def kml(drawing: Drawing) -> Iterator[str]:
    def opening(name: str, colour: str = "", description: str = "") -> str:
        style = (
            f"<Style><LineStyle><color>{colour}</color><width>3</width></LineStyle></Style>" if colour else ""
        )
        return f"<Placemark>{_element('name', name)}{_element('description', description)}{style}"

    def coordinates(points: list[Point]) -> str:
        return " ".join(f"{_degrees(p.longitude)},{_degrees(p.latitude)},{p.altitude_m or 0}" for p in points)

    def on_the_ground(kind: str, points: list[Point]) -> str:
        """There a small error of altitude cannot bury it."""
        mode = _element("altitudeMode", "clampToGround")
        return f"<{kind}>{mode}<coordinates>{coordinates(points)}</coordinates></{kind}></Placemark>"

    yield f'{_XML}<kml xmlns="http://www.opengis.net/kml/2.2"><Document>{_element("name", drawing.title)}'
    if sum(map(len, lines := drawing.lines)) > 1:
        yield opening("Track", "ffd97f2b") + ("<MultiGeometry>" if len(lines) > 1 else "")
        for line in lines:
            mode = "absolute" if np.isfinite(line.altitude_m).all() else "clampToGround"
            yield f"<LineString>{_element('altitudeMode', mode)}<coordinates>"
            yield from _joined(" ", map(coordinates, line.of_two_or_more().batches()))
            yield "</coordinates></LineString>"
        yield "</MultiGeometry></Placemark>" if len(lines) > 1 else "</Placemark>"
    for marker in drawing.markers:
        yield opening(marker.name, description=marker.description) + on_the_ground("Point", [marker.point])
    if drawing.circle:
        yield opening("Landing circle", "ff1d71e2") + on_the_ground("LinearRing", drawing.circle)
    yield "</Document></kml>\n"


def gpx(drawing: Drawing) -> Iterator[str]:
    def place(tag: str, point: Point, more: str = "") -> str:
        height = "" if point.altitude_m is None else f"<ele>{point.altitude_m}</ele>"
        time = f"<time>{point.time}</time>" if point.time else ""
        return f'<{tag} lat="{_degrees(point.latitude)}" lon="{_degrees(point.longitude)}">{height}{time}{more}</{tag}>'

    yield f'{_XML}<gpx xmlns="http://www.topografix.com/GPX/1/1" version="1.1" creator="groundstation">'
    yield f"<metadata>{_element('name', drawing.title)}</metadata>"
    for name, point, description in drawing.markers:
        yield place("wpt", point, _element("name", name) + _element("desc", description))
    yield f"<trk>{_element('name', drawing.title)}"
    for line in drawing.lines:
        yield "<trkseg>"
        yield from ("".join(place("trkpt", point) for point in points) for points in line.batches())
        yield "</trkseg>"
    yield "</trk></gpx>\n"


def geojson(drawing: Drawing) -> Iterator[str]:
    """RFC 7946 wants a line or a polygon that crosses 180° cut there."""

    def position(point: Point) -> list[float]:
        return [point.longitude, point.latitude, *([] if point.altitude_m is None else [point.altitude_m])]

    def feature(kind: str, coordinates: object, **properties: object) -> str:
        geometry = {"type": kind, "coordinates": coordinates}
        return json.dumps(
            {"type": "Feature", "geometry": geometry, "properties": properties | {"origin": drawing.origin}}
        )

    def listed(lines: list[Leg], item: Callable[[Point], object]) -> Iterator[str]:
        """An item for each point: as one list, or as a list of them for each of several lines."""
        yield "[[" if len(lines) > 1 else "["
        for number, line in enumerate(lines):
            yield "], [" if number else ""
            yield from _joined(", ", (json.dumps([*map(item, points)])[1:-1] for points in line.batches()))
        yield "]]" if len(lines) > 1 else "]"

    others = [
        feature("Point", position(point), name=name, description=description)
        for name, point, description in drawing.markers
    ]
    if drawing.circle:
        polygons = [[ring] for ring in cut_ring([*map(position, drawing.circle)])]
        kind, coordinates = ("MultiPolygon", polygons) if len(polygons) > 1 else ("Polygon", polygons[0])
        others.append(feature(kind, coordinates, name="Landing circle"))
    yield '{"type": "FeatureCollection", "features": ['
    if sum(map(len, drawing.lines)) > 1:
        lines = [part.of_two_or_more() for line in drawing.lines for part in cut_line(line)]
        kind = "MultiLineString" if len(lines) > 1 else "LineString"
        yield f'{{"type": "Feature", "geometry": {{"type": "{kind}", "coordinates": '
        yield from listed(lines, position)
        yield f'}}, "properties": {{"name": {json.dumps(drawing.title)}, "times": '
        yield from listed(lines, lambda point: point.time)
        yield f', "origin": "{drawing.origin}"}}}}, '
    yield ", ".join(others) + "]}\n"


def table(drawing: Drawing) -> Iterator[str]:
    yield "time,latitude,longitude,altitude_m,phase,origin\n"
    origin = str(drawing.origin)
    for points in (points for line in drawing.lines for points in line.batches()):
        yield "".join(
            f"{time},{north},{east},{'' if up is None else up},{phase},{origin}\n"
            for north, east, up, time, phase in points
        )


def _joined(separator: str, texts: Iterator[str]) -> Iterator[str]:
    for number, text in enumerate(texts):
        yield separator + text if number else text


class MapFormat(NamedTuple):
    pieces: Callable[[Drawing], Iterator[str]]
    media_type: str

    def write(self, drawing: Drawing) -> str:
        return "".join(self.pieces(drawing))


FORMATS = {
    "kml": MapFormat(kml, "application/vnd.google-earth.kml+xml"),
    "gpx": MapFormat(gpx, "application/gpx+xml"),
    "geojson": MapFormat(geojson, "application/geo+json"),
    "csv": MapFormat(table, "text/csv"),
}
"""By the file name's ending."""
