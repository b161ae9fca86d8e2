"""How often the value of `combine` ± its expanded uncertainty holds the truth, over seeded synthetic seasons."""

from benchmarks.common import Scorecard
from tests.support.seasons import SEASONS, coverage

COUNT = 1000
FLIGHTS = (2, 3, 10)


def main() -> None:
    card = Scorecard()
    card.note(f"{COUNT} seasons each of", ", ".join(map(str, FLIGHTS)) + " flights")
    for name, kind in SEASONS.items():
        held, marked = zip(*(coverage(COUNT, flights, **kind) for flights in FLIGHTS), strict=True)
        figure = "; marked ".join(
            ", ".join(f"{100 * part:.1f}" for part in each) + " %" for each in (held, marked)
        )
        if "unknown" in kind:  # no budget can promise to cover what it leaves out
            card.note(name, figure)
        else:
            card.check(name, figure, "93 to 99 %", all(0.93 <= part <= 0.99 for part in held))
    card.finish()


if __name__ == "__main__":
    main()
