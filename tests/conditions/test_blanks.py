"""Fields that never have a value. All data is synthetic."""

import pytest

from groundstation.conditions.blanks import Blanks
from tests.conditions.flights import faulty, flight_in, table_of

NO_FIX = {"latitude": 0.0, "longitude": 0.0}


@pytest.mark.parametrize(
    ("change", "columns", "words"),
    [
        (
            (),
            faulty(battery_v="ERR"),
            "field battery_v has no value in any scan: in its place the lines have 'ERR'",
        ),
        (
            ('14, unit = "V"', "14, missing = -1"),
            faulty(battery_v=-1.0),
            "raw number is -1, which is listed as missing",
        ),
        (
            ("column = 14,", 'column = 14, formula = "sqrt(-x)",'),
            faulty(battery_v=8.0),
            "the raw battery_v = 8",
        ),
        (("column = 14,", 'column = 14, when = "counter < 0",'), faulty(), "its turn never came"),
        (
            (),
            faulty(time_s=""),
            "field time_s has no value in any scan: in its place the lines have an empty cell",
        ),
        (
            (),
            faulty(**NO_FIX),
            "The GPS had no fix in any scan, so there is no latitude, longitude, altitude_m.",
        ),
        (
            (),
            faulty(latitude="31d47mN"),
            "field latitude has no value in any scan: in its place the lines have '31d47mN'",
        ),
    ],
)
def test_the_field_is_named_with_what_was_found(tmp_path, change, columns, words):
    table = table_of(flight_in(tmp_path, *change), columns)
    blanks = Blanks(table.flight)
    for start in range(0, len(table), 300):
        blanks.add(table.take(slice(start, start + 300)))
    assert words in blanks.notes()[0]


def test_one_value_is_enough(tmp_path):
    table = table_of(flight_in(tmp_path), faulty(0, 799, battery_v=""))
    blanks = Blanks(table.flight)
    for rows in (slice(400), slice(400, None)):
        blanks.add(table.take(rows))
    assert blanks.notes() == []
