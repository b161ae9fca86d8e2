"""What every table of a flight file has in common."""

from datetime import date
from typing import Annotated

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from groundstation.common.errors import GroundstationError
from groundstation.common.utc import parse_time


def _as_unix_time(given: object) -> float:
    if not isinstance(given, str | date):
        raise ValueError('give a date and time in UTC, like "1974-04-05T17:00:00Z"')
    try:
        return parse_time(given if isinstance(given, str) else given.isoformat())
    except GroundstationError as error:
        raise ValueError(str(error)) from None


Channel = Annotated[int, Field(ge=1)]
Positive = Annotated[float, Field(gt=0)]
NotNegative = Annotated[float, Field(ge=0)]
UnixTime = Annotated[float, BeforeValidator(_as_unix_time)]
"""Written as a date and time, and held as Unix seconds."""


class Section(BaseModel):
    """Frozen, and strict about keys: a misspelt one must not quietly leave a default in force."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)
