import numpy as np
import pytest

from groundstation.common.errors import GroundstationError
from groundstation.curves.curve import iv_curve
from groundstation.curves.figures import Figures
from groundstation.instruments.iv_files import read_iv
from groundstation.methods.iv.am0 import iv_at_am0
from groundstation.methods.iv.coefficients import Coefficient, Coefficients
from tests.support.atmosphere_models import diode, write_columns

V, I, TRUTH = diode(40)  # noqa: E741


def test_the_isfh_curve_gives_its_testers_figures(shared):
    path = shared / "data/cells/ISFH_32-14.csv"
    curve = read_iv(path, "lightV", "lightI").curve
    assert curve.figures[:2] == pytest.approx((0.15823, 0.7034), rel=0.001)
    assert curve.figures.pmax == pytest.approx(0.08771, rel=0.001)
    assert not curve.warnings
    with pytest.raises(GroundstationError, match=r"--voltage \(one of darkV, lightV\)"):
        read_iv(path)
    with pytest.raises(GroundstationError, match="in the light"):
        read_iv(path, "darkV", "darkI")


def test_a_falling_clipped_four_junction_curve(shared):
    path = shared / "data/cells/MM927Bn10JV.csv"
    figures = read_iv(path, "Vlight", "Jlight").curve.figures
    assert figures[:2] == pytest.approx((12.110, 3.449), rel=0.001)
    assert figures.pmax == pytest.approx(35.41, rel=0.003)
    with pytest.raises(GroundstationError, match="in the light"):
        read_iv(path, "Vdark", "Jdark")


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize("signs", [(1, 1), (1, -1), (-1, 1), (-1, -1)])
def test_any_sign_and_direction(signs, step):
    figures = iv_curve(signs[0] * V[::step], signs[1] * I[::step]).figures
    assert figures[:5] == pytest.approx(TRUTH, rel=0.004)
    assert figures.fill_factor == pytest.approx(figures.pmax / figures.isc / figures.voc)


def test_the_maximum_is_the_vertex_of_the_parabola():
    v = np.array([0, 0.7, 1.9, 3.1, 4.4, 5.6, 7.3, 8.8, 10.5])
    assert iv_curve(v, 10 - v).figures[:5] == pytest.approx((10, 10, 5, 5, 25))


@pytest.mark.parametrize("floor", [0.0, -0.05])
def test_a_meter_at_its_limit_does_not_move_voc(floor):
    v, i, _ = diode(30, span=(0, 1.08))
    assert iv_curve(v, np.maximum(i, floor)).figures.voc == pytest.approx(0.7, rel=0.001)


def test_short_and_unsteady_sweeps_are_warned_of():
    v, i, truth = diode(30, span=(0.1, 0.98))
    curve = iv_curve(v, i)
    assert curve.figures[:2] == pytest.approx(truth[:2], rel=0.001)
    assert ["Isc is extrapolated" in curve.warnings[0], "Voc is extrapolated" in curve.warnings[1]] == [
        True
    ] * 2
    assert "several sweeps" in iv_curve([*V, *(V + 0.005)], [*I, *(0.95 * I)]).warnings[-1]


def test_few_digits_and_few_points_are_not_taken_for_precision():
    v, i, _ = diode(100)
    assert iv_curve(v, i.round(3)).uncertainty.pmax > 5 * iv_curve(v, i).uncertainty.pmax
    assert "Only 11 points" in iv_curve(*diode(12)[:2]).warnings[-1]


@pytest.mark.parametrize(
    ("v", "i", "cause"),
    [
        (V[:25], I[:25], "before the maximum"),
        (V[:37], I[:37], "no Voc"),
        (V[20:], I[20:], "no Isc"),
        (V[::10], I[::10], "6 different voltages"),
        (V, I - I[0], "in the light"),
        (V, 0 * I, "in the light"),
        (V, np.random.default_rng(0).normal(size=40), "in the light"),
    ],
)
def test_what_is_not_a_whole_curve_is_refused(v, i, cause):
    with pytest.raises(GroundstationError, match=cause):
        iv_curve(v, i)


@pytest.mark.parametrize(
    ("columns", "units"),
    [
        ({"Current (mA)": I, "Voltage (V)": V}, ("V", "mA")),
        ({"time_s": V + 5, "U [mV]": V, "J (mA/cm2)": I}, ("mV", "mA/cm²")),
        ({"I": I, "V": V}, ("", "")),
        ({"amps": I, "x": V}, ("", "")),
    ],
)
def test_columns_are_found_by_their_headers(tmp_path, columns, units):
    file = read_iv(write_columns(tmp_path / "iv.csv", **columns))
    assert (file.curve.figures, file.curve.warnings, file.units) == (iv_curve(V, I).figures, [], units)


def test_unnamed_columns_are_an_assumption_until_confirmed(tmp_path):
    np.savetxt(path := tmp_path / "iv.txt", np.c_[V, I])
    assert "--voltage 1" in read_iv(path).curve.warnings[0]
    assert not read_iv(path, "1").curve.warnings


@pytest.mark.parametrize(("points", "noise"), [(20, 0.001), (40, 0.002), (200, 0.005)])
def test_a_curves_uncertainties_hold(points, noise):
    random, errors, stated = np.random.default_rng(4), [], []
    for _ in range(40):
        v, i, truth = diode(points, span=(random.uniform(-0.03, 0), random.uniform(1, 1.05)))
        curve = iv_curve(v, i + random.normal(0, noise * truth[0], points))
        errors.append(np.subtract(curve.figures, [*truth, truth[4] / truth[0] / truth[1]]))
        stated.append(curve.uncertainty)
    ratios = np.linalg.norm(errors, axis=0) / np.linalg.norm(stated, axis=0)
    assert ratios.max() < 1.35
    assert np.delete(ratios, 1).min() > 0.5  # that of Voc is meant to be generous


@pytest.mark.parametrize(("series_ohms", "shunt_ohms"), [(0.01, 1e9), (0.5, 1e9), (0.15, 50)])
@pytest.mark.parametrize("temperature_c", [-50, 0, 60])
def test_two_coefficients_bring_a_diodes_maximum_to_28_c(series_ohms, shunt_ohms, temperature_c):
    def curve(at_c):
        isc, voc = 0.15 * (1 + 0.0005 * (at_c - 28)), 0.6 - 0.0022 * (at_c - 28)
        v, i, _ = diode(300, isc, voc, 0.03 * (273.15 + at_c) / 301.15, series_ohms)
        return iv_curve(v, i - v / shunt_ohms)

    coefficients = Coefficients(Coefficient(0.05, is_pct=True), Coefficient(-0.0022))
    corrected = coefficients.correct(curve(temperature_c), temperature_c, 28)
    assert corrected == pytest.approx(curve(28).figures, rel=0.005)


def flight_curves(isc, imax, vmax, voc):
    rows = np.column_stack(np.broadcast_arrays(isc, voc, imax, vmax))
    return [Figures(*row, row[2] * row[3], row[2] * row[3] / row[0] / row[1]) for row in rows]


def test_the_uncertainties_at_am0_hold():
    random, isc, results = np.random.default_rng(5), np.linspace(150, 156, 10), []
    for _ in range(1000):
        along, noise = random.normal(0, 0.001, 10), random.normal(1, 0.0005, (3, 10))
        imax, vmax = (0.95 * isc - 2) * (1 + along) * noise[0], (2.2 + isc / 1000) * (1 - along) * noise[1]
        results.append(
            iv_at_am0(flight_curves(isc, imax, vmax, 2.6 * noise[2]), random.normal(160, 0.2), 0.2)
        )
    errors = np.array([each.figures for each in results]) - [160, 2.6, 150, 2.36, 354, 354 / 160 / 2.6]
    stated = [each.uncertainty for each in results]
    assert np.linalg.norm(errors, axis=0) == pytest.approx(np.linalg.norm(stated, axis=0), rel=0.1)
    assert sum(bool(each.warnings) for each in results) < 30


def test_curves_that_contradict_the_method_are_warned_of():
    isc = np.linspace(150, 156, 6)
    assert not iv_at_am0(flight_curves(isc, 0.95 * isc, 2.3, 2.6), 160).warnings
    [warning] = iv_at_am0(flight_curves(isc, 0.95 * isc - 0.03 * (isc - 153) ** 2, 2.3, 2.6), 160).warnings
    assert "Imax is not linear" in warning
    [warning] = iv_at_am0(flight_curves(isc, 0.95 * isc, 2.3, 2.3 + isc / 500), 160).warnings
    assert "Voc depends on Isc" in warning


@pytest.mark.parametrize(
    ("isc", "isc_am0", "cause"),
    [([150, 152], 160, "3 curves"), ([150] * 3, 160, "same Isc"), ([150, 152, 154], 0.16, "unit of current")],
)
def test_curves_that_cannot_be_extrapolated_are_refused(isc, isc_am0, cause):
    with pytest.raises(GroundstationError, match=cause):
        iv_at_am0(flight_curves(isc, 0.95 * np.array(isc), 2.3, 2.6), isc_am0)


@pytest.mark.parametrize("other", [I - I[0], I - 0.06, 0.5 * I], ids=["dark", "dimmer", "half"])
@pytest.mark.parametrize("order", ["again", "back", "sorted"])
def test_sweeps_that_plainly_disagree_are_refused(other, order):
    step = -1 if order == "back" else 1
    v, i = np.r_[V[::step], V], np.r_[other[::step], I]
    rows = np.argsort(v, kind="stable") if order == "sorted" else ...
    with pytest.raises(GroundstationError, match="2 sweeps that disagree"):
        iv_curve(v[rows], i[rows])


@pytest.mark.parametrize("sign", [1, -1])
def test_hysteresis_is_warned_of_and_widens_the_uncertainty(sign):
    curve = iv_curve(sign * np.r_[V, V[::-1]], np.r_[I, 0.97 * I[::-1]])
    assert ["hysteresis" in warning for warning in curve.warnings] == [True]
    assert (curve.figures.isc, curve.uncertainty.isc) == pytest.approx(
        (0.985 * I[0], 0.985 * 0.015 * I[0]), rel=0.001
    )
    knee_v, knee_i, _ = diode(40, series_ohms=0.3)
    curve = iv_curve(sign * np.r_[V, knee_v[::-1]], np.r_[I, knee_i[::-1]])
    assert "hysteresis" in curve.warnings[-1]
    assert curve.uncertainty.pmax > 0.015 * curve.figures.pmax


def test_sweeps_that_agree_are_one_curve_in_any_order():
    random, (v, i, truth) = np.random.default_rng(0), diode(60, span=(-0.2, 1.02))
    rows = np.arange(60)
    outwards = np.r_[rows[10:], rows[10::-1]]
    for order in (
        np.r_[rows, rows[::-1]],
        np.tile(rows, 3),
        rows.repeat(3),
        outwards,
        random.permutation(60),
    ):
        curve = iv_curve(v[order], i[order] + random.normal(0, 1e-4, len(order)))
        assert (curve.figures.pmax, curve.warnings) == (pytest.approx(truth[4], rel=0.003), [])


@pytest.mark.parametrize(
    ("at", "v", "i"), [(40, 0, 0), (0, 0, 0), (20, V[20], 9.91e37), (5, -9.9e37, 0.1), (20, 0.36, -999)]
)
def test_a_row_that_is_no_reading_is_left_out_by_name(tmp_path, at, v, i):
    curve = read_iv(write_columns(tmp_path / "iv.csv", V=np.insert(V, at, v), I=np.insert(I, at, i))).curve
    assert curve.figures == iv_curve(V, I).figures
    assert [warning.partition(":")[0] for warning in curve.warnings] == [f"Left out row {at + 2}"]
