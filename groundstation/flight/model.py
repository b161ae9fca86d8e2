"""A flight: the frame, what each word means, and the modules on board."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

from groundstation.flight.columns import Columns, flight_columns
from groundstation.flight.field import Field, InWords, Packet
from groundstation.flight.fields import Fields
from groundstation.flight.frame import FrameSpec
from groundstation.flight.module import TECHNOLOGIES as TECHNOLOGIES
from groundstation.flight.module import Module as Module
from groundstation.flight.resolve import counter_modulus, descriptions, packet_names, resolve_fields
from groundstation.flight.tables import FlightFile as FlightFile
from groundstation.flight.units import module_unit


@dataclass(frozen=True)
class ModuleScale:
    """What the flight file says about the way a module is measured. The figures are in the module's unit."""

    source: Literal["references", "fixed", "field", "sweeps"]
    range: tuple[float, float] | None
    """The lowest and highest reference; or all that the word or field can hold, which may be far more
    than any cell gives. None for a float, a column of text or a formula."""
    per_count: float | None
    """None where there are no counts, and with references, which measure it anew in each scan."""


@dataclass(frozen=True, eq=False, repr=False)
class Flight:
    """A flight file with everything it names, so that nothing later depends on the disk."""

    config: FlightFile
    modules: tuple[Module, ...]
    source: bytes
    """flight.toml as it was read."""
    files: Mapping[str, bytes]
    """Each file that it or the manifest names, by the name written there."""
    warnings: tuple[str, ...] = ()
    """What was odd in those files, but no reason to refuse them."""
    input_name: str | None = None
    """Whose `frame`, `fields` and `packets` these are: an input's, or the link's. All else is the same for each."""

    def __repr__(self) -> str:
        return f"<Flight {self.name!r}: {len(self.modules)} modules, {len(self.columns.published)} values>"

    @cached_property
    def frame(self) -> FrameSpec:
        frame = descriptions(self.config)[self.input_name].frame
        if frame.counter or not self.has_counter:
            return frame
        return frame.with_counter_modulus(counter_modulus(self.fields.by_role["counter"]))

    @cached_property
    def fields(self) -> Fields:
        """Every value in the frame but the modules' and references' own words."""
        return self._all_fields[self.input_name]

    @cached_property
    def _all_fields(self) -> dict[str | None, Fields]:
        return {name: resolve_fields(self.config, name) for name in descriptions(self.config)}

    @cached_property
    def inputs(self) -> dict[str, "Flight"]:
        """The same flight, as each table [inputs.NAME] describes its data."""
        return {name: replace(self, input_name=name) for name in self.config.inputs}

    @cached_property
    def link(self) -> "Flight":
        """The same flight, as the link describes its data."""
        return replace(self, input_name=None) if self.input_name else self

    @property
    def described(self) -> tuple["Flight", ...]:
        """The link and the inputs, by `input_number`."""
        return (self.link, *self.inputs.values())

    @property
    def input_number(self) -> int:
        """0 for the link, and from 1 for the inputs."""
        return [None, *self.config.inputs].index(self.input_name)

    @cached_property
    def columns(self) -> Columns:
        return flight_columns(self.config, self.modules, self._all_fields, self.input_name)

    @property
    def packets(self) -> tuple[Packet, ...]:
        return self.fields.packets

    @cached_property
    def packet_names(self) -> tuple[str, ...]:
        """By number, the inputs' kinds too."""
        return packet_names(self.config)

    @cached_property
    def counter_moduli(self) -> dict[int, int]:
        """By a kind's number, for the kinds that have a counter of their own."""
        counters = self.fields.named.get("counter", []) if self.has_counter else []
        return {each.packet.number: counter_modulus(each) for each in counters if each.packet}

    def field_named(self, name: str) -> Field:
        """As this description has it, or else the first that does."""
        every = (self.fields, *self._all_fields.values())
        return next(fields.by_name[name] for fields in every if name in fields.by_name)

    @property
    def name(self) -> str:
        return self.config.flight.name

    @property
    def has_on_sun(self) -> bool:
        return self.tells("on_sun")

    @property
    def has_counter(self) -> bool:
        return self.tells("counter")

    @property
    def has_clock(self) -> bool:
        return self.tells("time_s") or self.tells("time_of_day_s")

    def tells(self, role: str) -> bool:
        """Whether this description has this one of the values that the program understands, such as altitude_m."""
        return role in self.fields.by_role

    @property
    def thermistor_fields(self) -> tuple[Field, ...]:
        """One for each thermistor. It is a released name of the API; the program itself reads `columns`."""
        return tuple(self.field_named(column.field or column.name) for column in self.columns.temperatures)

    @cached_property
    def module_scales(self) -> tuple[ModuleScale, ...]:
        """One for each module, in the manifest's order."""
        return tuple(map(self._module_scale, self.modules))

    def _module_scale(self, module: Module) -> ModuleScale:
        calibration = self.config.calibration
        if module.is_read_by_sweeps:
            return ModuleScale("sweeps", None, None)
        if module.field:
            field = self.field_named(module.field)
            _, factor = module_unit(field.unit)
            per_count = field.per_count and field.per_count * factor
            if not (field.limits and field.is_linear):
                return ModuleScale("field", None, per_count)
            ends = [(count * field.scale + field.offset) * factor for count in field.limits]
            return ModuleScale("field", (min(ends), max(ends)), per_count)
        if calibration and calibration.mv_per_count:
            step_mv, zero_mv = calibration.mv_per_count, calibration.offset_mv
            ends_mv = [zero_mv, zero_mv + step_mv * self.config.frame.full_scale]
            return ModuleScale("fixed", (min(ends_mv), max(ends_mv)), abs(step_mv))
        known_mv = self.references_mv.values()
        return ModuleScale("references", (min(known_mv), max(known_mv)), None)

    @cached_property
    def references_mv(self) -> dict[int, float]:
        """Channel to known voltage, lowest voltage first."""
        return self.config.calibration.millivolts if self.config.calibration else {}

    @cached_property
    def last_channel(self) -> int:
        """The last word that is read as it is, rather than as a field; 0 if none is."""
        if self.input_name:
            return 0
        commands = self.config.commands
        answers = commands.answer_words.values() if commands else ()
        return max([0, *self.references_mv, *answers, *(m.channel for m in self.modules if m.is_word)])

    @cached_property
    def word_names(self) -> dict[int, str]:
        """What flags and messages call each word."""
        config = self.config
        names = {word: f"word-{word}" for word in range(1, self.frame.words + 1)}
        for field in self.fields:
            if isinstance(field.place, InWords) and field.is_in_every_frame:
                names |= dict.fromkeys(field.place.words, field.name)
        names |= {channel: f"reference-{channel}" for channel in self.references_mv}
        names |= {item.channel: name for name, item in config.thermistors.items() if item.channel}
        return names | {module.channel: module.name for module in self.modules if module.is_word}
