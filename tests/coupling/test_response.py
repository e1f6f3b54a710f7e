"""The modal response and its Jacobian, against a direct solve at each frequency."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from synth.coupling import response
from synth.coupling.design import design
from synth.coupling.matrix import CouplingMatrix
from synth.coupling.response import MatrixModel, damping_from_q, q_from_damping

BAND = {"f0": 1e9, "bw": 2e7}
LOWPASS = np.r_[np.linspace(-3.01, 3.02, 150), np.geomspace(3, 1e4, 20), -np.geomspace(3, 1e4, 20)]


def solved_directly(matrix, frequency):
    lowpass = (frequency / matrix.f0 - matrix.f0 / frequency) * matrix.f0 / matrix.bw
    linear = np.diag([0, *[1] * matrix.order, 0]) + matrix.slope
    constant = matrix.values - 1j * np.diag([1, *(matrix.f0 / matrix.bw / matrix.unloaded_q), 1])
    network = constant + lowpass[:, None, None] * linear
    inverse = np.linalg.inv(network)
    # Skeel's bound on the solve's own rounding, which matters only in a notch, where paths cancel.
    rounding = 4 * np.finfo(float).eps * abs(inverse) @ abs(network) @ abs(inverse)
    ports = np.ix_(range(len(frequency)), [0, -1], [0, -1])
    return np.eye(2) + 2j * inverse[ports] * [[1, -1], [-1, 1]], rounding[ports]


def check(matrix):
    frequency = matrix.band.frequency(LOWPASS)
    found, (expected, rounding) = matrix.response(frequency), solved_directly(matrix, frequency)
    assert abs(found - expected).max() < 1e-10
    assert (abs(found - expected) <= 1e-6 * abs(expected) + rounding)[:, [0, 1], [1, 0]].all()


@given(
    order=st.integers(1, 24),
    cross=st.sampled_from([0, 0.05, 1]),
    weakest=st.sampled_from([0.5, 1e-4]),
    dispersion=st.sampled_from([0, 0.03]),
    unloaded_q=st.sampled_from([np.inf, 3000, 50]),
    seed=st.integers(0, 2**32),
)
def test_any_matrix_agrees_with_a_direct_solve(order, cross, weakest, dispersion, unloaded_q, seed):
    rng, shape = np.random.default_rng(seed), (order + 2, order + 2)
    main_line = np.diag(weakest ** rng.random(order + 1), 1)
    upper = main_line + np.triu(rng.normal(0, 0.3, shape) * (rng.random(shape) < cross))
    slope = dispersion * rng.normal(size=shape) * (upper != 0)
    quality = unloaded_q * rng.uniform(0.5, 2, order)
    check(CouplingMatrix(upper + upper.T, unloaded_q=quality, slope=slope + slope.T, **BAND))


@given(st.integers(3, 40), st.floats(3, 60), st.lists(st.floats(1.05, 6) | st.floats(-6, -1.05), max_size=3))
@example(3, 3.0, [-2.64453125, -2.64453125, -2.640625])
def test_any_design_agrees_with_a_direct_solve(order, return_loss, zeros):
    check(design(order=order, return_loss=return_loss, zeros_at=zeros, **BAND))


def test_coincident_modes_agree_with_a_direct_solve():
    upper = np.diag([2**0.5, 0.5, 1], 1)  # Critical damping: a double pole.
    check(CouplingMatrix(upper + upper.T, **BAND))


def test_the_group_delay_is_smooth_far_below_the_rounding_of_the_pass_band():
    matrix = design(order=20, return_loss=22, **BAND)
    frequency = matrix.band.frequency(np.linspace(1.2, 4, 1001))
    found, expected = matrix.response(frequency)[:, 1, 0], solved_directly(matrix, frequency)[0][:, 1, 0]
    assert 20 * np.log10(abs(expected[-1])) < -250
    assert np.allclose(*(np.angle(s[1:] / s[:-1]) for s in (found, expected)), rtol=1e-4, atol=0)


def test_an_ordinary_filter_needs_no_direct_solve(monkeypatch):
    matrix = design(order=8, return_loss=22, zeros_at=[-1.4, 1.5], unloaded_q=3000, **BAND)
    monkeypatch.setattr(response, "_solve_directly", None)
    assert np.isfinite(matrix.response(np.linspace(0.97e9, 1.03e9, 401))).all()


def test_a_long_sweep_takes_little_more_memory_than_its_result():
    matrix, frequency = design(order=20, return_loss=22, **BAND), np.linspace(0.95e9, 1.05e9, 100_001)
    tracemalloc.start()
    result = matrix.response(frequency)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5 * result.nbytes


@pytest.mark.parametrize("points", [2, 101])
def test_there_is_no_response_at_zero_hertz(points):
    s = design(order=4, return_loss=22, **BAND).response(np.linspace(0, 1e9, points))
    assert np.isnan(s[0]).all() and np.isfinite(s[1:]).all()


def test_the_jacobian_matches_differences():
    matrix = design(order=4, return_loss=22, zeros_at=[1.6], **BAND)
    model, lowpass = MatrixModel(matrix.values != 0, np.eye(6, k=2) + np.eye(6, k=-2) > 0), LOWPASS[:150]
    x = model.pack(matrix.values, np.full(4, 0.02), np.full((6, 6), 0.01))
    for entry in ((0, 0), (1, 0), (1, 1)):
        above, below = (
            np.array(
                [model.voltages(x + step, lowpass).scattering(*entry) for step in h * np.eye(model.size)]
            )
            for h in (1e-6, -1e-6)
        )
        assert np.allclose(
            model.jacobian(model.voltages(x, lowpass), *entry), (above - below) / 2e-6, atol=1e-7
        )


def test_q_and_damping_convert_both_ways():
    band = design(order=1, return_loss=20, **BAND).band
    assert damping_from_q([500, np.inf], band).tolist() == [0.1, 0]
    assert q_from_damping([0.1, 0, 1e-14, -0.1], band).tolist() == pytest.approx([500, *[np.inf] * 3])
