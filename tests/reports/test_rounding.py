import math
from decimal import ROUND_HALF_UP, Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from groundstation.common.rounding import plus_minus


@pytest.mark.parametrize(
    ("value", "uncertainty", "text"),
    [
        (80.165, 0.7, "80.17 ± 0.70"),
        (80.16496, 0.7, "80.17 ± 0.70"),  # results.csv has 80.165
        (80.1644, 0.7, "80.16 ± 0.70"),
        (68.032, 1.042, "68.0 ± 1.0"),
        (68.032, 0.998, "68.0 ± 1.0"),
        (0.26, 0.00002, "0.260000 ± 0.000020"),
        (12376.4, 152.0, "12376 ± 152"),
        (160.0, 1e-13, "160.000 ± 0.000"),
        (-1e-7, 0.012, "0.000 ± 0.012"),
        (60.37, math.nan, "60.37"),
        (math.nan, 0.1, ""),
    ],
)
def test_a_value_is_written_to_the_second_digit_of_its_uncertainty(value, uncertainty, text):
    assert plus_minus(value, uncertainty) == text


@given(st.floats(1, 500))
def test_a_page_agrees_with_a_reader_who_rounds_the_file(value):
    by_hand = Decimal(f"{value:.3f}").quantize(Decimal("0.01"), ROUND_HALF_UP)
    assert plus_minus(value, 0.5) == f"{by_hand} ± 0.50"
