"""How often `value_mv` ± `expanded_uncertainty_mv` holds the truth, over seeded synthetic flights.

First on clean flights, then with a fault of a sensor, a clock, the link or the light put into each.
"""

import tempfile
from collections import Counter
from pathlib import Path

import numpy as np

from benchmarks.common import Scorecard
from tests.support.faulty_flights import FAULTS, PERFECT_CONVERTER, FaultyFlights
from tests.support.known_flights import KINDS, PERFECT_INSTRUMENT, KnownFlights, coverage

FLIGHTS, FLIGHTS_A_FAULT = 300, 20
BANDS_MBAR = ((3, 7), (7, 13), (13, 20))


def clean_flights(card: Scorecard) -> None:
    # With a perfect instrument, the wide allowance for an unknown response may cover more than it must.
    for name, limits, most in (
        ("Default limits", None, 0.985),
        ("Perfect instrument", PERFECT_INSTRUMENT, 1.0),
    ):
        with tempfile.TemporaryDirectory() as folder:
            flights = KnownFlights(Path(folder), seed=1, limits=limits)
        bands = [flights.errors(FLIGHTS, *band) for band in BANDS_MBAR]
        card.note(
            f"{name}, {FLIGHTS} flights at each of", ", ".join(f"{a}-{b}" for a, b in BANDS_MBAR) + " mbar"
        )
        for kind in KINDS:
            whole = coverage(np.concatenate([band[kind] for band in bands]))
            figure = (
                ", ".join(f"{100 * coverage(band[kind]):.1f}" for band in bands)
                + f"; all {100 * whole:.1f} %"
            )
            card.check(f"  {kind}", figure, f"92 to {100 * most:g} %", 0.92 <= whole <= most)


def faulty_flights(card: Scorecard) -> None:
    """Each flight is reduced twice, with its fault and without, so that chance weighs alike on both figures."""
    for name, limits in (("default limits", None), ("perfect instrument", PERFECT_CONVERTER)):
        with tempfile.TemporaryDirectory() as folder:
            flights = FaultyFlights(Path(folder), seed=1, limits=limits)
            tallies = {fault: flights.tally(fault, FLIGHTS_A_FAULT) for fault in FAULTS}
        card.note(
            f"Faults, {name}, {FLIGHTS_A_FAULT} flights each",
            "% lost, outside, outside with no note; clean",
        )
        for fault, tally in tallies.items():
            card.note(f"  {fault}", _figures(tally))
        whole = sum(tallies.values(), Counter[str]())
        card.check("  all", _figures(whole), "with no note, at most clean", whole["silent"] <= whole["clean"])


def _figures(tally: Counter[str]) -> str:
    lost, outside, silent, clean = (
        100 * tally[key] / tally["values"] for key in ("lost", "outside", "silent", "clean")
    )
    return f"{lost:4.1f} {outside:4.1f} {silent:4.1f}; {clean:4.1f}"


def main() -> None:
    card = Scorecard()
    clean_flights(card)
    faulty_flights(card)
    card.finish()


if __name__ == "__main__":
    main()
