"""A calibrated module as a standard: what was kept of its flights, its record across them, and its set point."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from statistics import fmean

from groundstation.common.errors import GroundstationError
from groundstation.common.origin import Origin
from groundstation.flight.settings import Certificate, Uncertainty
from groundstation.methods import gum

_DAY_S = 86400


@dataclass(frozen=True, eq=False)
class Provenance:
    """The folder of results, or the table, from which values were read."""

    name: str = ""
    fingerprints: frozenset[str] = frozenset()
    """Hashes of what it was made from. Any copy of it, or other reduction of the same data, has one of them."""
    span_s: tuple[float, float] | None = None
    """From the flight's first scan to its last, as far as they are known."""
    is_combination: bool = False
    notes: tuple[str, ...] = ()
    issuer: Certificate = field(default_factory=Certificate)
    spectrum: str = ""
    unused: tuple[str, ...] = ()
    """Why some of its rows gave nothing, in words that follow its name."""


@dataclass(frozen=True)
class Particulars:
    """What is known of a module beside its value."""

    organization: str = ""
    load_ohms: float | None = None
    area_cm2: float | None = None
    temperature_c: float | None = None
    """At which the value holds."""
    temp_coeff_per_c: float | None = None
    temp_coeff_uncertainty_pct: float | None = None
    certificate: str = ""
    """Its number."""
    exclusions: tuple[str, ...] = ()
    """A sentence for each that took scans from it."""


@dataclass(frozen=True)
class PastValue:
    """One module's result, from one flight or a combination of several."""

    module: str
    flight: str
    """Its date, which may be only a year or a month, or failing that a name."""
    am0: float
    """JPL's figure, with the air and ozone left in. NaN if the table has only `value`."""
    unit: str
    """mV or mA."""
    value: float = field(default=math.nan, compare=False)
    """With the air and ozone removed. NaN if they were not."""
    budget: gum.Budget | None = field(default=None, compare=False)
    """Of `value`, or else of `am0`."""
    date_s: float = field(default=math.nan, compare=False)
    origin: Origin = field(default=Origin.LIVE, compare=False)
    cautions: tuple[str, ...] = field(default=(), compare=False)
    """What its row says against using it as a standard."""
    flaw: str = field(default="", compare=False)
    """The caution, if any, that makes it another quantity than a sound flight's."""
    sweep_figures: Mapping[str, gum.Measured] = field(default_factory=dict, compare=False)
    """By their columns in results.csv."""
    sweeps_temperature_c: float | None = field(default=None, compare=False)
    """At which those hold."""
    particulars: Particulars = field(default_factory=Particulars, compare=False)
    provenance: Provenance = field(default_factory=Provenance, compare=False)

    @property
    def air_removed(self) -> bool:
        return math.isfinite(self.value)

    @property
    def basis(self) -> str:
        return value_column(self.air_removed, self.unit)

    @property
    def measured(self) -> gum.Measured:
        """The best figure that it has."""
        return gum.Measured(self.value if self.air_removed else self.am0, self.unit, self.budget)

    @property
    def with_air_left_in(self) -> gum.Measured:
        """To set beside flights from which the air was never removed."""
        if not self.air_removed or math.isnan(self.am0):
            return self.measured
        loss = gum.Term("Air and ozone, not removed", "B", "known bias", abs(self.value - self.am0))
        return gum.Measured(self.am0, self.unit, self.budget and gum.Budget((*self.budget.terms, loss)))


def value_column(air_removed: bool, unit: str) -> str:
    return f"{'value' if air_removed else 'am0'}_{unit.lower()}"


def same_flight(one: PastValue, other: PastValue) -> bool:
    """For two values of one module. An equal value proves nothing: BFS-17A gave 60.37 on two flights running."""
    first, second = one.provenance, other.provenance
    is_equal = one.measured.value == other.measured.value
    is_vague = any(math.isfinite(e.date_s) and len(e.flight) < len("1974-04-05") for e in (one, other))
    if first is second:
        return one.date_s == other.date_s and is_equal and not is_vague
    if first.fingerprints & second.fingerprints:
        return True
    if is_vague:  # a year may have several flights, so only another table's row of that value repeats one
        return is_equal and (one.flight.startswith(other.flight) or other.flight.startswith(one.flight))
    if first.span_s and second.span_s and _overlap(first.span_s, second.span_s):
        return True
    # Where only the day is known, one day is one flight.
    by_day_alone = one.date_s % _DAY_S == 0 or other.date_s % _DAY_S == 0
    return one.date_s == other.date_s or (by_day_alone and one.flight == other.flight)


def _overlap(one_s: tuple[float, float], other_s: tuple[float, float]) -> bool:
    return one_s[0] <= other_s[1] and other_s[0] <= one_s[1]


def each_flight_once(values: Iterable[PastValue]) -> tuple[list[PastValue], list[PastValue]]:
    """One module's flights in order of date, and the repeats. Of two, the one that has more to say is kept."""
    kept: list[PastValue] = []
    repeats = []
    for each in sorted(values, key=lambda e: (bool(e.flaw), not e.air_removed, e.budget is None)):
        if any(same_flight(each, other) for other in kept):
            repeats.append(each)
        else:
            kept.append(each)
    return sorted(kept, key=lambda each: math.inf if math.isnan(each.date_s) else each.date_s), repeats


@dataclass(frozen=True)
class Record:
    """One module across earlier flights, in one unit."""

    module: str
    unit: str
    air_removed: bool
    flights: tuple[str, ...]
    values: tuple[float, ...]

    @property
    def basis(self) -> str:
        return value_column(self.air_removed, self.unit)

    @property
    def mean(self) -> float:
        return fmean(self.values)

    @property
    def largest_deviation_pct(self) -> float:
        return 100 * max(abs(value / self.mean - 1) for value in self.values)


def records(
    module: str, load_ohms: float | None, past: Sequence[PastValue], *, has_value: bool = True
) -> list[Record]:
    """One record; or two, if some values are in mV and some in mA with no load to convert them.

    The air is removed from all of a module's flights or from none, so that a standard shows no false step.
    `has_value` says whether it was removed from the flight that the record is to be compared with.
    """
    own, _ = each_flight_once(each for each in past if each.module == module)
    corrected = has_value and all(each.air_removed for each in own)
    in_ma = load_ohms if any(each.unit == "mA" for each in own) else None
    by_unit: dict[str, list[tuple[str, float]]] = {"mV": [], "mA": []}
    for each in own:
        if math.isfinite(figure := each.value if corrected else each.am0):
            if in_ma and each.unit == "mV":
                by_unit["mA"].append((each.flight, figure / in_ma))
            else:
                by_unit[each.unit].append((each.flight, figure))
    return [
        Record(module, unit, corrected, *zip(*found, strict=True)) for unit, found in by_unit.items() if found
    ]


def set_point(standard: PastValue, suns: float, temperature_c: float | None) -> gum.Measured:
    """What a standard reads under this many times the sunlight of space at 1 AU, at this temperature."""
    reading, known = standard.measured, standard.particulars
    if temperature_c is not None and temperature_c != known.temperature_c:
        if known.temp_coeff_per_c is None or known.temperature_c is None:
            holds_at = "" if known.temperature_c is None else f", or hold it at {known.temperature_c:g} °C"
            raise GroundstationError(
                f"the results have no temperature coefficient for {standard.module}, so its reading at "
                f"{temperature_c:g} °C is unknown. Put one in its manifest and reduce again{holds_at}"
            )
        warmer_c = temperature_c - known.temperature_c
        *_, of_coefficient = gum.temperature_terms(
            Uncertainty(), known.temp_coeff_per_c, warmer_c, known.temp_coeff_uncertainty_pct
        )
        # It partly undoes the flight's own correction. Taking the two as independent errs on the safe side.
        term = replace(of_coefficient, name="Temperature coefficient, in use")
        budget = reading.budget and gum.Budget((*reading.budget.terms, term))
        reading = gum.Measured(reading.value + known.temp_coeff_per_c * warmer_c, reading.unit, budget)
    return reading.scaled(suns, reading.unit)
