"""A wrong argument to the Python API raises GroundstationError, which names it."""

import re
import subprocess
import sys
from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest

from groundstation import api
from tests.support.atmosphere_models import JULY_S, TOP, TOP_CSV, cell_of, descent, diode

V, I, _ = diode(40)  # noqa: E741
FIGURES = [api.iv_curve(*diode(40, isc)[:2]).figures for isc in (0.150, 0.152, 0.154)]
FLIGHT = api.load_flight()
SCANS = api.Scans.empty(FLIGHT)
NAN = float("nan")

MISTAKES = [
    ("path", lambda: api.load_flight(3)),
    ("path", lambda: api.read_scans(None)),
    ("path", lambda: api.read_scans(["a", "b"])),
    ("flight", lambda: api.read_scans("a", flight="flight.toml")),
    ("start_s", lambda: api.read_scans("a", start_s="1974-04-05")),
    ("start_s", lambda: api.read_scans("a", start_s=1000 * JULY_S)),
    ("clock_offset_s", lambda: api.read_scans("a", clock_offset_s=NAN)),
    ("channel", lambda: api.read_scans("a", channel=1.5)),
    ("flight", lambda: api.scan_messages(SCANS, FLIGHT)),
    ("scans", lambda: api.scan_messages(FLIGHT, [])),
    ("does not fit", lambda: api.scan_messages(replace(FLIGHT, modules=FLIGHT.modules[:2]), SCANS)),
    ("station", lambda: api.scan_messages(FLIGHT, SCANS, None)),
    ("time_s", lambda: api.earth_sun_au(datetime(2026, 1, 1))),
    ("time_s", lambda: api.earth_sun_au(np.array(["2026-01-01"], "datetime64[s]"))),
    ("time_s", lambda: api.earth_sun_au([JULY_S, float("inf")])),
    ("latitude_deg", lambda: api.solar_elevation_deg(JULY_S, -95.7, 31.8)),
    ("same length", lambda: api.solar_elevation_deg([JULY_S] * 3, [31, 32], 0)),
    ("near_s", lambda: api.solar_noon(NAN, 0)),
    ("longitude_deg", lambda: api.solar_noon(JULY_S, 957)),
    ("voltage has 40, current has 39", lambda: api.iv_curve(V, I[1:])),
    ("one row", lambda: api.iv_curve([V, V], [I, I])),
    ("current", lambda: api.iv_curve(V, ["high"] * 40)),
    ("6 different voltages", lambda: api.iv_curve([], [])),
    ("curves", lambda: api.iv_at_am0([api.iv_curve(V, I)] * 3, 0.16)),
    ("curves", lambda: api.iv_at_am0([*FIGURES, FIGURES[0]._replace(voc=NAN)], 0.16)),
    ("isc_am0", lambda: api.iv_at_am0(FIGURES, "0.16")),
    ("isc_uncertainty", lambda: api.iv_at_am0(FIGURES, 0.16, -1)),
    ("voltage", lambda: api.read_iv("a", V)),
    ("path", lambda: api.read_readings(None)),
    ("readings", lambda: api.langley_fit("cell.csv")),
    ("output has 59", lambda: api.langley_fit(replace(descent(), output=np.ones(59)))),
    ("pressure_mbar", lambda: api.langley_fit(descent(mbar=(4500, 9500)))),
    ("temperature_c", lambda: api.langley_fit(replace(descent(), temperature_c=np.full(60, 280.0)))),
    ("on_sun", lambda: api.langley_fit(replace(descent(), on_sun=["yes"] * 60))),
    ("ozone", lambda: api.langley_fit(descent(), ozone=cell_of(TOP))),
    ("ozone", lambda: api.langley_fit(descent(), ozone=("silicon", api.ozone_layer()))),
    ("temp_coeff_per_c", lambda: api.langley_fit(descent(), temp_coeff_per_c=NAN)),
    ("tropopause_mbar", lambda: api.langley_fit(descent(), tropopause_mbar=-1)),
    ("standard_temperature_c", lambda: api.langley_fit(descent(), standard_temperature_c=301.15)),
    ("pointing_deg", lambda: api.langley_fit(descent(), pointing_deg=-1)),
    ("path", lambda: api.read_spectrum(b"a")),
    ("columns", lambda: api.read_eqe("a", "eqe")),
    ("weighting", lambda: api.read_eqe("a", weighting="photons")),
    ("wavelength_unit", lambda: api.read_eqe("a", wavelength_unit="mm")),
    ("spectrum", lambda: api.read_eqe("a", spectrum="am0.csv")),
    ("Dobson", lambda: api.ozone_layer(0.3)),
    ("Dobson", lambda: api.ozone_layer(-300)),
    ("profile", lambda: api.ozone_layer(300, None)),
    ("total_uncertainty_pct", lambda: api.ozone_layer(300, total_uncertainty_pct=-5)),
    ("layer", lambda: cell_of(TOP).correct(300, 70, 50)),
    ("pressure_mbar", lambda: cell_of(TOP).correct(api.ozone_layer(), 7000, 50)),
    ("elevation_deg", lambda: cell_of(TOP).correct(api.ozone_layer(), 70, 130)),
    ("power", lambda: api.space_power(-1, pyranometer_mw_per_cm2=96)),
    ("pyranometer_mw_per_cm2", lambda: api.space_power(1, pyranometer_mw_per_cm2="96")),
    ("reference_mw_per_cm2", lambda: api.space_power(1, pyranometer_mw_per_cm2=96, reference_mw_per_cm2=0)),
]


@pytest.mark.parametrize(("named", "call"), MISTAKES, ids=[named for named, _ in MISTAKES])
def test_a_mistake_is_named(named, call):
    with pytest.raises(api.GroundstationError, match=named):
        call()


def test_numpys_numbers_lists_and_missing_values_are_no_mistakes(tmp_path):
    assert api.solar_noon(np.int64(JULY_S), np.float32(0)) == pytest.approx(api.solar_noon(JULY_S, 0))
    assert np.isnan(api.solar_elevation_deg([JULY_S, NAN], 31, [-95, -95])).tolist() == [False, True]
    assert api.iv_curve([*V, NAN], (*I, None)).figures == api.iv_curve(V, I).figures
    columns = [column.tolist() for column in vars(descent()).values() if isinstance(column, np.ndarray)]
    assert api.langley_fit(api.Readings(*columns, [1] * 60)).am0 == pytest.approx(150, rel=1e-5)
    (path := tmp_path / "eqe.csv").write_text(TOP_CSV, encoding="utf-8")
    assert api.read_eqe(path, [2]).factor(300) == api.read_eqe(str(path), ("eqe",)).factor(300)


def test_warnings_are_dated_in_utc():
    script = "import groundstation.api, structlog; structlog.get_logger().warning('odd')"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert re.search(r"T\d\d:\d\d:[\d.]+Z.*odd", done.stderr)
