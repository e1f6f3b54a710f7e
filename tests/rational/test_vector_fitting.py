"""The vector fitter recovers known poles and residues."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from synth.rational.vector_fitting import VectorFitter, starting_poles


def test_one_step_finds_the_poles_of_an_exact_function():
    s = 1j * np.linspace(0.1, 3, 20)
    fitter = VectorFitter(s, ((s + 2) / (s**2 + s + 1))[:, None], real=True, degree=-1)
    assert np.allclose(fitter.relocate([-1, -3]), [-0.5 + 0.8660254j, -0.5 - 0.8660254j], atol=1e-7)


@given(st.integers(0, 1000), st.integers(1, 8), st.integers(0, 3))
def test_complex_poles_beside_a_polynomial(seed, count, degree):
    rng = np.random.default_rng(seed)
    poles = -rng.uniform(0.02, 0.3, count) + 1j * np.linspace(-1, 0.8, count)
    residues = rng.normal(size=(count, 3)) + 1j * rng.normal(size=(count, 3))
    s = 1j * np.linspace(-2, 2, 120)
    data = 1 / (s[:, None] - poles) @ residues + 0.3 * s[:, None] ** degree
    fit = VectorFitter(s, data, degree=degree).fit(starting_poles(-1, 1, count))
    assert np.allclose(fit.poles, poles, atol=1e-8)
    assert np.allclose(fit.residues, residues, atol=1e-6)
    assert np.allclose(fit(s), data)


@pytest.mark.parametrize("unit", [1.0, 1e10])
def test_real_coefficients_give_a_real_system(unit):
    s = 1j * np.linspace(0, 5, 200)
    data = np.stack([1 / ((s + 1) * (s**2 + 0.1 * s + 4)), 2 + s / (s**2 + 0.2 * s + 9)], axis=1)
    fit = VectorFitter(s * unit, data, real=True).fit(starting_poles(0, 5 * unit, 5, real=True))
    expected = np.r_[-1, np.roots([1, 0.1, 4]), np.roots([1, 0.2, 9])]
    assert np.allclose(np.sort_complex(fit.poles / unit), np.sort_complex(expected))
    assert np.allclose(fit(-s * unit), data.conj())


def test_a_sample_of_no_weight_is_ignored():
    s = 1j * np.linspace(-2, 2, 50)
    data, weights = 1 / (s[:, None] + 0.2 - 0.5j), np.ones(50)
    data[7], weights[7] = 100, 0
    assert np.allclose(VectorFitter(s, data, weights=weights).fit([-1]).poles, -0.2 + 0.5j)


def test_a_ridge_shrinks_the_residues():
    s = 1j * np.linspace(0, 2, 50)
    data = 1 / (s[:, None] + 1)
    fitter = VectorFitter(s, data, real=True, degree=-1, ridge=2.0)
    energy = np.sum(abs(data) ** 2)
    assert fitter.residues([-1]).residues[0, 0] == pytest.approx(energy / (energy + 4))
    assert fitter.fit([-2]).poles[0].real < 0


def test_unstable_data_still_gives_stable_poles():
    s = 1j * np.linspace(-2, 2, 50)
    assert VectorFitter(s, 1 / (s[:, None] - 0.3), least_damping=0.5).fit([-1]).poles.real == -0.5
