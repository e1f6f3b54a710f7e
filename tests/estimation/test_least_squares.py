"""The least-squares driver, against closed forms and SciPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import lsq_linear
from scipy.signal import lfilter

from synth.estimation.least_squares import Penalty, least_squares
from synth.estimation.posterior import Posterior


def linear(rows, data):
    return lambda x: (rows @ x - data, lambda: rows)


def test_rosenbrock_valley():
    def valley(x):
        return np.array([100 * (x[1] - x[0] ** 2), 1 - x[0]]), lambda: np.array([[-200 * x[0], 100], [-1, 0]])

    solution = least_squares(valley, [-1.2, 1])
    assert solution.converged and solution.iterations < 40
    assert np.allclose(solution.x, 1)


def test_complex_residual():
    t = np.linspace(0, 1, 30)

    def wave(x):
        model = np.exp((1j * x[0] - x[1]) * t)
        return model - np.exp((3j - 0.5) * t), lambda: np.stack([1j * t * model, -t * model], axis=1)

    assert np.allclose(least_squares(wave, [2, 0], scale=1).x, [3, 0.5])


@given(st.integers(0, 1000))
def test_bounds_agree_with_scipy(seed):
    rng = np.random.default_rng(seed)
    rows, data = rng.normal(size=(20, 6)), rng.normal(size=20)
    ours = least_squares(linear(rows, data), np.zeros(6), lower=-0.1, upper=0.2)
    assert np.allclose(ours.x, lsq_linear(rows, data, (-0.1, 0.2), method="bvls").x, atol=1e-5)


def test_a_penalty_is_a_ridge():
    penalty = Penalty(np.eye(1), np.array([3.0]))
    assert least_squares(linear(np.ones((1, 1)), np.ones(1)), [0], penalty=penalty).x == pytest.approx(2)


def test_steps_into_undefined_ground_are_refused():
    solution = least_squares(lambda x: (np.log(x) + 5, lambda: np.diag(1 / x)), [10.0])
    assert solution.x == pytest.approx(np.exp(-5))


def test_standard_error_of_a_mean_and_of_what_cannot_be_told_apart():
    data = np.random.default_rng(0).normal(size=400)
    mean = least_squares(linear(np.ones((400, 1)), data), [0])
    assert Posterior.of(mean, correlated=False).errors == pytest.approx(data.std(ddof=1) / 20)
    t = np.linspace(-1, 1, 400)
    twins = least_squares(linear(np.stack([t, 2 * t, t**0, 0 * t], axis=1), data), np.zeros(4))
    assert np.isinf(Posterior.of(twins, correlated=False).errors).tolist() == [True, True, False, True]


@pytest.mark.parametrize("memory", [0, 0.9])
def test_intervals_cover_the_truth_in_white_and_in_smooth_noise(memory):
    rng = np.random.default_rng(1)
    rows = np.vander(np.linspace(-1, 1, 1000), 3)
    covered = []
    for _ in range(200):
        solution = least_squares(linear(rows, lfilter([1], [1, -memory], rng.normal(size=1000))), np.zeros(3))
        covered.append(abs(solution.x) < 1.96 * Posterior.of(solution).errors)
    assert 0.9 < np.mean(covered) < 0.985
