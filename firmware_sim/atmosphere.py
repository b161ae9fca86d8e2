"""The air above the payload, and what it takes from each module."""

from collections.abc import Container

import numpy as np

from groundstation.common.arrays import Floats
from groundstation.flight.model import Flight
from groundstation.sky.load import flight_air
from groundstation.sky.path import air_mass

OPTICAL_DEPTH = 0.06
"""Of the grey haze that stands in for the air over a module whose spectral response is not given."""
_HORIZON_DEG = 1.2
"""A lower Sun is treated as this high, which keeps the path finite."""


class Sky:
    def __init__(self, flight: Flight, measured_at_float: Container[str] = ()) -> None:
        """The true values of the modules `measured_at_float` already lack what the air takes there."""
        self._modules = len(flight.modules)
        self._spectral_columns = [
            column
            for column, module in enumerate(flight.modules)
            if module.eqe_file or (module.technology and module.name not in measured_at_float)
        ]
        self._air = flight_air(flight) if self._spectral_columns else None

    def transmission(self, pressure_mbar: Floats, elevation_deg: Floats) -> Floats:
        """The part of its space sunlight that each module gets: a row a scan, a column a module."""
        elevation_deg = np.maximum(elevation_deg, _HORIZON_DEG)
        air_masses = air_mass(pressure_mbar, elevation_deg)
        through = np.repeat(np.exp(-OPTICAL_DEPTH * air_masses)[:, None], self._modules, axis=1)
        if air := self._air:
            slant_du = air.layer.slant_du(air.layer.nearest_covered_mbar(pressure_mbar), elevation_deg)
            # One of the cells that it may be like, so that the reduction's typical cell is not exactly right.
            responses = {air.responses[column] for column in self._spectral_columns}
            own = {response: response.through(slant_du, air_masses)[0] for response in responses}
            for column in self._spectral_columns:
                through[:, column] = own[air.responses[column]]
        return through
