"""A design file: reading it, and naming the key and its unit when it is wrong."""

import difflib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Generic, TypeVar

from pydantic import BaseModel, BeforeValidator, Field, ValidationError, ValidationInfo, model_validator
from pydantic_core import ErrorDetails

from groundstation.common import arguments
from groundstation.common.errors import GroundstationError
from groundstation.common.text import decode_text, read_limited
from groundstation.flight.section import Section
from groundstation.flight.toml_file import faults, parse_toml, problem, table_in
from groundstation.reports.output import Result

Source = str | Path | Mapping[str, Any]
"""A design file's path, or its content as a dictionary."""

MAX_DESIGN_BYTES = 1 << 20
# The first ending that fits a key gives its unit, so the longer ones come first.
_UNITS = {
    "_kv_per_mm": "in kV/mm",
    "_w_per_m_k": "in W/(m K)",
    "_w_per_m2": "in W/m²",
    "_ppm_per_c": "in millionths per °C",
    "_per_mm": "in 1/mm",
    "_mm": "in mm",
    "_nm": "in nm",
    "_m": "in metres",
    "_cm2": "in cm²",
    "_deg": "in degrees",
    "_c": "in °C",
    "_w": "in watts",
    "_mv": "in mV",
    "_mbar": "in mbar",
    "_pa": "in Pa",
    "_mpa": "in MPa",
    "_gpa": "in GPa",
}


def _not_true_or_false(given: object) -> object:
    if isinstance(given, bool):
        raise ValueError(f"it should be a number, not {str(given).lower()}")
    return given


def as_list(given: object) -> object:
    """One value may be written without brackets, and a program may pass a numpy array."""
    given = given.tolist() if hasattr(given, "tolist") else given
    return [given] if isinstance(given, int | float | str | Mapping) else given


Number = Annotated[float, Field(ge=-1e9, le=1e9), BeforeValidator(_not_true_or_false)]
Size = Annotated[float, Field(ge=1e-9, le=1e9), BeforeValidator(_not_true_or_false)]
"""Above zero. The limits keep every product and power of such numbers finite."""
Amount = Annotated[float, Field(ge=0, le=1e9), BeforeValidator(_not_true_or_false)]
Fraction = Annotated[float, Field(ge=0, le=1), BeforeValidator(_not_true_or_false)]
Celsius = Annotated[float, Field(ge=-273.15, le=6000), BeforeValidator(_not_true_or_false)]


class Part(Section):
    """A table of a design file. Any of them may have a name."""

    name: str = Field(default="", max_length=200, coerce_numbers_to_str=True)

    @model_validator(mode="before")
    @classmethod
    def _pass_over_labels(cls, given: Any, info: ValidationInfo) -> Any:
        """People add text such as material = "EVA". An unknown number might matter, and stays an error."""
        if not isinstance(given, Mapping):
            return given
        labels = [
            key
            for key, value in given.items()
            if isinstance(key, str) and isinstance(value, str) and not _nearest(key, cls)
        ]
        if info.context is not None:
            info.context.extend(labels)
        return {key: value for key, value in given.items() if key not in labels}

    def label(self, kind: str, index: int) -> str:
        return " ".join(self.name.split()) or f"{kind} {index + 1}"


P = TypeVar("P", bound=Part)


@dataclass(frozen=True)
class Design(Generic[P]):
    content: P
    where: str
    """What messages call the file."""
    folder: Path
    """Files that the design names are relative to this."""
    warnings: list[str]

    def title(self, subject: str) -> str:
        name = " ".join(self.content.name.split())
        return f"{subject}: {name}" if name else subject

    def error(self, message: str) -> GroundstationError:
        return GroundstationError(f"{self.where}: {message}")


def example(model: str) -> str:
    return (Path(__file__).with_name("examples") / f"{model}.toml").read_text(encoding="utf-8")


def read_design(source: Source, kind: type[P]) -> Design[P]:
    if isinstance(source, Mapping):
        tables, where, folder = source, "design", Path()
    else:
        path = arguments.path("design", source)
        tables, where, folder = _read_toml(path), str(path), path.parent
    labels: list[str] = []
    try:
        content = kind.model_validate(tables, context=labels)
    except ValidationError as error:
        raise GroundstationError("\n".join(f"{where}: {line}" for line in _explain(error, kind))) from None
    warnings = [f"The key {key} is not one of this model's, and is ignored." for key in dict.fromkeys(labels)]
    return Design(content, where, folder, warnings)


def _read_toml(path: Path) -> dict[str, Any]:
    text = decode_text(read_limited(path, MAX_DESIGN_BYTES), str(path))
    return parse_toml(text.replace("−", "-"), str(path))


def _nearest(key: str, table: type[BaseModel]) -> str | None:
    """The known key that this one is, or is probably meant for."""
    known, key = list(table.model_fields), key.lower()
    same_stem = [each for each in known if each.split("_")[0] == key.split("_")[0]]
    return next(iter(difflib.get_close_matches(key, known, n=1, cutoff=0.8) + same_stem), None)


def _with_unit(key: str, table: type[BaseModel]) -> str:
    unit = table.model_fields[key].description
    unit = unit or next((unit for ending, unit in _UNITS.items() if key.endswith(ending)), None)
    return f"{key} ({unit})" if unit else key


def _explain(error: ValidationError, kind: type[Part]) -> Iterator[str]:
    for item in faults(error):
        table: type[BaseModel] = kind
        words = []
        for step in item["loc"]:
            if isinstance(step, int):
                words.append(f"entry {step + 1}")
            elif step not in table.model_fields:
                words.append(step)
            elif inner := table_in(table.model_fields[step].annotation):
                table = inner
                words.append(step)
            else:
                words.append(_with_unit(step, table))
        yield ": ".join(filter(None, (", ".join(words), _problem(item, table))))


def _problem(item: ErrorDetails, table: type[BaseModel]) -> str:
    if item["type"] != "extra_forbidden":
        return problem(item)
    if near := _nearest(str(item["loc"][-1]), table):
        return f"unknown key; did you mean {_with_unit(near, table)}?"
    return f"unknown key; use one of {', '.join(table.model_fields)}"


def rounded(value: Any) -> Any:
    """Plain Python numbers of seven significant digits, throughout lists and dictionaries."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, dict):
        return {key: rounded(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [rounded(item) for item in value]
    return float(f"{value:z.7g}") if isinstance(value, float) else value


def as_data(result: Result) -> dict[str, Any]:
    return result.data | {"remarks": result.remarks, "warnings": result.warnings}
