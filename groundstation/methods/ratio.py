"""Calibrating a test cell on the ground, against a flown standard under the same lamp."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from groundstation.common.arguments import positive
from groundstation.common.errors import GroundstationError
from groundstation.methods import gum
from groundstation.sky.air import photocurrents
from groundstation.sky.ozone import Spectral

_MISMATCH_UNCERTAINTY = 0.1
"""A standard uncertainty, as a part of the correction: an allowance for errors in the EQEs and the spectrum."""
_MAY_LIE_OUTSIDE = 0.02
"""The part of a junction's current in space that may come from wavelengths at which the lamp was not measured."""


def am0_by_ratio(*, standard_am0: float, standard_reading: float, test_reading: float) -> float:
    """A test cell's AM0 value, in the unit of its reading, from a standard read under the same light."""
    standard_am0 = positive("standard_am0", standard_am0)
    standard_reading = positive("standard_reading", standard_reading)
    test_reading = positive("test_reading", test_reading)
    if not 0 < (am0 := test_reading * standard_am0 / standard_reading) < math.inf:
        raise GroundstationError("these values are too far apart to give a ratio; check their units")
    return am0


def spectral_mismatch(
    *, test: Sequence[Spectral], standard: Sequence[Spectral], lamp: Spectral, space: Spectral
) -> float:
    """The factor by which the lamp favours the test cell over the standard, compared with space sunlight.

    Each cell is given as its junctions' EQEs. Divide a plain ratio by this.
    """
    for junction in (*test, *standard):
        _check_lamp_covers(junction, lamp, space)
    test_gain, standard_gain = (_current(cell, lamp) / _current(cell, space) for cell in (test, standard))
    return test_gain / standard_gain


def _current(junctions: Sequence[Spectral], spectrum: Spectral) -> float:
    """Of junctions in series, the weakest counts."""
    current = min(float(photocurrents(junction, spectrum)[1].sum()) for junction in junctions)
    if current <= 0:
        raise GroundstationError(f"a cell gives no current under {spectrum.name}; check it and the EQE files")
    return current


def _check_lamp_covers(junction: Spectral, lamp: Spectral, space: Spectral) -> None:
    wavelength_nm, currents = photocurrents(junction, space)
    first_nm, last_nm = lamp.wavelength_nm[[0, -1]]
    outside = float(np.sum(currents[(wavelength_nm < first_nm) | (wavelength_nm > last_nm)]) / currents.sum())
    if outside > _MAY_LIE_OUTSIDE:
        raise GroundstationError(
            f"{lamp.name} covers {first_nm:.0f} to {last_nm:.0f} nm, but in space {junction.name} draws "
            f"{100 * outside:.0f} % of its current from outside that; give a wider spectrum, with zeros where "
            "the lamp is dark"
        )


def with_stated_uncertainty(standard: gum.Measured, expanded_uncertainty: float | None) -> gum.Measured:
    if expanded_uncertainty is None:
        return standard
    return replace(
        standard, budget=gum.Budget((gum.normal("As stated", expanded_uncertainty / gum.COVERAGE_FACTOR),))
    )


@dataclass(frozen=True)
class Transfer:
    """A standard and a test cell, read under the same light."""

    standard: gum.Measured
    standard_reading: float
    test_reading: float
    test_unit: str
    reading_limit_pct: float
    mismatch: float | None

    def plain(self, standard_am0: float) -> float:
        """With no correction for mismatch."""
        return am0_by_ratio(
            standard_am0=standard_am0, standard_reading=self.standard_reading, test_reading=self.test_reading
        )

    @property
    def measured(self) -> gum.Measured:
        """The test cell's value. It has a budget if the standard has."""
        value = self.plain(self.standard.value) / (self.mismatch or 1.0)
        if not self.standard.budget:
            return gum.Measured(value, self.test_unit)
        part = self.standard.standard_uncertainty / self.standard.value
        reading_limit, basis = value * self.reading_limit_pct / 100, f"±{self.reading_limit_pct:g} %"
        terms = [
            gum.normal(
                "The standard's value", value * part, f"{100 * gum.COVERAGE_FACTOR * part:.2f} % at k = 2"
            ),
            gum.rectangular("The standard's reading", reading_limit, basis),
            gum.rectangular("The test cell's reading", reading_limit, basis),
        ]
        if self.mismatch is not None:
            basis = f"{100 * _MISMATCH_UNCERTAINTY:g} % of the correction"
            uncertainty = value * (self.mismatch - 1) * _MISMATCH_UNCERTAINTY
            terms.append(gum.normal("Spectral mismatch", uncertainty, basis))
        return gum.Measured(value, self.test_unit, gum.Budget(tuple(terms)))
