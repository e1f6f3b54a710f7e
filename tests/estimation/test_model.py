"""A circuit fitted through the measurement model, against closed forms and finite differences."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from synth.data.arrays import complex_noise
from synth.estimation.model import Fit, Model
from synth.estimation.port_extension import (
    PortExtension,
    extend_ports,
    extensions_from_terms,
    scan_delay,
    terms_of,
)
from synth.estimation.prior import Prior
from synth.estimation.samples import Grid

FREQUENCY = np.linspace(1e8, 2e9, 200)
CABLES = PortExtension(1.05e9, 0.3, 1e-10, 0, 0.02), PortExtension(1.05e9, -0.2, 5e-11, 1e-20, 0.01)
TRUTH = np.array([0.2, 1.5])


def series_arm(x, frequency):
    """A resistance and a reactance that rises with frequency, in series between the ports: S and dS/dx."""
    parts = np.array([frequency**0, 1j * frequency / 1e9])
    through = 2 / (2 + x @ parts)
    signs = np.array([[-1, 1], [1, -1]])
    return np.eye(2) + signs * through[:, None, None], signs * (-parts * through**2 / 2)[..., None, None]


@dataclass(frozen=True)
class Arm(Model):
    samples: Grid
    extended: bool = True
    mismatched: bool = False

    def circuit(self, x):
        s, slopes = series_arm(x, self.samples.frequency)
        return self.samples.pick(s), lambda gains, out: np.multiply(self.samples.pick(slopes), gains, out=out)


def measure(cables=CABLES, noise=0.0, seed=0):
    s = series_arm(TRUTH, FREQUENCY)[0]
    s = extend_ports(s, cables, FREQUENCY) if cables else s
    return Grid.whole(FREQUENCY, s + complex_noise(np.random.default_rng(seed), noise, s.shape))


@given(st.integers(0, 1000), st.sampled_from([0, 4, 8]))
def test_the_jacobian_with_any_weights_agrees_with_differences(seed, terms):
    rng, samples = np.random.default_rng(seed), measure()
    weights, emphasis = rng.uniform(0.1, 2, (2, *samples.values.shape))
    model = Arm(replace(samples, weights=weights, emphasis=emphasis), terms > 0, terms > 4)
    x = np.r_[TRUTH, rng.normal(0, 0.3, 2 * terms)]
    differences = [(model(x + step)[0] - model(x - step)[0]) / 2e-6 for step in 1e-6 * np.eye(len(x))]
    assert np.allclose(np.moveaxis(model(x)[1](), -1, 0), differences, atol=1e-7)


def test_the_circuit_and_the_cables_are_recovered():
    model = Arm(measure())
    fit = Fit(model, np.r_[0.1, 1, np.zeros(8)]).refined()
    own, terms = model.split(fit.x)
    assert np.allclose(own, TRUTH) and fit.misfit.at_noise
    for found, cable in zip(model.samples.extensions(terms), CABLES, strict=True):
        assert np.allclose(found.gain(FREQUENCY), cable.gain(FREQUENCY))


def test_entries_that_were_not_measured_leave_their_port_undetermined():
    whole = measure(noise=1e-3)
    reflection = replace(whole, values=whole.values[:1], entries=((0, 0),), weights=whole.weights[:1])
    errors = Fit(Arm(reflection), np.r_[TRUTH, np.zeros(8)]).refined().posterior().errors
    assert np.isinf(errors[-4:]).all() and np.isfinite(errors[:-4]).all()


def test_a_sample_without_weight_does_not_count():
    samples = measure(cables=())
    values, weights = samples.values.copy(), np.ones(samples.values.shape)
    values[1, 50], weights[1, 50] = 9, 0
    fit = Fit(Arm(replace(samples, values=values, weights=weights), False), np.ones(2)).refined()
    assert np.allclose(fit.x, TRUTH)


def test_held_unknowns_stay_and_a_prior_pulls_the_free_ones():
    start, free = Fit(Arm(measure(cables=()), False), np.array([0.2, 1.0])), np.array([False, True])
    assert np.allclose(start.refined(free=free).x, TRUTH)
    stiff = Prior(np.array([5.0, 2.0]), np.full(2, 1e-6))
    assert np.allclose(start.refined(stiff.penalty(), free=free).x, [0.2, 2.0])


def test_intervals_cover_the_truth_behind_cables():
    scores = []
    for seed in range(100):
        fit = Fit(Arm(measure(noise=2e-3, seed=seed)), np.r_[TRUTH, np.zeros(8)]).refined()
        scores.append(abs(fit.x[:2] - TRUTH) / fit.posterior().errors[:2])
    assert 0.9 < np.mean(np.less(scores, 1.96)) < 0.99


def test_cables_that_are_not_modelled_are_model_error():
    misfit = Fit(Arm(measure(noise=1e-3), False), TRUTH).refined().misfit
    assert misfit.mostly_model_error and misfit.noise == pytest.approx(1e-3, rel=0.1)


@given(st.floats(-3, 3), st.floats(0, 1e-8), st.floats(-1e-18, 1e-18), st.floats(0.5e9, 2e9))
def test_an_extension_is_the_same_about_any_centre(phase, delay, curvature, centre):
    cable = PortExtension(1e9, phase, delay, curvature, 0.1)
    (again,) = extensions_from_terms(terms_of(cable, centre, 3e8)[None], centre, 3e8)
    assert np.allclose(again.gain(FREQUENCY), cable.gain(FREQUENCY))


@given(st.floats(-3, 3), st.floats(-8, 8), st.sampled_from([40, 30_000]))
def test_a_scan_finds_a_delay_on_uneven_samples(phase, slope, count):
    position = np.sort(np.random.default_rng(0).uniform(-1, 1, count))
    found = scan_delay(position, np.exp(1j * (phase + slope * position)), 9)
    assert np.allclose(found, [phase, slope], atol=0.011)
