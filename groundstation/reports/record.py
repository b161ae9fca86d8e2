"""record/: all that is needed to reduce a flight again, but for its inputs."""

import hashlib
import json
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, Field, ValidationError

from groundstation import __version__
from groundstation.common.errors import GroundstationError
from groundstation.common.files import output_file, write_text
from groundstation.common.text import decode_text, read_limited
from groundstation.common.utc import iso, parse_time
from groundstation.flight.load import flight_copy
from groundstation.flight.model import Flight
from groundstation.reports.folder import RECORD, RECORD_FILE, SUMMARY
from groundstation.reports.output import json_text
from groundstation.reports.subject import Options, Subject, input_name
from groundstation.sources.base import StoredInput
from groundstation.sources.descriptions import LINK
from groundstation.tables.reader import MAX_TABLE_BYTES


class RecordedInput(BaseModel):
    source: str
    sha256: dict[str, str] = Field(min_length=1)
    read_as: str = ""
    stated_offset_s: float | None = None


class RecordedOptions(BaseModel):
    scans: int | Literal["all"]
    at: str | None = None
    start: str | None = None
    clock_offset_s: float = 0.0
    clock_offset_of: tuple[str, ...] | None = None
    channel: int | None = None

    @property
    def options(self) -> Options:
        at_s, start_s = (None if text is None else parse_time(text) for text in (self.at, self.start))
        return Options(
            None if self.scans == "all" else self.scans, at_s, start_s, self.clock_offset_s, self.channel
        )


class Recipe(BaseModel):
    """record.json. Its keys are among those of summary.json, which serves for results that have no record/."""

    version: str
    settings: RecordedOptions
    inputs: tuple[RecordedInput, ...] = Field(min_length=1)
    flight_sha256: dict[str, str]
    reduced_at: str | None = None
    """Scans that tell only the time of day were dated by this."""

    def stated_offset_s(self, recorded: RecordedInput) -> float | None:
        """A summary has it only as it was typed."""
        for text in self.settings.clock_offset_of or ():
            name, _, seconds = text.rpartition("=")
            if recorded.stated_offset_s is None and Path(name).name == Path(recorded.source).name:
                return float(seconds.replace("\N{MINUS SIGN}", "-"))
        return recorded.stated_offset_s


def options_as_json(options: Options) -> dict[str, Any]:
    at, start = (None if time_s is None else iso(time_s) for time_s in (options.at_s, options.start_s))
    given: dict[str, Any] = {"scans": options.scans or "all", "at": at, "start": start}
    given |= {"clock_offset_s": options.clock_offset_s, "channel": options.channel}
    return {key: value for key, value in given.items() if value is not None}


def flight_hashes(flight: Flight) -> dict[str, str]:
    return {name: hashlib.sha256(data).hexdigest() for name, data in flight_copy(flight).items()}


def write_record(folder: Path, subject: Subject) -> None:
    data = subject.data
    inputs = [
        {
            "source": input_name(stored),
            "sha256": hashes,
            "read_as": stored.flight.input_name
            or (LINK if data.flight.inputs and stored.path.is_file() else ""),
            "stated_offset_s": stored.stated_offset_s,
        }
        for stored, hashes in zip(data.inputs, subject.hashes, strict=True)
    ]
    recipe = {"version": __version__, "settings": options_as_json(subject.options), "inputs": inputs}
    recipe |= {"flight_sha256": flight_hashes(data.flight)}
    # Otherwise it is left out, so that the same inputs always give the same files.
    if data.now_s and subject.options.start_s is None and any(map(_has_no_date, data.inputs)):
        recipe["reduced_at"] = iso(data.now_s, "seconds")
    write_text(folder / RECORD_FILE, json_text(recipe))
    for name, content in flight_copy(data.flight).items():
        with output_file(folder / RECORD / name) as file:
            file.write(content)


def _has_no_date(stored: StoredInput) -> bool:
    return stored.path.is_file() and stored.flight.tells("time_of_day_s")


def read_recipe(folder: Path) -> Recipe:
    path = folder / RECORD_FILE if (folder / RECORD_FILE).exists() else folder / SUMMARY
    if not path.exists():
        raise GroundstationError(f"{folder} has no {RECORD_FILE}; give the folder that reduce wrote")
    try:
        return Recipe.model_validate(json.loads(decode_text(read_limited(path, MAX_TABLE_BYTES), str(path))))
    except (ValidationError, ValueError, RecursionError):
        if path.name == SUMMARY:
            raise GroundstationError(
                f"{folder} has no {RECORD_FILE}, as an owner's package and combined results have none; "
                "verify the folder that reduce wrote for the flight"
            ) from None
        raise GroundstationError(f"{path} is damaged; put back a copy of it as reduce wrote it") from None
