"""Noise, thinning, priors and the posterior, against closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import multivariate_normal

from synth.data.arrays import complex_noise
from synth.estimation.noise import NoiseMeter
from synth.estimation.posterior import Posterior
from synth.estimation.prior import Prior
from synth.estimation.samples import Grid
from synth.estimation.thinning import Runs


@pytest.mark.parametrize("even", [True, False])
def test_noise_is_told_from_a_resonance_and_a_bad_point(even):
    rng = np.random.default_rng(0)
    position = np.linspace(-1, 1, 2000) if even else np.sort(rng.uniform(-1, 1, 2000))
    values = 0.05 / (position - 0.05j) + complex_noise(rng, 1e-3, position.shape)
    values[700] = 1
    misfit = NoiseMeter(position).misfit(values[None])
    assert misfit.noise == pytest.approx(1e-3, rel=0.05) and misfit.mostly_model_error


@pytest.mark.parametrize("points", [100, 2000])
def test_only_noise_is_left_unless_a_ripple_is_as_large(points):
    position = np.linspace(-1, 1, points)
    meter, ripple = NoiseMeter(position), np.exp(7j * position)
    draws = [complex_noise(np.random.default_rng(seed), 1, (3, points)) for seed in range(100)]
    assert np.mean([meter.misfit(noise).at_noise for noise in draws]) >= 0.93
    assert not any(meter.misfit(noise + ripple).at_noise for noise in draws)


@given(st.integers(1, 3000), st.integers(1, 900))
def test_runs_are_few_enough_and_of_one_length(size, most):
    runs = Runs.equal(size, most)
    lengths = np.diff(runs.first, append=size)
    assert runs.first[0] == 0 and len(lengths) <= most and np.ptp(lengths) <= 1 <= lengths.min()
    assert np.allclose(runs.average(np.arange(size)), runs.middle, atol=0.5)


def test_condensing_averages_the_noise_and_keeps_a_sharp_resonance():
    frequency = np.linspace(1, 2, 10_000)
    exact = (0.002 / (frequency - 1.5 - 0.002j))[:, None, None]
    samples = Grid.whole(frequency, exact + complex_noise(np.random.default_rng(0), 0.01, exact.shape))
    few = samples.condensed(100, lambda each: 0.002 / (each.frequency[None] - 1.5 - 0.002j))
    error = few.values[0] - 0.002 / (few.frequency - 1.5 - 0.002j)
    assert np.sqrt(np.mean(abs(error) ** 2)) == pytest.approx(0.001, rel=0.2)


@given(st.integers(0, 1000))
def test_a_linear_model_has_the_textbook_posterior_and_evidence(seed):
    rng, noise = np.random.default_rng(seed), 0.3
    rows, data = rng.normal(size=(12, 4)), rng.normal(size=12)
    prior = Prior(rng.normal(size=4), rng.uniform(0.2, 3, 4))
    covariance = np.linalg.inv(rows.T @ rows / noise**2 + np.diag(prior.spread**-2))
    best = covariance @ (rows.T @ data / noise**2 + prior.typical / prior.spread**2)
    marginal = multivariate_normal(
        rows @ prior.typical, rows * prior.spread**2 @ rows.T + noise**2 * np.eye(12)
    )

    def posterior(x):
        return Posterior(x, rows @ x - data, rows.T, noise**2, prior.penalty())

    assert np.allclose(posterior(np.zeros(4)).step, best)
    assert np.allclose(posterior(best).covariance, covariance)
    assert np.allclose(posterior(best).errors, np.sqrt(covariance.diagonal()))
    assert posterior(best).log_evidence == pytest.approx(marginal.logpdf(data))
