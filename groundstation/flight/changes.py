"""A flight as it is really being run, where that differs from its file."""

from collections.abc import Collection
from dataclasses import replace

from groundstation.flight.field import MAX_LIST_ITEMS, FieldSpec
from groundstation.flight.model import Flight
from groundstation.flight.receiver import Receiver
from groundstation.flight.tables import Description, FlightFile


def launched_from(flight: Flight, site_deg: tuple[float, float] | None) -> Flight:
    """A rehearsal flies from wherever noon is near, and the Sun and the antenna must be worked out from there."""
    if site_deg is None:
        return flight
    site = flight.config.flight.model_copy(update={"latitude": site_deg[0], "longitude": site_deg[1]})
    return replace(flight, config=flight.config.model_copy(update={"flight": site}))


def heard_through(flight: Flight, receiver: Receiver | None) -> Flight:
    return replace(flight, config=flight.config.model_copy(update={"receiver": receiver}))


def with_json_lists(flight: Flight, names: Collection[str]) -> Flight:
    """These fields have been seen to be JSON lists, which need no `count` to say how long they are."""
    return replace(flight, config=config_with_json_lists(flight.config, names))


def config_with_json_lists(config: FlightFile, names: Collection[str]) -> FlightFile:
    def as_lists(fields: dict[str, FieldSpec]) -> dict[str, FieldSpec]:
        listed = (
            name for name, entry in fields.items() if name in names and entry.column and not entry.count
        )
        return fields | {name: fields[name].model_copy(update={"count": MAX_LIST_ITEMS}) for name in listed}

    def changes(own: Description) -> dict[str, object]:
        packets = {
            name: each.model_copy(update={"fields": as_lists(each.fields)})
            for name, each in own.packets.items()
        }
        return {"fields": as_lists(own.fields), "packets": packets} if own.frame.columns == "json" else {}

    inputs = {name: each.model_copy(update=changes(each)) for name, each in config.inputs.items()}
    return config.model_copy(update=changes(config) | {"inputs": inputs})
