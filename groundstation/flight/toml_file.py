"""What flight files and design files share: reading TOML within limits, and plain words for pydantic's findings."""

import re
import tomllib
from typing import Any, cast, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from groundstation.common.errors import GroundstationError

MOST_KEY_PARTS = 32
"""tomllib's time and memory grow with the square of a dotted key's parts."""
_SHOWN_FAULTS = 10
# Each ends with its line or the file if it is not closed, so that nothing is ever scanned twice.
_TEXT_OR_COMMENT = re.compile(
    r'''"""(?:[^"\\]|\\.|"(?!""))*+"{0,5}|"(?:[^"\\\n]|\\.)*+"?'''
    r"""|'''(?:[^']|'(?!''))*+'{0,5}|'[^'\n]*+'?|#[^\n]*+""",
    re.DOTALL,
)
_LONG_KEY = re.compile(rf"(?:\.[ \t]*+[\w-]++[ \t]*+){{{MOST_KEY_PARTS}}}")
_KINDS = {
    "float": "a plain number",
    "finite": "a finite number",
    "int": "a whole number",
    "bool": "true or false",
    "string": "text in quotes",
    "tuple": "a list, like [1, 2]",
    "list": "a list, like [1, 2]",
    "model": "a table",
    "dict": "a table",
    "date": "a date",
    "datetime": "a date and time",
}
"""By the first word of the kind of error, as in int_parsing and int_from_float."""


def parse_toml(text: str, name: str) -> dict[str, Any]:
    text = text.replace("\xa0", " ")
    bare = _TEXT_OR_COMMENT.sub(lambda found: "x" + "\n" * found[0].count("\n"), text)
    if key := _LONG_KEY.search(bare):
        number = bare.count("\n", 0, key.start()) + 1
        raise GroundstationError(
            f"{name}, line {number}: a key has more than the limit of {MOST_KEY_PARTS} parts between dots; "
            "check that it is the right file"
        )
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise GroundstationError(f"{name} is not valid TOML: its brackets are nested too deeply") from None
    except ValueError as error:
        cure = "text goes in plain quotes, a number has a decimal point and no unit, and a key appears once"
        if "\\" in text:
            cure += "; write paths with / rather than \\"
        line = str(error).partition("(at line ")[2].partition(",")[0]
        shown = f" in {text.split(chr(10))[int(line) - 1].strip()[:60]!r}" if line.isdigit() else ""
        raise GroundstationError(f"{name} is not valid TOML: {error}{shown}; {cure}") from None


def table_in(hint: Any) -> type[BaseModel] | None:
    """The kind of table that a key of this type holds, alone or in a list."""
    if BaseModel in getattr(hint, "__mro__", ()):
        return cast(type[BaseModel], hint)
    return next(filter(None, map(table_in, get_args(hint))), None)


def faults(error: ValidationError) -> list[ErrorDetails]:
    """The first few, causes before their effects."""
    # A list whose only entry is wrong is also reported as empty, which would mislead.
    items = [
        item
        for item in error.errors()
        if item["type"] != "too_short" or len(item["input"]) < item["ctx"]["min_length"]
    ]
    # A misspelt key is also a missing one.
    return sorted(items, key=lambda item: item["type"] != "extra_forbidden")[:_SHOWN_FAULTS]


def problem(item: ErrorDetails) -> str:
    """What is wrong with a value, and the cure. The caller says where, and explains an unknown key."""
    limits, given = item.get("ctx", {}), item["input"]
    match item["type"]:
        case "missing":
            return "it is missing; add it"
        case "value_error":
            return item["msg"].removeprefix("Value error, ")
        case "too_short":
            return f"it should list at least {limits['min_length']}"
        case "too_long":
            return f"it should list at most {limits['max_length']:,}, and has {len(given):,}; remove some"
        case "string_too_short":
            return "it is empty; fill it in, or remove the key"
        case "string_too_long":
            most = limits["max_length"]
            return f"it should have at most {most:,} characters, and has {len(str(given)):,}; shorten it"
        case "greater_than":
            wanted = f"above {_number(limits['gt'])}"
        case "greater_than_equal":
            wanted = "above 0" if 0 < limits["ge"] < 1e-6 else f"{_number(limits['ge'])} or more"
        case "less_than":
            wanted = f"below {_number(limits['lt'])}"
        case "less_than_equal":
            wanted = f"at most {_number(limits['le'])}"
        case "literal_error" | "enum":
            wanted = str(limits["expected"]).replace("'", '"')
        case kind:
            wanted = _KINDS.get(kind.partition("_")[0], "another kind of value")
    return f"it should be {wanted}, not {_as_written(given)}"


def _number(limit: float) -> str:
    return f"{limit:.10g}"


def _as_written(given: object) -> str:
    if isinstance(given, bool):
        return str(given).lower()
    if isinstance(given, dict):
        return "a table"
    return (repr(given) if isinstance(given, str | list) else str(given))[:60]
