import numpy as np
import pytest

from groundstation.common.errors import GroundstationError
from groundstation.curves.curve import iv_curve
from groundstation.methods.ground_sunlight import operating_power, shifted_voltage_v, space_power


def test_the_three_formulae():
    assert space_power(10, pyranometer_mw_per_cm2=100) == pytest.approx(11.7)
    assert space_power(10, pyrheliometer_mw_per_cm2=90) == pytest.approx(11.7)
    both = {"pyranometer_mw_per_cm2": 55, "pyrheliometer_mw_per_cm2": 90, "zenith_deg": 60}
    assert space_power(10, **both, reference_mw_per_cm2=120) == pytest.approx(12)


@pytest.mark.parametrize(
    ("given", "cure"),
    [
        ({}, "--pyranometer"),
        ({"pyranometer_mw_per_cm2": 950}, "1,000 W/m² is 100"),
        ({"pyranometer_mw_per_cm2": 55, "pyrheliometer_mw_per_cm2": 90}, "--zenith-deg"),
    ],
)
def test_missing_or_impossible_sunlight_is_refused(given, cure):
    with pytest.raises(GroundstationError, match=cure):
        space_power(10, **given)


def test_a_warm_panel_is_read_at_a_lower_voltage():
    v = np.linspace(0, 30, 31)
    curve = iv_curve(v, 3 - v / 10)
    assert shifted_voltage_v(20, 50, 25) == pytest.approx(17)
    assert operating_power(curve, 20, 17) == pytest.approx(20 * 1.3)
    with pytest.raises(GroundstationError, match="only from 0 to 30"):
        operating_power(curve, 30, 33)
