"""What the firmware puts in the fields of a flight file's [fields] and [packets] tables.

1. A field that the program understands, or that is a module's, a thermistor's or a sweep's, follows the physics. One
   raw number drives it: its own, or one that its formula uses. Any other inputs of that formula rest.
2. A time may be spread over several raw numbers, which are set from the coarsest to the finest.
3. The fields in `accept` rest where it is true, and those in a kind's `when` are set for each frame of that kind.
   Those in a field's `when` take turns at making each one true.
4. Every other field is held at a raw 0.
5. All this is worked out for the first field of each name. Another kind's field of that name is made to read the same.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from firmware_sim.inverse import Raw, Slope, find_slope, make_true, resting_values, sources_of, values_of
from firmware_sim.quantities import Quantity, point_quantities, wanted_quantities
from firmware_sim.schedule import sweep_size
from firmware_sim.writer import RawNumbers
from groundstation.common.arrays import Floats, Ints
from groundstation.common.errors import GroundstationError
from groundstation.flight.field import PACKET, Field, InColumn, LineFits
from groundstation.flight.fields import Fields, is_present
from groundstation.flight.formula import Formula, Values
from groundstation.flight.model import Flight

Curve = Callable[[Ints, Floats, Floats], tuple[Floats, Floats]]
"""From frames' rows, with a module's channel and a point's number for each, to that point's volts and milliamps."""

NOISE_COUNTS = 0.3
_UNKNOWN_COUNT = 5
"""A float or a column of text has no counts, so its noise is as if one were this many of its last digit."""


@dataclass(frozen=True)
class _Follower:
    name: str
    quantity: Quantity
    slopes: tuple[Slope, ...]
    """Only a time has several."""


class FieldEncoder:
    def __init__(self, flight: Flight, seed: int) -> None:
        config, self._flight = flight.config, flight
        self._stated = [
            *dict.fromkeys([*config.fields, *(n for p in config.packets.values() for n in p.fields)])
        ]
        # One field for each name, as if every frame had it, and as if a list were its first item.
        self._fields = Fields([replace(f, packet=None, count=None) for f in flight.fields.by_name.values()])
        self._noise, self._point_noise = (np.random.default_rng([seed, stream]) for stream in (4, 5))
        self._resting: dict[str, float] = {}
        self._followers: list[_Follower] = []
        # The short forms, such as [housekeeping], are written with the converter's words.
        self._driven = {field.name for field in flight.fields if field.name not in self._stated}

        wanted = {
            name: quantity for name, quantity in wanted_quantities(flight).items() if name in self._stated
        }
        self._inputs = {name: sources_of(self._fields, [name]) for name in wanted}
        for name in sorted(wanted, key=lambda name: len(self._inputs[name])):
            self._follow(name, wanted[name])
        self._turns, self._choosing = self._meet_conditions()
        self._in_other_kinds = {
            field: slope
            for same in flight.fields.named.values()
            for field in same[1:]
            if field.place and (slope := self._own_slope(field))
        }

    @property
    def held_constant(self) -> list[str]:
        changing = self._driven | {name for turn in self._turns for name in turn if len(self._turns) > 1}
        changing |= {name for choice in self._choosing.values() for name in choice if len(self._choosing) > 1}
        return [
            name for name in self._stated if not changing & {f.name for f in sources_of(self._fields, [name])}
        ]

    def _own_slope(self, field: Field) -> Slope | None:
        needed = (*sources_of(self._fields, [*field.operands]), field)
        return find_slope(needed, field, self._typical_raw(), None)

    def range_of(self, name: str) -> tuple[float, float] | None:
        """The lowest and highest value that a field can be made to read."""
        slope = next((each.slopes[0] for each in self._followers if each.name == name), None)
        return (float(slope.values[0]), float(slope.values[-1])) if slope else None

    def _follow(self, name: str, quantity: Quantity) -> None:
        needed = self._inputs[name]
        free = [f for f in needed if f.place and f.name not in self._driven and f.name not in self._resting]
        slopes = self._time_slopes(needed, free, quantity) if quantity.kind == "time" else None
        if slopes := slopes or self._one_slope(needed, free, quantity):
            self._followers.append(_Follower(name, quantity, slopes))
            self._driven |= {slope.driver.name for slope in slopes}

    def _typical_raw(self) -> dict[str, float]:
        """The raw numbers so far, at an ordinary moment of a flight."""
        typical = {
            each.name: np.array([each.quantity.typical or np.median(each.slopes[0].values)])
            for each in self._followers
        }
        return self._resting | {name: float(raw[0]) for name, raw in self._solve(typical, {}).items()}

    def _one_slope(
        self, needed: tuple[Field, ...], free: list[Field], quantity: Quantity
    ) -> tuple[Slope, ...]:
        def shared_by(field: Field) -> int:
            return sum(field in inputs for inputs in self._inputs.values())

        known = self._typical_raw()
        # Its own raw number first; then those that few other fields need, which a reference is not.
        for driver in sorted(free, key=lambda field: (field is not needed[-1], shared_by(field))):
            for resting in resting_values([field for field in free if field is not driver]):
                if slope := find_slope(needed, driver, known | resting, quantity.typical):
                    self._resting |= resting
                    return (slope,)
        return ()

    def _time_slopes(
        self, needed: tuple[Field, ...], free: list[Field], quantity: Quantity
    ) -> tuple[Slope, ...]:
        known = self._typical_raw()
        slopes = [slope for field in free if (slope := find_slope(needed, field, known, None))]
        slopes.sort(key=lambda slope: -np.ptp(slope.values) / np.ptp(slope.raw))
        wanted = np.array([quantity.typical])
        raw = _spread_time(tuple(slopes), wanted, known)
        reading = values_of(needed, {**known, **raw}, 1)[needed[-1].name]
        return tuple(slopes) if abs(reading - wanted) < 60 else ()

    def _meet_conditions(self) -> tuple[list[dict[str, float]], dict[int, dict[str, float]]]:
        """Returns the raw numbers that select each turn of the subcommutation, and each kind by its number."""
        flight, config, typical = self._flight, self._flight.config, self._typical_raw()

        def met(where: str, condition: str) -> dict[str, float]:
            if (found := make_true(self._fields, condition, typical | self._resting, self._driven)) is None:
                raise GroundstationError(
                    f"{where}: the simulator found no values that make it true. "
                    'Write it as comparisons joined by `and`, like "kind == 3 and version > 1"'
                )
            return found

        if config.frame.accept:
            self._resting |= met("[frame] accept", config.frame.accept)
        tables = (config.fields, *(packet.fields for packet in config.packets.values()))
        entries = [each for table in tables for each in table.items()]
        in_sweeps = {field.name for name in point_quantities(flight) for field in self._inputs[name]}
        for name, entry in entries:
            if name in in_sweeps and isinstance(entry.count, str):
                self._resting |= met(f"{name} count", f"({entry.count}) == {sweep_size(flight)[1]}")
        choosing, earlier = {}, list[str]()
        for packet in flight.packets:
            when = config.packets[packet.name].when
            parts = [f"({each})" for each in (config.frame.accept, when) if each] + earlier
            choosing[packet.number] = met(f"[packets.{packet.name}] when", " and ".join(parts) or "1")
            if when and not (packet.prefixes or packet.pattern):
                earlier.append(f"not ({when})")
        turns: list[dict[str, float]] = []
        for when in dict.fromkeys(entry.when for _, entry in entries if entry.when):
            if (turn := make_true(self._fields, when, typical, self._driven)) and turn not in turns:
                turns.append(turn)
        return turns, choosing

    def _solve(self, wanted: dict[str, Floats], known: dict[str, Floats]) -> dict[str, Floats]:
        raw = dict(known)
        for name, quantity, slopes in ((each.name, each.quantity, each.slopes) for each in self._followers):
            if name not in wanted:
                continue
            others: Raw = {**self._resting, **raw}
            if quantity.kind == "time":
                solved = _spread_time(slopes, wanted[name], others)
            else:
                solved = {slopes[0].driver.name: slopes[0].solve(wanted[name], others)}
            for slope in slopes:
                raw[slope.driver.name] = solved[slope.driver.name].round(_decimals(slope, quantity))
        return raw

    def _as_sent(self, follower: _Follower, value: Floats, noise_counts: Floats) -> Floats:
        slope, quantity = follower.slopes[0], follower.quantity
        if quantity.kind == "measured":
            step = slope.per_count(value) if slope.driver.limits else _UNKNOWN_COUNT * quantity.resolution
            return value + noise_counts * step
        if follower.name == "uptime_s" and (wraps_at := self._fields.by_name[follower.name].wraps_at):
            return value % wraps_at
        # A counter may be signed, and a longitude may run from 0 to 360.
        turn = {"counter": self._flight.frame.counter_modulus, "longitude": 360}.get(follower.name, 0)
        return np.where(value < slope.values[0], value + turn, value - turn * (value > slope.values[-1]))

    def _solve_noisily(
        self,
        wanted: dict[str, Floats],
        known: dict[str, Floats],
        rows: int,
        noise: np.random.Generator,
        measured: Values,
    ) -> dict[str, Floats]:
        followers = [each for each in self._followers if each.name in wanted]
        noise_counts = noise.normal(0, NOISE_COUNTS, (rows, len(followers))).T
        sent = {
            f.name: self._as_sent(f, wanted[f.name], n) for f, n in zip(followers, noise_counts, strict=True)
        }
        for name in (f.name for f in followers if f.name in measured and f.quantity.kind == "measured"):
            sent[name] = np.where(np.isnan(measured[name]), sent[name], measured[name])
        return self._solve(sent, known)

    def raw_numbers(
        self,
        number: Ints,
        packet: Ints,
        wanted: dict[str, Floats],
        known: dict[str, Floats],
        curve: Curve,
        measured: Values,
    ) -> tuple[list[RawNumbers], Floats]:
        """For each frame, the raw numbers that it carries, and its kind. Where fields overlap, a later one wins.

        `number` counts the frames of each kind, `wanted` has the values that the fields should read, and `known` the
        raw numbers of the short forms. The kind is `packet`, unless it hangs on something else, such as the counter.
        Where `measured` has a value, that is sent as it is.
        """
        rows, every = len(number), self._flight.fields
        raw = {field.name: np.zeros(rows) for field in self._fields if isinstance(field.place, InColumn)}
        raw |= {name: np.full(rows, value) for name, value in self._resting.items()}
        chosen = [(number % len(self._turns) == index, turn) for index, turn in enumerate(self._turns)]
        for where, numbers in [*chosen, *((packet == kind, each) for kind, each in self._choosing.items())]:
            for name, value in numbers.items():
                raw.setdefault(name, np.zeros(rows))[where] = value
        solved = self._solve_noisily(wanted, known, rows, self._noise, measured)
        raw = {name: column for name, column in raw.items() if name not in solved} | solved
        fits = {
            f.name: 1.0 * (packet == f.place.packet.number) for f in every if isinstance(f.place, LineFits)
        }
        values = values_of(self._fields.in_order, raw | fits, rows)

        frames: list[dict[str, float | list[float]]] = [{} for _ in range(rows)]
        for name in (name for name in raw if name not in known and name not in every.list_names):
            for field in every.named[name]:
                column = self._for_kind(field, raw, wanted.get(name, values[name]))
                for row in np.flatnonzero(is_present(field, column, values)).tolist():
                    frames[row][field.key] = float(column[row])
        for field in every.lists:
            counts = (
                field.count(values, rows) if isinstance(field.count, Formula) else np.full(rows, field.count)
            )
            for row in (
                np.flatnonzero(is_present(field, np.zeros(rows), values)).tolist() if field.place else ()
            ):
                frames[row][field.key] = [self._resting.get(field.name, 0.0)] * int(max(0, counts[row]))
        self._add_points(frames, raw, values, wanted, curve)
        return [*frames], values[PACKET] if every.packets else packet.astype(float)

    def _for_kind(self, field: Field, raw: dict[str, Floats], value: Floats) -> Floats:
        """This field's raw numbers, where `raw` has those of the first field of each name."""
        if not (slope := self._in_other_kinds.get(field)):
            return raw[field.name]
        return slope.solve(value, raw).round(0 if field.limits else 6)

    def _add_points(
        self,
        frames: list[dict[str, float | list[float]]],
        raw: dict[str, Floats],
        values: dict[str, Floats],
        wanted: dict[str, Floats],
        curve: Curve,
    ) -> None:
        """Of whatever module and points each frame says that it holds, which may hang on its counter or kind."""
        flight, sweeps, (_, items) = self._flight, self._flight.config.sweeps, sweep_size(self._flight)
        if not sweeps or not items:
            return

        def told(name: str | None, otherwise: float) -> Floats:
            column = np.array(wanted.get(name or "", np.full(len(frames), otherwise)))
            for field in flight.fields.named.get(name or "", ()):
                if field.name not in self._driven:
                    here = is_present(field, zeros, values)
                    column[here] = field.convert(raw.get(field.name, zeros), values)[here]
            return column

        zeros = np.zeros(len(frames))
        carries = np.logical_or.reduce(
            [is_present(f, zeros, values) for f in flight.fields.named[sweeps.current]]
        )
        rows = np.flatnonzero(carries)
        each = np.repeat(rows, items)
        points = told(sweeps.point, 0)[each] + np.tile(np.arange(items), len(rows))
        true = curve(each, told(sweeps.module, flight.modules[0].channel)[each], points)
        scaled = {
            name: column * per
            for (name, (_, per)), column in zip(point_quantities(flight).items(), true, strict=True)
        }
        others = {name: column[each] for name, column in raw.items()}
        solved = self._solve_noisily(scaled, others, len(each), self._point_noise, {})
        for name in (slope.driver.name for f in self._followers if f.name in scaled for slope in f.slopes):
            value = values_of(sources_of(self._fields, [name]), solved, len(each))[name]
            for field in flight.fields.named[name]:
                table = self._for_kind(field, solved, value).reshape(len(rows), items).tolist()
                here = is_present(field, zeros, values)
                for row, numbers in zip(rows.tolist(), table, strict=True):
                    if here[row]:
                        frames[row][field.key] = numbers[0] if field.count is None else numbers


def _spread_time(slopes: tuple[Slope, ...], wanted: Floats, others: Raw) -> dict[str, Floats]:
    raw: dict[str, Floats] = {}
    for slope in slopes:
        solved = slope.solve(wanted, {**others, **raw}, round_down=True)
        # A column of text could hold half a year, but only the finest part of a time has a fraction.
        raw[slope.driver.name] = solved if slope is slopes[-1] else np.floor(solved + 1e-9)
    return raw


def _decimals(slope: Slope, quantity: Quantity) -> int:
    if slope.driver.limits:
        return 0
    per_count = float(slope.per_count(np.array(quantity.typical or 60.0)))
    return (
        int(np.clip(math.ceil(math.log10(per_count / quantity.resolution) - 1e-6), 0, 12)) if per_count else 6
    )
