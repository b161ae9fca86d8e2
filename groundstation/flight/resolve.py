"""From the tables of a flight file to fields.

`counter` in [frame], [on_sun], a thermistor's table and [housekeeping] are short ways to write fields. They
become fields here, and the decoder does not know the difference.
"""

from collections.abc import Iterator
from dataclasses import replace

from groundstation.common.errors import GroundstationError
from groundstation.flight.column_names import find_names, listed, quoted
from groundstation.flight.field import (
    PACKET,
    RAW,
    ROLES,
    Field,
    FieldSpec,
    InBits,
    InColumn,
    InWords,
    LineFits,
    Packet,
)
from groundstation.flight.field_types import MAX_VALUE_BITS, Unsigned, binary_type
from groundstation.flight.fields import Fields, entry_place
from groundstation.flight.formula import FirstTrue, Formula
from groundstation.flight.frame import MAX_PACKET_BYTES, FrameSpec
from groundstation.flight.patterns import Pattern
from groundstation.flight.tables import MAX_FIELDS, Description, FlightFile
from groundstation.flight.units import ROLE_UNITS, scale_to_role_unit

MAX_FORMULA_TERMS = 20_000
"""In all the formulas of a description, so that no frame takes more than a moment."""
_HOUSEKEEPING_ROLES = ("pressure_mbar", "latitude", "longitude")


def descriptions(config: FlightFile) -> dict[str | None, Description]:
    """By the input's name; None is the link."""
    return dict([(None, config), *config.inputs.items()])


def packet_names(config: FlightFile) -> tuple[str, ...]:
    """Every kind, the link's first. An input's kind is the link's if it has its name."""
    return tuple(dict.fromkeys(name for each in descriptions(config).values() for name in each.packets))


def entries(config: FlightFile) -> Iterator[tuple[str, str, FieldSpec]]:
    """Every field that is written out, in any table: where, its name, and the entry."""
    for input_name, description in descriptions(config).items():
        table = _table(input_name)
        yield from ((f"[{table}fields] {name}", name, entry) for name, entry in description.fields.items())
        for kind, packet in description.packets.items():
            for name, entry in packet.fields.items():
                yield f"[{table}packets.{kind}.fields] {name}", name, entry


def field_units(config: FlightFile) -> dict[str, str]:
    """A name is one quantity, so its unit need be stated only once."""
    stated: dict[str, tuple[str, str]] = {}
    for where, name, entry in entries(config):
        if entry.unit:
            unit, first = stated.setdefault(name, (entry.unit, where))
            if unit != entry.unit:
                raise GroundstationError(
                    f"{where}: its unit is {entry.unit}, but {unit} in {first}. One name is one quantity; "
                    f"scale it to {unit}, or rename it"
                )
    return {name: unit for name, (unit, _) in stated.items()}


def resolve_fields(config: FlightFile, input_name: str | None = None) -> Fields:
    description, table, units = descriptions(config)[input_name], _table(input_name), field_units(config)
    frame, numbers = description.frame, packet_names(config)
    packets = [
        Packet(
            numbers.index(name),
            name,
            each.period_s or frame.period_s,
            bool(each.period_s),
            each.prefixes,
            each.pattern,
        )
        for name, each in description.packets.items()
    ]
    common = [*_counter(frame), *(() if input_name else _from_short_forms(config))]
    stated = []
    for packet in (None, *packets):
        patterns = [each.pattern or frame.pattern for each in ([packet] if packet else packets)] or [
            frame.pattern
        ]
        for name, entry in (description.packets[packet.name] if packet else description).fields.items():
            try:
                if packet and name in {*description.fields, *(field.name for field in common)}:
                    raise ValueError(
                        "every kind already has a field of this name; remove or rename one of them"
                    )
                if packets and name == PACKET:
                    raise ValueError("that name is taken by each scan's kind of packet; rename it")
                stated.append(_from_entry(name, entry, frame, packet, units.get(name, ""), patterns))
            except ValueError as error:
                raise GroundstationError(f"{entry_place(table, packet, name)}: {error}") from None
    stated += _choice_of_packet(description, packets, [*common, *stated], table)
    if input_name:
        stated += _formulas_of_the_link(config, {field.name for field in (*common, *stated)})
    _check_size(stated, table)
    fields = Fields([*common, *stated], frame.accept, packets, table)
    _check_lists(fields, table)
    return fields


def counter_modulus(counter: Field) -> int:
    limits = counter.limits
    return counter.modulus or (limits[1] - limits[0] + 1 if limits else 1 << MAX_VALUE_BITS)


def _table(input_name: str | None) -> str:
    return "" if input_name is None else f"inputs.{input_name}."


def _formulas_of_the_link(config: FlightFile, known: set[str]) -> Iterator[Field]:
    """What the link works out by a formula alone, an input works out too, if it has what that needs."""
    for field in resolve_fields(config):
        is_new = not field.place and field.name not in known and field.name != PACKET
        if is_new and field.operands and field.operands | field.conditions <= known:
            known.add(field.name)
            yield replace(field, packet=None)


def _check_size(stated: list[Field], table: str) -> None:
    formulas = [each for field in stated for each in (field.formula, field.when, field.count)]
    if sum(each.terms for each in formulas if isinstance(each, Formula)) > MAX_FORMULA_TERMS:
        raise GroundstationError(
            f"[{table}fields]: the formulas have more than the limit of {MAX_FORMULA_TERMS:,} terms in all; "
            "remove the fields that are not needed"
        )
    if sum(field.packet is not None for field in stated) > MAX_FIELDS:
        raise GroundstationError(
            f"[{table}packets]: the kinds have more than the limit of {MAX_FIELDS:,} fields in all; remove those "
            "that are not needed, or make a list of them with count"
        )


def _choice_of_packet(
    description: Description, packets: list[Packet], fields: list[Field], table: str
) -> list[Field]:
    """The field PACKET, and those that tell it which lines fit each kind."""
    in_every_kind, tests, helpers = {field.name for field in fields if not field.packet}, {}, []
    in_one_kind = {field.name for field in fields} - in_every_kind
    for packet in packets:
        where, when = f"[{table}packets.{packet.name}]", description.packets[packet.name].when
        if not packet.name.strip() or not packet.name.isprintable():
            raise GroundstationError(f"{where}: the name is empty or cannot be printed; give another")
        for name in sorted(Formula(when).names - in_every_kind) if when else ():
            cause = f"{name} is a field of one kind" if name in in_one_kind else f"there is no field {name!r}"
            raise GroundstationError(
                f"{where} when: {cause}; what tells the kinds apart goes in [{table}fields]"
            )
        if packet.prefixes or packet.pattern is not None:
            if description.frame.framing != "lines":
                raise GroundstationError(
                    f'{where}: only lines have a prefix or a pattern; give when, like "_kind == 2"'
                )
            helpers.append(Field(fits := f"_fits_packet_{packet.number}_", LineFits(packet)))
            when = f"{fits} and (\n{when or 1}\n)"
        elif when is None and packet is not packets[-1]:
            cure = (
                "when, prefix or pattern"
                if description.frame.framing == "lines"
                else 'when, like "_kind == 2"'
            )
            raise GroundstationError(f"{where}: nothing says which frames are of this kind; add {cure}")
        tests[packet.number] = Formula(when or "1")
    return [*helpers, Field(PACKET, None, formula=FirstTrue(tests))] if packets else []


def _check_lists(fields: Fields, table: str) -> None:
    lists = fields.list_names
    for field in (*fields.in_order, *fields.lists):
        where = fields.where(field)
        if field.name == PACKET and fields.packets and field.name in lists:
            raise GroundstationError(f"[{table}packets] when: it uses a list; use a single number")
        if used := sorted(field.conditions & lists):
            raise GroundstationError(
                f"{where}: its when or count uses the list {used[0]}; use a single number"
            )
        if field.name not in lists:
            continue
        if field.role:
            raise GroundstationError(f"{where}: a field of this name is one number, not a list; rename it")
        if field.count is None and (field.place or not field.operands & lists):
            raise GroundstationError(
                f"{where}: it is one number, but it uses a list, or is a list in another kind; add count"
            )
        if field.when and field.place and RAW in field.when.names:
            raise GroundstationError(
                f"{where}: a list has many raw numbers, so when cannot use {RAW}; use missing"
            )
    if fields.accept and (used := sorted(fields.accept.names & lists)):
        raise GroundstationError(f"[{table}frame] accept: it uses the list {used[0]}; use a single number")


def _unsigned(frame: FrameSpec, *words: int) -> InWords:
    return InWords(words, Unsigned(len(words) * frame.word_bits))


def _counter(frame: FrameSpec) -> Iterator[Field]:
    if frame.counter:
        yield Field("counter", _unsigned(frame, *frame.counter), role="counter")


def _from_short_forms(config: FlightFile) -> Iterator[Field]:
    frame = config.frame
    if on_sun := config.on_sun:
        lit = Formula(f"{RAW} >= {on_sun.threshold_counts}")
        yield Field("on_sun", _unsigned(frame, on_sun.channel), role="on_sun", formula=lit)
    for name, thermistor in config.thermistors.items():
        if thermistor.field is None:
            yield Field(f"{name}_c", _unsigned(frame, thermistor.channel), table=thermistor.table)
    for name, item in config.housekeeping.items():
        role = name if name in _HOUSEKEEPING_ROLES else None
        yield Field(name, _unsigned(frame, *item.words), role, item.scale, item.offset, is_rounded_later=True)


def _from_entry(
    name: str,
    entry: FieldSpec,
    frame: FrameSpec,
    packet: Packet | None,
    unit: str,
    patterns: list[str | None],
) -> Field:
    if entry.modulus is not None and name not in ("counter", "uptime_s"):
        raise ValueError("modulus is only for the fields named counter and uptime_s; remove it")
    if (scale := scale_to_role_unit(name, entry.unit)) and (entry.scale, entry.formula) == (None, None):
        raise ValueError(
            f"a field of this name is in {ROLE_UNITS[name]}, and unit does not convert it from {entry.unit}; "
            f"add scale = {scale:g}"
        )
    field = Field(
        name,
        _place(entry, frame, patterns),
        role=name if name in ROLES else None,
        scale=1.0 if entry.scale is None else entry.scale,
        offset=entry.offset or 0.0,
        formula=Formula(entry.formula) if entry.formula else None,
        when=Formula(entry.when) if entry.when else None,
        hold_s=entry.hold_s,
        unit=unit,
        missing=entry.missing,
        modulus=entry.modulus,
        packet=packet,
        count=Formula(entry.count) if isinstance(entry.count, str) else entry.count,
        step=entry.step,
    )
    if field.count is not None and isinstance(field.place, InBits | InWords):
        _check_binary_list(field, field.place, frame)
    return field


def item_bits(field: Field, frame: FrameSpec) -> tuple[int, int]:
    """For a binary list: where its first item starts, and the distance from each item to the next."""
    place = field.place
    if isinstance(place, InWords):
        end = len(frame.sync) + (place.words[-1] - 1) * frame.slot_bits + frame.word_bits
        return end - place.type.bits, (field.step or len(place.words)) * frame.slot_bits
    assert isinstance(place, InBits)
    return place.start, 8 * field.step if field.step else place.type.bits


def _check_binary_list(field: Field, place: InBits | InWords, frame: FrameSpec) -> None:
    if isinstance(place, InWords) and len(place.words) > 1:
        in_a_row = place.words == tuple(range(place.words[0], place.words[-1] + 1))
        if not in_a_row or frame.parity != "none":
            raise ValueError("an item of a list must be bits in a row; give one word, or byte and type")
    start, step = item_bits(field, frame)
    if step < place.type.bits:
        raise ValueError(
            f"step is {field.step}, so its items of {place.type.bits} bits would overlap; raise it"
        )
    end = start + step * (field.count - 1 if isinstance(field.count, int) else 0) + place.type.bits
    _check_within_frame(end, frame, "count and step")


def _check_within_frame(end_bit: int, frame: FrameSpec, keys: str) -> None:
    frame_bits = frame.frame_bits or 8 * MAX_PACKET_BYTES
    if end_bit > frame_bits:
        also = ", and words in [frame]" if frame.words else ""
        raise ValueError(
            f"it ends in byte {(end_bit - 1) // 8}, beyond the frame, whose bytes are 0 to {(frame_bits - 1) // 8}; "
            f"check {keys}{also}"
        )


def _place(
    entry: FieldSpec, frame: FrameSpec, patterns: list[str | None]
) -> InBits | InWords | InColumn | None:
    if entry.column is not None:
        if frame.framing != "lines":
            raise ValueError('only lines have columns; give byte or words, or framing = "lines" in [frame]')
        return _in_column(entry.column, entry.type or "number", frame, patterns)
    if entry.byte is None and entry.words is None:
        return None
    if frame.framing == "lines":
        raise ValueError("a line has columns, not bytes or words; give column")
    if entry.words is not None:
        return _in_words(entry.words, entry.type, frame)
    place = InBits(8 * (entry.byte or 0) + (entry.bit or 0), binary_type(entry.type or ""))
    _check_within_frame(place.start + place.type.bits, frame, "byte and type")
    return place


def _in_column(column: int | str, type_name: str, frame: FrameSpec, patterns: list[str | None]) -> InColumn:
    """`patterns` has that of each kind of line which has the field, or None."""
    for text in filter(None, patterns):
        names = tuple(Pattern(text).names)
        if isinstance(column, int) or find_names((column,), names)[0] < 0:
            has = f"it has {listed(names)}" if any(names) else "it names none"
            raise ValueError(
                f"the pattern {quoted(text)} has no column {column!r}; {has}. Correct one of them"
            )
    if isinstance(column, int):
        if frame.columns in ("labels", "json"):
            raise ValueError(
                f'columns = "{frame.columns}" come in any order; give the name in quotes, not a number'
            )
        return InColumn(column, type_name)
    if frame.columns or all(patterns):
        return InColumn(0, type_name, column)
    if column.strip().isdecimal() and 1 <= int(column) <= MAX_PACKET_BYTES:  # a number in quotes
        return InColumn(int(column), type_name)
    raise ValueError(
        f'nothing gives the columns names, so {column!r} cannot be found; add columns = "header", "labels" or '
        '"json", or a pattern, to [frame], or give the column\'s number'
    )


def _in_words(words: tuple[int, ...], type_name: str | None, frame: FrameSpec) -> InWords:
    last_word, bits = frame.words or MAX_PACKET_BYTES, len(words) * frame.word_bits
    if max(words) > last_word:
        raise ValueError(f"word {max(words)} is beyond the frame; use 1 to {last_word}")
    if bits > (MAX_VALUE_BITS if type_name is None else 64):
        raise ValueError(f"it spans over {MAX_VALUE_BITS} bits; list fewer words")
    place = InWords(words, binary_type(type_name or f"u{bits}"))
    if place.type.bits > bits:
        raise ValueError(
            f"its words have {bits} bits, too few for {type_name}; list more, or change the type"
        )
    return place
