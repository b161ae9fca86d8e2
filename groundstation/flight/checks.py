"""Checks that span the tables of a flight file and its manifest."""

from collections.abc import Iterator

from groundstation.common.errors import GroundstationError
from groundstation.common.names import topic_names, what_was_meant
from groundstation.flight.field_types import MAX_VALUE_BITS
from groundstation.flight.fields import no_such_field
from groundstation.flight.formula import Formula
from groundstation.flight.frame import MAX_PACKET_BYTES
from groundstation.flight.model import Flight, Module
from groundstation.flight.resolve import entries
from groundstation.flight.tables import FlightFile
from groundstation.flight.units import MA_PER, MV_PER

_SCAN_KEYS = ("station", "time", "time_ms", "counter", "on_sun", "counts", "flags")
# Released flight files may use these for housekeeping, so they are refused only among [fields].
_LATER_SCAN_KEYS = ("origin", "received", "received_ms", "heard_by", "late", "uncalibrated_reason")
FIXED_SCAN_KEYS = (*_SCAN_KEYS, *_LATER_SCAN_KEYS)

Placed = list[tuple[str, Module]]


def check_flight(flight: Flight, modules: Placed, name: str) -> None:
    config = flight.config
    _check_channels(config, modules, name)
    _check_names(config, modules, name)
    frame = config.frame
    spans = {"[frame] counter": frame.counter}
    spans |= {f"[housekeeping] {key}": item.words for key, item in config.housekeeping.items()}
    for where, words in spans.items():
        if len(words) * frame.word_bits > MAX_VALUE_BITS:
            raise GroundstationError(f"{name}: {where} spans over {MAX_VALUE_BITS} bits; list fewer words")
    if config.on_sun and config.on_sun.threshold_counts > frame.full_scale:
        raise GroundstationError(
            f"{name}: [on_sun] threshold_counts is above full scale; give at most {frame.full_scale}"
        )
    if (config.flight.latitude is None) != (config.flight.longitude is None):
        raise GroundstationError(f"{name}: [flight] needs both latitude and longitude, or neither")
    if config.receiver and (frame.framing != "sync" or frame.aligned):
        key = "aligned = true" if frame.framing == "sync" else f'framing = "{frame.framing}"'
        key = "length" if frame.length else key
        raise GroundstationError(
            f"{name}: [receiver] gives bits, and {key} needs whole bytes from a modem or UART; remove one of them"
        )
    _check_fields(flight, modules, name)
    calibration = config.calibration
    for where, module in modules:
        if module.is_word and not (calibration and calibration.gives_millivolts):
            raise GroundstationError(
                f"{name}: modules need references or a scale to give millivolts; add [calibration] with millivolts "
                f"or mv_per_count, or name one of [fields] in the column field ({where})"
            )
    for where, module in modules:
        if module.thermistor and module.thermistor not in config.thermistors:
            raise GroundstationError(
                f"{where}: there is no thermistor {module.thermistor!r} in {name}; "
                f"use one of: {', '.join(config.thermistors) or '(none)'}, or leave the cell empty"
            )
    _check_sweeps(flight, modules, name)
    _check_limits(flight, name)
    _check_commands(flight, name)
    _check_exclusions(flight, name)


def _check_fields(flight: Flight, modules: Placed, name: str) -> None:
    config = flight.config
    try:
        every = [each.fields for each in flight.described]
    except GroundstationError as error:
        raise GroundstationError(f"{name}: {error}") from None
    known = {key for fields in every for key in fields.by_name}
    lists = {key for fields in every for key in fields.list_names}
    for fields in every:
        for field in fields:
            if field.name in lists:
                raise GroundstationError(
                    f"{name}: {fields.where(field)}: it is one number here, but a list elsewhere; rename one of them"
                )
    named = [(f"{where}, column field", module.field) for where, module in modules]
    named += [(f"{name}: [thermistors.{key}] field", item.field) for key, item in config.thermistors.items()]
    for where, key in named:
        if key is not None and key not in known:
            raise GroundstationError(f"{where}: {no_such_field(key, known)}")
        if key in lists:
            raise GroundstationError(f"{where}: {key} is a list; name a field that is one number")


def _check_sweeps(flight: Flight, modules: Placed, name: str) -> None:
    if not (sweeps := flight.config.sweeps):
        return
    columns, where = flight.columns, f"{name}: [sweeps]"
    for key in ("voltage", "current", "module", "point"):
        if (field := getattr(sweeps, key)) is None:
            continue
        if field not in columns:
            raise GroundstationError(
                f"{where} {key}: {no_such_field(field, (each.name for each in columns))}"
            )
        if key in ("module", "point") and columns[field].is_list:
            raise GroundstationError(f"{where} {key}: {field} is a list; name a field that is one number")
    voltage, current = columns[sweeps.voltage], columns[sweeps.current]
    for key, column, units, listed in (
        ("voltage", voltage, MV_PER, "V or mV"),
        ("current", current, MA_PER, "A, mA, uA or µA"),
    ):
        if column.unit not in units:
            has = f"the unit {column.unit!r}" if column.unit else "no unit"
            raise GroundstationError(f"{where} {key}: {column.name} has {has}; give it the unit {listed}")
    if voltage.is_list != current.is_list:
        raise GroundstationError(
            f"{where}: one of voltage and current is a list; give count to both, or to neither"
        )
    counts = [flight.field_named(column.name).count for column in (voltage, current)]
    if all(isinstance(count, int) for count in counts) and counts[0] != counts[1]:
        raise GroundstationError(
            f"{where}: {voltage.name} has {counts[0]} items and {current.name} has {counts[1]}; give both one count"
        )
    if voltage.packets and current.packets and not set(voltage.packets) & set(current.packets):
        raise GroundstationError(
            f"{where}: no kind of packet has both {voltage.name} and {current.name}; name fields of one kind"
        )
    if (sweeps.point is None) != (sweeps.points is None) or (sweeps.point is None and not voltage.is_list):
        raise GroundstationError(
            f"{where} {'point' if sweeps.point is None else 'points'}: it is missing. A sweep that spans frames needs "
            "point, the field that numbers a frame's first point from 0, and points, how many make a sweep"
        )
    if not modules:
        raise GroundstationError(
            f"{where}: the flight has no modules; name a manifest with modules in [flight]"
        )
    if sweeps.module is None and len(modules) > 1:
        raise GroundstationError(
            f"{where} module: it is missing; name the field whose value is the swept module's channel in the manifest"
        )
    first: dict[int, Module] = {}
    for row, module in modules:
        if (other := first.setdefault(module.channel, module)) is not module:
            raise GroundstationError(
                f"{row}: {other.name} and {module.name} both have channel {module.channel}, by which a sweep "
                "names its module; give each its own"
            )


def _check_commands(flight: Flight, name: str) -> None:
    if not (commands := flight.config.commands):
        return
    frame = flight.frame
    for command, word in commands.words.items():
        if word > frame.full_scale:
            raise GroundstationError(
                f"{name}: [commands] {command} does not fit a word; give at most {frame.full_scale}"
            )
    if commands.from_callsign and not frame.ax25:
        raise GroundstationError(
            f"{name}: [commands] from_callsign: only an AX.25 header has one; add ax25 = true to [frame], or remove it"
        )
    if frame.ax25 and commands.names and not commands.from_callsign:
        raise GroundstationError(
            f'{name}: [commands] from_callsign: it is missing; add this station\'s own callsign, like "N0CALL-7"'
        )
    if frame.ax25 and commands.names and not frame.callsign:
        raise GroundstationError(
            f"{name}: [frame] callsign: it is missing; add the payload's, to which commands are addressed"
        )
    for key, entry in commands.named.items():
        where = f"{name}: [commands.{key}] confirm"
        if entry.confirm and not Formula(entry.confirm).names:
            raise GroundstationError(f'{where}: it uses no field; write it like "heater == 1", or remove it')
        for field in sorted(Formula(entry.confirm).names) if entry.confirm else ():
            if field not in flight.columns or not flight.columns[field].is_sent:
                sent = (column.name for column in flight.columns if column.is_sent)
                raise GroundstationError(f"{where}: {no_such_field(field, sent)}")
            if flight.columns[field].is_list:
                raise GroundstationError(f"{where}: {field} is a list; use a field that is one number")


def _check_limits(flight: Flight, name: str) -> None:
    keys = [column.name for column in flight.columns.numbers]
    keys += [key for key in ("counter", "on_sun") if flight.tells(key)]
    for key in flight.config.limits:
        if key in keys:
            continue
        cure = what_was_meant(key, keys)
        if key in flight.columns:
            cure = "limits are for single numbers, whose names do not start with _"
        raise GroundstationError(f"{name}: [limits] {key}: no number in a scan has this key; {cure}")


def _check_exclusions(flight: Flight, name: str) -> None:
    names = [module.name for module in flight.modules]
    for number, exclusion in enumerate(flight.config.exclude, 1):
        for unknown in (each for each in exclusion.modules if each not in names):
            cure = what_was_meant(unknown, names)
            raise GroundstationError(
                f"{name}: [[exclude]] number {number}, modules: the flight has no module {unknown!r}; {cure}"
            )


def period_warnings(config: FlightFile, name: str) -> Iterator[str]:
    if config.frame.length and config.frame.stated_period_s is None:
        yield (
            f"{name}: [frame] has no period_s, so a frame every {config.frame.period_s:g} s is assumed; add the "
            "longest usual time from one frame to the next"
        )


def shared_field_warnings(config: FlightFile, modules: Placed) -> Iterator[str]:
    """A row or a field that was copied and not changed gives one cell's value under another's name."""
    first: dict[str, Module] = {}
    for where, module in modules:
        if not module.field:
            continue
        written = [
            (place.removesuffix(key), entry) for place, key, entry in entries(config) if key == module.field
        ]
        definition = repr(written[:1] or module.field)
        if (other := first.setdefault(definition, module)) is not module:
            cause = (
                f"both name the field {module.field}"
                if other.field == module.field
                else f"the fields {other.field} and {module.field} are written alike"
            )
            yield f"{where}: modules {other.name} and {module.name} will always read the same, as {cause}; correct one"


def _uses(config: FlightFile, modules: Placed, name: str) -> Iterator[tuple[int, str]]:
    yield from ((word, f"{name}: [frame] crc") for word in config.frame.crc_words)
    yield from ((word, f"{name}: [frame] counter") for word in config.frame.counter)
    if config.calibration:
        yield from ((word, f"{name}: [calibration] millivolts") for word in config.calibration.millivolts)
    if config.on_sun:
        yield config.on_sun.channel, f"{name}: [on_sun] channel"
    for key, thermistor in config.thermistors.items():
        if thermistor.field is None:
            yield thermistor.channel, f"{name}: [thermistors.{key}] channel"
    for key, item in config.housekeeping.items():
        yield from ((word, f"{name}: [housekeeping] {key}") for word in item.words)
    if config.commands:
        # The answer words may be published as housekeeping too.
        shown = {word for item in config.housekeeping.values() for word in item.words}
        answers = config.commands.answer_words
        yield from ((word, f"{name}: [commands] {k}") for k, word in answers.items() if word not in shown)
    yield from (
        (module.channel, f"{where} (module {module.name})") for where, module in modules if module.is_word
    )


def _check_channels(config: FlightFile, modules: Placed, name: str) -> None:
    taken: dict[int, str] = {}
    last_word = config.frame.words or MAX_PACKET_BYTES
    for channel, where in _uses(config, modules, name):
        if config.frame.framing == "lines":
            raise GroundstationError(
                f"{where}: a line has columns, not channels; describe the column in [fields], and use that field"
            )
        if channel > last_word:
            raise GroundstationError(f"{where}: channel {channel} is not in the frame; use 1 to {last_word}")
        if channel in taken:
            raise GroundstationError(
                f"{where}: channel {channel} is used twice, also by {taken[channel]}; move one of them"
            )
        taken[channel] = where


def _check_names(config: FlightFile, modules: Placed, name: str) -> None:
    named = [(where, module.name, f"_{module.unit.lower()}") for where, module in modules]
    named += [(f"{name}: [thermistors.{key}]", key, "_c") for key in config.thermistors]
    named += [(f"{name}: [housekeeping] {key}", key, "") for key in config.housekeeping]
    topics = topic_names([*(text for _, text, _ in named), *(text for _, text, _ in entries(config))])
    taken = dict.fromkeys(_SCAN_KEYS, "a fixed key of the scan message")
    for where, text, unit in named:
        if not text.strip():
            raise GroundstationError(f"{where}: the name is empty; give one")
        key = topics[text] + unit
        if key in taken:
            raise GroundstationError(
                f"{where}: the name {text!r} collides with {taken[key]}, as both become {key!r}; rename one"
            )
        taken[key] = f"{text!r} ({where})"
    # A module in mV and one in mA have different keys, but would share their topics.
    for where, module in modules:
        other = topics[module.name] + ("_mv" if module.is_current else "_ma")
        if module.is_current and any(
            topics[each.name] + "_mv" == other for _, each in modules if not each.is_current
        ):
            raise GroundstationError(
                f"{where}: the name {module.name!r} collides with {taken[other]}; rename one"
            )
    _check_field_names(config, modules, name, taken, topics)


def _check_field_names(
    config: FlightFile, modules: Placed, name: str, taken: dict[str, str], topics: dict[str, str]
) -> None:
    taken = dict.fromkeys(_LATER_SCAN_KEYS, "a fixed key of the scan message") | taken
    del taken["counter"], taken["on_sun"]
    taken |= {"counter": "counter in [frame]"} if config.frame.counter else {}
    taken |= {"on_sun": "the table [on_sun]"} if config.on_sun else {}
    # A field may have the very key that its own module or thermistor gives it.
    own_keys = {module.field for _, module in modules if module.field == module.reading_key}
    own_keys |= {item.field for key, item in config.thermistors.items() if item.field == f"{key}_c"}
    # An input's field is the link's quantity if it has its name, however the link declares that.
    of_the_link = {"counter", "on_sun", *config.housekeeping, *(f"{key}_c" for key in config.thermistors)}
    of_the_link |= {module.reading_key for _, module in modules if module.is_word}
    seen: set[str] = set()
    for place, text, _ in entries(config):
        if text in seen or (place.startswith("[inputs.") and text in of_the_link):
            continue
        seen.add(text)
        where, key = f"{name}: {place}", topics[text]
        if not text.strip() or not text.isprintable():
            raise GroundstationError(f"{where}: the name is empty or cannot be printed; give another")
        if key in taken and text not in own_keys:
            raise GroundstationError(f"{where}: the name {text!r} collides with {taken[key]}; rename one")
        taken[key] = f"{text!r} ({where})"
