"""Several flights' results become one value for each module: which of them belong together, and what to say of them."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace

from groundstation.common.errors import GroundstationError
from groundstation.common.names import spelt_alike
from groundstation.common.origin import BY_PRECEDENCE, Origin
from groundstation.methods.at_float.remarks import NO_OUTPUT
from groundstation.methods.iv.result import STATED_FIGURES
from groundstation.methods.pooling import UNSTATED_SCATTER_PCT, Pooled, pool
from groundstation.methods.standards import Particulars, PastValue, each_flight_once

_SAME_LOAD = 0.0015
"""A load that is worked out from a row's mV and mA is known no better than this part of it."""


@dataclass(frozen=True)
class CombinedModule:
    name: str
    flights: tuple[PastValue, ...]
    """In order of date."""
    pooled: Pooled
    air_removed: bool
    sweep_figures: Mapping[str, Pooled]
    sweeps_temperature_c: float | None
    particulars: Particulars
    remarks: tuple[str, ...]

    @property
    def consistent(self) -> bool:
        return all(each.consistent for each in (self.pooled, *self.sweep_figures.values()))

    @property
    def origin(self) -> Origin:
        return _least_real(each.origin for each in self.flights)


@dataclass(frozen=True)
class Season:
    modules: tuple[CombinedModule, ...]
    origin: Origin
    notes: tuple[str, ...]
    """About inputs and modules that were not used."""


def combine(past: Sequence[PastValue]) -> Season:
    for each in past:
        if each.provenance.is_combination:
            raise GroundstationError(
                f"{each.provenance.name} is itself a combination; give the results of its flights in its place"
            )
    used = [each for each in past if each.origin is not Origin.SIMULATED] or past
    notes = [
        f"{name} is simulated, and was left out of these real flights."
        for name in dict.fromkeys(e.provenance.name for e in past if e.origin is Origin.SIMULATED)
        if used is not past
    ]
    by_name: dict[str, list[PastValue]] = {}
    for each in used:
        by_name.setdefault(each.module, []).append(each)

    notes += _about_the_inputs(used)

    modules, repeated = [], []
    for values in by_name.values():
        groups = _alike(values)
        apart = _kept_apart(groups)
        for group in groups:
            flights, repeats = each_flight_once(group)
            repeated += [each.provenance.name for each in repeats]
            if all(each.flaw == NO_OUTPUT for each in flights):
                notes.append(f"{flights[0].module} gave no output, and has no value.")
            else:
                modules.append(_combined(flights, apart))
    if not modules:
        raise GroundstationError(
            "none of these results has a value for any module; there is nothing to combine"
        )
    notes += [
        f"{name} repeats a flight that is already given, which counts once."
        for name in dict.fromkeys(repeated)
    ]
    return Season(tuple(modules), _least_real(each.origin for each in modules), tuple(notes))


def _about_the_inputs(values: Sequence[PastValue]) -> Iterator[str]:
    yield from dict.fromkeys(f"{e.provenance.name} {why}." for e in values for why in e.provenance.unused)
    for alike in spelt_alike(each.module for each in values):
        yield f"{' and '.join(alike)} were taken for different modules. If they are one, spell it one way."


def _least_real(origins: Iterable[Origin]) -> Origin:
    return max(origins, key=BY_PRECEDENCE.index)


def _standard_temperature_c(value: PastValue) -> float | None:
    return None if value.flaw else value.particulars.temperature_c


def _differ(one: PastValue, other: PastValue) -> bool:
    """What a table does not say is taken to agree."""
    loads = [each.particulars.load_ohms for each in (one, other) if each.particulars.load_ohms]
    temperatures_c = {_standard_temperature_c(one), _standard_temperature_c(other)} - {None}
    other_load = len(loads) == 2 and not math.isclose(*loads, rel_tol=_SAME_LOAD)
    return one.unit != other.unit or other_load or len(temperatures_c) == 2


def _alike(values: Sequence[PastValue]) -> list[list[PastValue]]:
    """One name's values, in groups that measure one quantity. A value that would fit several joins none."""
    groups: list[list[PastValue]] = []
    for each in sorted(values, key=lambda each: each.particulars.load_ohms is None):
        fitting = [group for group in groups if not any(_differ(each, other) for other in group)]
        if len(fitting) > 1:
            fitting = [group for group in fitting if _kind(group[0]) == _kind(each)]
        if fitting:
            fitting[0].append(each)
        else:
            groups.append([each])
    return groups


def _kind(value: PastValue) -> str:
    ohms, temperature_c = value.particulars.load_ohms, _standard_temperature_c(value)
    load = f" across {ohms:g} Ω" if ohms else ""
    return f"in {value.unit}{load}" + ("" if temperature_c is None else f" at {temperature_c:g} °C")


def _kept_apart(groups: Sequence[Sequence[PastValue]]) -> list[str]:
    if len(groups) == 1:
        return []
    kinds = ", and ".join(_kind(group[0]) for group in groups)
    return [f"results of this name are {kinds}; those are not combined, and each has its own row"]


def _combined(given: Sequence[PastValue], remarks: Sequence[str]) -> CombinedModule:
    flights = [each for each in given if not each.flaw] or [each for each in given if each.flaw != NO_OUTPUT]
    left_out = [each for each in given if not any(each is used for used in flights)]
    remarks = [*remarks, *(f"{each.flight} was left out ({each.flaw})" for each in left_out)]
    # The air is removed from all of the flights or from none, as otherwise they would disagree by it.
    air_removed = all(each.air_removed for each in flights)
    pooled = pool(
        [each.measured if air_removed else each.with_air_left_in for each in flights],
        [each.date_s for each in flights],
    )
    known = _latest(flights)
    swept_at_c, swept, other_temperatures = _swept_alike(flights, known.temperature_c)
    remarks += [
        f"the sweeps of {each.flight} were left out, as they hold at {each.sweeps_temperature_c:g} °C"
        for each in other_temperatures
    ]
    sweep_figures = {}
    for column in dict.fromkeys(column for each in swept for column in each.sweep_figures):
        with_it = [each for each in swept if column in each.sweep_figures]
        sweep_figures[column] = pool([e.sweep_figures[column] for e in with_it], [e.date_s for e in with_it])
        remarks += _about_agreement(sweep_figures[column], f"its {STATED_FIGURES[column].name}")
    remarks += _about_agreement(pooled, "its value")
    remarks += _about_the_flights(flights)
    return CombinedModule(
        flights[0].module,
        tuple(flights),
        pooled,
        air_removed,
        sweep_figures,
        swept_at_c,
        known,
        tuple(remarks),
    )


def _swept_alike(
    flights: Sequence[PastValue], wanted_c: float | None
) -> tuple[float | None, list[PastValue], list[PastValue]]:
    """The temperature at which sweeps are combined, the flights whose sweeps hold at it, and the others."""
    swept = [each for each in flights if each.sweep_figures]
    stated_c = [each.sweeps_temperature_c for each in swept if each.sweeps_temperature_c is not None]
    at_c = wanted_c if wanted_c in stated_c else next(reversed(stated_c), None)
    alike = [each for each in swept if each.sweeps_temperature_c in (at_c, None)]
    return at_c, alike, [each for each in swept if each.sweeps_temperature_c not in (at_c, None)]


def _about_agreement(pooled: Pooled, what: str) -> Iterator[str]:
    if not pooled.consistent:
        stated = all(each.budget for each in pooled.flights)
        allowed = (
            "their independent terms allow" if stated else f"a scatter of {UNSTATED_SCATTER_PCT:g} % would"
        )
        yield f"the flights disagree on {what} by more than {allowed}, and the uncertainty is wider for it"
    if (drift := pooled.drift) and drift.beyond_chance:
        yield (
            f"{what} drifts by {drift.pct_per_year:+.2g} % a year, or {drift.pct_per_year * drift.years:+.2g} % "
            "from the first flight to the last, so the mean may not hold today"
        )


def _about_the_flights(flights: Sequence[PastValue]) -> Iterator[str]:
    with_air = [each.flight for each in flights if not each.air_removed]
    if 0 < len(with_air) < len(flights):
        yield (
            f"the air and ozone were not removed on {', '.join(with_air)}, so they are left in for every flight; "
            "reduce again to remove them"
        )
    if len(flights) > 1 and not any(each.budget for each in flights):
        yield "its uncertainty is only the scatter between its flights, as they state none of their own"
    elif len(flights) > 1 and (unstated := [each.flight for each in flights if not each.budget]):
        yield f"its flights weigh alike, as no uncertainty is stated for {', '.join(unstated)}"
    for caution in dict.fromkeys(caution for each in flights for caution in each.cautions):
        which = [each.flight for each in flights if caution in each.cautions]
        yield caution if len(which) == len(flights) else f"on {', '.join(which)}: {caution}"


def _latest(flights: Sequence[PastValue]) -> Particulars:
    """Each particular is that of the last flight that gives it."""
    known = {
        each.name: told
        for flight in flights
        for each in fields(Particulars)
        if (told := getattr(flight.particulars, each.name)) != each.default
    }
    exclusions = tuple(text for flight in flights for text in flight.particulars.exclusions)
    latest = replace(Particulars(**known), certificate="", exclusions=exclusions)
    temperatures_c = {flight.particulars.temperature_c for flight in flights} - {None}
    return latest if len(temperatures_c) < 2 else replace(latest, temperature_c=None)
