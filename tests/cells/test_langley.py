from dataclasses import replace

import numpy as np
import pytest

from firmware_sim.flying import new_simulation
from firmware_sim.scenarios import SCENARIOS
from firmware_sim.simulation import launch_site_deg, start_around_noon
from groundstation.common.errors import GroundstationError
from groundstation.instruments.langley_table import read_readings
from groundstation.methods.langley.fit import langley_fit
from groundstation.methods.langley.flight import langley_flight
from groundstation.scans.batch import concatenate
from groundstation.scans.chain import decode_pieces
from groundstation.scans.stream import Marks
from groundstation.scans.table import Table
from groundstation.sky.load import flight_air, ozone_layer
from tests.support.atmosphere_models import TOP, TOP_CSV, band, cell_of, descent, real_descent


def fly(flight, scenario):
    """The scans of a simulated flight, through the whole decoding chain, and the truth."""
    start_s = start_around_noon(flight, scenario, scenario.duration_s)
    simulation = new_simulation(flight, scenario, start_s, launch_site_deg(flight))
    data = b"".join(sent.data for sent in simulation.frames(round(2 * scenario.duration_s)))
    scans = concatenate(list(decode_pieces(flight, [Marks([0], [start_s]), data])))
    return scans, simulation.payload.am0


@pytest.mark.parametrize(
    "scenario",
    # The balloon climbs five times too fast, which leaves the fit fewer points and the test less work.
    [SCENARIOS["aircraft-descent"], replace(SCENARIOS["ascent"], duration_s=1800, climb_m_per_s=23)],
    ids=["descent", "ascent"],
)
def test_a_simulated_flight_returns_its_truth(flight, scenario):
    modules = tuple(replace(m, eqe_file="top.csv") if m.channel % 2 else m for m in flight.modules)
    flight = replace(flight, modules=modules, files={"top.csv": TOP_CSV.encode()})
    scans, truth_mv = fly(flight, scenario)
    fits, warnings = langley_flight(Table(flight, scans), flight_air(flight))
    errors_mv = np.array([each.fit.am0 for each in fits]) - truth_mv
    assert np.abs(errors_mv / truth_mv).max() < 0.0005
    assert (np.abs(errors_mv) < [3 * each.fit.uncertainty for each in fits]).all()
    assert not warnings + [text for each in fits for text in each.fit.warnings]
    assert ("below the tropopause" in fits[0].fit.left_out) == (scenario.climb_m_per_s > 0)
    assert fits[0].fit.left_out["off sun"] > 100


def test_a_shorted_module_gets_no_value_and_the_rest_do(flight):
    scenario = replace(SCENARIOS["aircraft-descent"], shorted_module=True, duration_s=400, climb_m_per_s=-12)
    fits, _ = langley_flight(Table(flight, fly(flight, scenario)[0]), flight_air(flight))
    assert [index for index, each in enumerate(fits) if each.fit is None] == [5]


def test_ozone_temperature_and_distance_are_removed():
    readings = descent(ozone_du=320, coefficient=0.09)
    fit = langley_fit(readings, ozone=(cell_of(TOP), ozone_layer(320)), temp_coeff_per_c=0.09)
    assert fit.am0 == pytest.approx(150, rel=1e-4)
    assert not fit.warnings
    assert langley_fit(readings, temp_coeff_per_c=0.09).am0 < 149


def test_the_troposphere_and_shadows_are_left_out():
    readings = descent(100, mbar=(100, 298))
    readings.output[readings.pressure_mbar > 200] *= 0.999
    readings.output[[0, 1, 2, 20]] *= 0.96
    fit = langley_fit(readings)
    assert fit.am0 == pytest.approx(150, rel=1e-5)
    assert fit.left_out == {"below the tropopause": 49, "stray": 4}


@pytest.mark.parametrize(
    ("readings", "cure"),
    [
        (descent(mbar=(70, 71)), "range of air mass.*too narrow"),
        (descent(mbar=(210, 400)), "--tropopause-mbar"),
        (descent(3), "a fit needs 4"),
        (replace(descent(), elevation_deg=np.full(60, -20.0)), "east is positive"),
        (replace(descent(), time_s=np.full(60, np.nan)), "--start"),
    ],
)
def test_points_that_cannot_support_a_fit_are_refused(readings, cure):
    with pytest.raises(GroundstationError, match=cure):
        langley_fit(readings)


def test_points_that_contradict_the_method_are_warned_of():
    plain = descent()
    assert "rises" in langley_fit(replace(plain, output=plain.output[::-1])).warnings[0]
    bent = plain.output * (1 - 0.002 * np.linspace(-1, 1, 60) ** 2)
    assert "curve" in langley_fit(replace(plain, output=bent)).warnings[0]
    assert "unit and sign" in langley_fit(plain, temp_coeff_per_c=0.9).warnings[-1]


@pytest.mark.parametrize(("points", "memory"), [(8, 0.0), (60, 0.0), (400, 0.8)])
def test_the_fit_uncertainty_holds(points, memory):
    random, plain, fits = np.random.default_rng(2), descent(points), []
    for _ in range(300):
        noise = np.convolve(random.normal(0, 0.001, points + 39), memory ** np.arange(40), "valid")
        fits.append(langley_fit(replace(plain, output=plain.output * (1 + noise))))
    error = np.sqrt(np.mean([(fit.am0 - 150) ** 2 for fit in fits]))
    assert error == pytest.approx(np.sqrt(np.mean([fit.fit_uncertainty**2 for fit in fits])), rel=0.15)


def test_the_ozone_uncertainty_holds():
    random, ozone = np.random.default_rng(3), (cell_of(TOP), ozone_layer(300))
    fits = [
        langley_fit(
            descent(5, ozone_du=random.normal(300, 15), lift=np.exp(random.normal(0, 0.15))), ozone=ozone
        )
        for _ in range(300)
    ]
    error = np.sqrt(np.mean([(fit.am0 - 150) ** 2 for fit in fits]))
    assert error == pytest.approx(np.mean([fit.ozone_uncertainty for fit in fits]), rel=0.15)


@pytest.mark.parametrize(("of_ten", "light"), [(6, 0.014), (9, 0.014), (7, 0.97)])
def test_a_line_through_the_shaded_points_is_refused(of_ten, light):
    readings = descent()
    readings.output[np.arange(60) % 10 < of_ten] *= light
    with pytest.raises(GroundstationError, match=r"far above the line.*on_sun"):
        langley_fit(readings)


def test_one_high_reading_is_left_out_with_a_warning():
    readings = descent()
    readings.output[7] *= 1.5
    fit = langley_fit(readings)
    assert (fit.am0, "far above" in fit.warnings[0]) == (pytest.approx(150, rel=1e-5), True)


def terms(fit):
    return {term.name: term.standard_uncertainty for term in fit.budget.terms}


def cold_descent():
    """At −20 °C in July, a cell of 70 mA whose coefficient at 1 AU is 0.04 mA/°C."""
    plain = descent()
    output = plain.output / 150 * (70 - 48 * 0.04)
    return replace(plain, temperature_c=np.full(60, -20.0), output=output)


def test_the_temperature_term_is_added_at_1_au():
    # Added before the distance, it would be too large by 48 × 0.04 × 3.4 % = 0.064 mA.
    assert langley_fit(cold_descent(), temp_coeff_per_c=0.04).am0 == pytest.approx(70, abs=0.001)


def test_a_coefficient_20_pct_low_is_within_the_uncertainty():
    fit = langley_fit(cold_descent(), temp_coeff_per_c=0.032)
    assert fit.am0 == pytest.approx(70 - 48 * 0.008, abs=0.001)
    assert fit.temp_coeff_uncertainty == pytest.approx(48 * 0.032 * 0.15, rel=0.001)
    assert 70 - fit.am0 < 2 * fit.uncertainty < fit.expanded_uncertainty
    known = langley_fit(cold_descent(), temp_coeff_per_c=0.032, temp_coeff_uncertainty_pct=3)
    assert terms(known)["Temperature coefficient"] == pytest.approx(fit.temp_coeff_uncertainty / 5)


def test_a_coefficients_error_is_carried_through_the_fit():
    # The cell cools along the descent, so the error at the intercept is not that at the mean temperature.
    right, wrong = (langley_fit(descent(coefficient=0.09), temp_coeff_per_c=c) for c in (0.09, 0.09 * 1.15))
    assert right.temp_coeff_uncertainty == pytest.approx(abs(wrong.am0 - right.am0), rel=0.01)


def test_the_budget_adds_the_instrument_and_is_expanded_by_two():
    fit = langley_fit(descent(), ozone=(cell_of(TOP), ozone_layer(0)))
    assert terms(fit)["Amplifier"] == pytest.approx(150 * 0.005 / np.sqrt(3), rel=1e-4)
    # Pointing and the curvature both leave the value low, so their means add.
    variance = np.sum(np.square(list(terms(fit).values())))
    variance += 1.5 * terms(fit)["Pointing"] * terms(fit)["Curvature from scattering"]
    assert fit.expanded_uncertainty == pytest.approx(2 * np.sqrt(variance))
    assert [term.name for term in fit.budget.terms if term.type == "A"] == ["Fit"]


@pytest.mark.parametrize(("day", "owners"), [("2015-07-10-pm", 12376), ("2015-07-22-am", 12540)])
def test_a_real_sun_photometer_gives_its_owners_intercept(shared, day, owners):
    fit = langley_fit(read_readings(shared / "data" / "langley" / f"{day}.csv"), tropopause_mbar=1100)
    assert fit.am0 == pytest.approx(owners, rel=0.003)


@pytest.mark.parametrize("mbar", [(45, 95), (120, 200)])
def test_what_a_line_leaves_of_real_air_is_in_the_budget(mbar):
    fit = langley_fit(real_descent(TOP, mbar), ozone=(cell_of(TOP), ozone_layer(300)))
    assert terms(fit)["Curvature from scattering"] * np.sqrt(3) == pytest.approx(
        abs(fit.am0 - 150), rel=0.05, abs=0.002
    )


@pytest.mark.parametrize("mbar", [(45, 95), (120, 200)])
@pytest.mark.parametrize(
    ("technology", "nm"), [("si", (380, 1000)), ("gaas", (350, 880)), ("ingap", (350, 660))]
)
def test_a_technology_stands_in_for_an_eqe_and_without_either_the_ozone_is_bounded(mbar, technology, nm):
    readings = real_descent(band(technology, *nm, 0.8), mbar)
    bare, typical = langley_fit(readings), langley_fit(readings, ozone=(technology, ozone_layer(300)))
    assert 0.5 < 150 - bare.am0 < 2 * terms(bare)["Ozone, not removed"]
    assert abs(typical.am0 - 150) < min((150 - bare.am0) / 2, 2.5 * terms(typical)["Spectral response"])


def test_each_point_is_corrected_by_its_sun_angle():
    plain, angle_deg = descent(), 12 * np.sin(np.arange(60.0))
    angle_deg[1] = np.nan
    fit = langley_fit(
        replace(plain, output=plain.output * np.cos(np.radians(angle_deg)), sun_angle_deg=angle_deg)
    )
    assert fit.am0 == pytest.approx(150, rel=1e-5)
    assert fit.left_out == {"no sun angle": 1, "beyond the sun angle": (np.abs(angle_deg) > 10).sum()}
    # A sensor 1° out, at about 5° from the Sun.
    assert terms(fit)["Sun sensor"] == pytest.approx(150 * 0.0017 / np.sqrt(3), rel=0.25)


def test_without_a_tracker_the_brightest_scans_are_fitted(flight):
    flight = replace(flight, config=flight.config.model_copy(update={"on_sun": None}))
    scenario = replace(SCENARIOS["aircraft-descent"], has_tracker=False)
    scans, truth_mv = fly(flight, scenario)
    fits, warnings = langley_flight(Table(flight, scans), flight_air(flight))
    assert [each.fit.am0 for each in fits] == pytest.approx(truth_mv, rel=0.003)
    assert (np.abs([each.fit.am0 for each in fits] - truth_mv) < [2 * e.fit.uncertainty for e in fits]).all()
    assert "brightest" in warnings[0]


def test_of_two_flights_the_last_is_fitted(flight):
    flight = replace(flight, modules=flight.modules[:3])
    scans, truth_mv = fly(flight, replace(SCENARIOS["ascent"], duration_s=2000, climb_m_per_s=19))
    rehearsal = replace(scans, time_s=scans.time_s - 86400, mv=0.9 * scans.mv)
    fits, warnings = langley_flight(Table(flight, concatenate([rehearsal, scans])), flight_air(flight))
    assert [each.fit.am0 for each in fits] == pytest.approx(truth_mv, rel=0.0005)
    assert "This is flight 2" in warnings[0]
