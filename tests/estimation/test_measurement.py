"""Weights, mismatch, nuisances and the checks, on circuits with closed forms."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
import skrf
from estimation.test_model import FREQUENCY, TRUTH, Arm, series_arm

from synth.data.arrays import complex_noise
from synth.estimation.agreement import port_check, signal_size, stop_band_error
from synth.estimation.mismatch import directivity_and_match, with_mismatch
from synth.estimation.model import Fit, Model
from synth.estimation.nuisance import Allowance, Nuisance
from synth.estimation.port_extension import PortExtension
from synth.estimation.posterior import Posterior
from synth.estimation.samples import Grid, Trace, Traces
from synth.estimation.weighting import ErrorModel, fit_stop_band

OMEGA = np.linspace(-6, 6, 600)
DENOMINATOR = np.poly(1j * np.exp(1j * np.pi * (np.arange(8) + 0.5) / 8))  # Butterworth's, of order 8.


def shapes():
    """A transmission with the numerator x₀ + x₁ Ω² + x₂ Ω⁴ is the sum of these."""
    return OMEGA ** np.array([[0], [2], [4]]) / np.polyval(DENOMINATOR, 1j * OMEGA)


@dataclass(frozen=True)
class Numerator(Model):
    samples: Grid
    extended = False

    def circuit(self, x):
        return x @ shapes()[:, None].swapaxes(0, 1), lambda gains, out: np.multiply(
            shapes()[:, None], gains, out=out
        )


def transmission(values):
    return Grid(OMEGA, values[None], ((1, 0),), np.ones((1, 1)), 2, 0.0, 1.0)


def test_weights_place_a_notch_that_lies_below_the_models_error():
    true = np.array([1, -1 / 16, 0]) @ shapes()  # Zeros at ±4, between lobes of −100 dB.
    samples = transmission(
        true * (1 + 0.01 * np.cos(5 * OMEGA)) + complex_noise(np.random.default_rng(0), 1e-7, (600,))
    )
    plain = Fit(Numerator(samples), np.array([1.0, 0, 0])).refined()
    expected = ErrorModel.of(samples, plain.error)
    weighted = fit_stop_band(plain, expected, lambda fit: fit.refined())
    assert expected.floor.max() == pytest.approx(1e-7, rel=0.25)
    assert stop_band_error(expected, plain.error) > 5 and stop_band_error(expected, weighted.error) < 0.3
    assert np.polyval(weighted.x[::-1], 16) == pytest.approx(0, abs=0.005)


def test_a_model_that_cannot_follow_the_stop_band_is_not_bent():
    samples = transmission(shapes()[0] + 1e-4j)
    plain = Fit(Numerator(samples), np.array([1.0, 0, 0])).refined()
    expected = ErrorModel.of(samples, plain.error)
    weighted = fit_stop_band(plain, expected, lambda fit: fit.refined())
    assert abs(weighted.error).max() < 5e-3 and stop_band_error(expected, weighted.error) > 10


def test_the_stop_bands_error_is_in_decibels_and_leaves_out_the_noise():
    noisy = shapes()[0] + complex_noise(np.random.default_rng(0), 1e-4, (600,))
    samples = transmission(noisy)
    expected = ErrorModel.of(samples, shapes()[:1] - noisy)
    assert stop_band_error(expected, shapes()[:1] - noisy) < 0.05
    assert stop_band_error(expected, 2 * shapes()[:1] - noisy) == pytest.approx(6.02, abs=0.1)


def test_each_trace_has_its_own_noise_and_size():
    rng, levels = np.random.default_rng(0), [(1, 1e-3), (0.1, 1e-5)]
    drawn = [complex_noise(rng, noise, (600,)) for _, noise in levels]
    traces = [Trace(k, 0, OMEGA, levels[k][0] * shapes()[:1] + drawn[k]) for k in (0, 1)]
    samples = Traces(tuple(traces), 2, 0.0, 1.0)
    expected = ErrorModel.of(samples, np.concatenate(drawn))
    assert expected.floor[[0, -1]] == pytest.approx([1e-3, 1e-5], rel=0.2)
    assert signal_size(expected, np.concatenate(drawn) + 0.01 * samples.row) == pytest.approx(0.1, rel=0.05)


def test_a_trace_too_short_to_show_its_noise_is_taken_to_be_noisy():
    drawn = complex_noise(np.random.default_rng(0), 1e-3, (1, 600))
    samples = Traces(
        (Trace(0, 0, OMEGA, shapes()[:1] + drawn), Trace(1, 0, OMEGA[:3], shapes()[:1, :3])), 2, 0, 1
    )
    assert ErrorModel.of(samples, np.r_[drawn[0], 0, 0, 0]).noise[-1] == pytest.approx(1e-3, rel=0.2)


def test_mismatch_agrees_with_a_cascade_of_error_networks():
    s, terms = series_arm(TRUTH, FREQUENCY)[0], np.array([[4, -3, 2, 1], [-2, 1, 0, 3]]) * 1e-3
    first, second = (
        skrf.Network(f=FREQUENCY, s=np.tile([[d, 1], [1, match]], (len(s), 1, 1)), f_unit="Hz")
        for d, match in zip(*directivity_and_match(terms), strict=True)
    )
    seen = (first ** skrf.Network(f=FREQUENCY, s=s, f_unit="Hz") ** second.flipped()).s
    assert abs(with_mismatch(s, terms) - seen).max() < 2e-4 < abs(s - seen).max() / 30
    model = Arm(Grid.whole(FREQUENCY, seen), mismatched=True)
    assert Fit(model, np.r_[TRUTH, np.c_[np.zeros((2, 4)), terms].ravel()]).rms < 1e-4


@pytest.mark.parametrize(
    "change, code",
    [
        ({"loss": -0.3}, "port-gain"),
        ({"delay": -1e-6}, "negative-delay"),
        ({"loss": 3, "delay": -1e-9}, None),
    ],
)
def test_port_terms_must_be_physical(change, code):
    check = port_check([PortExtension(1e9), replace(PortExtension(1e9), **change)])
    assert check.passed if code is None else (check.passed, check.advice.code) == (False, code)


@pytest.mark.parametrize("size", [0.0, 1e-3, 1e-2])
def test_errors_allow_for_nuisances_of_the_size_that_shows(size):
    """A line is fitted to data that hold twelve more shapes, each partly like the line."""
    rng, position = np.random.default_rng(0), np.linspace(-1, 1, 200)
    own, scores, errors = np.array([position**0, position]), [], []
    more = np.cos(np.outer(np.arange(1, 13), 2 * position + 1)) + rng.normal(size=(12, 2)) @ own
    for _ in range(100):
        data = rng.normal(0, size, 12) @ more + rng.normal(0, 1e-3, 200)
        x = np.linalg.lstsq(own.T, data)[0]
        posterior = Posterior(x, x @ own - data, own, np.var(x @ own - data))
        allowance = Allowance.of(posterior, {"more": Nuisance(more, np.full(12, 0.01))}, np.var)
        scores.append(abs(x) / allowance.errors)
        errors.append(allowance.errors.max())
    assert np.mean(np.less(scores, 1.96)) > 0.93 and np.median(errors) < 4 * size + 3e-4
