"""A standard in use on the ground: the results of `setpoint` and `ratio`, and a secondary cell's certificate."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from groundstation.common.errors import GroundstationError
from groundstation.flight.settings import Certificate
from groundstation.methods.at_float.remarks import NO_OUTPUT
from groundstation.methods.gum import Measured
from groundstation.methods.ratio import Transfer
from groundstation.methods.standards import PastValue, set_point
from groundstation.reports.certificate import USUAL_SPECTRUM, CertificatePage, serial_mark, with_unit
from groundstation.reports.earlier_results import read_results
from groundstation.reports.output import Detail, Result, budget_detail

_LINEAR_SUNS = (0.1, 2.0)
_LINEAR_WITHIN_C = 60.0
_NO_MISMATCH = "Spectral mismatch is neither corrected nor in the uncertainty: the cells must respond alike."


def read_standard(results: Path, module: str) -> PastValue:
    every = read_results(results)
    values = [past for past in every if past.module == module]
    if not values:
        names = ", ".join(dict.fromkeys(past.module for past in every))
        raise GroundstationError(
            f"{results} has no value for {module}; it has values for {names[:400] or 'none'}"
        )
    if len(values) > 1 and values[0].provenance.is_combination:
        raise GroundstationError(
            f"{results} has {len(values)} values for {module}, as its flights differ in unit, load or standard "
            "temperature; combine only the flights in which it was as it is now"
        )
    if len(values) > 1:
        raise GroundstationError(
            f"{results} has {len(values)} values for {module}; make one of them with groundstation combine, or "
            "give results that have only one"
        )
    if values[0].flaw == NO_OUTPUT:
        raise GroundstationError(f"{module} gave no output in flight, so it is no standard; choose another")
    return values[0]


def _against(standard: PastValue) -> list[str]:
    """What speaks against it."""
    name, warnings = standard.module, []
    if standard.origin.warning:
        warnings.append(f"The value of {name} is {standard.origin.warning}.")
    warnings += [f"The standard {name} may be unfit: {caution}." for caution in standard.cautions]
    if not standard.air_removed and standard.budget:
        warnings.append(
            f"The air and ozone were not removed from the value of {name}, so {standard.basis} was used, which is "
            "low by 0.2 % or more. Reduce its flight again to remove them."
        )
    return warnings


def _warnings(standard: PastValue) -> list[str]:
    """With its flight's notes, which may name other owners' modules and so go on no certificate."""
    return [
        *_against(standard),
        *(f"From the standard's flight: {note}" for note in standard.provenance.notes),
    ]


def _far_from_one_sun(suns: float, cure: str = "") -> list[str]:
    if _LINEAR_SUNS[0] <= suns <= _LINEAR_SUNS[1]:
        return []
    return [f"The standard is taken as linear, which its flight did not show at {suns:.4g} suns.{cure}"]


def _as_json(measured: Measured) -> dict[str, Any]:
    budget = measured.budget
    return {
        "expanded_uncertainty": budget and budget.expanded_uncertainty,
        "budget": budget and budget.as_json(),
    }


def _stated(measured: Measured) -> str:
    return f"{with_unit(measured)} (k = 2)" if measured.budget else with_unit(measured)


def setpoint_result(standard: PastValue, suns: float, temperature_c: float | None) -> Result:
    reading, warnings = set_point(standard, suns, temperature_c), _warnings(standard)
    if temperature_c is None:
        temperature_c = standard.particulars.temperature_c
    at = "the temperature of its calibration" if temperature_c is None else f"{temperature_c:g} °C"
    remarks = [f"That is for {suns:g} × the sunlight of space at 1 AU (AM0), with the standard at {at}."]
    if load_ohms := standard.particulars.load_ohms:
        remarks.append(f"It is {with_unit(reading.scaled(1 / load_ohms, 'mA'))} through its {load_ohms:g} Ω.")
    remarks.append(
        "The uncertainty is the standard's alone: add your meter's, and the lamp's spectral mismatch."
    )
    if not reading.budget:
        remarks[-1] = "The results give no uncertainty for this standard."
    warnings += _far_from_one_sun(suns)
    certified_c = standard.particulars.temperature_c
    if (
        temperature_c is not None
        and certified_c is not None
        and abs(temperature_c - certified_c) > _LINEAR_WITHIN_C
    ):
        warnings.append(
            f"{at} is far from the certified {certified_c:g} °C, and the coefficient may not hold there. "
            "Check that --temperature-c is in °C."
        )
    data = {"reading": reading.value, "unit": reading.unit, **_as_json(reading), "module": standard.module}
    data |= {"suns": suns, "temperature_c": temperature_c, "basis": standard.basis, "origin": standard.origin}
    title = f"Set the simulator so that {standard.module} reads {_stated(reading)}"
    return Result(title, (), (), remarks, warnings, data, [], origin=standard.origin)


@dataclass(frozen=True)
class Secondary:
    """A test cell's calibration against a standard. One that was given only as a number has no name."""

    standard: PastValue
    transfer: Transfer

    @property
    def _mismatch_words(self) -> str:
        mismatch = self.transfer.mismatch
        return _NO_MISMATCH if mismatch is None else f"Corrected for a spectral mismatch of {mismatch:.4f}."

    @property
    def _about_the_light(self) -> list[str]:
        unit = self.standard.unit or "the unit of its value"
        suns = self.transfer.standard_reading / self.transfer.standard.value
        return _far_from_one_sun(suns, f" Check that its reading is in {unit}.")

    def as_result(self) -> Result:
        standard, transfer, measured = self.standard, self.transfer, self.transfer.measured
        remarks = [self._mismatch_words]
        if not measured.budget:
            remarks.insert(
                0, "The standard's uncertainty is unknown; give --standard-uncertainty to get this value's."
            )
        plain = transfer.plain(standard.measured.value if math.isnan(standard.am0) else standard.am0)
        data = {"value": measured.value, **_as_json(measured), "am0": plain, "mismatch": transfer.mismatch}
        if standard.unit:
            remarks.append(f"The standard's reading was taken to be in {standard.unit}, as its value is.")
            data |= {"basis": standard.basis, "origin": standard.origin, "standard_unit": standard.unit}
        if standard.origin.warning:  # last, as scripts take the value from the first line
            remarks.append(f"The standard's value is {standard.origin.warning}.")
        title = f"{_stated(measured)} at AM0" + ("" if measured.unit else ", in the unit of the test reading")
        return Result(title, (), (), remarks, [*_warnings(standard), *self._about_the_light], data, [])

    def as_certificate(self, name: str, issuer: Certificate | None, date: str) -> CertificatePage:
        standard, transfer, measured = self.standard, self.transfer, self.transfer.measured
        known, issuer = standard.particulars, issuer or standard.provenance.issuer
        at = "the standard's temperature" if known.temperature_c is None else f"{known.temperature_c:g} °C"
        unit = "" if measured.unit else ", in the unit of its reading"
        its_results = (
            f"unnumbered, in the results {standard.provenance.name}" if standard.provenance.name else ""
        )
        facts = [
            ("Standard", standard.module or "not named"),
            ("Its certificate", known.certificate or its_results or "not named"),
            ("Its value", _stated(transfer.standard)),
            ("Calibrated", standard.flight),
            ("Its reading", f"{transfer.standard_reading:.10g} {standard.unit}"),
            ("This cell's reading", f"{transfer.test_reading:.10g} {measured.unit}"),
        ]
        details = [Detail("The standard and the readings", facts=facts)]
        details += budget_detail(measured, of_flights=False)
        mark = serial_mark(name, date, known.certificate, measured.value)
        spectra = dict.fromkeys(
            filter(None, (standard.provenance.spectrum, transfer.mismatch and USUAL_SPECTRUM))
        )
        return CertificatePage(
            name,
            measured,
            [
                f"The cell's output in space sunlight (AM0) at 1 AU and {at}{unit}. It is a secondary standard."
            ],
            details,
            "The cell and the standard were read under the same light, and both are taken to have been at "
            f"{at}. The value is the cell's reading, times the standard's value, over the standard's reading. "
            + self._mismatch_words,
            issuer,
            " and ".join(map(str, spectra)),
            issuer.number and f"{issuer.number}/S{mark}",
            date,
            origin=standard.origin,
            notes=[*_against(standard), *self._about_the_light, *known.exclusions],
        )
