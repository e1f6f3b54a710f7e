"""Lossless completion, against the degrees and values that the theorem gives."""

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import signal
from scipy.linalg import block_diag, solve_continuous_lyapunov

import synth

ROOT_HALF = 0.5**0.5
FA = ([[-1]], [[ROOT_HALF]], [[ROOT_HALF]], [[0]])  # 1/(2s + 2)
FB = ([[-1]], [[1]], [[1]], [[0]])  # 1/(s + 1)
FC = signal.tf2ss([3, 0], [2, 5, 2])
TURN = np.array([[0.6, -0.8], [0.8, 0.6]])
AXIS = 1j * np.r_[-np.geomspace(0.01, 100, 21), 0, np.geomspace(0.01, 100, 21)]


def mixed(first, second, turn=TURN):
    a, b, c, d = (block_diag(x, y) for x, y in zip(first, second, strict=True))
    return a, b @ turn.T, turn @ c, turn @ d @ turn.T


def at(system, points):
    a, b, c, d = map(np.asarray, system)
    return np.array([d + c @ np.linalg.solve(s * np.eye(len(a)) - a, b) for s in points])


def hankel_values(system):
    a, b, c, _ = system
    reach = solve_continuous_lyapunov(a, -b @ b.conj().T)
    sight = solve_continuous_lyapunov(a.conj().T, -c.conj().T @ c)
    return np.sqrt(abs(np.linalg.eigvals(reach @ sight)))


def assert_completes(found, system, tolerance=1e-9):
    whole, ports = at(found.system, AXIS), len(system[3])
    assert abs(whole[:, :ports, :ports] - at(system, AXIS)).max() < tolerance
    assert abs(whole @ whole.conj().transpose(0, 2, 1) - np.eye(2 * ports)).max() < tolerance
    assert found.form == "same-degree" or abs(whole - whole.transpose(0, 2, 1)).max() < tolerance
    assert np.linalg.eigvals(found.system.a).real.max() < 0
    assert (hankel_values(found.system) > 0.5).sum() == found.degree and found.passed


def random_schur(seed, states, ports, *, symmetric):
    rng = np.random.default_rng(seed)
    poles = -rng.uniform(0.2, 1, states) + 2j * rng.normal(size=states)
    b, c = rng.normal(size=(2, states, ports)) + 1j * rng.normal(size=(2, states, ports))
    c, d = (b if symmetric else c).T, rng.normal(size=(ports, ports))
    d = d + d.T if symmetric else d
    peak = np.linalg.norm(at((np.diag(poles), b, c, d), 1j * np.linspace(-12, 12, 400)), 2, axis=(1, 2)).max()
    gain = 1.3 * max(peak, np.linalg.norm(d, 2))
    return np.diag(poles), b, c / gain, d / gain


@pytest.mark.parametrize(
    "system, n, n0, kappa",
    [
        (FA, 1, 0, 1),
        (FB, 1, 1, 0),
        (FC, 2, 0, 0),
        (mixed(FA, FA, np.eye(2)), 2, 0, 0),
        (mixed(FC, FA), 3, 0, 1),
        (mixed(FC, FB), 3, 1, 0),
    ],
)
def test_the_degrees_of_the_three_completions(system, n, n0, kappa):
    for form, degree in (("same-degree", n), ("symmetric", 2 * n - n0), ("minimal", n + kappa)):
        found = synth.complete(system, form=form)
        assert (found.source_degree, found.axis_zeros, found.odd_zeros, found.degree) == (
            n,
            n0,
            kappa,
            degree,
        )
        assert_completes(found, system)


def test_the_scalar_riccati_solutions():
    first, second = synth.complete(FA), synth.complete(FB)
    assert [first.minimal_solution, first.maximal_solution] == pytest.approx([2 - 3**0.5, 2 + 3**0.5])
    assert [second.minimal_solution, second.maximal_solution] == pytest.approx([1, 1])


def test_a_double_zero_reduces_to_equal_entries():
    assert abs(at(synth.complete(FC).system, [2])) == pytest.approx(np.full((1, 2, 2), 0.3))


def test_two_equal_blocks_reduce_only_with_complex_coefficients():
    assert abs(at(synth.complete(mixed(FA, FA, np.eye(2))).system, [1]).imag).max() > 0.01


@pytest.mark.parametrize(
    "system, zero, direction",
    [
        (mixed(FC, FA), 1, [0.6, 0.8]),
        (mixed(FC, FB), 1, [0.6, 0.8]),
        (mixed(FA, FA, np.eye(2)), 0.75**0.5, [1j, 1]),
    ],
)
def test_the_symmetric_completion_vanishes_along_the_potapov_vector(system, zero, direction):
    whole = at(synth.complete(system, form="symmetric").system, [zero])[0]
    assert abs(whole @ np.r_[0, 0, direction]).max() < 1e-9


@given(st.integers(0, 10**6), st.integers(1, 6), st.integers(1, 3), st.booleans())
@example(1, 5, 1, True)
def test_any_schur_function_completes(seed, states, ports, symmetric):
    system = a, b, c, d = random_schur(seed, states, ports, symmetric=symmetric)
    found = synth.complete(system)
    dropped = states - found.source_degree
    assert 0 <= dropped <= (hankel_values(system) < 2e-7).sum()
    assert found.degree == found.source_degree * (2 if symmetric or ports == 1 else 1)
    assert_completes(found, system, 1e-7 + 2e-7 * dropped)
    if dropped:  # The solutions hold only on the states that are kept.
        return
    slack = np.linalg.inv(np.eye(ports) - d @ d.T)
    alpha, gamma = a + b @ d.T @ slack @ c, c.conj().T @ slack @ c
    beta = b @ np.linalg.inv(np.eye(ports) - d.T @ d) @ b.conj().T
    for p, side in ((found.minimal_solution, -1), (found.maximal_solution, 1)):
        residual = p @ gamma @ p + alpha @ p + p @ alpha.conj().T + beta
        assert abs(residual).max() < 1e-6 * max(1, abs(p).max() ** 2)
        assert (side * np.linalg.eigvals(alpha + p @ gamma).real).min() > 0


@pytest.mark.parametrize(
    "top, bottom, n0, kappa",
    [
        ([1, 0], [1, 1], 1, 0),  # Lossless at infinity only.
        ([1, 0.1, 1], [1, 1, 1], 2, 0),  # At DC too.
        ([1, 0, 0, 0], [1, 2, 2, 1], 3, 0),  # A Butterworth reflection: one long Jordan chain.
        ([1, 0.5], [1, 1], 1, 0),
    ],
)
def test_a_function_that_is_lossless_at_infinity(top, bottom, n0, kappa):
    system = signal.tf2ss(top, bottom)
    found = synth.complete(system)
    assert (found.axis_zeros, found.odd_zeros, found.degree) == (n0, kappa, len(bottom) - 1 + kappa)
    assert_completes(found, system)
    assert abs(at(found.system, [0.3, 2]).imag).max() < 1e-9


def test_spare_states_are_not_counted():
    padded = block_diag(FA[0], [[-3]]), [[ROOT_HALF], [0]], [[ROOT_HALF, 1]], [[0]]
    assert synth.complete(padded).source_degree == 1


def test_potapov_factors_multiply_back():
    found = synth.complete(random_schur(1, 4, 2, symmetric=True))
    again = synth.complete(tuple(found.system))
    assert len(again.z0) == 4 and again.degree == 8
    frequency = np.linspace(-1, 1, 9)
    product = np.eye(4)
    for factor in again.factors():
        assert factor.zero.real > 0
        product = product @ factor.response(frequency)
    assert abs(product @ again.system.d - found.response(frequency)).max() < 1e-10


@pytest.mark.parametrize(
    "system, words",
    [
        (signal.tf2ss([0.12, 0], [1, 0.1, 4 * np.pi**2]), r"not passive: its gain is 1\.2 .* at 1 Hz"),
        (([[-1]], [[1]], [[-1]], [[1.1]]), "1.1 .* at infinite frequency"),
        (signal.tf2ss([0.1], [1, -0.5, 4 * np.pi**2 + 0.0625]), r"not stable: its pole at 1 Hz .* \+0\.25"),
        (([[-1]], [[1, 1]], [[1]], [[0]]), "shapes"),
        (([[np.nan]], [[1]], [[1]], [[0]]), "not numbers"),
        ("abcd", "not four matrices"),
    ],
)
def test_refusals(system, words):
    with pytest.raises(synth.InputError, match=words):
        synth.complete(system)


def test_no_symmetric_completion_without_reciprocity():
    with pytest.raises(synth.InputError, match="not reciprocal"):
        synth.complete(random_schur(0, 2, 2, symmetric=False), form="minimal")


def test_a_function_that_is_lossless_in_one_direction():
    system = mixed(FA, ([[-1]], [[2]], [[-1]], [[1]]))
    found = synth.complete(system)
    assert_completes(found, system, 1e-6)
    assert "almost lossless" in found.notes[0]


def test_a_gain_between_samples_is_found():
    with pytest.raises(synth.InputError, match=r"gain is 1\.0001 "):
        synth.complete(signal.tf2ss([1.0001 * 0.96**0.5 * 0.4], [1, 0.4, 1]))
