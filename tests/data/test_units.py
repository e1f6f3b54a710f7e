"""Quantities as people type them."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from synth import InputError
from synth.data.units import parse_frequency
from synth.data.wording import format_quantity


@pytest.mark.parametrize("text", ["1.95GHz", "1950 MHz", "1950mhz", "1.95e9", "1.95G", " 1950000 kHz "])
def test_a_frequency(text):
    assert parse_frequency(text) == 1.95e9


@pytest.mark.parametrize("text", ["", "GHz", "1,95GHz", "nan", "1e999", "2 pF"])
def test_what_is_no_frequency(text):
    with pytest.raises(InputError, match="Write it as"):
        parse_frequency(text)


@given(st.floats(1, 1e13))
def test_what_is_printed_can_be_typed(value):
    assert parse_frequency(format_quantity(value, "Hz")) == pytest.approx(value, rel=1e-5)
