"""The survey's methods: published values, exact recovery, derivatives, and the ranking."""

import numpy as np
import pytest
from numpy.polynomial import chebyshev, legendre
from rational.networks import derivative, distance, measured, random_model
from scipy.special import eval_chebyu

from synth import InputError, Sweep, fit
from synth.rational.comparison import compare_methods
from synth.rational.methods import METHODS, VALUES_ONLY, polynomial
from synth.rational.methods.estimate import condition_number
from synth.rational.methods.interpolation import ContinuedFraction
from synth.rational.samples import Samples, prepare, real_equations
from synth.rational.vector_fitting import VectorFitter

TRUTH = random_model(1, order=7)
POLES = [-0.5 + 0.8660254j, -0.5 - 0.8660254j]


def example(s):
    return (s + 2) / (s**2 + s + 1)


def one_port(s, *layers):
    return Samples(s, np.array(layers)[..., None], np.ones((len(s), 1)))


def test_thiele_coefficients_of_the_worked_example():
    fraction = ContinuedFraction()
    for s in range(5):
        fraction = fraction.through(s, example(s))
    assert fraction.coefficients == pytest.approx([2, -1, -2.5, 6, 0.5], abs=1e-10)
    assert sorted(fraction.poles(), key=lambda pole: -pole.imag) == pytest.approx(POLES, abs=1e-7)
    assert fraction(np.array([0.3j])) == pytest.approx(example(0.3j))


def test_one_step_of_vector_fitting_on_the_worked_example():
    s = 1j * np.linspace(0.1, 3, 20)
    fitter = VectorFitter(s, example(s)[:, None], real=True)
    start = fitter.arrange([-1, -3])
    sigma = fitter.sigma(start)
    assert -start.real * sigma[:2] / sigma[2] == pytest.approx([0.5, -3.5], abs=1e-7)
    assert fitter.relocate(start) == pytest.approx(POLES, abs=1e-7)


@pytest.mark.parametrize(
    "bases, polynomials",
    [
        (polynomial.power_bases, lambda x: np.vander(x, 8, increasing=True)),
        (polynomial.chebyshev1_bases, lambda x: chebyshev.chebvander(x, 7)),
        (polynomial.chebyshev2_bases, lambda x: eval_chebyu(np.arange(8), x[:, None])),
        (polynomial.legendre_bases, lambda x: legendre.legvander(x, 7)),
    ],
)
def test_classical_bases_are_the_named_polynomials(bases, polynomials):
    x = np.linspace(0, 1, 11)
    numerator, _ = bases(one_port(1j * x, example(1j * x)), 7)
    assert numerator.rows[:, 0] == pytest.approx(polynomials(x) * 1j ** np.arange(8))


@pytest.mark.parametrize("bases", [polynomial.forsythe_bases, polynomial.dual_lanczos_bases])
def test_discrete_bases_are_orthonormal_and_add_their_beta_term(bases):
    s = 1j * np.linspace(0.05, 1, 60)
    for basis in bases(one_port(s, example(s)), 12):
        columns, beta = basis.rows[:, 0], np.diag(basis.recurrence, -1)
        mirrored = np.vstack([columns, columns.conj()]) / np.sqrt(2)
        assert mirrored.conj().T @ mirrored == pytest.approx(np.eye(13), abs=1e-14)
        assert beta[5] * columns[:, 6] == pytest.approx(s * columns[:, 5] + beta[4] * columns[:, 4])


def test_forsythe_derivatives_are_those_of_the_polynomials():
    s = 1j * np.linspace(0.05, 1, 30)
    basis, _ = polynomial.forsythe_bases(one_port(s, example(s), np.zeros(30)), 5)
    values, slopes = basis.columns[5, :, :, 0]
    assert slopes == pytest.approx(np.polyval(np.polyder(np.polyfit(s, values, 5)), s), abs=1e-9)


def test_forsythe_solves_the_normal_equations_of_the_survey():
    samples = prepare(measured(random_model(3, ports=1), noise=1e-2, low=1e6)).mixed(1)
    numerator, denominator = polynomial.forsythe_bases(samples, 6)
    u, v = numerator.rows[:, 0], denominator.rows[:, 0]
    x, g = -(u.conj().T @ v[:, 1:]).real, (u.conj().T @ v[:, 0]).real
    d = np.linalg.solve(np.eye(6) - x.T @ x, -x.T @ g)
    assert distance(METHODS["forsythe"](samples, 6).poles, denominator.roots(np.r_[1, d])) < 1e-18
    linear = np.polynomial.polynomial.polyfit(samples.s, u @ (g - x @ d), 6)
    own = np.polynomial.polynomial.polyval(samples.s, linear) * samples.values[0, :, 0] / (v @ np.r_[1, d])
    assert polynomial.kalman(samples, 6).complete(samples)(samples.s)[:, 0] == pytest.approx(own, abs=1e-8)


def test_condition_number_is_that_of_the_whole_block_matrix():
    rng = np.random.default_rng(0)
    numerator, products = rng.normal(size=(20, 4, 2)) @ [1, 1j], rng.normal(size=(20, 2, 3, 2)) @ [1, 1j]
    whole = np.block(
        [[numerator, 0 * numerator, -products[:, 0]], [0 * numerator, numerator, -products[:, 1]]]
    )
    assert condition_number(numerator, products) == pytest.approx(np.linalg.cond(real_equations(whole)))


@pytest.mark.parametrize("low", [0, 1e7], ids=["dc", "no-dc"])
@pytest.mark.parametrize("method", METHODS)
def test_every_method_recovers_a_rational_network(method, low):
    model = fit(measured(TRUTH, 61, low=low), method=method)
    assert (model.method, model.order) == (method, 7)
    assert model.rms < 1e-12
    assert distance(model.poles, TRUTH.poles) < 1e-10


@pytest.mark.parametrize("method", [name for name in METHODS if name not in VALUES_ONLY])
def test_three_samples_and_their_derivatives_fix_seven_poles(method):
    sweep = measured(TRUTH, 3, low=2e8)
    slopes = [derivative(TRUTH, sweep.frequency, times) for times in (1, 2)]
    model = fit(sweep, method=method, order=7, derivatives=slopes)
    assert model.response([5e7, 4e8]) == pytest.approx(TRUTH.response([5e7, 4e8]), abs=1e-9)


def test_derivatives_are_refused_where_they_cannot_be_used():
    sweep = measured(TRUTH, 3)
    with pytest.raises(InputError, match="from 1 to 3"):
        fit(sweep, order=7)
    with pytest.raises(InputError, match="cannot use derivatives"):
        fit(sweep, method="thiele", derivatives=sweep.s)
    with pytest.raises(InputError, match="do not match"):
        fit(sweep, derivatives=sweep.s[:2])


@pytest.mark.parametrize("method", ["vector", "power", "forsythe", "thiele", "aaa"])
def test_an_unattainable_point_is_named_and_not_followed(method):
    sweep = measured(TRUTH, 41)
    model = fit(Sweep(sweep.frequency, sweep.s + 0.2 * (np.arange(41) == 10)[:, None, None]), method=method)
    assert model.unattainable == pytest.approx([2.5e8])
    assert model.response(2.5e8) == pytest.approx(TRUTH.response(2.5e8), abs=1e-9)
    assert not model.passed
    assert "unattainable" in model.checks[0].advice


def test_iterating_the_linearisation_removes_its_bias():
    sweep = measured(random_model(2, order=10), noise=1e-2)
    names = ("sanathanan-koerner", "shanks", "kalman")
    iterated, in_two_steps, linear = (fit(sweep, method=name, order=10).rms for name in names)
    assert iterated == pytest.approx(1e-2, rel=0.1)
    assert iterated < in_two_steps < linear


def test_the_ranking_of_the_survey_holds():
    """On the transmission of a low-pass filter from 2 to 6 GHz, made of lines, as in the survey."""
    frequency = np.linspace(2e9, 6e9, 150)
    turn, chain = 2 * np.pi * frequency / 2.4e10, np.eye(2)
    for impedance in [0.5, 2.2, 0.35, 2.4, 0.35, 2.2, 0.5]:
        section = [
            [np.cos(turn), 1j * impedance * np.sin(turn)],
            [1j * np.sin(turn) / impedance, np.cos(turn)],
        ]
        chain = chain @ np.moveaxis(section, -1, 0)
    through = 2 / chain.sum(axis=(1, 2)) * np.exp(-2j * np.pi * frequency * 1e-9)
    found = compare_methods(Sweep(frequency, through[:, None, None]), order=28)
    condition = {name: values[found.orders.index(13)] for name, values in found.condition.items()}
    continuous = [condition[name] for name in ("chebyshev1", "chebyshev2", "legendre")]
    assert condition["power"] > 10 * max(continuous)
    assert max(continuous) < 10 * min(continuous)
    assert min(continuous) > condition["lanczos"] > condition["forsythe"]
    error = {name: values[-1] for name, values in found.rms.items()}
    assert found.ranking[0] == "vector"
    assert error["vector"] < 1e-10
    assert error["power"] > 10 * error["forsythe"]
    fraction, nodes = ContinuedFraction(), 1j * frequency[::8] / 6e9
    for node, value in zip(nodes, through[::8], strict=True):
        fraction = fraction.through(node, value).through(-node, value.conjugate())
    assert fraction(nodes) == pytest.approx(through[::8], abs=1e-12)
