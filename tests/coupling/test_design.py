"""Chebyshev designs against published matrices and the closed form of their response."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from synth.coupling.design import design
from synth.coupling.matrix import reflection_zeros, transmission_zeros
from synth.coupling.topology import Topology
from synth.data.errors import InputError

BAND = {"f0": 1e9, "bw": 2e7}


def at(matrix, lowpass):
    return matrix.response(matrix.band.frequency(lowpass))


def ideal_transmission(order, return_loss, zeros, lowpass):
    inverse = np.r_[1 / np.array(zeros, complex), np.zeros(order - len(zeros))]
    w = lowpass[:, None] + 0j
    terms = (w - inverse + np.sqrt(1 - inverse**2) * np.sqrt(w**2 - 1)) / (1 - w * inverse)
    filtering = (terms.prod(axis=1) + 1 / terms.prod(axis=1)).real / 2
    return 1 / np.sqrt(1 + filtering**2 / (10 ** (return_loss / 10) - 1))


def check_response(order, return_loss, zeros, topology="folded"):
    matrix = design(order=order, return_loss=return_loss, zeros_at=zeros, topology=topology, **BAND)
    lowpass = np.linspace(-2.0123, 2.0321, 401)
    expected = ideal_transmission(order, return_loss, zeros, lowpass)
    assert abs(abs(at(matrix, lowpass)[:, 1, 0]) - expected).max() < 1e-9
    assert np.allclose(-20 * np.log10(abs(at(matrix, [-1, 1])[:, 0, 0])), return_loss, atol=1e-5)
    assert not matrix.values[~Topology.parse(topology, order).allowed].any()
    return matrix


def ripple_constants(matrix, zeros):
    """Cameron's ε and ε_R, from S21 = P/(ε E) and S11 = F/(ε_R E) with monic polynomials."""
    s = abs(at(matrix, [1.0])[0])
    ratio = s[0, 0] / s[1, 0] * abs(np.prod(1 - np.array(zeros)) / np.prod(1 - reflection_zeros(matrix)))
    return (np.hypot(1, ratio), np.hypot(1, 1 / ratio)) if len(zeros) == matrix.order else (ratio, 1)


def test_camerons_filter_with_two_zeros():
    zeros = [1.3217, 1.8082]
    matrix = design(order=4, return_loss=22, zeros_at=zeros, **BAND)
    m = matrix.values
    assert m.diagonal(1) == pytest.approx([1.0958, 0.9599, 0.2862, 0.5674, 1.0958], abs=1e-4)
    assert m.diagonal()[1:-1] == pytest.approx([0.1549, -0.1439, -0.9250, 0.1549], abs=1e-4)
    assert [m[1, 4], m[2, 4]] == pytest.approx([0.3606, 0.7742], abs=1e-4)
    assert np.count_nonzero(np.triu(m)) == 11
    assert ripple_constants(matrix, zeros)[0] == pytest.approx(1.1548, abs=2e-4)


def test_camerons_fully_canonical_filter():
    zeros = [-3.7431, -1.8051, 1.5699, 6.1910]
    matrix = design(order=4, return_loss=22, zeros_at=zeros, **BAND)
    m = matrix.values
    assert m.diagonal(1) == pytest.approx([1.0600, 0.8739, 0.8359, 0.8723, 1.0595], abs=1e-4)
    assert [m[0, 5], m[1, 4]] == pytest.approx([0.0151, -0.3259], abs=1e-4)
    assert abs(m[[1, 2], [5, 4]]) == pytest.approx([0.0315, 0.0342], abs=1e-4)
    transmission, reflection = ripple_constants(matrix, zeros)
    assert transmission == pytest.approx(33.14, abs=0.01)
    assert reflection == pytest.approx(1.000456, abs=1e-6)


@pytest.mark.parametrize("order", [1, 2, 7, 30, 100])
def test_all_pole_filters_match_the_closed_form(order):
    eta = np.sinh(np.arcsinh(np.sqrt(10**2.6 - 1)) / order)
    k = np.arange(1, order)
    sines = np.sin((2 * np.arange(1, order + 1) - 1) * np.pi / (2 * order))
    inner = np.sqrt((eta**2 + np.sin(k * np.pi / order) ** 2) / (4 * sines[:-1] * sines[1:]))
    port = np.sqrt(eta / (2 * sines[0]))
    m = design(order=order, return_loss=26, **BAND).values
    assert np.allclose(m.diagonal(1), np.r_[port, inner, port], rtol=0, atol=1e-11)
    assert np.count_nonzero(m) == 2 * (order + 1)


@pytest.mark.parametrize("topology", ["folded", "arrow", "transversal"])
@pytest.mark.parametrize(
    "order, return_loss, zeros",
    [
        (1, 20, [3]),
        (3, 3, [-2, 1.5, 4]),
        (8, 23, [-1.2, 1.2, 0.8j, -0.8j]),
        (7, 20, [1.3, 0.3 + 0.7j, 0.3 - 0.7j]),
        (6, 20, [1.5, 1.5, 1.5]),
        (30, 22, [-1.4, 1.1, 1.25]),
        (30, 60, [1.01, -1.02, 0.5j, -0.5j]),
        (30, 20, list(np.linspace(1.05, 3, 30) * (-1) ** np.arange(30))),
    ],
)
def test_the_response_is_the_chebyshev_function(order, return_loss, zeros, topology):
    check_response(order, return_loss, zeros, topology)


@given(st.integers(0, 24), st.floats(3, 45), st.lists(st.floats(1.02, 6) | st.floats(-6, -1.02), max_size=5))
def test_any_specification(spare, return_loss, zeros):
    check_response(max(1, len(zeros) + spare), return_loss, zeros)


def test_a_symmetric_response_has_only_straight_couplings():
    m = design(order=8, return_loss=22, zeros_at=[-1.2, 1.2, 1j, -1j], **BAND).values
    assert str(Topology.from_mask(m)) == "inline+2-7,3-6"
    assert not m.diagonal().any()


@pytest.mark.parametrize(
    "order, zeros, topology",
    [(5, [1.4], "inline+1-3"), (6, [-1.5, 1.3], "inline+1-3,4-6"), (4, [2], "S-1,1-2,1-3,2-4,3-4,4-L")],
)
def test_other_topologies(order, zeros, topology):
    assert np.allclose(transmission_zeros(check_response(order, 20, zeros, topology)), zeros)


def test_loss_is_given_to_the_resonators():
    matrix = design(order=1, return_loss=20, unloaded_q=500, **BAND)
    external_q = 50 / matrix.values[0, 1] ** 2
    assert abs(at(matrix, [0])[0, 1, 0]) == pytest.approx(1 / (1 + external_q / 1000))


@pytest.mark.parametrize(
    "change, message",
    [
        ({"order": 0}, "order is 0"),
        ({"order": 2.5}, "whole number"),
        ({"return_loss": -20}, "return loss"),
        ({"return_loss": np.nan}, "return loss"),
        ({"bw": 0}, "bandwidth"),
        ({"zeros_at": [0.5]}, "passband"),
        ({"zeros_at": [-1]}, "passband"),
        ({"zeros_at": [1j, 1j, -1j]}, "without its conjugate"),
        ({"zeros_at": [2] * 5}, "5 finite zeros"),
        ({"zeros_at": "23"}, "list of numbers"),
        ({"zeros_at": [np.nan]}, "list of numbers"),
        ({"zeros_at": [2], "topology": "inline"}, "allows 0 finite zeros"),
        ({"zeros_at": [2, 3], "topology": "inline+1-4"}, "cannot realise"),
    ],
)
def test_impossible_specifications_are_refused(change, message):
    with pytest.raises(InputError, match=message):
        design(**{"order": 4, "return_loss": 20} | BAND | change)


def test_a_zero_in_hertz_is_refused_with_its_normalised_value():
    with pytest.raises(InputError, match="seems to be in hertz") as refusal:
        design(order=4, return_loss=20, zeros_at=[1.25e9], **BAND)
    assert "which is 22.5." in refusal.value.cure


def test_a_bad_time_limit_is_refused_where_no_search_is_needed():
    with pytest.raises(InputError, match="time limit"):
        design(order=4, return_loss=20, time_limit=-1, **BAND)
