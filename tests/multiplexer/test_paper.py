"""Sections 7.1 and 7.2 of the paper by Lefteriu, Olivi, Seyfert and Oldoni, with its filter unrounded."""

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from multiplexer.simulated import paper_diplexer, simulate, worst_error
from numpy.polynomial import Polynomial

from synth import InputError, deembed, design
from synth.multiplexer.interpolation import Conditions, folded_matrix, transmission_zeros
from synth.multiplexer.model import waves
from synth.rational.vector_fitting import VectorFitter, starting_poles

REFLECTION = Polynomial([0.2807804066, 1.5910408076j, -3.3106938717, -3j, 1])
TRANSMISSION = 0.0179707496j * Polynomial.fromroots([1.3j, 0.2j])
ZEROS = [(1.3j, 1), (0.2j, 1), (np.inf, 2)]
S = 1j * np.linspace(-2, 2, 400)
# The paper prints the inverse of each of these constant factors.
FACTORS = [
    [[-40.4048 - 44.4936j, 60.0935j], [-60.0935j, -40.4048 + 44.4936j]],
    [[40.4048 - 44.4936j, 60.0935j], [-60.0935j, 40.4048 + 44.4936j]],
]


def mirrored(polynomial):
    return Polynomial(polynomial.coef.conj() * (-1) ** np.arange(len(polynomial.coef)))


def denominator(p, t):
    roots = (p * mirrored(p) + t * mirrored(t)).roots()
    return Polynomial.fromroots(roots[roots.real < 0])


def scattering(p, t):
    """With the outer port first."""
    return (np.array([[p(S), t(S)], [t(S), mirrored(p)(S)]]) / denominator(p, t)(S)).T


def constant_factor(conditions, s):
    """Θ⁻¹ T at each frequency, for a filter with its outer port first."""
    outer, across, inner = s[:, 0, 0], s[:, 0, 1], s[:, 1, 1]
    chain = np.array([[across**2 - inner * outer, outer], [-inner, np.ones(len(s))]]) / across
    return np.linalg.solve(conditions.chain(S), chain.transpose(2, 0, 1))


@pytest.fixture(scope="module")
def conditions():
    q = denominator(REFLECTION, TRANSMISSION)
    return Conditions.of(q.roots(), REFLECTION(q.roots()) / q.deriv()(q.roots()), 1, ZEROS)


def test_the_interpolation_data_of_section_7_1(conditions):
    assert conditions.leads.tolist() == [1, 1, 1, 0]
    assert conditions.values == pytest.approx([0.49139 + 0.87094j, 0.49139 - 0.87094j, 1, -0.52597], abs=2e-5)
    upper = [-1.97464 - 3.49987j, 0.41172, -1.13222 - 0.66119j, 0.85955 - 0.78813j, -0.04674 + 0.08284j]
    upper += [0.17419 - 0.10172j, 0.02034 + 0.14003j, -0.52597, 0.13832 - 0.39448j, 0.28554 + 0.20748j]
    assert conditions.loewner[np.triu_indices(4)] == pytest.approx(upper, abs=2e-5)


def test_the_filter_of_section_7_1_is_recovered_up_to_a_constant(conditions):
    factor = constant_factor(conditions, scattering(REFLECTION, TRANSMISSION))
    assert abs(factor - FACTORS[0]).max() < 2e-3


def test_the_filters_of_section_7_2_are_recovered_from_their_diplexer():
    other = Polynomial(REFLECTION.coef.conj()), -Polynomial(TRANSMISSION.coef.conj())
    filters = [scattering(REFLECTION, TRANSMISSION), scattering(*other)]
    s = waves(np.broadcast_to(2 / 3 - np.eye(3), (len(S), 3, 3)), filters).s
    fit = VectorFitter(S, s.reshape(-1, 9)).fit(starting_poles(-1, 1, 8))
    for port, side in ((1, 1), (2, -1)):
        zeros = transmission_zeros(fit, [port, 3 * (3 - port) + port], 4, 3)
        assert sorted((side * z.imag, m) for z, m in zeros[:-1]) == [
            (pytest.approx(0.2), 1),
            (pytest.approx(1.3), 1),
        ]
        assert zeros[-1] == (np.inf, 2)
        found = Conditions.of(fit.poles, fit.residues[:, 4 * port], fit.polynomial[0, 4 * port], zeros)
        error = abs(constant_factor(found, filters[port - 1]) - FACTORS[port - 1])
        assert np.median(error) < 1e-4 and error.max() < 1e-2  # The largest is beside a transmission zero.


def test_the_couplings_of_section_7_1(conditions):
    matrix = folded_matrix(conditions).real
    assert matrix[0, 1] ** 2 == pytest.approx(0.2629847, abs=1e-6)
    assert matrix.diagonal()[1:4] == pytest.approx([-0.75] * 3, abs=1e-6)
    assert np.diag(matrix, 1)[1:4] == pytest.approx([0.2199441, 0.1885440, 0.2199441], abs=1e-6)
    assert matrix[1:3, 4] == pytest.approx([-0.0341669, 0], abs=1e-6)


def test_interpolation_alone_recovers_the_diplexer():
    case = paper_diplexer()
    result = deembed(case.sweep, method="interpolation", **case.hints)
    assert worst_error(result, case.filters, inner=True) < 1e-5
    assert all(check.passed for check in result.checks)


def test_interpolation_owns_up_to_its_error_on_noisy_data():
    case = simulate(noise=1e-3)
    result = deembed(case.sweep, method="interpolation", **case.hints)
    for channel, true in zip(result.channels, case.filters, strict=True):
        assert (abs(channel.matrix.values - true.values) <= 4 * channel.matrix.uncertainty).all()


def test_interpolation_refuses_what_it_cannot_use():
    case = simulate()
    with pytest.raises(InputError, match="no use of the junction"):
        deembed(case.sweep, method="interpolation", junction=case.junction, **case.hints)


@given(st.floats(1.3, 4), st.complex_numbers(max_magnitude=0.8), st.integers(4, 6))
@example(zero=4.0, load=-0.75, order=6)
def test_a_double_zero_and_any_load_leave_the_outer_entries_alone(zero, load, order):
    matrix = design(order=order, return_loss=20, f0=1e9, bw=1e7, zeros_at=[zero, zero])
    lowpass = np.linspace(-5, 5, 200)
    s = matrix.response(matrix.band.frequency(lowpass))
    seen = s[:, 0] + load * s[:, 1] * s[:, :1, 1] / (1 - load * s[:, 1:, 1])
    fit = VectorFitter(1j * lowpass, seen).fit(starting_poles(-1, 1, order))
    zeros = transmission_zeros(fit, [1, 1], order, 2)
    assert zeros == [(pytest.approx(1j * zero), 2), (np.inf, order - 2)]
    found = folded_matrix(Conditions.of(fit.poles, fit.residues[:, 0], fit.polynomial[0, 0], zeros))
    # A distant double zero barely shapes the band, so it magnifies rounding: up to 8e-5 near Ω = 4.
    assert abs(found - matrix.values)[:order, : order + 1].max() < 1e-5 * max(1, zero / 2) ** 6
