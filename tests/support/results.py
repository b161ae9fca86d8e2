"""Reducing scans, and reading what a reduction writes."""

import csv
import html
import re

from groundstation.conditions.judge import Judge
from groundstation.methods.at_float.flight import reduce_flight
from groundstation.methods.at_float.running import RunningResult
from groundstation.scans.table import Table
from groundstation.sky.load import flight_air


def reduced(flight, scans, count=100, at_s=None):
    return reduce_flight(Table(flight, scans), count, at_s, air=flight_air(flight))


class _RunningFromScans(RunningResult):
    """With the judge that the station puts before it."""

    def __init__(self, flight):
        super().__init__(flight, flight_air(flight))
        self._judge = Judge(flight)

    def add(self, scans):
        super().add(self._judge.add(Table(self._flight, scans)))

    def shift(self, step_s):
        self._judge.shift(step_s)
        super().shift(step_s)


def running_result(flight):
    return _RunningFromScans(flight)


def rows_of(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def words_of(path):
    """The text that a page shows."""
    body = path.read_text(encoding="utf-8").partition("<body>")[2].partition("<script>")[0]
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", body)).split())
