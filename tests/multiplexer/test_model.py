"""The model of a multiplexer, against scikit-rf and against differences."""

import numpy as np
import pytest
import skrf
from hypothesis import given, settings
from hypothesis import strategies as st
from multiplexer.simulated import simulate

from synth import Sweep
from synth.multiplexer.inputs import gather, validated
from synth.multiplexer.junction import UnknownJunction
from synth.multiplexer.model import Extra, waves
from synth.multiplexer.plan import plan_channels, thinned
from synth.multiplexer.search import first_guess, recentred


def random_fit(seed, degree):
    case, random = simulate(3), np.random.default_rng(seed)
    layout, samples = validated(
        gather(case.sweep, 1), plan_channels([2, 3, 4], None, target=None, **case.hints)
    )
    guess = first_guess(layout, samples, None)
    return guess.changed(
        junction=guess.multiplexer.junction.with_unknowns(
            random.normal(size=(degree + 1, 10)), random.uniform(0, 0.5, 10)
        ),
        arms=random.uniform(0, 0.3, guess.multiplexer.arms.shape),
        extensions=guess.extensions + random.uniform(0, 0.3, guess.extensions.shape),
        filters=layout.unknowns(case.filters),
    ).on(thinned(samples, layout.bands, 10))


def test_filters_on_a_junction_are_joined_as_scikit_rf_joins_them():
    case = simulate(3, kind="manifold")
    frequency = case.junction.frequency[::50]
    junction, filters = case.junction.s[::50], [x.response(frequency) for x in case.filters]
    whole = Sweep(frequency, junction).to_network()
    for port, s in enumerate(filters, 1):
        whole = skrf.network.connect(whole, port, Sweep(frequency, s).to_network(), 1)
    assert abs(waves(junction, filters).s - whole.s).max() < 1e-10


def test_the_jacobian_agrees_with_differences():
    fit = random_fit(0, 2).with_extras(Extra.ALL, mismatch=True)
    for row, step in zip(fit.model(fit.x)[1]().T, 1e-6 * np.eye(len(fit.x)), strict=True):
        ahead, behind = (fit.model(fit.x + way * step)[0] for way in (1, -1))
        assert abs((ahead - behind) / 2e-6 - row).max() < 1e-6 * max(abs(row).max(), 1)


@given(st.integers(0, 1000), st.integers(0, 4), st.integers(3, 9))
def test_a_junction_is_lossless_or_passive_and_reciprocal_whatever_its_terms(seed, degree, ports):
    terms = np.random.default_rng(seed).normal(0, 3, (degree + 1, ports * (ports + 1) // 2))
    star, position = UnknownJunction.constant(2 / ports - np.eye(ports)), np.linspace(-1, 1, 5)
    losses = np.where(star.made_lossy().conductances, abs(terms[0]), terms[0])
    s, lossy = (star.with_unknowns(terms, x).solve(position)[0] for x in (star.losses, losses))
    assert max(abs(s - s.mT).max(), abs(lossy - lossy.mT).max()) < 1e-12
    assert abs(s @ s.conj().mT - np.eye(ports)).max() < 1e-12
    assert np.linalg.norm(lossy, 2, axis=(1, 2)).max() < 1 + 1e-12


@settings(max_examples=8)
@given(st.integers(0, 1000))
def test_recentring_keeps_the_response(seed):
    fit = random_fit(seed, 0)
    data = fit.samples.values * fit.samples.weights
    assert recentred(fit).residual + data == pytest.approx(fit.residual + data)
