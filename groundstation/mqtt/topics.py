"""A station's MQTT topics, and what goes on them."""

import math
from collections.abc import Iterator

from groundstation import __version__
from groundstation.common.names import topic_name, topic_names
from groundstation.flight.columns import MODULE, TEMPERATURE, Column
from groundstation.flight.model import Flight
from groundstation.scans.message import Message, to_json

ROOT = "groundstation"
_HOME_ASSISTANT_EXPIRY_S = 5
_DEVICE_CLASSES = {"mV": "voltage", "V": "voltage", "mA": "current", "A": "current", "°C": "temperature"}


def _identifier(name: str) -> str:
    """Home Assistant allows only ASCII letters, digits, - and _."""
    return "".join(c if c.isascii() and c.isalnum() else f"_{ord(c):x}" for c in name)


def _tail(column: Column, name: str) -> str:
    if column.role == MODULE:
        return f"cell/{name}/{column.unit.lower()}"
    return f"temperature/{name}/c" if column.role == TEMPERATURE else f"field/{name}"


def _expiry_s(column: Column) -> int:
    """A value that has no period of its own, as when it is subcommutated, serves for as long as it is held."""
    serves_s = column.hold_s if math.isnan(column.period_s) else 4 * column.period_s
    return max(_HOME_ASSISTANT_EXPIRY_S, round(serves_s))


class Topics:
    def __init__(self, flight: Flight, station: str) -> None:
        self._flight, self._station = flight, station
        self._base = f"{ROOT}/{topic_name(station)}/"
        self._columns = [each for each in flight.columns.numbers if each.is_sent or each.role == MODULE]
        self._names = topic_names(column.label for column in flight.columns)
        self._numbers = {
            column.name: self.named(_tail(column, self._names[column.label])) for column in self._columns
        }
        self._numbers["on_sun"] = self.named("on_sun")
        self._key_if_saturated = {f"{each.label}:saturated": each.name for each in flight.columns.modules}

    def named(self, tail: str) -> str:
        return self._base + tail

    def sweep(self, module: str) -> str:
        return self.named(f"cell/{self._names[module]}/sweep")

    def numbers(self, scan: Message) -> list[tuple[str, str]]:
        """The bare numbers of one scan. They carry no flag, so a saturated module's is left out."""
        saturated = {self._key_if_saturated.get(flag) for flag in scan.get("flags", ())}
        return [
            (topic, str(scan[key]))
            for key, topic in self._numbers.items()
            if key in scan and key not in saturated
        ]

    def _about(self, column: Column) -> Message:
        about: Message = {"topic": self._numbers[column.name]}
        if column.unit:
            about["unit"] = column.unit
        if limit := self._flight.config.limits.get(column.name):
            about |= limit.model_dump(exclude_none=True)
        return about

    def meta(self) -> Message:
        flight = self._flight
        modules = [
            {"channel": module.channel, "module": module.name}
            | self._about(column)
            | ({"sweep_topic": self.sweep(module.name)} if flight.config.sweeps else {})
            for module, column in zip(flight.modules, flight.columns.modules, strict=True)
        ]
        temperatures, fields = [], []
        for column in self._columns:
            if column.role == TEMPERATURE:
                temperatures.append({"thermistor": column.label} | self._about(column))
            elif column.role != MODULE:
                fields.append({"field": column.name} | self._about(column))
        where_any = {
            "temperatures": temperatures,
            "fields": fields,
            "packets": [{"packet": each.name, "period_s": each.period_s} for each in flight.packets],
            "units": {
                each.name: each.unit for each in flight.columns.published if each.unit and each.is_sent
            },
        }
        meta = {"flight": flight.name, "version": __version__, "modules": modules}
        return meta | {key: value for key, value in where_any.items() if value}

    def _entity_key(self, column: Column) -> str:
        """Home Assistant keeps an entity's history by this. A word's is its channel, which outlasts a new name."""
        if column.role == MODULE:
            module = next(each for each in self._flight.modules if each.name == column.label)
            return f"channel_{module.channel}" if module.is_word else f"module_{_identifier(module.name)}"
        if column.role == TEMPERATURE:
            channel = self._flight.config.thermistors[column.label].channel
            return f"channel_{channel}" if channel else f"thermistor_{_identifier(column.label)}"
        return f"field_{_identifier(column.name)}"

    def home_assistant(self) -> Iterator[tuple[str, str]]:
        """Discovery messages. Every entity expires, so that an old value cannot pass for a current one."""
        flight, node = self._flight, f"{ROOT}_{_identifier(self._station)}"
        common = {
            "availability_topic": self.named("status"),
            "expire_after": max(_HOME_ASSISTANT_EXPIRY_S, round(4 * flight.frame.period_s)),
            "device": {
                "identifiers": [node],
                "name": f"groundstation {self._station}",
                "sw_version": __version__,
            },
        }

        def entity(kind: str, key: str, name: str, topic: str, **more: object) -> tuple[str, str]:
            config = {"name": name, "unique_id": f"{node}_{key}", "state_topic": topic} | common | more
            return f"homeassistant/{kind}/{node}/{key}/config", to_json(config)

        for column in self._columns:
            more: Message = {"state_class": "measurement", "expire_after": _expiry_s(column)}
            if column.unit:
                more["unit_of_measurement"] = column.unit
            if column.unit in _DEVICE_CLASSES:
                more["device_class"] = _DEVICE_CLASSES[column.unit]
            yield entity("sensor", self._entity_key(column), column.label, self._numbers[column.name], **more)
        if flight.has_on_sun:
            more = {"payload_on": "1", "payload_off": "0"}
            if on_sun := flight.columns.by_role.get(
                "on_sun"
            ):  # the table [on_sun] has no column, and is in every frame
                more["expire_after"] = _expiry_s(on_sun)
            yield entity("binary_sensor", "on_sun", "On sun", self.named("on_sun"), **more)
        yield entity("sensor", "link", "Link", self.named("link"), value_template="{{ value_json.state }}")
