"""Descent of the poles on the true error."""

import numpy as np
import pytest
from rational.networks import GIGA, derivative, distance, measured, random_model

from synth.rational.refinement import refine_poles
from synth.rational.samples import prepare

TRUTH = random_model(2, order=5)
SWEEP = measured(TRUTH, 61)


@pytest.mark.parametrize(
    "options",
    [{}, {"weights": "relative"}, {"derivatives": [derivative(TRUTH, SWEEP.frequency, t) for t in (1, 2)]}],
    ids=["plain", "weights for each entry", "derivatives"],
)
def test_it_converges_as_fast_as_only_a_right_jacobian_can(options):
    fitter = prepare(SWEEP, **options).fitter()
    start = fitter.arrange(TRUTH.poles / GIGA * np.linspace(0.99, 1.01, 5))
    assert distance(GIGA * refine_poles(fitter, start, iterations=4), TRUTH.poles) < 1e-11
