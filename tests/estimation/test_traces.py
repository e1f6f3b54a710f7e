"""Samples whose entries have frequencies of their own, under the common model of a measurement."""

from dataclasses import dataclass

import numpy as np
import pytest

from synth.data.arrays import complex_noise
from synth.estimation.model import Fit, Model
from synth.estimation.port_extension import TERMS
from synth.estimation.samples import Trace, Traces

NOISE = 1e-3


@dataclass(frozen=True, eq=False)
class Resonance(Model):
    """One pole, which each entry of S shows with a strength of its own."""

    samples: Traces

    def circuit(self, x):
        samples = self.samples
        pole = 1 / (x[1] + 1j * (samples.position[samples.point] - x[0]))
        s = 0.1 * (1 + samples.row + 2 * samples.column) * pole

        def derivatives(gains, out):
            out[:] = np.outer([1j, -1], gains * s * pole)

        return s, derivatives


def noise_traces():
    """Three ports. Two traces share a grid, one was measured both ways, and one is too short to meter."""
    random, grid = np.random.default_rng(0), np.linspace(9, 11, 801)
    parts = [
        (0, 0, grid, 1),
        (1, 0, grid[200:], 2),
        (2, 1, np.linspace(9.3, 10.4, 500), 1),
        (2, 2, grid[:3], 1),
    ]
    traces = [Trace(i, j, f, complex_noise(random, NOISE, (ways, len(f)))) for i, j, f, ways in parts]
    return Traces(tuple(traces), 3, 10.0, 1.0)


def test_the_jacobian_agrees_with_differences():
    model = Resonance(noise_traces())
    x = np.r_[0.1, 0.4, np.random.default_rng(1).normal(0, 0.5, 3 * TERMS)]
    for column, step in zip(model(x)[1]().T, 1e-6 * np.eye(len(x)), strict=True):
        assert abs((model(x + step)[0] - model(x - step)[0]) / 2e-6 - column).max() < 1e-7


def test_every_weighted_sample_has_the_noise_of_one_measurement():
    samples = noise_traces()
    residual = -samples.values * samples.weights
    assert np.sqrt(samples.noise_power(residual)) == pytest.approx(NOISE, rel=0.05)
    assert samples.rms(residual) == pytest.approx(NOISE, rel=0.05)
    assert samples.misfit(residual).at_noise
    assert not Fit(Resonance(samples), np.r_[0.1, 0.4, np.zeros(3 * TERMS)]).misfit.at_noise


def test_thinned_traces_on_one_grid_share_their_frequencies():
    samples = noise_traces()
    thinned = samples.thinned((samples.frequency - 9) * 20)
    assert len(thinned.trace(0, 0)) == 41
    assert set(thinned.trace(1, 0).frequency) <= set(thinned.trace(0, 0).frequency)
