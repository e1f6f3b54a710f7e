"""From a mask to a prototype: T(s), the programme, the spectral factor and the continued fraction."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.polynomial import Chebyshev
from scipy.optimize import linprog

from synth.data.mask import Mask
from synth.ladders.programme import LossPolynomial, map_mask, maximise_margin
from synth.ladders.prototypes import prototype
from synth.ladders.variable import Variable

LOW_PASS = Variable(zero_at_dc=True)


def chebyshev_values(order, ripple_db):
    """The closed form of the element values."""
    gamma = math.sinh(-math.log(math.tanh(ripple_db * math.log(10) / 40)) / (2 * order))
    k = np.arange(1, order + 1)
    a, b = np.sin((2 * k - 1) * np.pi / (2 * order)), gamma**2 + np.sin(k * np.pi / order) ** 2
    values = [2 * a[0] / gamma]
    for i in range(1, order):
        values.append(4 * a[i - 1] * a[i] / (b[i - 1] * values[-1]))
    return values


def optimum(passes, stops, order, mismatch=0.0):
    return maximise_margin(map_mask(Mask.of(passes, stops), LOW_PASS, mismatch), order)


def test_the_papers_ladder_from_its_corrected_spectrum():
    """Perodou and others print the coefficient of T² as −0.00008729; it is −0.0008729."""
    in_x = [1, -0.08091, 0.009036, 0.0008729, 0]
    found = prototype(LossPolynomial(-math.log(0.05402), np.roots(in_x)))
    assert found.values == pytest.approx([1.664796, 2.766370, 2.203684, 0.847875], abs=1e-5)
    assert found.load == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize(
    ("order", "mismatch", "factor"),
    [(2, None, 0.1136407), (3, None, 2.599344), (4, None, 59.66225), (4, 0, 33.51597)],
)
def test_the_margins_of_the_papers_mask(order, mismatch, factor):
    passes, stops = (
        [(1, 1.5, -20 * math.log10(0.96))],
        [(0, 0.75, 20), (2.2, math.inf, -20 * math.log10(0.2))],
    )
    mapped = map_mask(Mask.of(passes, stops), Variable(False, (math.sqrt(1.5),)), mismatch)
    assert 10 ** (maximise_margin(mapped, order).margin_db / 10) == pytest.approx(factor, rel=1e-6)


@pytest.mark.parametrize("order", [1, 2, 3, 8, 13, 20, 24, 25])
@pytest.mark.parametrize(("ripple_db", "edge"), [(0.001, 2.5), (0.1, 1.05), (3, 1.2)])
def test_elements_are_chebyshevs(order, ripple_db, edge):
    found = optimum([(0, 1, ripple_db)], [(edge, math.inf, 40)], order, None)
    assert prototype(found.polynomial).values == pytest.approx(chebyshev_values(order, ripple_db), rel=1e-9)


@pytest.mark.parametrize("order", [9, 17, 25])
def test_elements_are_butterworths(order):
    closed_form = 2 * np.sin((2 * np.arange(order) + 1) * np.pi / (2 * order))
    assert prototype(LossPolynomial(0.0, np.zeros(order))).values == pytest.approx(closed_form, rel=1e-12)


@pytest.mark.parametrize("order", [4, 10, 24])
def test_even_orders_between_equal_terminations_move_the_lowest_zero_to_dc(order):
    zeros = np.cos((2 * np.arange(order // 2) + 1) * np.pi / (2 * order)) ** 2
    moved = np.sort(((zeros - zeros[-1]) / (1 - zeros[-1])).repeat(2))
    exact = LossPolynomial(math.log(10**0.01 - 1) - np.log(1 - moved).sum(), moved)
    found = prototype(optimum([(0, 1, 0.1)], [(1.2, math.inf, 40)], order).polynomial)
    assert found.values == pytest.approx(prototype(exact).values, rel=1e-9)
    assert found.load == pytest.approx(1, abs=1e-12)


@given(st.integers(2, 7), st.floats(0.3, 0.9), st.floats(0.01, 0.3), st.floats(1.1, 1.5))
def test_a_stepped_margin_is_that_of_a_plain_dense_programme(order, step, inner_db, edge):
    x = np.union1d(np.sin(np.linspace(0, np.pi / 2, 400)) ** 2, [step**2])
    basis = [Chebyshev.basis(k, domain=[0, 1]) for k in range(order + 1)]
    rows = np.array([term(x) for term in basis]).T
    ceiling = 10 ** (np.where(x <= step**2, inner_db, 1) / 10) - 1
    cost, limits = [-term(edge**2) for term in basis], np.r_[ceiling, 0 * x]
    dense = linprog(cost, np.r_[rows, -rows], limits, rows[:1], [0], bounds=(None, None))
    found = optimum([(0, step, inner_db), (0, 1, 1)], [(edge, math.inf, 20)], order)
    assert found.margin_db == pytest.approx(10 * math.log10(-dense.fun / 99), abs=0.02)


@given(st.booleans(), st.lists(st.floats(1.05, 2), min_size=1, max_size=6))
def test_a_variable_is_a_reactance_through_its_cutoffs(zero_at_dc, ratios):
    cutoffs = 1e6 * np.cumprod(ratios)
    variable = Variable.through(zero_at_dc, cutoffs)
    assert variable.squared(cutoffs) / variable.squared(cutoffs[0]) == pytest.approx(1, rel=1e-8)
    s = 2j * np.pi * cutoffs
    terms = [
        k * s if pole == math.inf else k * s / (s**2 + (2 * np.pi * pole) ** 2)
        for pole, k in variable.partial_fractions().items()
    ]
    assert sum(terms) == pytest.approx(1j * variable.reactance(cutoffs), rel=1e-9, abs=0)


def test_the_margin_keeps_rising_with_a_stop_band_between_pass_bands():
    passes, stops = [(0, 0.4, 0.1), (0.7, 1, 0.1)], [(0.5, 0.6, 10), (1.3, math.inf, 40)]
    margins = [optimum(passes, stops, order).margin_db for order in (22, 23, 45, 50)]
    assert margins[0] < 0 < margins[1] < margins[2] < margins[3]
