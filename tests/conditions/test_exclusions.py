"""`[[exclude]]` in the flight file. All data is synthetic."""

import numpy as np
import pytest

from groundstation.common.errors import GroundstationError
from groundstation.conditions.judge import judge
from groundstation.conditions.notes import exclusion_notes
from groundstation.conditions.verdicts import Verdict
from tests.conditions.flights import faulty, flight_in, live, table_of

WHY = 'reason = "the boom\'s shadow"'


def excluding(folder, *lines):
    return flight_in(folder, add="\n".join(("[[exclude]]", *lines)))


@pytest.mark.parametrize(
    "start",
    ["2026-06-01T18:20:00Z", '"2026-06-01 18:20"', "2026-06-01T13:20:00-05:00", "2026-06-01T18:20:00"],
)
def test_both_bounds_belong_to_it_however_they_are_written(tmp_path, start):
    table = table_of(excluding(tmp_path, f"from = {start}", "to = 2026-06-01T18:21:00Z", WHY), faulty())
    for conditions in (judge(table), live(table, 100)):
        assert np.flatnonzero(conditions.verdict == Verdict.EXCLUDED).tolist() == [*range(707, 714)]
        assert np.isnan(conditions.readings).all(axis=1).sum() == 7
    assert exclusion_notes(judge(table)) == [
        "The readings in 7 scans from 2026-06-01T18:20:00Z to 2026-06-01T18:21:00Z were excluded: the boom's shadow"
    ]


def test_one_of_some_modules_leaves_the_scan_usable_for_the_others(tmp_path):
    conditions = judge(
        table_of(excluding(tmp_path, "from = 2026-06-01T18:20:00Z", 'modules = "B"', WHY), faulty())
    )
    assert conditions.usable[700:].all()
    assert conditions.reasons[706:708].tolist() == [[0, 0, 0], [0, Verdict.EXCLUDED, 0]]


def test_one_that_matches_nothing_says_when_the_scans_are(tmp_path):
    [note] = exclusion_notes(judge(table_of(excluding(tmp_path, "to = 2026-06-01T13:00:00Z", WHY), faulty())))
    assert "matches no scan. Its times are UTC, and the scans run from 2026-06-01T16:22:10Z" in note


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        (("from = 2026-06-01T18:20:00Z", "to = 2026-06-01T18:00:00Z", WHY), "before it starts"),
        (('modules = ["a"]', WHY), "no module 'a'; (did you mean|use one of) A"),
        (("modules = []", "to = 2026-06-01T18:00:00Z", WHY), "names no module"),
        (('modules = ["A"]',), "reason is missing"),
        (('modules = ["A"]', 'reason = " "'), "reason is missing"),
        ((WHY,), "every reading of the flight"),
        (("from = 18:20:00", WHY), "from: give a date and time"),
        (("to = 2026-06-01", WHY), "to: give the time of day too"),
        (("form = 2026-06-01T18:20:00Z", WHY), "form: unknown key; did you mean from\\?"),
    ],
)
def test_a_mistake_is_refused_with_its_cure(tmp_path, lines, words):
    with pytest.raises(GroundstationError, match=rf"\[\[exclude\]\] number 1.*{words}"):
        excluding(tmp_path, *lines)


def test_single_brackets_are_explained(tmp_path):
    with pytest.raises(GroundstationError, match=r"write \[\[exclude\]\]"):
        flight_in(tmp_path, add=f'[exclude]\nmodules = ["A"]\n{WHY}')
