"""The spectral mask that ladders, SAW filters and yield share."""

import math

import numpy as np
import pytest

from synth import InputError
from synth.data.mask import Mask, parse_band
from synth.views.mask import margins_table
from synth.views.responses import limit_boxes

MASK = Mask.of([(0, 1e6, 1)], [(2e6, math.inf, 30)])


@pytest.mark.parametrize(
    ("text", "band"),
    [
        ("0:100MHz:0.1dB", (0, 1e8, 0.1)),
        (" 1.5 GHz : Inf : 40 db", (1.5e9, math.inf, 40)),
        ("1e+08:1.5e+08:3", (1e8, 1.5e8, 3)),
    ],
)
def test_bands_are_read_with_units(text, band):
    assert parse_band(text) == band


@pytest.mark.parametrize("text", ["", "1:2", "1:2:3:4", "inf:inf:3", "1:2:dB", "1:2:0,1dB", "1pF:2:3"])
def test_other_text_is_refused(text):
    with pytest.raises(InputError):
        parse_band(text)


@pytest.mark.parametrize(
    "band",
    [(2, 1, 1), (-1, 1, 1), (0, 0, 1), (0, math.nan, 1), (0, 1, -3), (0, 1, 1e9), (0, 1e300, 1), (0, 1), 5],
)
def test_unusable_bands_are_refused(band):
    with pytest.raises(InputError):
        Mask.of([band])


def test_bands_in_conflict_are_named():
    with pytest.raises(InputError, match=r"passband 0 Hz to 2 MHz \(1 dB\) and the stopband 2 MHz to inf"):
        Mask.of([(0, 2e6, 1)], [(2e6, math.inf, 30)])


def test_margins_of_many_responses_at_once():
    losses = np.array([[0.2, 0.7, 5, 33, 50], [1.5, 0, 5, 40, 28]])
    margins, places = MASK.worst([1e5, 1e6, 1.5e6, 2e6, 9e6], 10 ** (-losses / 20))
    assert margins == pytest.approx(np.array([[0.3, 3], [-0.5, -2]]))
    assert places.tolist() == [[1e6, 2e6], [1e5, 9e6]]


def test_a_band_without_samples_is_not_passed():
    margins, places = MASK.worst([1e5], [1.0])
    assert not margins[1] >= 0
    assert margins_table(MASK, margins, places).rows[1][2] == "no data"


def test_the_shading_is_below_a_pass_limit_and_above_a_stop_limit():
    assert limit_boxes(MASK.bands, (1e5, 4e6)) == [(0.1, 1, -400, -1), (2, 4, -30, 400)]
