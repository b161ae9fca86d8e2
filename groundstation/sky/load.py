"""From files, the user's or the shipped ones, to what the corrections for air and ozone need."""

from collections.abc import Iterable, Sequence
from functools import cache
from pathlib import Path
from typing import get_args

import numpy as np

from groundstation.common import arguments
from groundstation.common.errors import GroundstationError
from groundstation.flight.atmosphere import PROFILES, Weighting
from groundstation.flight.model import Flight
from groundstation.sky import spectra
from groundstation.sky.air import Air, Response
from groundstation.sky.ozone import (
    ASSUMED_TOTAL_PCT,
    MEASURED_TOTAL_PCT,
    OzoneLayer,
    OzoneProfile,
    Spectral,
)
from groundstation.sky.typical import ANY_TECHNOLOGY, TYPICAL_EQES
from groundstation.tables.reader import Table, parse_table, read_table

_SHIPPED = Path(__file__).with_name("data")


def _shipped(file: str, name: str) -> Spectral:
    table = read_table(_SHIPPED / file)
    return Spectral(name, *map(table.numbers, table.headers))


@cache
def am0_spectrum() -> Spectral:
    return _shipped("astm_g173_extraterrestrial.csv", "ASTM G173")


@cache
def ozone_absorption() -> Spectral:
    return _shipped("bird_riordan_ozone.csv", "Bird and Riordan")


def read_profile(profile: str | Path = PROFILES[0]) -> OzoneProfile:
    """A shipped profile by its name, or a file."""
    if profile in PROFILES:
        file = f"ozone_profile_afgl_{str(profile).replace('-', '_')}.csv"
        return _profile(read_table(_SHIPPED / file), str(profile))
    if not Path(profile).exists():
        raise GroundstationError(
            f"there is no profile {profile}; give a file or one of {', '.join(PROFILES)}"
        )
    return _profile(read_table(Path(profile), ["pressure_mbar"]), str(profile))


def _profile(table: Table, name: str) -> OzoneProfile:
    column = next((each for each in ("fraction_above", "ozone_above_du") if table.has(each)), None)
    if column is None:
        raise GroundstationError(
            f"{table.name} needs a column fraction_above or ozone_above_du; it has {', '.join(table.headers)}"
        )
    pressure_mbar, above = table.numbers("pressure_mbar"), table.numbers(column)
    rows = np.flatnonzero((pressure_mbar > 0) & np.isfinite(above))
    rows = rows[np.lexsort((above[rows], pressure_mbar[rows]))]
    pressure_mbar, above = pressure_mbar[rows], above[rows]
    if len(rows) < 2 or above[0] < 0 or above[-1] <= 0 or (np.diff(above) < 0).any():
        raise GroundstationError(
            f"{table.name}: {column} needs two rows or more, and must rise with the pressure: it is all the "
            "ozone above each level, not the ozone at it"
        )
    if pressure_mbar[-1] > 1200:
        raise GroundstationError(
            f"{table.name}: pressure_mbar reaches {pressure_mbar[-1]:g}; give mbar, not Pa"
        )
    total_du = None
    if table.has("ozone_above_du") and pressure_mbar[-1] >= 700:
        bottom_du = float(table.numbers("ozone_above_du")[rows[-1]])
        total_du = bottom_du if 50 <= bottom_du <= 1000 else None
    if column == "ozone_above_du":
        if total_du is None:
            raise GroundstationError(
                f"{table.name}: ozone_above_du must reach the ground, with a total of 50 to 1000 DU there; "
                "add that row, or give fraction_above"
            )
        above = above / total_du
    if above[-1] > 1.001:
        raise GroundstationError(f"{table.name}: fraction_above reaches {above[-1]:g}; give it from 0 to 1")
    return OzoneProfile(name, pressure_mbar, above, total_du)


def ozone_layer(
    total_du: float | None = None,
    profile: str | Path | OzoneProfile = PROFILES[0],
    *,
    total_uncertainty_pct: float | None = None,
    profile_uncertainty_pct: float = 15.0,
) -> OzoneLayer:
    """The day's ozone. Without a total, the profile's own is assumed, with a wider uncertainty."""
    if total_du is not None and arguments.number("total_du", total_du) and not 50 <= total_du <= 1000:
        raise arguments.wrong("total_du", total_du, "in Dobson units, 50 to 1000 (0.3 atm-cm is 300), or 0")
    if total_uncertainty_pct is not None:
        arguments.number("total_uncertainty_pct", total_uncertainty_pct, 0, 100)
    arguments.number("profile_uncertainty_pct", profile_uncertainty_pct, 0, 100)
    if not isinstance(profile, OzoneProfile):
        arguments.path("profile", profile)
    shape = profile if isinstance(profile, OzoneProfile) else read_profile(profile)
    assumed = total_du is None
    if (total_du := shape.total_du if total_du is None else total_du) is None:
        raise GroundstationError(
            f"{shape.name} does not hold the total ozone; give --ozone-du or [atmosphere] ozone_du"
        )
    if total_uncertainty_pct is None:
        total_uncertainty_pct = ASSUMED_TOTAL_PCT if assumed else MEASURED_TOTAL_PCT
    return OzoneLayer(total_du, shape, total_uncertainty_pct, profile_uncertainty_pct, assumed)


def read_spectrum(path: str | Path) -> Spectral:
    return spectra.spectrum(read_table(arguments.path("path", path)))


def read_eqe(
    path: str | Path,
    columns: Sequence[str | int] = (),
    *,
    wavelength_unit: str | None = None,
    spectrum: Spectral | None = None,
    weighting: Weighting = "photon",
) -> Response:
    """A cell's response, from its EQE file."""
    if isinstance(columns, str) or not isinstance(columns, Iterable):
        raise arguments.wrong("columns", columns, "a list with a header or number for each junction")
    names = [arguments.name_or_number("columns", column) for column in columns]
    if wavelength_unit is not None:
        arguments.choice("wavelength_unit", wavelength_unit, spectra.WAVELENGTH_UNITS)
    if spectrum is not None:
        arguments.instance("spectrum", spectrum, Spectral, "what read_spectrum gives")
    arguments.choice("weighting", weighting, get_args(Weighting))
    return _cell(read_table(arguments.path("path", path)), spectrum, weighting, names, wavelength_unit)


def _cell(
    table: Table,
    spectrum: Spectral | None,
    weighting: Weighting,
    columns: Sequence[str] = (),
    wavelength_unit: str | None = None,
) -> Response:
    junctions = spectra.eqe_junctions(table, columns, wavelength_unit)
    try:
        return Response([junctions], spectrum or am0_spectrum(), ozone_absorption(), weighting)
    except GroundstationError as error:
        raise GroundstationError(f"{table.name}: {error}") from None


def flight_spectrum(flight: Flight) -> Spectral:
    name = flight.config.atmosphere.spectrum
    return spectra.spectrum(parse_table(flight.files[name], name)) if name else am0_spectrum()


def flight_layer(flight: Flight) -> OzoneLayer:
    settings = flight.config.atmosphere
    name = settings.profile
    own = name not in PROFILES
    return ozone_layer(
        settings.ozone_du,
        _profile(parse_table(flight.files[name], name, ["pressure_mbar"]), name) if own else name,
        total_uncertainty_pct=settings.ozone_uncertainty_pct,
        profile_uncertainty_pct=settings.profile_uncertainty_pct,
    )


@cache
def typical_response(technology: str | None) -> Response:
    """For a module with no EQE. Without a technology, one that spans the usual ones."""
    eqes = TYPICAL_EQES[technology] if technology else ANY_TECHNOLOGY
    return Response([[eqe] for eqe in eqes], am0_spectrum(), ozone_absorption(), technology=technology)


def flight_air(flight: Flight) -> Air:
    """Parse and check the flight's EQE files, spectrum and profile."""
    files = dict.fromkeys(module.eqe_file for module in flight.modules if module.eqe_file)
    spectrum, weighting = flight_spectrum(flight) if files else None, flight.config.atmosphere.weighting
    measured = {file: _cell(parse_table(flight.files[file], file), spectrum, weighting) for file in files}
    responses = tuple(
        measured[module.eqe_file] if module.eqe_file else typical_response(module.technology)
        for module in flight.modules
    )
    try:
        return Air(flight_layer(flight), responses)
    except GroundstationError as error:
        if files:
            raise
        # A flight without EQEs may name a profile that it has never needed, and must still open.
        warning = f"The {PROFILES[0]} ozone profile stood in for the flight's own: {error}."
        return Air(ozone_layer(flight.config.atmosphere.ozone_du), responses, (warning,))
