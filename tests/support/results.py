"""Reducing scans, and reading what a reduction writes."""

import csv
import html
import re

from groundstation.methods.at_float.flight import reduce_flight
from groundstation.methods.at_float.running import RunningResult
from groundstation.sky.load import flight_air


def reduced(flight, scans, count=100, at_s=None):
    return reduce_flight(flight, scans, count, at_s, air=flight_air(flight))


def running_result(flight):
    return RunningResult(flight, flight_air(flight))


def rows_of(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def words_of(path):
    """The text that a page shows."""
    body = path.read_text(encoding="utf-8").partition("<body>")[2].partition("<script>")[0]
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", body)).split())
